"""A bot trades through a daemon that the Alpaca bridge feeds from a second paperpit."""

import os
from contextlib import ExitStack
from decimal import Decimal
from itertools import count

import paperpit
from paperpit.cli.commands.bridge import _Held
from tests.paperpit.bridges.helpers import series
from tests.paperpit.study.helpers import started
from tests.processes import ALWAYS_OPEN, PATIENCE_S, wait_until

SECRET = "a-secret-that-must-not-show"
NEAR, FAR = series(50), series(70)


def test_a_bot_trades_across_restarts_of_the_source_the_broker_and_the_daemon(
    tmp_path, make_mosquitto, make_daemon
):
    broker, sources_broker = make_mosquitto().start(), make_mosquitto().start()
    source = make_daemon(broker=sources_broker.url, http=True).spawn()
    daemon = make_daemon(
        broker=broker.url, http=True, config=ALWAYS_OPEN + "stale_after_loss_ms = 50"
    ).spawn()
    flags = (
        "--underlyings",
        "XYZ",
        "--url",
        source.http_url,
        "--broker",
        broker.url,
        "--http",
        daemon.http_url,
    )
    keys = {"APCA_API_KEY_ID": "bridge", "APCA_API_SECRET_KEY": SECRET}
    log, sizes = tmp_path / "log", count(10)

    def move_market(ask):
        size = next(sizes)
        market.quote("XYZ", "49.99", "50.01", size, size)
        for symbol in (NEAR, FAR):
            market.quote(symbol, "0.90", ask, size, size)

    def buy_at(ask, symbol=NEAR):
        """Each offer is lower than the last, so only a quote that has crossed the bridge since can fill."""
        order = bot.buy(symbol, 1, ask)

        def is_filled():
            move_market(ask)
            bot.advance(0.03)
            return order.status == "filled"

        wait_until(is_filled, f"a fill at {ask}")
        assert order.average_price == Decimal(ask)

    with ExitStack() as stack:
        bridge = stack.enter_context(started(log, "bridge", "alpaca", *flags, env=os.environ | keys))
        source.wait_for_log("Connected to")
        market = stack.enter_context(paperpit.feed(sources_broker.url))
        move_market("1.10")
        daemon.wait_for_log("Connected to")
        bot = stack.enter_context(paperpit.connect("ann", broker.url))
        buy_at("1.05")
        assert bot.quote(FAR).ask is None
        buy_at("1.04", FAR)  # An order brings in a series that is too far from the money.

        source.kill()
        wait_until(lambda: bot.quote(NEAR).ask is None, "the withdrawal")
        assert bot.buy(NEAR, 1, "1.10", tif="ioc").filled == 0
        assert bot.account().position(NEAR).mark == Decimal("0.97")
        source.start()
        buy_at("1.03")

        broker.stop()
        broker.start()
        buy_at("1.02")

        daemon.kill()
        daemon.start()
        buy_at("1.01", FAR)  # A position keeps it.

        assert {held.symbol: (held.qty, held.cost) for held in bot.account().positions} == {
            NEAR: (3, 105 + 103 + 102),
            FAR: (2, 104 + 101),
        }
        bridge.terminate()
        assert bridge.wait(PATIENCE_S) == 0
        wait_until(lambda: bot.quote(NEAR).ask is None, "the last withdrawal")
    said = log.read_text()
    assert "No feed from Alpaca" in said and "Lost the broker" in said and "not OPRA" in said
    assert SECRET not in said and "Traceback" not in said
    assert daemon.stop() == 0
    assert SECRET.encode() not in daemon.db.read_bytes()


def test_the_bridge_says_when_it_loses_the_monitor_and_when_it_has_it_again(make_daemon, caplog):
    daemon = make_daemon(http=True)
    held = _Held([daemon.http_url])
    assert held() == held() == set()
    daemon.start()
    assert held() == held() == set()
    daemon.kill()
    held()
    lost, found, lost_again = caplog.messages
    assert lost == lost_again and "Cannot learn what members hold" in lost and "demo" not in lost
    assert "answers again" in found
