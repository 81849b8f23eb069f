"""Trading between complex orders, legging, and orders that lock a market and cannot trade."""

from tests.exchange.complex.desk import FOUR_LEGS, A, B, C, D
from tests.exchange.harness import Venue, brief, legs


def test_a_trade_takes_the_resting_price_best_first(desk):
    d = desk().quoted_away()
    d.sell("far", 5, "1.04")
    d.sell("near", 5, "1.02")
    assert d.buy("b", 12, "1.04") == [
        "fill b 5@1.02 local",
        "fill near 5@1.02 local",
        "fill b 5@1.04 local",
        "fill far 5@1.04 local",
        "booked b 1.04",
    ]


def test_orders_a_cent_apart_do_not_trade(desk):
    d = desk().quoted_away()
    d.sell("s", 5, "1.01")
    assert d.buy("b", 5, "1.00") == ["booked b 1.00"]


def test_customers_come_first_then_makers_then_professionals(desk):
    d = desk().quoted_away()
    d.sell("pro", 10, "1.00", origin="professional")
    d.quote("small", None, "1.00", size=10)
    d.quote("big", None, "1.00", size=30, member="MM3")
    d.sell("customer", 3, "1.00")
    assert d.buy("b", 12, "1.00")[1::2] == [
        "fill customer 3@1.00 local",
        "fill small.ask 2@1.00 local",
        "fill big.ask 7@1.00 local",
    ]


def test_either_direction_reaches_one_book_and_is_reported_as_written():
    venue = Venue()
    venue.order("1", "sell", 2, "1.85", member="S", on=legs((A, 1), (B, -1)))
    events = venue.order("2", "sell", 2, "-1.90", member="B", on=legs((B, 1), (A, -1)))
    assert brief(events)[1:3] == ["fill 2 2@-1.85 local", "fill 1 2@1.85 local"]
    assert [(leg["symbol"], leg["side"]) for leg in events[1]["legs"]] == [(B, "sell"), (A, "buy")]
    assert (venue.account("S")["cash"], venue.account("B")["cash"]) == ("370.00", "-370.00")


def test_zero_and_negative_net_prices_trade(desk):
    d = desk()
    d.away(A, "1.20", "1.30")
    d.away(B, "1.20", "1.30")
    d.sell("credit", 1, "-0.05")
    d.sell("even", 1, "0.00")
    assert d.buy("b", 2, "0.00")[::2] == ["fill b 1@-0.05 local", "fill b 1@0.00 local"]


def test_the_abbo_does_not_bind_a_complex_trade(desk):
    d = desk().quoted_away()
    d.sell("s", 1, "1.20")
    assert d.buy("b", 1, "1.20") == ["fill b 1@1.20 local", "fill s 1@1.20 local"]
    assert d.leg_prices() == ["2.35", "1.15"]


def test_the_abbo_does_not_bind_legging(desk):
    d = desk().quoted_away()
    d.local(A, "2.10", "2.40")
    d.local(B, "1.10", "1.40")
    assert d.buy("b", 1, "1.30")[-1] == "fill b 1@1.30 local"


def test_each_leg_trades_on_its_own_book(unmirrored):
    d = unmirrored()
    d.local(A, "2.60", "2.70")
    d.local(B, "0.65", "0.75")
    assert d.sell("s", 1, "1.85") == [
        "fill A.bid 1@2.60 local",
        "fill B.ask 1@0.75 local",
        "fill s 1@1.85 local",
    ]
    assert d.leg_prices() == ["2.60", "0.75"]
    account = d.venue.account("SELLER")
    assert account["cash"] == "185.00"
    assert {position["symbol"]: position["qty"] for position in account["positions"]} == {A: -1, B: 1}


def test_an_order_exactly_at_the_market_legs_for_the_size_shown(desk):
    d = desk().quoted_here()
    assert d.buy("short", 1, "1.09") == ["booked short 1.09"]
    assert d.buy("b", 12, "1.10") == [
        "fill A.ask 10@2.30 local",
        "fill B.bid 10@1.20 local",
        "fill b 10@1.10 local",
        "booked b 1.10",
    ]


