"""Trades, their exits, fees and deposits. Sums are worked by hand from the quotes in `x`."""

import pytest

from exchange.analysis.report import member_report
from exchange.analysis.story import sentence
from exchange.terms.events import recorded
from tests.exchange.harness import CALL, Venue, legs, option
from tests.exchange.helpers import fills, pick, refusal, told

PUT, LOWER, LATER = option(50, "P"), option(45, "P"), option(48, "P", "270219")
SPREAD = legs((PUT, 1), (LOWER, -1))


@pytest.fixture
def x():
    venue = Venue(paper_fills=True)
    venue.away("52.00", "52.00", size=1_000, symbol="XYZ")
    for symbol, bid, ask in ((CALL, "2.00", "2.10"), (PUT, "2.00", "2.10"), (LOWER, "1.00", "1.10")):
        venue.away(bid, ask, symbol=symbol)
    venue.away("2.40", "2.50", symbol=LATER)
    return venue


def trades(x):
    return {one["id"]: {leg["symbol"]: leg["qty"] for leg in one["legs"]} for one in x.account()["trades"]}


def leaves(x, *ids):
    return [x.status(name)["leaves"] for name in ids]


def report(x, curve=()):
    own = [event for event in recorded(x.events) if event.get("member") == "A"]
    return member_report("A", own, curve, x.account())


def test_a_trade_has_its_cash_fees_profit_exits_and_closing_order(x):
    x.send("member", member="A", fee_per_contract="0.50")
    x.order("1", "sell", 2, "0.90", on=SPREAD, label="1.50", take_profit="0.45")
    (trade,) = x.account()["trades"]
    assert pick(trade, "label", "kind", "cash", "fees", "value", "pnl", "exits") == (
        ("1.50", "put vertical", "180.00", "2.00", "-200.00", "-22.00", ["1.profit"])
    )
    assert trade["closing"] == [{"side": "buy", "qty": 2, "legs": SPREAD}]
    assert x.send("query", member="A", trade="1")[0]["trade"] == trade


def test_an_order_that_names_a_trade_closes_that_one_and_ends_only_its_exits(x):
    for name in "12":
        x.order(name, "buy", 3, "2.10", take_profit="3.00")
    x.order("3", "sell", 3, "2.00", trade="2")
    assert (trades(x), leaves(x, "1.profit", "2.profit")) == ({"1": {CALL: 3}}, [3, 0])
    assert refusal(x.order("4", "sell", 1, "2.00", trade="2")) == "unknown_trade"


def test_a_roll_that_names_no_trade_starts_a_new_one(x):
    x.order("1", "sell", 1, "2.00", on=PUT)
    x.order("2", "sell", 1, "0.30", on=legs((LATER, 1), (PUT, -1)))
    assert trades(x) == {"2": {LATER: -1}}


def test_a_rolls_exits_are_for_what_the_trade_then_holds(x):
    x.order("1", "sell", 2, "2.00", on=PUT, take_profit="1.00", stop_loss="4.00")
    roll = {"on": legs((PUT, 1), (LATER, -1)), "trade": "1"}
    assert (
        refusal(x.order("bad", "buy", 2, "-0.30", **roll, take_profit="4.80", stop_loss="1.20"))
        == "invalid_exits"
    )
    x.order("2", "buy", 2, "-0.30", **roll, take_profit="1.20", stop_loss="4.80")
    assert x.account()["trades"][0]["exits"] == ["2.profit", "2.stop"]
    assert pick(x.status("2.stop"), "symbol", "side", "qty", "stop_price") == (LATER, "buy", 2, "4.80")


def test_a_reduce_only_order_is_cut_to_the_position_and_refused_without_one(x):
    assert refusal(x.order("none", "sell", 1, "3.00", reduce_only=True)) == "reduce_only"
    x.order("1", "buy", 5, "2.10")
    assert told(x.order("2", "sell", 9, "3.00", reduce_only=True))[1] == "reduced 2 reduce_only"
    x.send("replace", member="A", id="2", new_id="3", qty=9, price="2.90")
    events = x.order("4", "sell", 2, "2.00")
    assert "only 3 can be closed" in sentence(events[-1])
    assert leaves(x, "3") == [3]


