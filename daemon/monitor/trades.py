"""Serves a member's open trades: a page of them, one in full, and the order that would roll one."""

import asyncio
from bisect import bisect_left
from collections import Counter
from datetime import date
from itertools import islice
from math import gcd

from daemon import valuation
from daemon.http.params import NotFound, Params
from daemon.monitor import holdings, markets, outlook
from exchange.answers.greeks import greeks_of
from exchange.answers.greeks.smile import contract_of
from exchange.broker.statement import of_trade
from exchange.core import Exchange
from exchange.market.floor import Floor
from exchange.market.marks import mark, stock_mark
from exchange.market.orders import Order
from exchange.market.series import Series
from exchange.market.trades import Trade
from exchange.terms.events import Json
from exchange.terms.prices import amount, dollars, dollars_or_none
from feeds import values
from feeds.wire import BadInput

MAX_EXITS = 20
_MOST_STRIKES = 10_000


async def page(exchange: Exchange, params: Params) -> Json:
    """Returns the account's totals and a page of its trades, oldest first. Only that page is valued."""
    floor, member = exchange.floor, params.required("member", values.member)
    start, count = params.whole("start", 0), params.whole("count", 25, 1, markets.MAX_ROWS)
    view = await valuation.account(exchange, member, greeks=True, trades=False)
    held, rows = floor.trades.get(member, ()), []
    total = len(held)
    for name in [one.id for one in islice(held, start, start + count)]:
        if found := of_trade(floor, member, name):  # It may have ended while the others were valued.
            rows.append(_row(floor, member, found))
        await asyncio.sleep(0)
    return holdings.totals(view) | {"total": total, "start": start, "rows": rows}


def trade(exchange: Exchange, params: Params) -> Json:
    """Returns one trade as a page lists it, with each leg's mark and the payoff."""
    floor, member = exchange.floor, params.required("member", values.member)
    found = named(floor, member, params.required("id", values.order_id))
    return _row(floor, member, of_trade(floor, member, found.id) or {}) | {
        "legs": [_leg(floor, symbol, qty) for symbol, qty in found.held.items()],
        "underlying_price": dollars_or_none(stock_mark(floor.directory.find_class(found.underlying))),
        "payoff": outlook.payoff_of(floor, found.held, found.fees - found.cash),
    }


def named(floor: Floor, member: str, name: str) -> Trade:
    if not (found := (held := floor.trades.get(member)) and held.find(name)):
        raise NotFound(f"{member} has no open trade {name}")
    return found


def _row(floor: Floor, member: str, view: Json) -> Json:
    held = {leg["symbol"]: leg["qty"] for leg in view["legs"]}
    exits = view["exits"][:MAX_EXITS]
    return view | {
        "exits": exits,
        "exit_orders": [_exit(floor.orders.live[member, name]) for name in exits],
        "as_one": outlook.as_one(floor, held, view["closing"], -amount(view["cash"])),
        "greeks": greeks_of(floor, held.items()),
        "warning": next(
            filter(None, map(floor.directory.find_class(view["underlying"]).doubts.get, held)), None
        ),
        "delivers": next(
            filter(None, (_delivers(floor.directory.find_series(symbol)) for symbol in held)), None
        ),
        "unsettled": any(_is_unsettled(floor, floor.directory.find_series(symbol)) for symbol in held),
    }


def _delivers(series: Series) -> Json | None:
    adjusted = series.deliverable
    return adjusted and {"shares": adjusted.shares, "cash": dollars(adjusted.cash)}


def _exit(order: Order) -> Json:
    """Prices are what the order would pay, so a credit is negative."""
    stop = order.stop_price if order.awaits_trigger else None
    return {
        "id": order.id,
        "qty": order.leaves,
        "symbols": [series.symbol for series, _ in order.series_traded()],
        "price": dollars_or_none(None if order.limit is None else order.side * order.limit),
        "stop_price": dollars_or_none(None if stop is None else order.side * stop),
    }


def _is_unsettled(floor: Floor, series: Series) -> bool:
    return series.contract is not None and series.symbol not in floor.directory.series


def _leg(floor: Floor, symbol: str, qty: int) -> Json:
    series = floor.directory.find_series(symbol)
    price = mark(series, qty)
    is_american = series.contract is not None and series.option_class.settings.style == "american"
    return {
        "symbol": symbol,
        "qty": qty,
        "mark": dollars_or_none(price),
        "value": None if price is None else dollars(price * qty * series.multiplier),
        "exercisable": is_american and qty > 0 and not _is_unsettled(floor, series),
    }


def roll(exchange: Exchange, params: Params) -> Json:
    """Returns the legs to buy that move a trade's options to `expiry`, each `strikes` listed strikes higher.

    Without `expiry` they go to the next one. If there is none, they go one strike further from the money.
    """
    floor, member = exchange.floor, params.required("member", values.member)
    found = named(floor, member, params.required("id", values.order_id))
    options = {one: qty for s, qty in found.held.items() if (one := floor.directory.find_series(s)).contract}
    if not options:
        raise BadInput("id", "this trade holds no option to roll")
    first = min(contract_of(series).expiry for series in options)
    listed = (owner := floor.directory.find_class(found.underlying)).expiries
    expiry = params.optional("expiry", date.fromisoformat) or min(
        (day for day in listed if day > first), default=first
    )
    away = 0 if expiry != first else -1 if contract_of(next(iter(options))).right == "P" else 1
    strikes = params.whole("strikes", away, -_MOST_STRIKES, _MOST_STRIKES)
    # A calendar's later legs stay where they are.
    moving = {series: qty for series, qty in options.items() if contract_of(series).expiry == first}
    bought = Counter({series.symbol: -qty for series, qty in moving.items()})
    for series, qty in moving.items():
        bought[_moved(series, owner.options(expiry), strikes).symbol] += qty
    if not (units := gcd(*bought.values())):
        raise BadInput("strikes", "that would roll the trade into what it already holds")
    return {
        "expiries": [day.isoformat() for day in sorted(listed)],
        "expiry": expiry.isoformat(),
        "strikes": strikes,
        "qty": units,
        "legs": [{"symbol": symbol, "ratio": qty // units} for symbol, qty in bought.items() if qty],
    }


def _moved(old: Series, listed: list[Series], strikes: int) -> Series:
    """Returns the listed option that is `strikes` above the one nearest to the old strike."""
    was = contract_of(old)
    alike = [s for s in listed if (contract_of(s).right, s.multiplier) == (was.right, old.multiplier)]
    same_root = [series for series in alike if contract_of(series).root == was.root]
    by_strike = {contract_of(series).strike: series for series in same_root or alike}
    if not (ladder := sorted(by_strike)):
        raise BadInput("expiry", "that expiry lists no such option")
    above = min(bisect_left(ladder, was.strike), len(ladder) - 1)
    nearest = min(above, max(0, above - 1), key=lambda at: abs(ladder[at] - was.strike))
    if not 0 <= nearest + strikes < len(ladder):
        raise BadInput("strikes", "no strike is listed that far away")
    return by_strike[ladder[nearest + strikes]]