def test_the_best_price_goes_first_and_the_legs_at_an_equal_one(desk):
    d = desk().quoted_here()
    d.local(A, "2.10", "2.35", member="MM3")
    d.local(B, "1.20", "1.40", member="MM3")
    d.sell("equal", 1, "1.10")
    d.sell("better", 1, "1.09")
    assert [line for line in d.buy("b", 14, "1.15") if line.startswith(("fill b", "fill equal"))] == [
        "fill b 1@1.09 local",
        "fill better 1@1.09 local",
        "fill b 10@1.10 local",
        "fill b 1@1.10 local",
        "fill equal 1@1.10 local",
        "fill b 2@1.15 local",
    ]


def test_legs_trade_in_ratio_or_not_at_all(desk):
    d = desk(((A, 1), (B, -2)))
    d.local(A, "2.20", "2.30")
    d.local(B, "1.00", "1.10", size=5)
    assert d.buy("b", 4, "0.35") == [
        "fill A.ask 2@2.30 local",
        "fill B.bid 4@1.00 local",
        "fill b 2@0.30 local",
        "booked b 0.30 managed",
    ]
    assert d.simple("more", "buy", 1, "1.00", B)[-2:] == ["fill b 1@0.30 local", "booked b 0.35 managed"]


def test_a_resting_order_legs_when_a_leg_comes_to_it(desk):
    d = desk().quoted_here()
    d.buy("b", 5, "1.05")
    assert d.simple("s1", "sell", 2, "2.26", A) == ["booked s1 2.26"]
    assert d.simple("s2", "sell", 2, "2.24", A) == [
        "booked s2 2.24",
        "fill s2 2@2.24 local",
        "fill B.bid 2@1.20 local",
        "fill b 2@1.04 local",
    ]


def test_resting_orders_leg_by_price_and_then_customers_first(desk):
    d = desk().quoted_here()
    d.buy("low", 1, "1.04")
    d.buy("pro", 1, "1.05", origin="professional")
    d.buy("customer", 1, "1.05")
    assert d.simple("s", "sell", 2, "2.24", A)[3::3] == [
        "fill customer 1@1.04 local",
        "fill pro 1@1.04 local",
    ]


def test_legging_takes_a_managed_order_at_its_book_price(desk):
    d = desk()
    d.away(A, "2.20", "2.30")
    d.local(B, "1.20", "1.30")
    d.simple("s", "sell", 1, "2.19", A, route=False)
    assert d.buy("b", 1, "1.00") == ["fill s 1@2.20 local", "fill B.bid 1@1.20 local", "fill b 1@1.00 local"]


def test_three_legs_may_leg(desk):
    d = desk(FOUR_LEGS[:3]).quoted_here()
    d.local(C, "3.00", "3.10")
    assert d.buy("b", 1, "4.20")[-1] == "fill b 1@4.20 local"


def _four_legs(desk, **settings):
    """The icMBBO is 0.80 x 1.20."""
    d = desk(FOUR_LEGS, **settings).quoted_here()
    d.local(C, "3.00", "3.10")
    d.local(D, "3.00", "3.10")
    return d


def test_four_legs_are_booked_at_the_icmbbo_and_follow_it(desk):
    d = _four_legs(desk)
    assert d.buy("b", 1, "1.30") == ["booked b 1.20 managed"]
    assert d.local(A, "2.10", "2.25") == ["booked b 1.15 managed"]
    assert d.local(A, "2.20", "2.50") == ["booked b 1.30 managed"]
    assert d.local(A, "2.20", "2.35") == ["booked b 1.25 managed"]
    assert d.sell("s", 1, "1.00") == ["fill s 1@1.25 local", "fill b 1@1.25 local"]
    assert d.leg_prices() == ["2.35", "1.20", "3.10", "3.00"]


def test_an_order_at_the_icmbbo_needs_no_auction_until_it_reaches_its_collar(desk):
    d = _four_legs(desk)
    assert d.buy("b", 1, "market") == ["booked b 1.20 managed"]
    assert d.local(A, "2.20", "2.54") == ["booked b 1.44 managed"]
    assert d.local(A, "2.20", "2.55") == ["booked b 1.45 collar", "auction_started b exposure 1.45"]