def test_two_exits_that_one_quote_reaches_close_the_position_once(x):
    x.order("1", "buy", 5, "2.10")
    for name in "23":
        x.order(name, "sell", 5, "2.50", reduce_only=True)
    assert fills(x.away("2.50", "2.60", size=50)) == ["2 5@2.50 C"]


def test_a_route_that_is_out_does_not_open_a_position_that_was_exercised_meanwhile(x):
    x.order("1", "buy", 1, "2.10")
    x.send("settings", route_delay_ms=50)
    x.order("2", "sell", 1, "2.00", reduce_only=True)
    x.send("exercise", member="A", id="3", symbol=CALL)
    assert told(x.wait(50)) == ["route_returned 2 1@2.00 C", "cancelled 2 reduce_only"]


def test_an_assignment_ends_the_exit_of_the_shares_that_it_takes(x):
    x.order("1", "buy", 100, "52.00", on="XYZ", take_profit="60.00")
    x.order("2", "sell", 1, "2.00", trade="1", stop_loss="9.00")
    x.send("settlement_price", underlying="XYZ", expiry="2027-01-15", price="55")
    x.send("clock", ts="2027-01-16T10:00")
    assert [x.status(name)["reason"] for name in ("1.profit", "2.stop")] == ["reduce_only"] * 2
    assert trades(x) == {}


def test_exits_hold_no_buying_power_but_may_not_uncover_a_short(x):
    x.send("member", member="A", starting_cash=450)
    x.order("1", "sell", 1, "0.90", on=SPREAD, take_profit="0.45", stop_loss="1.80")
    x.order("2", "buy", 1, "0.10", on=SPREAD, reduce_only=True)
    assert x.account()["buying_power"] == "40.00"
    assert refusal(x.order("3", "sell", 1, "1.00", on=LOWER, reduce_only=True)) == "buying_power"
    assert fills(x.away("4.00", "4.10", symbol=PUT)) == ["1.stop 1@3.10 C"]


def test_an_entry_that_fills_after_its_exits_have_gone_gets_a_new_pair(x):
    x.order("1", "buy", 14, "2.10", take_profit="2.90", stop_loss="1.50", route=False, protection_mpvs=20)
    x.order("s", "sell", 4, "2.10", member="B")
    assert fills(x.away("2.90", "3.00")) == ["1.profit 4@2.90 C"]
    x.away("2.00", "2.10")
    assert leaves(x, "1.profit.14", "1.stop.14") == [10, 10]


def test_exits_follow_replaces_of_the_entry_and_of_themselves(x):
    x.order("1", "buy", 15, "2.10", take_profit="2.90", stop_loss="1.50")
    x.send("replace", member="A", id="1.stop", new_id="tighter", qty=10, price="market", stop_price="1.80")
    x.send("replace", member="A", id="1", new_id="2", qty=15, price="2.12")
    x.away("2.00", "2.12")
    assert (leaves(x, "1.profit", "tighter"), trades(x)) == ([15, 15], {"1": {CALL: 15}})


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"take_profit": "2.905"}, "off the price grid"),
        ({"take_profit": "1.50", "stop_loss": "1.60"}, "must be below take_profit"),
        ({"stop_loss": "2.10"}, "must be below the limit"),
        ({"stop_loss": "0"}, "above zero"),
        ({"stop_loss_limit": "1.00"}, "needs a stop_loss"),
        ({"take_profit": "3.00", "reduce_only": True}, "takes no exits"),
    ],
)
def test_exits_that_could_not_work_are_refused_with_their_entry(x, fields, cause):
    (event,) = x.order("1", "buy", 1, "2.10", **fields)
    assert event["reason"] == "invalid_exits" and cause in sentence(event)


@pytest.mark.parametrize(("field", "stop"), [({"trail": "0.20"}, "0.80"), ({"trail_percent": 50}, "0.90")])
def test_a_spreads_trailing_stop_follows_its_net_midpoint_and_never_moves_back(x, field, stop):
    x.order("1", "buy", 1, "market", on=SPREAD, **field)
    x.away("1.60", "1.70", symbol=PUT)
    x.away("1.70", "1.80", symbol=PUT)
    assert pick(x.status("1"), "status", "stop_price") == ("waiting", stop)
    assert fills(x.away("1.90", "2.00", symbol=PUT)) == ["1 1@1.00 C"]


def test_a_trailing_stop_sent_before_any_quote_starts_from_the_first(x):
    x.order("1", "sell", 1, "market", on=option(60), trail="0.50")
    x.away("1.00", "1.10", symbol=option(60))
    assert x.status("1")["stop_price"] == "0.55"


