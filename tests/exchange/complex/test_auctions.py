"""Complex auctions: what starts one, and how it clears. On 0.90 x 1.10, 70% is 1.04 and 80% is 1.06."""

import pytest

from tests.exchange.complex.desk import A, B


def fills(lines, *order_ids):
    """Those orders' fills, whichever side of each trade was reported first."""
    return [line for line in lines if line.startswith("fill") and line.split()[1] in order_ids]


def running(d, qty=10, price="1.08"):
    assert d.buy("b", qty, price, auction=True)[0].startswith("auction_started b urip")
    return d


@pytest.mark.parametrize(
    ("price", "outcome"), [("1.03", "booked b 1.03"), ("1.04", "auction_started b urip 1.04")]
)
def test_urip_is_seventy_percent(desk, price, outcome):
    assert desk().quoted_away().buy("b", 1, price, auction=True) == [outcome]


def test_the_percentage_is_not_rounded(desk):
    d = desk().quoted_away()
    d.away(A, "2.20", "2.33")  # 16/23 is 69.6%.
    assert d.buy("b", 1, "1.06", auction=True) == ["booked b 1.06"]


def test_urip_must_be_strictly_better_than_its_side_of_the_book(desk):
    d = desk().quoted_away()
    d.quote("q", "1.04", None)
    assert d.buy("equal", 1, "1.04", auction=True) == ["booked equal 1.04"]
    assert d.buy("better", 1, "1.05", auction=True) == ["auction_started better urip 1.05"]


def test_only_a_marked_order_that_can_rest_in_an_eligible_class_starts_one(desk):
    d = desk().quoted_away()
    assert d.buy("plain", 1, "1.06") == ["booked plain 1.06"]
    assert d.buy("now", 1, "1.07", auction=True, tif="ioc") == ["cancelled now ioc"]
    d.send("class", underlying="XYZ", complex_auctions=False)
    assert d.buy("b", 1, "1.08", auction=True) == ["booked b 1.08"]


@pytest.mark.parametrize("bid", ["2.40", "2.41"])
def test_none_starts_on_a_locked_or_crossed_reference(desk, bid):
    d = desk().quoted_away()
    d.away(A, bid, "2.50", venue="I")
    assert d.buy("b", 1, "1.15", auction=True) == ["booked b 1.15"]


def test_none_starts_on_a_missing_reference(desk):
    assert desk(auction_reference="dcmbbo").quoted_away().buy("b", 1, "1.09", auction=True) == [
        "booked b 1.09"
    ]


@pytest.mark.parametrize("price", ["1.10", "1.20", "market"])
def test_it_is_announced_at_the_dcmbbo_if_the_limit_reaches_that_and_then_legs(desk, price):
    d = desk(auction_ms=500).quoted_here()
    assert d.buy("b", 1, price, auction=True) == ["auction_started b urip 1.10"]
    assert d.wait(499) == []
    assert fills(d.wait(1), "b") == ["fill b 1@1.10 local"]


def test_an_order_that_found_no_response_rests_and_starts_no_other(desk):
    d = running(desk().quoted_away())
    assert d.wait() == ["auction_ended b traded=0", "booked b 1.08"]
    assert d.away(A, "2.20", "2.29") == d.wait(1000) == []


def test_rip_fires_when_its_test_turns_true_and_not_while_it_stays_so(desk):
    d = desk().quoted_away()
    d.buy("b", 1, "1.02", auction=True)
    assert d.away(A, "2.20", "2.26") == []
    assert d.away(A, "2.20", "2.25") == ["auction_started b rip 1.02"]
    assert d.wait() == ["auction_ended b traded=0"]
    assert d.away(A, "2.20", "2.24") == []
    assert d.away(A, "2.20", "2.30") == []
    assert d.away(A, "2.20", "2.25") == ["auction_started b rip 1.02"]


def test_rip_is_for_the_top_of_the_book(desk):
    d = desk().quoted_away()
    d.buy("b", 1, "1.02", auction=True)
    d.buy("top", 1, "1.03")
    assert d.away(A, "2.20", "2.25") == []
    assert d.cancel("top") == ["cancelled top requested", "auction_started b rip 1.02"]


@pytest.mark.parametrize(
    ("other", "price", "starts"), [("1.04", "1.04", True), ("1.05", "1.04", False), ("1.00", "1.03", False)]
)
def test_iip_is_seventy_percent_and_equal_to_its_side_or_better(desk, other, price, starts):
    d = desk(state="preopen").quoted_away()
    d.buy("other", 1, other)
    d.buy("b", 1, price, auction=True)
    started = [line for line in d.session("open") + d.wait(1000) if line.startswith("auction_started")]
    assert started == ["auction_started b iip 1.04"] * starts
    assert (d.status("other", "book_price"), d.status("b", "book_price")) == (other, price)


def test_responses_are_hidden_and_expire_with_the_auction(desk):
    d = running(desk().quoted_here(), qty=2)
    assert d.sell("r", 5, "1.02", tif="aoc") == d.quote("e", None, "1.09", kind="aoc") == []
    assert d.market("cmbbo").endswith("1.10 (10)")
    assert d.wait()[2:] == ["auction_ended b traded=2", "cancelled r expired", "cancelled e.ask expired"]


def test_aoc_with_no_auction_is_rejected(desk):
    d = desk().quoted_away()
    assert d.sell("r", 1, "1.00", tif="aoc") == ["rejected r no_auction"]
    assert d.quote("e", None, "1.00", kind="aoc") == ["rejected e.ask no_auction"]


