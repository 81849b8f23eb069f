"""A position is marked at the away market as quoted, and keeps its last mark when that says nothing."""

import random
from decimal import Decimal

import pytest

from exchange.terms.quotes import Quotes
from tests.exchange.harness import CALL, Venue


def mark(x):
    (position,) = x.account()["positions"]
    return position["mark"]


@pytest.fixture(params=["buy", "sell"])
def held(request):
    """Ten, for all of the size shown. The market then moves, with nobody asking for the account."""
    x = Venue(paper_fills=True)
    x.away("1.00", "1.10")
    x.order("1", request.param, 10, "market")
    assert mark(x) == "1.05"
    x.away("1.20", "1.30")
    x.away("1.22", "1.32")
    return x


@pytest.mark.parametrize(
    "quote",
    [
        {"bid": None, "ask": None},
        {"bid": "0.05", "ask": "10.00"},
        {"bid": None, "ask": "5.05"},
        {"bid": "2.00", "ask": "1.00"},
        {"bid": "1.50", "ask": "1.60", "venue": "A"},
        {"bid": "1.50", "ask": "1.60", "condition": "T"},
    ],
    ids=["empty", "stub", "zero bid and wide", "inverted", "crossed", "halted"],
)
def test_a_market_that_says_nothing_keeps_the_last_mark(held, quote):
    held.away(**quote)
    assert mark(held) == "1.27"
    held.away("1.50", "1.60")
    assert mark(held) == "1.55"


def test_a_wide_market_counts_when_it_is_narrower_than_its_own_bid(held):
    held.away("20.00", "30.00")
    assert mark(held) == "25.00"


def test_the_night_keeps_the_closing_mark(held):
    held.session("close")
    held.away("2.00", "2.10")
    assert mark(held) == "1.27"
    held.session("open")
    assert mark(held) == "2.05"


@pytest.mark.parametrize("seed", range(10))
def test_one_venues_marks_follow_the_rule_from_day_to_day(seed):
    """Each session's quotes come in one run, and nobody asks for the mark until it ends."""
    chance, x, wanted, overnight = random.Random(seed), Venue(paper_fills=True), 105, []
    x.away("1.00", "1.10")
    x.order("1", "buy", 1, "market")
    for is_open in [False, True] * 12:
        x.session("open" if is_open else "close")
        rows, seen = [], []
        for at in range(chance.randint(0, 4)):
            bid = chance.randrange(50, 300, 2)
            ask = chance.choice([bid + 10, bid + 10, 0, 2_000])
            rows.append((x.exchange.now + at + 1, CALL, "C", bid * 100, 10, ask * 100, 10 * bool(ask), ""))
            seen.append((bid, ask))
        x.exchange.apply(Quotes.of(rows))
        if is_open:
            for bid, ask in [*overnight[-1:], *seen]:
                wanted = bid + 5 if ask == bid + 10 else max(wanted, bid)
        overnight = seen
        assert Decimal(mark(x)) * 100 == wanted


def test_a_break_in_the_feed_keeps_the_last_mark(held):
    held.send("settings", stale_after_ms=1_000)
    held.wait(5_000)
    held.away("50.00", "50.02", symbol="XYZ")
    assert mark(held) == "1.27"


@pytest.mark.parametrize(("side", "wanted"), [("buy", "10.00"), ("sell", "0.05")])
def test_a_position_opened_in_a_wide_market_starts_at_its_trade_price(side, wanted):
    x = Venue(paper_fills=True)
    x.away("0.05", "10.00")
    x.order("1", side, 1, "10.00" if side == "buy" else "0.05")
    assert mark(x) == wanted


def test_a_bid_with_no_offer_keeps_the_last_mark():
    x = Venue(paper_fills=True)
    x.away("1.00", "1.10")
    x.order("1", "sell", 1, "1.00")
    x.away("0.05", None)
    assert x.account()["positions"][0]["mark"] == "1.05"


def test_a_wide_market_moves_the_mark_only_as_far_as_it_must_and_it_stays_there(held):
    held.away("1.50", "3.20")
    assert mark(held) == "1.50"
    held.away("0.05", "4.80")
    assert mark(held) == "1.50"
    held.away("0.10", "0.90")
    assert mark(held) == "0.90"


def test_how_wide_is_a_class_setting(held):
    held.send("class", underlying="XYZ", mark_width="5.00")
    held.away("0.10", "3.00")
    assert mark(held) == "1.55"


@pytest.mark.parametrize("venues", ["CX", "XC"])
def test_venues_that_go_wide_in_one_moment_leave_the_mark_from_before_it(held, venues):
    held.away("0.80", "1.40", venue="X")
    held.exchange.apply(Quotes.of([(0, CALL, venue, 0, 0, 48_000, 1, "") for venue in venues]))
    assert mark(held) == "1.27"


def test_a_stop_with_no_position_sees_the_same_price():
    x = Venue(paper_fills=True)
    x.away("0.20", "0.25")
    x.order("1", "buy", 1, "1.40", stop_price="0.60")
    assert x.away(None, "4.80") == x.away("0.55", "1.40") == []
    assert x.away("0.60", "1.40")[0]["detail"]["midpoint"] == "0.60"


def test_the_night_keeps_the_stocks_price_for_margin():
    x = Venue(paper_fills=True)
    x.away("50.00", "50.00", size=100, symbol="XYZ")
    x.order("1", "buy", 100, "market", on="XYZ")
    x.session("close")
    x.away("40.00", "40.00", symbol="XYZ")
    assert x.account()["margin"] == "-2500.00"


def test_an_index_that_is_quoted_with_no_size_has_a_price():
    x = Venue()
    x.away("6000.25", "6000.25", size=0, symbol="SPX")
    assert x.send("query", chain="SPX")[0]["price"] == "6000.25"
