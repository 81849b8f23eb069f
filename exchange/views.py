"""Markets, orders and accounts as plain data. Nothing here changes the exchange."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from exchange.day.accounts import Account, mark
from exchange.floor import Floor
from exchange.inputs import Leg, Legs
from exchange.market.bbo import Bbo
from exchange.market.series import Series
from exchange.market.strategy import Strategy
from exchange.orders import Record, plain_legs
from exchange.prices import dollars, dollars_or_none
from exchange.symbols import underlying_of

if TYPE_CHECKING:
    pass

View = dict[str, Any]


def series_bbo(market: Bbo) -> View:
    return net_bbo(market._replace(bid=market.bid or 0))


def net_bbo(market: Bbo, flip: int = 1) -> View:
    bid, bid_size, ask, ask_size = market
    if flip < 0:
        bid, ask = (None if ask is None else -ask), (None if bid is None else -bid)
        bid_size, ask_size = ask_size, bid_size
    return {
        "bid": dollars_or_none(bid),
        "bid_size": bid_size,
        "ask": dollars_or_none(ask),
        "ask_size": ask_size,
    }


def of_series(series: Series) -> View:
    return {
        "underlying": series.option_class.underlying,
        "symbol": series.symbol,
        "state": "preopen" if series.awaits_opening else series.option_class.state,
        "mbbo": series_bbo(series.book.shown()),
        "abbo": series_bbo(series.abbo()),
        "nbbo": series_bbo(series.nbbo()),
    }


def of_strategy(strategy: Strategy, legs: Legs | None = None, flip: int = 1) -> View:
    """In the direction of `legs`, or else as the exchange holds the strategy."""
    legs = legs or tuple(Leg(series.symbol, ratio) for series, ratio in strategy.legs)
    return {
        "underlying": strategy.option_class.underlying,
        "strategy": strategy.name,
        "legs": plain_legs(legs),
        "cnbbo": net_bbo(strategy.cnbbo(), flip),
        "dcmbbo": net_bbo(strategy.dcmbbo(), flip),
        "icmbbo": net_bbo(strategy.icmbbo(), flip),
        "cmbbo": net_bbo(strategy.cmbbo(), flip),
        "ixabbo": net_bbo(strategy.ixabbo(), flip),
    }


def order_status(record: Record) -> View:
    return {name: value for name, value in record.items() if name != "fingerprint"}


def of_account(floor: Floor, member: str) -> View:
    """A position with no mark is carried at cost, so it adds nothing to the unrealized total."""
    held = floor.accounts.get(member) or Account()
    positions, unrealized = [], 0
    for symbol, position in sorted(held.positions.items()):
        series = floor.directory.find_series(symbol)
        price = mark(series, position.qty)
        value = None if price is None else position.qty * price * series.multiplier
        gain = None if value is None else value - position.cost
        unrealized += gain or 0
        positions.append(
            {
                "symbol": symbol,
                "underlying": underlying_of(symbol),
                "qty": position.qty,
                "average_price": dollars(position.cost // (position.qty * series.multiplier)),
                "cost": dollars(position.cost),
                "mark": dollars_or_none(price),
                "value": dollars_or_none(value),
                "unrealized": dollars_or_none(gain),
                "unsettled": series.contract is not None and symbol not in floor.directory.series,
            }
        )
    return {
        "member": member,
        "cash": dollars(held.cash),
        "realized": dollars(held.realized),
        "unrealized": dollars(unrealized),
        "pnl": dollars(held.realized + unrealized),
        "positions": positions,
    }
