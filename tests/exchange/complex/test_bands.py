"""The vertical, calendar, butterfly and parity bands, and the Managed Protection Override."""

import pytest

from tests.exchange.complex.desk import STOCK, shifted
from tests.exchange.harness import option

LOW, MIDDLE, HIGH = option(50), option(55), option(60)
CALL_VERTICAL = ((LOW, 1), (MIDDLE, -1))
CALENDAR = ((option(50, expiry="270416"), 1), (LOW, -1))
PUT_CALENDAR = ((option(50, "P", "270416"), 1), (option(50, "P"), -1))
BUTTERFLY = ((LOW, 1), (MIDDLE, -2), (HIGH, 1))
PUT_BUTTERFLY = ((option(50, "P"), 1), (option(52.5, "P"), -2), (option(55, "P"), 1))
MARRIED_PUT = ((option(50, "P"), 1), (STOCK, 1))
BUY_WRITE = ((STOCK, 1), (LOW, -1))

# Each strategy, the side that the edge holds back, and the edge.
EDGES = [
    ("vertical", CALL_VERTICAL, "buy", "5.10"),
    ("vertical", CALL_VERTICAL, "sell", "-0.10"),
    ("vertical", ((option(55, "P"), 1), (option(52.5, "P"), -1)), "buy", "2.60"),
    ("calendar", CALENDAR, "sell", "-0.10"),
    ("calendar", PUT_CALENDAR, "sell", "-0.10"),
    ("butterfly", BUTTERFLY, "buy", "5.10"),
    ("butterfly", BUTTERFLY, "sell", "-0.10"),
    ("butterfly", PUT_BUTTERFLY, "buy", "2.60"),
    ("parity", MARRIED_PUT, "sell", "49.90"),
    ("parity", BUY_WRITE, "buy", "50.10"),
]
each_edge = pytest.mark.parametrize(("reason", "strategy", "side", "edge"), EDGES)
OTHER = {"buy": "sell", "sell": "buy"}


def beyond(edge, side, by="0.01"):
    return shifted(edge, by if side == "buy" else f"-{by}")


@each_edge
def test_an_order_beyond_the_band_is_held_at_it(unmirrored, reason, strategy, side, edge):
    d = unmirrored(strategy)
    assert d.order("at", side, 1, edge) == [f"booked at {edge}"]
    assert d.order("past", side, 1, beyond(edge, side)) == [f"booked past {edge} {reason}"]


@each_edge
def test_the_override_cancels_the_rest_instead(unmirrored, reason, strategy, side, edge):
    d = unmirrored(strategy)
    d.send("member", member="O", managed_protection_override=True)
    d.order("contra", OTHER[side], 1, edge)
    assert d.order("past", side, 2, beyond(edge, side), member="O") == [
        f"fill past 1@{edge} local",
        f"fill contra 1@{edge} local",
        f"cancelled past {reason}",
    ]
    assert d.order("at", side, 1, edge, member="O") == [f"booked at {edge}"]


@each_edge
def test_an_order_that_could_only_trade_outside_is_rejected(unmirrored, reason, strategy, side, edge):
    assert unmirrored(strategy).order("1", OTHER[side], 1, beyond(edge, side)) == [f"rejected 1 {reason}"]


@pytest.mark.parametrize(("reason", "strategy", "side", "edge"), [EDGES[n] for n in (0, 3, 5, 8)])
def test_each_variance_is_a_setting(unmirrored, reason, strategy, side, edge):
    d = unmirrored(strategy, **{f"{reason}_variance": "0.25"})
    assert d.order("1", side, 1, beyond(edge, side, "1.00")) == [
        f"booked 1 {beyond(edge, side, '0.15')} {reason}"
    ]


@pytest.mark.parametrize(
    ("strategy", "side", "price"),
    [
        (CALENDAR, "buy", "900.00"),
        (MARRIED_PUT, "buy", "900.00"),
        (BUY_WRITE, "sell", "1.00"),
        (((LOW, 1), (MIDDLE, -2)), "buy", "90.00"),
        (((LOW, 1), (option(55, "P"), -1)), "buy", "90.00"),
        (((LOW, 1), (MIDDLE, -2), (option(65), 1)), "buy", "90.00"),
        (((LOW, -2), (MIDDLE, 1), (HIGH, 1)), "buy", "90.00"),
        (((option(55, expiry="270416"), 1), (LOW, -1)), "sell", "-9.00"),
        (((STOCK, 1), (LOW, -2)), "buy", "90.00"),
        (((STOCK, 1), (LOW, 1)), "sell", "1.00"),
    ],
)
def test_nothing_else_has_a_band(unmirrored, strategy, side, price):
    assert unmirrored(strategy).order("1", side, 1, price) == [f"booked 1 {price}"]


