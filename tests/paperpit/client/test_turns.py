"""A query that is sent along with a wake gives what it would have given by itself."""

from decimal import Decimal

import pytest

import paperpit
from tests.paperpit.client.helpers import CALL, PUT, quote, written

MINUTES = range(10)


@pytest.fixture
def rising(tmp_path):
    """The call's bid is 1.00 at first and a cent more each minute. The put's is 2.00 throughout."""
    rows = [
        quote(f"2026-01-05T10:0{minute}", symbol, bid, "2.50")
        for minute in MINUTES
        for symbol, bid in ((CALL, f"1.0{minute}"), (PUT, "2.00"))
    ]
    with paperpit.backtest(written(tmp_path / "quotes.jsonl", rows)) as pit:
        yield pit


def test_a_bot_that_always_asks_the_same_makes_one_round_trip_a_turn(rising):
    before = rising._child._process.last_tag
    assert [rising.quote(CALL).bid for _ in rising.every(60)] == [Decimal(f"1.0{n}") for n in MINUTES]
    assert rising._child._process.last_tag - before == len(MINUTES) + 3  # Two to learn, and the last wake.


def test_an_early_answer_is_dropped_once_the_bot_does_anything_else(rising):
    for minute, _ in enumerate(rising.every(60)):
        if minute == 3:
            assert rising.buy(CALL, 1, "2.50").filled == 1
        elif minute == 7:
            assert rising.quote(PUT).bid == 2
        assert [trade.legs[0].qty for trade in rising.trades()] == [1] * (minute >= 3)


def test_an_early_answer_is_not_kept_past_a_turn_that_asks_nothing_or_moves_time(rising):
    for minute, _ in enumerate(rising.every(60)):
        if minute == 8:
            rising.advance(60)
        if minute != 4:
            assert rising.quote(CALL).bid == Decimal(f"1.0{rising.now.minute}")
