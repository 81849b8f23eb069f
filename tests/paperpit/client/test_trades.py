"""Trades in the library: listing, closing, rolling and exits."""

from decimal import Decimal

import pytest

import paperpit
from tests.exchange.harness import option

P230, P235, P240, C255, C260 = (
    option(strike, "P" if strike < 250 else "C") for strike in (230, 235, 240, 255, 260)
)
LATER = option(240, "P", "270219")
CONDOR = {P235: 1, P230: -1, C255: 1, C260: -1}
MARKET = {
    "XYZ": (245, 245),
    P230: (1.0, 1.1),
    P235: (2.0, 2.1),
    P240: (4.0, 4.1),
    C255: (2.0, 2.1),
    C260: (1.0, 1.1),
    LATER: (6.0, 6.1),
}


@pytest.fixture
def market(pit):
    pit.set_quotes(MARKET, size=100)
    return pit


def held(pit):
    return {position.symbol: position.qty for position in pit.account().positions}


def test_closing_a_condor_leaves_a_later_put_alone_and_ends_its_exits(market):
    market.sell(CONDOR, 3, "1.80", take_profit="0.90", stop_loss="3.60", label="1.50")
    market.sell(P240, 1, "4.00")
    condor, put = market.trades()
    assert (condor.kind, condor.label, condor.pnl, put.kind) == ("iron condor", "1.50", -60, "short put")
    assert condor.quote().ask == Decimal("2.20") and condor.greeks().vega < 0
    exits = condor.exits
    assert [order.leaves for order in exits] == [3, 3] and condor.close("2.20", 1).filled == 1
    assert [order.leaves for order in exits] == [2, 2] and condor.close().filled == 2
    assert (held(market), market.open_orders()) == ({P240: -1}, [])
    with pytest.raises(paperpit.NoMatch, match="has ended"):
        condor.close()


@pytest.mark.parametrize("where", [{"to": LATER}, {"to": {P240: LATER}}, {"expiry": "2027-02-19"}])
def test_a_roll_goes_on_as_the_same_trade_with_new_exits(market, where):
    trade = market.trade(market.sell(P240, 2, "4.00", take_profit="2.00", stop_loss="8.00"))
    assert trade.roll(**where, credit="1.90", take_profit="3.00", stop_loss="12.00").average_price == Decimal(
        "1.90"
    )
    assert (market.trades(), trade.refresh().cash) == ([trade], 1_180)
    assert [(one.symbol, one.price or one.stop_price) for one in market.open_orders()] == [
        (LATER, 3),
        (LATER, 12),
    ]


def test_a_leg_that_is_rolled_to_itself_stays(market):
    trade = market.trade(market.sell({P240: 1, P230: -1}, 3))
    for where in ({"to": {P240: P240}}, {"expiry": "2027-01-15"}):
        with pytest.raises(paperpit.BadInput, match="already holds"):
            trade.roll(**where)
    assert trade.roll({P240: P235, P230: P230}).filled == 3
    assert {leg.symbol: leg.qty for leg in trade.refresh().legs} == {P235: -3, P230: 3}
    assert "XYZ 2027-01-15 -3 240P +3 230P, and 1 more by rolling" in market.report().text


def test_a_roll_that_would_only_cancel_legs_out_is_refused(market):
    vertical = market.trade(market.sell({P235: 1, P230: -1}, 2))
    calendar = market.trade(market.buy({LATER: 1, P240: -1}, 2))
    for trade, how, cause in (
        (vertical, {"to": {P235: P230}}, "close them both"),
        (vertical, {"to": {P235: LATER, P230: LATER}}, "close them both"),
        (vertical, {"to": {P235: P240}, "qty": 1}, "qty: a roll takes none"),
        (calendar, {"expiry": "2027-02-19"}, "close them both"),
        (calendar, {"expiry": "2027-03-19"}, "after the trade's later options"),
    ):
        with pytest.raises(paperpit.BadInput, match=cause):
            trade.roll(**how)
    market.set_quote(nearer := option(240, "P", "270129"), 5.0, 5.1)
    assert calendar.roll(expiry="2027-01-29").filled == 2
    assert {leg.symbol: leg.qty for leg in calendar.refresh().legs} == {LATER: 2, nearer: -2}


def test_new_exits_replace_the_old_unless_one_is_rejected(market):
    trade = market.trade(market.sell(CONDOR, 1, "1.80", take_profit="0.90"))
    old = trade.exits
    assert [order.reason for order in trade.set_exits("0.905", "4.00")] == ["off_tick"]
    assert market.open_orders() == old
    new = trade.set_exits("0.50", trail="1.00")
    assert market.open_orders() == new and new[1].stop_price == 3
    assert trade.set_exits() == market.open_orders() == []


def test_legs_that_make_no_spread_close_in_turn(market):
    trade = market.trade(market.buy("XYZ", 50, 245))
    market.buy(P240, 1, trade=trade.id)
    with pytest.raises(paperpit.BadInput, match="no one spread"):
        trade.close("240")
    assert trade.close().status == "filled" and held(market) == {}


async def test_asyncio_has_the_same_calls():
    async with paperpit.aio.sandbox() as pit:
        await pit.set_quotes(MARKET)
        trade = await pit.trade(await pit.sell(P240, 1, "4.00"))
        await trade.set_exits("2.00")
        await trade.roll(LATER)
        assert ((await trade.refresh()).legs[0].symbol, trade.exits) == (LATER, [])
        assert (await trade.close()).filled == 1 and await pit.trades() == []
