"""Reports on real trading, against dollars worked out by hand from the quotes."""

from decimal import Decimal

import pytest

from exchange.analysis.report import member_report
from tests.exchange.harness import Venue, legs, option

FRIDAY = "261218"
SHORT, LONG, CALL, WING = (
    option(strike, right, FRIDAY) for strike, right in ((50, "P"), (45, "P"), (55, "C"), (60, "C"))
)
PUTS, CALLS = legs((SHORT, 1), (LONG, -1)), legs((CALL, 1), (WING, -1))
FRIDAY_AT = "2026-12-18T{}".format


@pytest.fixture
def venue():
    venue = Venue(state=None, schedule="calendar", paper_fills=True)
    venue.send("member", member="A", starting_cash="100000", fee_per_contract="0.50")
    markets(venue, {SHORT: "2.00 2.10", LONG: "1.00 1.10", CALL: "1.50 1.60", WING: "0.50 0.60"})
    venue.away("51.99", "52.01", 10_000, symbol="XYZ")
    return venue


def markets(venue, prices, size=100):
    for symbol, market in prices.items():
        venue.away(*market.split(), size, symbol=symbol)


def expire(venue, price):
    venue.away(price, price, 10_000, symbol="XYZ", ts=FRIDAY_AT("15:59:00"))
    venue.send("clock", ts=FRIDAY_AT("17:00:00"))


def report(venue, curve=()):
    events = [event for event in venue.events if event.get("member") == "A" and "seq" in event]
    found = member_report("A", events, curve, venue.account())
    assert sum(Decimal(trip["pnl"]) for trip in found["round_trips"]) == Decimal(found["totals"]["pnl"])
    return found


def trips(venue, *more):
    return [
        tuple(trip[key] for key in ("kind", "ended", "pnl", *more)) for trip in report(venue)["round_trips"]
    ]


def test_a_spread_is_one_trip_with_its_fees_and_slippage(venue):
    venue.order("in", "sell", 3, "0.90", on=PUTS)
    markets(venue, {SHORT: "0.60 0.70", LONG: "0.30 0.40"})
    venue.order("out", "buy", 3, "0.40", on=PUTS)
    found = report(venue)
    [trip] = found["round_trips"]
    assert trip | {"opened_ts": 0, "closed_ts": 0} == {
        "id": "in",
        "label": None,
        "kind": "put vertical",
        "underlying": "XYZ",
        "legs": [{"symbol": SHORT, "qty": -3}, {"symbol": LONG, "qty": 3}],
        "fullest": [{"symbol": SHORT, "qty": -3}, {"symbol": LONG, "qty": 3}],
        "held": [],
        "opened_ts": 0,
        "closed_ts": 0,
        "ended": "closed",
        "opening_cash": "270.00",
        "closing_cash": "-120.00",
        "value": "0.00",
        "fees": "6.00",
        "slippage": "60.00",
        "pnl": "144.00",
        "opened_by": ["in"],
        "closed_by": ["out"],
    }
    assert found["totals"] == {
        "starting_cash": "100000.00",
        "deposits": "0.00",
        "dividends": "0.00",
        "equity": "100144.00",
        "pnl": "144.00",
        "return": 0.00144,
        "realized": "150.00",
        "unrealized": "0.00",
        "fees": "6.00",
        "orders": 2,
        "fills": 2,
        "contracts": 12,
        "shares": 0,
    }
    assert found["slippage"] == {"total": "60.00", "fills": 2, "per_contract": "5.00", "unmeasured": 0}


def test_a_spread_written_backward_slips_the_same_way(venue):
    venue.order("in", "buy", 1, "-0.90", on=legs((SHORT, -1), (LONG, 1)))
    assert trips(venue, "slippage", "value") == [("put vertical", "open", "-11.00", "10.00", "-100.00")]


def test_partial_fills_and_a_replace_make_one_trip(venue):
    markets(venue, {CALL: "1.50 1.60"}, size=2)
    venue.order("a", "buy", 5, "1.60", on=CALL)
    markets(venue, {CALL: "1.60 1.70"})
    venue.send("replace", member="A", id="a", new_id="b", qty=5, price="1.70")
    assert trips(venue, "opening_cash", "opened_by") == [
        ("long call", "open", "-7.50", "-830.00", ["a", "b"])
    ]