def test_fees_are_charged_for_the_order_once_and_capped_for_each_leg(x):
    x.send(
        "member", member="A", fee_per_contract=1, fee_cap_per_leg=12, fee_per_order=5, fee_per_share="0.005"
    )
    x.order("1", "sell", 15, "0.90", on=SPREAD)
    x.away("2.00", "2.10", symbol=PUT)
    x.away("1.00", "1.10", symbol=LOWER)
    x.order("2", "buy", 200, "52.00", on="XYZ")
    assert [event["fee"] for event in x.events if "fee" in event] == ["25.00", "4.00", "6.00"]


def test_an_exercise_has_a_fee_and_a_worthless_expiry_has_none(x):
    x.send("member", member="A", fee_per_exercise=5)
    x.order("1", "buy", 3, "2.10")
    x.order("2", "buy", 1, "2.10", on=PUT)
    x.send("settlement_price", underlying="XYZ", expiry="2027-01-15", price="55")
    x.send("clock", ts="2027-01-16T10:00")
    assert x.account()["fees"] == x.account()["trades"][0]["fees"] == "5.00"


def test_a_deposit_changes_equity_only_from_its_time_on(x):
    x.send("member", member="A", starting_cash=1_000)
    x.order("1", "buy", 1, "2.10")
    start = x.exchange.now
    x.wait(1_000)
    assert sentence(x.send("member", member="A", starting_cash=5_000)[0]) == "Deposited 4000.00."
    found = report(x, [(start, 0), (x.exchange.now, -50_000)])
    assert [point["equity"] for point in found["curve"]] == ["1000.00", "4995.00"]


def test_a_wheel_is_named_by_what_it_held_at_one_time_and_totalled_by_its_label(x):
    call = option(50, expiry="270219")
    x.order("1", "sell", 1, "2.00", on=PUT, label="wheel")
    for expiry, price in (("2027-01-15", 49), ("2027-02-19", 53)):
        x.send("settlement_price", underlying="XYZ", expiry=expiry, price=price)
    x.away("1.00", "1.10", symbol=call, ts="2027-01-19T10:00")
    x.order("2", "sell", 1, "1.00", on=call)
    x.send("clock", ts="2027-02-20T10:00")
    found = report(x)
    assert [pick(trip, "id", "kind", "pnl") for trip in found["round_trips"]] == [
        ("1", "covered call", "300.00")
    ]
    assert [pick(total, "label", "pnl", "closed") for total in found["labels"]] == [("wheel", "300.00", 1)]


ROLL = legs((LATER, 1), (PUT, -1))


def test_a_working_roll_shrinks_with_its_old_leg_and_ends_with_its_trade(x):
    x.order("1", "sell", 5, "2.00", on=PUT)
    x.order("roll", "sell", 5, "0.60", on=ROLL, trade="1", tif="gtc")
    x.order("2", "buy", 2, "2.10", on=PUT)
    assert leaves(x, "roll") == [3]
    assert "cancelled roll unknown_trade" in told(x.order("3", "buy", 3, "2.10", on=PUT))


@pytest.mark.parametrize(("on", "price"), [(PUT, "2.00"), (SPREAD, "0.90")])
def test_a_close_cancels_the_rest_of_its_entry_and_does_not_trade_with_it(x, on, price):
    x.order("1", "sell", 25, price, on=on)
    events = x.order("out", "buy", 10, "market", on=on, trade="1", reduce_only=True)
    assert "cancelled 1 self_cross" in told(events)
    assert trades(x) == {}


def test_a_rolls_exits_grow_with_its_fills(x):
    x.order("1", "sell", 10, "2.00", on=PUT, stop_loss="4.00")
    x.away("2.40", "2.50", size=4, symbol=LATER)
    x.order("roll", "sell", 10, "0.30", on=ROLL, trade="1", stop_loss="5.00")
    assert leaves(x, "1.stop", "roll.stop") == [6, 4]
    x.away("2.40", "2.50", symbol=LATER)
    assert leaves(x, "1.stop", "roll.stop") == [0, 10]


