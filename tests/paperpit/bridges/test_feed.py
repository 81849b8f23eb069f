"""`paperpit.feed`, against a real broker and daemon."""

import time
from datetime import UTC, datetime
from decimal import Decimal

import pytest

import paperpit
from paperpit.client import feeding
from tests import processes
from tests.paperpit.bridges.helpers import series
from tests.processes import ALWAYS_OPEN, free_port, wait_until

CALL, PUT = series(50), series(50, "P")


def test_a_gap_makes_the_class_stale_and_a_daemon_that_restarts_keeps_no_old_quote(mosquitto, make_daemon):
    daemon = make_daemon(broker=mosquitto.url, config=ALWAYS_OPEN + "stale_after_loss_ms = 600_000").start()
    with paperpit.feed(mosquitto.url) as feed, paperpit.connect("ann", mosquitto.url) as pit:
        with feed.moment():
            feed.quote("XYZ", 49.99, 50.01)
            feed.sale(CALL, "1.05", 3)
            feed.open_interest(CALL, 812)
            feed.quote(PUT, float("nan"), Decimal("0.05"), 9, 20, venue="c", ts=datetime.now(UTC))
            feed.quote(CALL.lower(), 1.0, 0.1 + 1.0, 5, 7)
        wait_until(lambda: pit.quote(CALL).ask)
        call = pit.quote(CALL)
        assert (call.ask, call.ask_size, call.volume, call.open_interest) == (Decimal("1.10"), 7, 3, 812)
        assert (pit.quote(PUT).bid, pit.quote(PUT).ask_size) == (0, 20)
        assert pit.buy(CALL, 1, "market").average_price == Decimal("1.10")

        feed.gap("XYZ")
        feed.quote(CALL, 1.01, 1.11)
        wait_until(lambda: pit.quote(CALL).ask == Decimal("1.11"))
        assert pit.quote(PUT).ask is None
        assert pit.buy(CALL, 1, "market").reason == "stale_market"
        assert pit.chain("XYZ").price == 50  # Settlement still has the stock's last price.

        daemon.kill()
        daemon.start()
        wait_until(lambda: pit.quote(CALL).ask is None)
    with pytest.raises(paperpit.Closed):
        feed.quote(CALL, 1, 2)


def test_a_full_queue_is_dropped_as_a_gap(listener, monkeypatch):
    monkeypatch.setattr(feeding, "MAX_WAITING", 3)
    with paperpit.feed(listener.url) as feed:
        with feed.moment():
            for symbol in (PUT, PUT, PUT, CALL):
                feed.quote(symbol, 1, 2)
        wait_until(lambda: listener.standing() == {CALL: (1, 2)})
        assert (feed.dropped, listener.gaps()) == (3, 1)


def test_bad_input_names_its_field(listener):
    with paperpit.feed(listener.url) as feed:
        for field, call in {
            "symbol": lambda: feed.quote("XYZ/#", 1, 2),
            "bid": lambda: feed.quote(CALL, -1, 2),
            "ask_size": lambda: feed.quote(CALL, 1, 2, 1, "many"),
            "venue": lambda: feed.quote(CALL, 1, 2, venue="CBOE"),
            "ts": lambda: feed.quote(CALL, 1, 2, ts=int(time.time())),
            "condition": lambda: feed.sale(CALL, 1, 2, condition="odd"),
        }.items():
            with pytest.raises(paperpit.BadInput, match=f"^{field}: "):
                call()
    assert feed.published == 0


def test_a_broker_that_is_away_or_refuses_is_an_error(make_mosquitto):
    with pytest.raises(paperpit.Unreachable, match="cannot reach the broker"):
        paperpit.feed(f"mqtt://127.0.0.1:{free_port()}")
    with pytest.raises(paperpit.Unreachable, match="refused us"):
        paperpit.feed(make_mosquitto("allow_anonymous false").start().url)


def test_a_class_stays_stale_after_a_gap_until_an_option_is_quoted(mosquitto, make_daemon):
    daemon = make_daemon(broker=mosquitto.url, config=ALWAYS_OPEN + "stale_after_loss_ms = 1").start()
    with paperpit.feed(mosquitto.url) as feed, paperpit.connect("ann", mosquitto.url) as pit:

        def refusal_after_a_stock_quote(bid):
            feed.quote("XYZ", bid, bid + 1)  # It takes longer to arrive than a loss lasts.
            wait_until(lambda: pit.quote("XYZ").bid == bid)
            return pit.buy(CALL, 1, "market").reason

        feed.quote(CALL, 1.0, 1.1)
        wait_until(lambda: pit.quote(CALL).ask)
        feed.gap()
        assert [refusal_after_a_stock_quote(bid) for bid in (50, 51)] == ["stale_market"] * 2
        feed.quote(CALL, 1.0, 1.2)
        wait_until(lambda: pit.quote(CALL).ask)
        assert refusal_after_a_stock_quote(52) is None
    assert daemon.stop() == 0 and processes.paperpit("verify", daemon.db).returncode == 0