def test_a_european_calendar_has_no_band(unmirrored):
    d = unmirrored(CALENDAR)
    d.send("class", underlying="XYZ", style="european")
    assert d.buy("1", 1, "-0.50") == ["booked 1 -0.50"]


def _vertical(unmirrored, offer, **settings):
    d = unmirrored(CALL_VERTICAL, **settings)
    d.away(LOW, "6.50", shifted(offer, "2.00"))
    d.away(MIDDLE, "2.00", "2.10")
    return d


def test_a_market_order_is_held_at_the_band_and_trades_there(unmirrored):
    d = _vertical(unmirrored, "5.20", paper_fills=True)
    assert d.buy("b", 2, "market") == ["booked b 5.10 vertical"]
    assert d.status("b", "book_price", "display_price") == ("5.10", "5.10")
    assert d.sell("s", 1, "5.00") == ["fill s 1@5.10 local", "fill b 1@5.10 local"]
    assert d.away(LOW, "6.50", "7.11") == []
    assert d.away(LOW, "6.50", "7.10") == ["fill b 1@5.10 C"]


def test_legging_stops_at_the_band(unmirrored):
    d = unmirrored(CALL_VERTICAL)
    d.local(LOW, "6.50", "7.10", size=1)
    d.local(LOW, "6.50", "7.11", member="MM3")
    d.local(MIDDLE, "2.00", "2.10")
    assert d.buy("b", 2, "5.20")[2:] == ["fill b 1@5.10 local", "booked b 5.10 vertical"]


def test_the_override_cancels_an_order_that_the_icmbbo_would_hold(unmirrored):
    d = unmirrored(BUTTERFLY)
    d.send("member", member="BUYER", managed_protection_override=True)
    d.local(LOW, "6.00", "7.00")
    d.local(MIDDLE, "2.00", "2.10", size=1)
    d.local(HIGH, "1.00", "2.00")
    assert d.buy("b", 1, "5.11") == ["cancelled b butterfly"]


def test_a_standard_quote_is_held_even_with_the_override(unmirrored):
    d = unmirrored(CALL_VERTICAL)
    d.send("member", member="MM2", managed_protection_override=True)
    assert d.quote("q", "5.20", None) == ["booked q.bid 5.10 vertical"]


def test_an_equotes_rest_is_always_cancelled(unmirrored):
    d = unmirrored(CALL_VERTICAL)
    d.sell("s", 1, "5.10")
    assert d.quote("q", "5.11", None, kind="ioc") == [
        "cancelled q.bid vertical",
        "fill q.bid 1@5.10 local",
        "fill s 1@5.10 local",
    ]


def test_an_equote_that_could_only_trade_outside_is_cancelled_not_rejected(unmirrored):
    assert unmirrored(CALL_VERTICAL).quote("q", "-0.11", "5.11", kind="ioc") == [
        "cancelled q.ask vertical",
        "cancelled q.bid vertical",
    ]


def test_exposure_ends_when_the_next_collar_would_reach_the_band(unmirrored):
    d = _vertical(unmirrored, "4.60")
    assert d.buy("b", 1, "market") == ["booked b 4.85 collar", "auction_started b exposure 4.85"]
    assert d.wait(1000) == ["auction_ended b traded=0", "booked b 5.10 vertical"]


def test_a_collar_a_cent_short_of_the_band_is_still_exposed(unmirrored):
    d = _vertical(unmirrored, "4.84")
    d.send("member", member="BUYER", managed_protection_override=True)
    assert d.buy("b", 1, "6.00") == ["booked b 5.09 collar", "auction_started b exposure 5.09"]
    assert d.wait() == ["auction_ended b traded=0", "cancelled b vertical"]


@pytest.mark.parametrize(
    ("offer", "outcome"), [("4.99", "cancelled b strategy_protection"), ("5.00", "booked b 5.10 vertical")]
)
def test_the_most_conservative_protection_wins_and_a_band_at_a_tie(unmirrored, offer, outcome):
    assert _vertical(unmirrored, offer, strategy_variance="0.10").buy("b", 1, "6.00") == [outcome]


def test_a_band_applies_before_the_opening_and_at_it(unmirrored):
    d = _vertical(unmirrored, "5.20", state="preopen")
    assert d.sell("s", 1, "5.11") == ["rejected s vertical"]
    d.buy("b", 1, "5.20")
    assert d.session("open") == ["booked b 5.10 vertical"]