@pytest.mark.parametrize(
    ("qty", "expected"),
    [
        (4, ["fill r1 4@1.00 local"]),
        (5, ["fill r1 4@1.03 local", "fill r2 1@1.03 local"]),
        (20, ["fill r1 4@1.08 local", "fill r2 4@1.08 local", "fill r3 4@1.08 local"]),
    ],
)
def test_it_clears_at_the_one_price_that_trades_most_and_suits_the_initiator(desk, qty, expected):
    d = running(desk().quoted_away(), qty)
    for order_id, price in (("r4", "1.09"), ("r3", "1.08"), ("r2", "1.03"), ("r1", "1.00")):
        d.sell(order_id, 4, price, tif="aoc")
    assert fills(d.wait(), "r1", "r2", "r3", "r4") == expected


def test_at_one_price_customers_come_first_and_makers_share(desk):
    d = running(desk().quoted_away())
    d.sell("pro", 10, "1.02", tif="aoc", origin="professional")
    d.quote("m2", None, "1.02", size=10, kind="aoc")
    d.quote("m3", None, "1.02", size=30, kind="aoc", member="MM3")
    d.sell("customer", 2, "1.02")
    assert fills(d.wait(), "pro", "m2.ask", "m3.ask", "customer") == [
        "fill customer 2@1.02 local",
        "fill m2.ask 2@1.02 local",
        "fill m3.ask 6@1.02 local",
    ]


def test_an_order_resting_before_the_auction_takes_part(desk):
    d = desk().quoted_away()
    d.sell("s", 5, "1.06")
    running(d).sell("r", 5, "1.01", tif="aoc")
    assert fills(d.wait(), "r", "s") == ["fill r 5@1.06 local", "fill s 5@1.06 local"]


def test_a_better_order_that_joins_comes_before_the_initiator(desk):
    d = running(desk().quoted_away(), price="1.05")
    assert d.buy("joiner", 10, "1.06", auction=True) == []
    d.sell("r", 12, "1.00", tif="aoc")
    assert fills(d.wait(), "b", "joiner") == ["fill joiner 10@1.00 local", "fill b 2@1.00 local"]


def test_an_order_that_joined_is_evaluated_at_the_end_and_may_start_its_own(desk):
    d = running(desk().quoted_away(), price="1.05")
    d.buy("joiner", 1, "1.06", auction=True)
    assert d.wait() == ["auction_ended b traded=0", "booked b 1.05", "auction_started joiner urip 1.06"]


def test_the_auction_runs_on_when_the_initiator_cancels(desk):
    d = running(desk().quoted_away())
    d.buy("joiner", 1, "1.03")
    d.sell("r", 1, "1.00", tif="aoc")
    assert d.cancel("b") == ["cancelled b requested"]
    assert fills(d.wait(), "joiner") == ["fill joiner 1@1.00 local"]


def test_a_response_can_be_cancelled_or_replaced(desk):
    d = running(desk().quoted_away())
    d.sell("gone", 10, "1.00", tif="aoc")
    d.sell("r", 10, "1.09", tif="aoc")
    d.cancel("gone")
    d.replace("r", "r2", 10, "1.04")
    assert fills(d.wait(), "b") == ["fill b 10@1.04 local"]


def test_a_response_through_the_legs_market_fills_the_initiator_at_that_market(desk):
    d = running(desk().quoted_here())
    d.sell("r", 10, "0.85", tif="aoc")
    assert sorted(d.wait()) == ["auction_ended b traded=10", "fill b 10@0.90 local", "fill r 10@0.90 local"]


def test_the_clearing_price_steps_past_a_customer_on_a_leg(desk):
    d = running(desk().quoted_here())
    d.simple("customer", "buy", 1, "2.20", A)
    d.sell("r", 10, "0.85", tif="aoc")
    assert fills(d.wait(), "b") == ["fill b 10@0.91 local"]


def test_the_legs_come_after_better_responses_and_before_equal_ones(desk):
    d = running(desk().quoted_here(), price="1.10")
    d.sell("equal", 6, "1.10", tif="aoc")
    d.sell("better", 4, "1.02", tif="aoc")
    assert fills(d.wait(), "A.ask", "better", "equal") == [
        "fill A.ask 6@2.30 local",
        "fill better 4@1.10 local",
    ]


def test_a_response_behind_the_legs_trades_once_they_are_taken(desk):
    d = running(desk().quoted_here(), qty=15, price="1.20")
    d.sell("r", 10, "1.15", tif="aoc")
    assert fills(d.wait(), "b") == ["fill b 10@1.10 local", "fill b 5@1.15 local"]


def test_a_paper_fill_comes_before_a_worse_response_and_after_an_equal_one(desk):
    d = running(desk(paper_fills=True).quoted_away(), price="1.20")
    d.sell("equal", 4, "1.10", tif="aoc")
    d.sell("worse", 10, "1.15", tif="aoc")
    assert sorted(fills(d.wait(), "b")) == ["fill b 4@1.10 local", "fill b 6@1.10 C"]


def test_nothing_in_the_strategy_trades_until_the_end(desk):
    d = running(desk().quoted_here())
    assert d.local(B, "1.25", "1.30") == []
    assert fills(d.wait(), "b") == ["fill b 10@1.05 local"]
