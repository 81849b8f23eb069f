"""With paper fills on, the outside market takes our displayed orders, unless its feed has gone stale."""

import pytest

from tests.exchange.harness import Venue, option
from tests.exchange.helpers import best, fills, refusal, told


@pytest.mark.parametrize(("ask", "filled"), [("1.06", False), ("1.05", True), ("1.01", True)])
def test_a_quote_that_locks_or_crosses_an_order_takes_it_at_our_price(either, ask, filled):
    x = either(paper_fills=True)
    x.order("1", "buy", 5, "1.05", route=False)
    assert told(x.away("1.00", ask)) == ["fill 1 5@1.05 C"] * filled


def test_a_quote_that_is_not_firm_takes_nothing(either):
    x = either(paper_fills=True)
    x.order("1", "buy", 5, "1.05")
    assert x.away("1.00", "1.01", condition="F") == []


def test_orders_are_taken_in_priority_order_up_to_the_quotes_size(either):
    x = either(paper_fills=True)
    x.order("professional", "buy", 5, "1.04", origin="professional")
    x.quote("q", "1.04", None, 5)
    x.order("customer", "buy", 2, "1.04")
    x.order("best", "buy", 2, "1.05", origin="professional")
    assert fills(x.away("1.00", "1.03", 7)) == ["best 2@1.05 C", "customer 2@1.04 C", "q.bid 3@1.04 C"]
    assert best(x, "abbo") == "7x1.00 Nonex0"


def test_size_that_is_taken_stays_used_up(either):
    x = either(paper_fills=True)
    x.order("1", "buy", 6, "1.05")
    x.away("1.00", "1.04")
    assert fills(x.order("2", "buy", 6, "1.04")) == ["2 4@1.04 C"]


def test_each_new_quote_brings_its_size_again(either):
    x = either(paper_fills=True)
    x.order("1", "buy", 25, "1.05")
    taken = [fills(x.away("1.00", "1.05", venue="O")) for _ in range(3)]
    assert taken == [["1 10@1.05 O"], ["1 10@1.05 O"], ["1 5@1.05 O"]]


def test_a_managed_order_is_taken_at_its_display_price_before_it_is_repriced(either):
    x = either(paper_fills=True)
    x.away("1.00", "1.05", venue="N")
    x.order("1", "buy", 15, "1.08", route=False)
    assert x.away("1.00", "1.05", venue="C") == []
    assert told(x.away("1.00", "1.02", venue="O")) == ["fill 1 10@1.04 O", "booked 1 1.02/1.01 managed"]


def test_a_bid_that_is_not_displayed_is_not_taken():
    x = Venue(paper_fills=True)
    x.away(None, "0.01")
    x.order("1", "buy", 5, "0.01", route=False)
    assert x.away(None, "0.01", venue="N") == []


def test_a_paper_fill_is_a_trade_here_for_a_market_sell_that_then_has_no_bid():
    x = Venue(paper_fills=True)
    x.away("0.03", "0.50")
    x.order("1", "sell", 15, "market", route=False)
    assert told(x.away("0.04", "0.50")) == ["fill 1 10@0.04 C", "converted 1 zero_bid", "booked 1 0.01"]


def silent_for(make, ms, **settings):
    x = make(paper_fills=True, stale_after_ms=1_000, **settings)
    x.away("1.00", "1.05")
    x.wait(ms)
    return x


@pytest.mark.parametrize(("ms", "reason"), [(999, None), (1_000, "stale_market")])
def test_market_orders_are_rejected_once_the_feed_has_been_silent_that_long(either, ms, reason):
    assert refusal(silent_for(either, ms).order("1", "buy", 1, "market")) == reason


def test_an_order_waits_managed_at_a_stale_price_and_routes_on_the_next_quote(either):
    x = silent_for(either, 1_000)
    assert told(x.order("1", "buy", 5, "1.06"))[1:] == ["held 1 stale_market", "booked 1 1.05/1.04 managed"]
    assert told(x.away("1.00", "1.05")) == ["routed 1 5@1.05 C", "fill 1 5@1.05 C"]


def in_an_outage(make):
    x = make(paper_fills=True, stale_after_ms=1_000)
    x.away("1.00", "1.05")
    x.away(None, None)
    x.wait(1_000)
    assert told(x.order("1", "buy", 2, "1.30"))[1:] == ["booked 1 1.30", "held 1 stale_market"]
    return x


def test_an_order_sent_in_an_outage_takes_the_first_quotes_price_and_not_its_limit(either):
    x = in_an_outage(either)
    assert told(x.away("1.00", "1.05", symbol=option(55))) == []
    assert told(x.away("1.00", "1.06")) == ["routed 1 2@1.06 C", "fill 1 2@1.06 C"]


def test_once_it_has_rested_behind_the_market_it_fills_at_its_own_price(either):
    x = in_an_outage(either)
    assert told(x.away("1.30", "1.35")) == []
    assert told(x.away("1.20", "1.25")) == ["fill 1 2@1.30 C"]


def test_orders_still_trade_here_when_the_feed_is_stale(either):
    x = silent_for(either, 1_000)
    x.quote("q", None, "1.04")
    assert fills(x.order("1", "buy", 5, "1.04"))[0] == "1 5@1.04 local"


@pytest.mark.parametrize(
    ("symbol", "reason"), [(option(55), None), ("XYZ", None), (option(50, root="ABC"), "stale_market")]
)
def test_any_quote_in_the_underlying_keeps_it_fresh(symbol, reason):
    x = silent_for(Venue, 900)
    x.away("1.00", "1.05", symbol=symbol)
    x.wait(900)
    assert refusal(x.order("1", "buy", 1, "market")) == reason


def test_a_route_that_arrives_after_the_feed_went_stale_gets_nothing(either):
    x = silent_for(either, 990, route_delay_ms=50)
    x.order("1", "buy", 5, "1.05")
    assert told(x.wait(50)) == [
        "route_returned 1 5@1.05 C",
        "held 1 stale_market",
        "booked 1 1.05/1.04 managed",
    ]