def test_legs_opened_apart_and_closed_together_are_one_spread(venue):
    venue.order("1", "buy", 1, "1.10", on=LONG)
    venue.order("2", "sell", 1, "2.00", on=SHORT)
    assert [kind for kind, *_ in trips(venue)] == ["long put", "short put"]
    venue.order("3", "buy", 1, "1.10", on=PUTS)
    assert trips(venue, "opened_by") == [("put vertical", "closed", "-22.00", ["1", "2"])]


def test_like_spreads_close_oldest_first_and_stay_apart(venue):
    venue.order("1", "sell", 1, "0.90", on=PUTS)
    markets(venue, {SHORT: "2.50 2.60"})
    venue.order("2", "sell", 2, "1.40", on=PUTS)
    venue.order("3", "buy", 3, "1.60", on=PUTS)
    assert trips(venue) == [("put vertical", "closed", "-72.00"), ("put vertical", "closed", "-44.00")]


def test_closing_a_spread_leaves_an_older_short_alone(venue):
    venue.order("1", "sell", 1, "2.00", on=SHORT)
    venue.order("2", "sell", 1, "0.90", on=PUTS)
    venue.order("3", "buy", 1, "1.10", on=PUTS)
    assert trips(venue) == [("short put", "open", "-5.50"), ("put vertical", "closed", "-22.00")]


def test_a_roll_starts_a_trip_and_an_adjustment_does_not(venue):
    venue.order("1", "sell", 1, "2.00", on=SHORT)
    venue.order("roll", "buy", 1, "1.10", on=PUTS)
    assert trips(venue) == [("short put", "closed", "-11.00"), ("short put", "open", "-5.50")]

    further = option(65, "C", FRIDAY)
    markets(venue, {further: "0.10 0.20"})
    venue.order("2", "sell", 1, "0.90", on=CALLS)
    venue.order("widen", "sell", 1, "0.30", on=legs((WING, 1), (further, -1)))
    assert trips(venue, "opened_by")[2:] == [("call vertical", "open", "-22.00", ["2", "widen"])]


def test_selling_through_flat_starts_a_trip(venue):
    venue.order("1", "buy", 2, "1.60", on=CALL)
    venue.order("2", "sell", 5, "1.50", on=CALL)
    assert trips(venue, "fees") == [
        ("long call", "closed", "-22.00", "2.00"),
        ("short call", "open", "-16.50", "1.50"),
    ]


@pytest.mark.parametrize(
    ("close", "ended", "pnl"),
    [("52", "expired", "178.00"), ("40", "assigned", "-822.00"), ("48", "open", "-222.00")],
)
def test_a_spread_held_to_expiry(venue, close, ended, pnl):
    venue.order("1", "sell", 2, "0.90", on=PUTS)
    expire(venue, close)
    assert trips(venue) == [("put vertical", ended, pnl)]


def test_a_ladder_of_spreads_in_the_money_stays_apart(venue):
    high, low = option(48, "P", FRIDAY), option(43, "P", FRIDAY)
    markets(venue, {high: "1.50 1.60", low: "0.70 0.80"})
    venue.order("1", "sell", 1, "0.90", on=PUTS)
    venue.order("2", "sell", 1, "0.70", on=legs((high, 1), (low, -1)))
    expire(venue, "44")
    # The second was assigned at 48, and its long expired worthless.
    assert trips(venue) == [("put vertical", "assigned", "-411.00"), ("put vertical", "open", "-331.00")]


def test_assigned_shares_stay_in_the_trip_until_they_are_sold(venue):
    venue.order("1", "sell", 1, "2.00", on=SHORT)
    expire(venue, "48")
    assert trips(venue, "held") == [("short put", "open", "-0.50", [{"symbol": "XYZ", "qty": 100}])]
    venue.away("49.00", "49.02", 1_000, symbol="XYZ", ts="2026-12-21T10:00:00")
    venue.order("2", "sell", 100, "market", on="XYZ")
    assert trips(venue, "closing_cash") == [("short put", "assigned", "99.50", "-100.00")]


