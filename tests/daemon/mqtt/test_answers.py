"""Answers and inputs over a real broker that take a way of their own."""

from tests.daemon.helpers import CALL, binary_payload, order, quote
from tests.daemon.monitor.helpers import fetch
from tests.processes import wait_until


def test_a_large_account_is_valued_on_the_side(served, alice):
    symbols = [f"{CALL[:-8]}{strike:05d}000" for strike in range(1, 151)]
    alice.feed(binary_payload([quote("1.00", "1.20", symbol) for symbol in symbols]))
    wait_until(lambda: alice.ask(symbol=symbols[-1])["abbo"]["ask"])
    alice.send([order(symbol, "1.20", symbol=symbol) for symbol in symbols])
    alice.expect(type="fill", id=symbols[-1])
    alice.send([{"type": "query", "tag": "large"}, order("next")])
    account = alice.expect(tag="large")
    assert (account["type"], len(account["positions"]), account["cash"]) == ("account", 150, "-18000.00")
    assert alice.found().index(alice.expect(id="next")) < alice.found().index(account)
    listed = alice.ask(trades=True)
    assert (listed["type"], listed["trades"][:150], "cash" in listed) == ("trades", account["trades"], False)
    assert alice.ask(trade=symbols[0])["trade"]["legs"] == [{"symbol": symbols[0], "qty": 1}]
    assert (
        alice.ask(type="resend", from_seq=10**9)["last_seq"] == alice.expect(id="next", type="booked")["seq"]
    )


def test_chains_exercises_settlement_prices_and_inverted_quotes(daemon, connect):
    alice = connect(daemon.broker_port, filters=["paperpit/reports/alice", "paperpit/admin/reports"])
    alice.feed(quote("1.30", "1.20", symbol="XYZ991218P00050000"))
    alice.quote()
    assert CALL in [row["symbol"] for row in alice.ask(chain="XYZ")["rows"]]
    assert alice.ask(chain="ABC")["cause"] == "this belongs on paperpit/orders/alice/ABC"
    alice.send([order("a", "1.20"), {"type": "exercise", "id": "e", "symbol": CALL}])
    assert alice.expect(id="e")["reason"] == "exercised"
    price = {"type": "settlement_price", "underlying": "XYZ", "expiry": "2099-12-18", "price": "51"}
    alice.publish("paperpit/admin", price)
    alice.expect(type="acknowledged", request="settlement_price")
    assert "paperpit_feed_inverted_total 1.0" in str(fetch(f"{daemon.http_url}/metrics")[1])