def test_an_entry_whose_leg_would_only_close_another_trade_takes_no_exits(x):
    x.order("1", "sell", 5, "0.90", on=SPREAD)
    x.away("0.40", "0.50", symbol=option(40, "P"))
    (event,) = x.order("2", "sell", 3, "0.50", on=legs((LOWER, 1), (option(40, "P"), -1)), stop_loss="2.00")
    assert f"it would only close your position in {LOWER}" in sentence(event)


def test_a_class_keeps_its_multiplier_while_members_have_positions(x):
    x.order("1", "buy", 1, "2.10")
    (event,) = x.send("class", underlying="XYZ", multiplier=10)
    assert (event["reason"], x.account()["positions"][0]["value"]) == ("positions_open", "205.00")


LOWEST = option(40, "P")
DOWN_A_WIDTH = legs((PUT, 1), (LOWER, -2), (LOWEST, 1))


@pytest.fixture
def four_sold(x):
    x.away("0.40", "0.50", symbol=LOWEST)
    x.order("1", "sell", 4, "0.90", on=SPREAD)
    return x


@pytest.mark.parametrize("first", [1, 2, 3])
def test_a_roll_through_its_own_strike_gets_exits_for_all_however_it_fills(four_sold, first):
    x = four_sold
    x.away("2.00", "2.10", first, symbol=PUT)
    x.order("2", "buy", 4, "0.60", on=DOWN_A_WIDTH, trade="1", take_profit="0.10", stop_loss="2.00")
    assert x.status("2")["filled"] == first
    x.away("2.00", "2.10", symbol=PUT)
    x.wait(3_000)
    assert trades(x) == {"1": {LOWER: -4, LOWEST: 4}}
    assert leaves(x, *x.account()["trades"][0]["exits"]) == [4, 4]
    assert not [event for event in x.events if event["type"] == "rejected"]


@pytest.mark.parametrize(("on", "closed"), [(SPREAD, 1), (SPREAD, 3), (PUT, 1)])
def test_a_roll_through_its_own_strike_shrinks_by_what_was_closed(four_sold, on, closed):
    x = four_sold
    x.order("2", "buy", 4, "0.20", on=DOWN_A_WIDTH, trade="1")
    x.order("3", "buy", closed, "market", on=on, trade="1", reduce_only=True)
    assert leaves(x, "2") == [4 - closed]


@pytest.mark.parametrize(("others", "stop"), [(1, None), (2, "rejected")])
def test_a_roll_into_another_trades_leg_gets_no_exits(x, others, stop):
    x.order("1", "sell", 2, "2.00", on=PUT)
    x.order("2", "sell", 2, "0.50", on=ROLL, trade="1", stop_loss="4.80")
    x.away("1.00", "2.45", symbol=LATER)
    x.order("other", "buy", others, "2.45", on=LATER)
    assert refusal(x.order("3", "sell", 2, "0.50", on=ROLL, trade="1", stop_loss="4.80")) == "invalid_exits"
    x.away("2.70", "2.80", symbol=LATER)
    x.wait(3_000)
    assert x.status("2")["filled"] == 2
    assert x.status("2.stop")["status"] == stop


def test_assigned_shares_and_their_calls_close_at_a_positive_price(x):
    x.order("1", "sell", 2, "2.00", on=PUT)
    x.away("45.00", "45.00", size=1_000, symbol="XYZ", ts="2027-01-15T15:00")
    x.session("close")
    x.session("open")
    x.away("1.00", "1.10", symbol=(call := option(50, "C", "270219")))
    x.order("2", "sell", 2, "1.00", on=call, trade="1")
    assert x.account()["trades"][0]["closing"] == [
        {"side": "sell", "qty": 2, "legs": legs(("XYZ", 1), (call, -1))}
    ]


@pytest.mark.parametrize("closed", [2, 3])
def test_a_rolls_exits_cover_what_is_left_after_some_of_the_new_leg_was_closed(x, closed):
    x.order("1", "sell", 9, "2.00", on=PUT)
    x.away("2.00", "2.10", 3, symbol=PUT)
    x.order("2", "sell", 9, "0.30", on=ROLL, trade="1", stop_loss="4.80")
    x.order("3", "buy", closed, "2.50", on=LATER, trade="1", reduce_only=True)
    for _ in range(2):
        x.wait(1_000)
        x.away("2.00", "2.10", 3, symbol=PUT)
    assert trades(x) == {"1": {LATER: closed - 9}}
    assert leaves(x, *x.account()["trades"][0]["exits"]) == [9 - closed]
