"""Rounding and working prices, times of day, and the warnings for likely mistakes."""

from datetime import time
from decimal import Decimal

import pytest

import paperpit
from paperpit.client.errors import warn_once
from tests.paperpit.client.helpers import CALL, LOW_PUT, PUT, SPREAD, quote, written


@pytest.fixture
def warnings(caplog):
    warn_once.cache_clear()
    return lambda: [record.getMessage() for record in caplog.records]


def prices_of(order):
    return [str(event.price) for event in order.events if event.type in ("accepted", "replaced")]


def test_a_price_is_rounded_to_the_instruments_own_ticks(pit, warnings):
    pit.send({"type": "class", "underlying": "XYZ", "tick": "standard"})
    for what, price, expected in (
        (CALL, 1.03, "1.05 1.00 1.05"),
        (CALL, "2.99", "3.00 2.95 3.00"),
        (CALL, "3.04", "3.00 3.00 3.10"),
        (CALL, "0.01", "0.05 0.05 0.05"),
        ("XYZ", "50.126", "50.13 50.12 50.13"),
        (SPREAD, "-0.004", "0.00 -0.01 0.00"),
    ):
        assert " ".join(str(pit.round_price(what, price, side)) for side in (None, "buy", "sell")) == expected
    pit.set_quote(CALL, "1.00", "1.05")
    row = pit.chain("XYZ")[0]
    assert pit.buy(row, 1, row.mid).reason == "off_tick" and "round_price" in warnings()[0]
    assert pit.buy(row, 1, pit.round_price(row, row.mid, "buy")).status == "open"
    for price, side in ((None, None), ("1e99", None), (1, "bid")):
        with pytest.raises(paperpit.BadInput):
            pit.round_price(CALL, price, side)


def test_an_order_is_worked_to_the_market_or_to_its_limit(pit):
    pit.set_quotes({CALL: ("1.00", "1.40"), PUT: ("2.00", "2.10"), LOW_PUT: ("1.00", "1.10")})
    began = pit.now
    order = pit.work("buy", CALL, 2)
    assert (prices_of(order), order.filled) == (["1.20", "1.25", "1.30", "1.35", "1.40"], 2)
    assert (pit.now - began).total_seconds() == 20
    order = pit.work("sell", SPREAD, 1, limit="0.925", steps=2)
    assert (prices_of(order), order.status) == (["1.00", "0.95", "0.93"], "cancelled")
    order = pit.work("sell", SPREAD, 1, take_profit="0.40")
    assert (order.average_price, len(pit.trade(order).exits)) == (Decimal("0.90"), 1)


def test_an_order_that_cannot_be_worked_is_not_sent(pit):
    with pytest.raises(paperpit.NoMatch, match="no midpoint"):
        pit.work("buy", CALL, 1)
    pit.set_quote(CALL, "1.00", "1.40")
    for bad in ({"steps": 0}, {"steps": 101}, {"pause": -1}, {"limit": "x"}, {"limit": 0}, {"tif": "ioc"}):
        with pytest.raises(paperpit.BadInput, match=f"^{next(iter(bad))}"):
            pit.work("buy", CALL, 1, **bad)
    assert not pit.orders()


def test_likely_mistakes_do_what_they_did_and_warn_once(pit, warnings):
    pit.set_quotes({"XYZ": (50, 50), CALL: ("5.00", "5.10")})
    pit.buy(CALL, 4)
    pit.trades()[0].close(qty=1)
    pit.close_position(CALL, qty=1)
    assert pit.chain("XYZ", dte=375, exact=True) and pit.chain("XYZ", dte=30).nearest("call", delta=1)
    assert not pit.chain("XYZ", dte=0, exact=True) and not pit.chain("XYZ", dte=374, exact=True)
    assert not warnings()
    for _ in range(2):
        assert pit.close_position(CALL, None, 1).filled
        assert pit.chain("XYZ", dte=0).nearest("call", delta=30).symbol == CALL
    none, dte, delta = warnings()
    assert ("market order" in none, "exact=True" in dte, "delta=0.3?" in delta) == (True, True, True)


def test_a_class_that_was_never_quoted_is_called_unknown(pit, warnings):
    assert pit.quote("SYMBOL").ask is None and "unknown" in warnings()[0]
    pit.send({"type": "settings", "stale_after_ms": 1_000})
    pit.advance(5)
    assert "never quoted SYMBOL: it is an unknown symbol" in pit.buy("SYMBOL", 10).explain()


def test_a_time_of_day_is_todays(pit):
    times = [pit.advance_to(when) for when in ("9:45", "15:45", time(15, 50, 30))]
    assert [f"{now:%d %T}" for now in times] == ["05 10:00:00", "05 15:45:00", "05 15:50:30"]
    for bad in ("25:00", "8:00", "16:01", 945):
        with pytest.raises(paperpit.BadInput, match="time of day"):
            pit.daily(bad)
    turns = pit.daily("15:45")
    assert [f"{next(turns):%d %T}" for _ in range(2)] == ["06 15:45:00", "07 15:45:00"]


def test_daily_turns_over_a_holiday_a_half_day_a_weekend_and_closing_quotes(tmp_path):
    times = ("11-25T09:31", "11-27T09:31", "11-30T09:31", "12-01T16:00", "12-02T16:00")
    with paperpit.backtest(written(tmp_path / "q.jsonl", [quote(f"2026-{t}:00") for t in times])) as pit:
        turns = [(f"{now:%d %H:%M}", pit.work("buy", CALL, 1).filled) for now in pit.daily("15:45")]
        assert turns == [(when, 1) for when in ("25 15:45", "27 12:45", "30 15:45", "01 16:00", "02 16:00")]
        assert f"{pit.now:%d %H:%M}" == "02 16:00"


def test_daily_turns_include_the_first_day_of_a_file_of_closes(tmp_path):
    closes = [quote(f"2026-12-0{day}T16:00:00") for day in (1, 2)]
    with paperpit.backtest(written(tmp_path / "q.jsonl", closes)) as pit:
        assert [now.day for now in pit.daily("15:45")] == [1, 2]