def test_shares_called_away_join_their_call(venue):
    venue.order("1", "buy", 100, "52.01", on="XYZ")
    venue.order("2", "sell", 1, "1.50", on=CALL)
    expire(venue, "58")
    assert trips(venue) == [("covered call", "assigned", "448.50")]


def test_early_exercise_and_cash_settlement(venue):
    venue.order("1", "buy", 2, "2.10", on=SHORT)
    venue.send("exercise", member="A", id="x", symbol=SHORT, qty=1)
    index = option(6000, "C", FRIDAY, "SPXW")
    markets(venue, {index: "10.00 10.20"})
    venue.order("2", "buy", 1, "10.20", on=index)
    venue.send("quote", symbol="SPX", venue="O", bid="6012.34", ask="6012.34", ts=FRIDAY_AT("15:58:00"))
    expire(venue, "52")
    # The put: 421 paid, and 100 shares sold at 50 that now cost 52. The call: 1,234 for 1,020.50.
    assert trips(venue, "closed_by") == [
        ("long put", "open", "-621.00", ["x"]),
        ("long call", "exercised", "213.50", []),
    ]


def test_the_tally_of_trades(venue):
    for number, sold_at in enumerate(["2.61", "1.21", "3.61"]):
        markets(venue, {CALL: "1.50 1.60"})
        venue.order(f"in{number}", "buy", 1, "1.60", on=CALL)
        markets(venue, {CALL: f"{sold_at} 4.00"})
        venue.order(f"out{number}", "sell", 1, sold_at, on=CALL)
    assert report(venue)["trades"] == {
        "closed": 3,
        "open": 0,
        "wins": 2,
        "losses": 1,
        "win_rate": 0.666667,
        "profit_factor": 7.5,
        "average_win": "150.00",
        "average_loss": "-40.00",
        "best": "200.00",
        "worst": "-40.00",
    }


def test_the_greatest_drawdown(venue):
    dollars = [0, -1_000, 25_000, 5_000, 20_000, 0, 26_000, 10_000]
    found = report(venue, [(ts, pnl * 10_000) for ts, pnl in enumerate(dollars, 1)])
    assert found["drawdown"] == {
        "amount": "25000.00",
        "fraction": 0.2,
        "peak_ts": 3,
        "trough_ts": 6,
        "recovered_ts": 7,
    }
    assert found["curve"][-1] == {"ts": 8, "equity": "110000.00", "pnl": "10000.00", "drawdown": "16000.00"}


def test_each_order_that_met_a_protection_and_no_other(venue):
    venue.order("plain", "buy", 1, "1.00", on=CALL)
    venue.send("cancel", member="A", id="plain")
    venue.send("cancel", member="A", id="nobody")
    venue.order("ioc", "buy", 1, "1.00", on=CALL, tif="ioc")
    venue.order("chaser", "buy", 4, "1.80", on=CALL, route=False)
    markets(venue, {CALL: "1.52 1.62"})
    markets(venue, {CALL: "1.60 1.70"})
    venue.order("typo", "sell", 1, "5.20", on=PUTS)
    venue.order("eager", "buy", 200, "2.00", on=CALLS)
    venue.order("big", "sell", 9_000, "2.00", on=SHORT)

    found = report(venue)
    orders = found["protections"]["orders"]
    assert {
        o["id"]: [(a["action"], a["reason"], a["rule"], a["times"]) for a in o["actions"]] for o in orders
    } == {
        "chaser": [
            ("repriced", "managed", "515(c)(1)(ii)", 2),
            ("cancelled", "price_protection", "515(c)(1)", 1),
        ],
        "typo": [("rejected", "vertical", "532(b)(4)", 1)],
        "eager": [("held", "used_size", "house", 1), ("repriced", "managed", "house", 1)],
        "big": [("rejected", "buying_power", "house", 1)],
    }
    assert [(o["side"], o["qty"], o["price"], o["filled"]) for o in orders[::2]] == [
        ("buy", 4, "1.80", 0),
        ("buy", 200, "2.00", 100),
    ]
    assert found["protections"]["rules"][0]["title"] == "Held at the market"
    assert found["totals"]["orders"] == 6
