"""Complex standard quotes and eQuotes, and single side protection."""

from tests.exchange.complex.desk import A, B
from tests.exchange.harness import brief, legs

TRIGGERED = "protection_triggered q.ask single_side"


def protected(d):
    d.send("member", member="MM2", single_side_protection=True)
    return d


def test_a_standard_quote_replaces_the_last_and_an_equote_does_not(desk):
    d = desk().quoted_here()
    d.quote("q1", "0.95", "1.05")
    assert d.quote("e", "0.97", None, kind="ioc") == ["cancelled e.bid ioc"]
    assert d.market("cmbbo") == "0.95 (10) x 1.05 (10)"
    assert d.quote("q2", "0.96", None) == [
        "booked q2.bid 0.96",
        "cancelled q1.ask replaced",
        "cancelled q1.bid replaced",
    ]


def test_a_quote_written_the_other_way_round_replaces_it_too(unmirrored):
    d = unmirrored().quoted_here()
    d.quote("q1", "0.95", "1.05")
    d.venue.quote("q2", "-1.07", "-0.93", member="MM2", on=legs((B, 1), (A, -1)))
    assert d.market("cmbbo") == "0.93 (10) x 1.07 (10)"


def test_a_side_may_be_zero_or_negative(desk):
    assert desk().quote("q", "-0.05", "0.00") == ["booked q.ask 0.00", "booked q.bid -0.05"]


def test_only_makers_quote(desk):
    assert desk().quote("q", "1.00", None, member="NOBODY") == ["rejected q.bid not_market_maker"]


def test_a_quote_legs_but_gets_no_paper_fill(desk):
    d = desk(paper_fills=True).quoted_away()
    assert d.quote("q", "1.10", None) == ["booked q.bid 1.10"]
    d.local(A, "2.10", "2.30")
    assert d.local(B, "1.20", "1.40")[-1] == "fill q.bid 10@1.10 local"


def test_single_side_protection_is_opt_in(desk):
    d = desk().quoted_away()
    d.quote("q", None, "1.05")
    assert d.buy("b", 10, "1.05") == ["fill b 10@1.05 local", "fill q.ask 10@1.05 local"]
    assert d.quote("q2", None, "1.05") == ["booked q2.ask 1.05"]


def test_it_is_triggered_by_the_trade_that_exhausts_a_quote(desk):
    d = protected(desk().quoted_away())
    d.quote("q", "0.95", "1.05")
    assert TRIGGERED not in d.buy("b1", 9, "1.05")
    assert d.buy("b2", 1, "1.05") == ["fill b2 1@1.05 local", "fill q.ask 1@1.05 local", TRIGGERED]
    assert d.event("protection_triggered")["member"] == "MM2"
    assert d.sell("s", 1, "0.95")[-1] == "fill q.bid 1@0.95 local"


def test_it_blocks_quotes_and_ioc_equotes_on_that_side_until_reset(desk):
    d = protected(desk().quoted_away())
    d.quote("q", None, "1.05")
    d.buy("b", 10, "1.05")
    assert d.quote("q2", "0.95", "1.05") == ["booked q2.bid 0.95", "rejected q2.ask single_side"]
    assert d.quote("e", None, "1.05", kind="ioc") == ["rejected e.ask single_side"]
    d.reset("buy")
    assert d.quote("q3", None, "1.05") == ["rejected q3.ask single_side"]
    d.reset("sell")
    assert "booked q4.ask 1.05" in d.quote("q4", None, "1.05")


def test_it_blocks_nothing_else(desk):
    d = protected(desk().quoted_away())
    d.quote("q", None, "1.05")
    d.buy("b", 10, "1.05")
    assert d.sell("order", 1, "1.09", member="MM2", origin="market_maker") == ["booked order 1.09"]
    assert d.quote("other", None, "1.09", member="MM3") == ["booked other.ask 1.09"]
    elsewhere = d.venue.quote("ratio", "-0.40", "0.00", member="MM2", on=legs((A, 1), (B, -2)))
    assert not [line for line in brief(elsewhere) if line.startswith("rejected")]
    d.buy("b2", 10, "1.05", auction=True)
    d.quote("response", None, "1.05", kind="aoc")
    assert "fill response.ask 10@1.05 local" in d.wait()


def test_an_exhausted_ioc_equote_cancels_the_standard_quote_on_its_side(desk):
    d = protected(desk().quoted_away())
    d.quote("q", "0.95", "1.05")
    d.buy("b", 10, "1.00")
    assert d.quote("e", None, "1.00", kind="ioc") == [
        "cancelled q.ask single_side",
        "fill b 10@1.00 local",
        "fill e.ask 10@1.00 local",
        "protection_triggered e.ask single_side",
    ]


def test_in_an_auction_it_acts_after_every_share_has_traded(desk):
    d = protected(desk().quoted_away())
    d.quote("q", None, "1.06")
    d.buy("b", 15, "1.06", auction=True)
    d.quote("e", None, "1.00", kind="ioc")
    assert d.wait()[4:] == [
        "protection_triggered e.ask single_side",
        "cancelled q.ask single_side",
        "auction_ended b traded=15",
    ]


def test_legging_that_exhausts_a_quote_triggers_it(desk):
    assert TRIGGERED in protected(desk().quoted_here()).quote("q", None, "0.90")