def test_the_protected_price_cancels_what_the_icmbbo_would_hold(desk):
    assert _four_legs(desk, strategy_variance="0.10").buy("b", 1, "1.31") == [
        "cancelled b strategy_protection"
    ]


def test_a_customer_on_a_leg_keeps_a_trade_a_cent_away(desk):
    d = _four_legs(desk)
    d.simple("customer", "sell", 1, "2.30", A)
    d.buy("b", 1, "1.20")
    assert d.sell("s", 1, "1.15") == ["booked s 1.21 managed"]
    assert d.cancel("customer")[-1].endswith("1@1.20 local")
    assert d.status("s", "status") == d.status("b", "status") == "filled"


def test_an_order_behind_a_contra_returns_to_its_limit_when_that_goes(desk):
    d = _four_legs(desk)
    d.simple("customer", "sell", 1, "2.30", A)
    d.buy("b", 1, "1.20")
    d.sell("s", 1, "1.15")
    assert d.cancel("b") == ["cancelled b requested", "booked s 1.15 managed"]


def test_a_customers_price_may_be_matched_when_another_leg_improves(desk):
    d = desk()
    d.local(A, "2.29", "2.30")
    d.local(B, "1.20", "1.30")
    d.simple("customer", "sell", 1, "2.30", A)
    d.sell("s", 1, "1.09")
    assert d.buy("b", 1, "1.09") == ["fill b 1@1.09 local", "fill s 1@1.09 local"]
    assert d.leg_prices() in (["2.30", "1.21"], ["2.29", "1.20"])


def test_a_customers_price_is_avoided_when_no_leg_can_improve(desk):
    d = desk()
    d.local(A, "2.29", "2.30")
    d.local(B, "1.20", "1.21")
    d.simple("customer", "buy", 1, "2.29", A)
    d.sell("s", 1, "1.09")
    d.buy("b", 1, "1.09")
    assert d.leg_prices() == ["2.30", "1.21"]


def test_no_leg_trades_at_zero(unmirrored):
    d = unmirrored(((A, 1), (B, 1)))
    d.sell("s", 1, "0.01")
    assert d.buy("b", 1, "0.01") == ["booked b 0.00 managed"]
    d.replace("s", "s2", 1, "0.02")
    d.replace("b", "b2", 1, "0.02")
    assert d.leg_prices() == ["0.01", "0.01"]


def test_an_ioc_order_takes_what_there_is(desk):
    d = desk().quoted_away()
    d.sell("s", 2, "1.00")
    assert d.buy("b", 5, "1.00", tif="ioc") == [
        "fill b 2@1.00 local",
        "fill s 2@1.00 local",
        "cancelled b ioc",
    ]


def test_a_replace_trades_only_on_its_new_price_and_size_together(desk):
    d = desk().quoted_here()
    d.buy("b", 10, "1.00")
    assert d.replace("b", "b2", 2, "1.10") == [
        "replaced b b2",
        "fill A.ask 2@2.30 local",
        "fill B.bid 2@1.20 local",
        "fill b2 2@1.10 local",
    ]


def test_a_replace_that_fails_leaves_the_old_order(desk):
    d = desk().quoted_here()
    d.buy("b", 10, "1.00")
    assert d.replace("b", "b2", 10_001, "1.10") == ["rejected b2 order_size"]
    assert d.status("b", "status", "leaves", "book_price") == ("open", 10, "1.00")


def test_only_a_smaller_size_keeps_time_and_protection(desk):
    d = desk().quoted_away()
    for order_id in ("grown", "shrunk", "last"):
        d.buy(order_id, 5, "1.00")
    d.away(A, "2.20", "2.40")
    d.replace("grown", "g", 6, "1.00")
    d.replace("shrunk", "k", 4, "1.00")
    assert (d.status("g", "protection_limit"), d.status("k", "protection_limit")) == ("3.70", "3.60")
    assert d.sell("s", 10, "1.00")[1::2] == [
        "fill k 4@1.00 local",
        "fill last 5@1.00 local",
        "fill g 1@1.00 local",
    ]
