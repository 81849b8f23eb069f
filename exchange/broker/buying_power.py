"""Checks buying power: cash, less the margin on positions, less what open orders need (house rule).

It is checked only for a member with `starting_cash`. Nothing is liquidated, so it can go below zero.
"""

from collections.abc import Iterable
from typing import NamedTuple

from exchange import paper
from exchange.broker.exposure import Exposure, Intent, PriceAt
from exchange.broker.margin import Holding
from exchange.market import fees
from exchange.market.account import Account, Position
from exchange.market.book import by_arrival
from exchange.market.floor import Floor
from exchange.market.margin_bounds import Bounded, Range
from exchange.market.marks import mark, stock_mark
from exchange.market.orders import Order
from exchange.market.reduce_only import closable
from exchange.market.series import Series
from exchange.protections.price_protection import mpvs_of, protection_limit
from exchange.terms.prices import BUY, CENT, dollars
from exchange.terms.verdict import HOUSE, Verdict, explained

_FLAT = Position()
_NARROW_INDEXES = ("VIX",)
_RANGE_PERCENT = 3  # Prices may move by this much of the underlying's before a margin bound is void.
_NO_PRICE = explained("buying_power", HOUSE, "there is no price from which to work out what it would cost")


class Effect(NamedTuple):
    needed: int  # Negative if the order would free buying power.
    available: int


def cash(floor: Floor, member: str) -> int:
    account = floor.accounts.get(member)
    return (floor.starting_cash(member) or 0) + (account.cash if account else 0)


def classes_of(floor: Floor, member: str) -> set[str]:
    account = floor.accounts.get(member)
    return floor.member(member).orders.keys() | (account.by_class.keys() if account else set())


def holding(series: Series, position: Position = _FLAT) -> Holding:
    """Returns a position with its mark, for margin. Stock with no price is marked at its cost."""
    qty, cost = position
    price = mark(series, -1)
    if price is None and series.contract is None and qty:
        price = cost // qty
    return Holding(series.symbol, series.contract, qty, series.multiplier, price, series.deliverable)


def exposure(floor: Floor, member: str, underlying: str, without: Order | None = None) -> Exposure:
    positions = (floor.accounts.get(member) or Account()).by_class.get(underlying, {})
    find = floor.directory.find_series
    found = blank_exposure(floor, underlying)
    found.holdings = {symbol: holding(find(symbol), held) for symbol, held in positions.items()}
    add_orders(floor, found, (o for o in floor.member(member).orders.get(underlying, ()) if o is not without))
    return found


def blank_exposure(floor: Floor, underlying: str) -> Exposure:
    owner = floor.directory.find_class(underlying)
    is_broad = owner.settings.kind == "index" and underlying not in _NARROW_INDEXES
    return Exposure({}, [], stock_mark(owner), is_broad)


def add_orders(floor: Floor, found: Exposure, orders: Iterable[Order]) -> None:
    found.intents += [_intent(floor, order, found) for order in by_arrival(orders) if order.leaves]


def _intent(floor: Floor, order: Order, found: Exposure) -> Intent:
    """Returns what an order would do if it filled. Adds its series to `found.holdings`."""
    price = (order.estimate or 0) if order.limit is None else order.limit
    legs, qty = {}, min(order.leaves, closable(floor, order)) if order.reduce_only else order.leaves
    for series, per_unit in order.series_traded():
        legs[series.symbol] = order.side * per_unit * qty
        one = found.holdings.get(series.symbol) or holding(series)
        if one.mark is None and not order.legs:
            one = one._replace(mark=max(price, series.abbo().bid or 0))
        found.holdings[series.symbol] = one
    multiplier = order.series_traded()[-1][0].multiplier  # A strategy holds its stock first.
    debit = qty * order.side * price * multiplier + fees.to_fill(
        order, qty, floor.member(order.member), floor.settings
    )
    return Intent(legs, debit, order.oco, _fills_at(order, price, found), order.reduce_only)


def _fills_at(order: Order, price: int, found: Exposure) -> PriceAt | None:
    """Returns the symbol and the mark that the market must reach for a fill, if that adds margin."""
    if order.is_stock:
        one = found.holdings[order.series.symbol]
        return (one.symbol, price) if order.side * ((one.mark or price) - price) > 0 else None
    sold = [
        (found.holdings[series.symbol], abs(ratio))
        for series, ratio in order.instrument.ratios()
        if series.contract and order.side * ratio < 0
    ]
    gap = -order.side * price - sum((one.mark or 0) * ratio for one, ratio in sold)
    if not sold or gap <= 0 or order.series_traded()[0][0].contract is None:
        return None
    one, ratio = sold[0]
    return one.symbol, (one.mark or 0) + gap // ratio


def estimate(floor: Floor, order: Order) -> int | None:
    """Returns a market order's likely price: the best if it has the size, or else the worst allowed."""
    if order.awaits_trigger:
        return order.stop_price
    side, settings = order.side, floor.settings
    market = paper.national_market(order.instrument, settings)
    if (best := market.price(-side)) is None:
        marked = [(mark(series, -side * ratio), ratio) for series, ratio in order.instrument.ratios()]
        known = [ratio * price for price, ratio in marked if price is not None]
        is_option_sale = side != BUY and not (order.legs or order.is_stock)
        return sum(known) if len(known) == len(marked) else 0 if is_option_sale else None
    if market.size(-side) >= order.leaves:
        return best
    if order.is_stock:
        return _last_price_needed(order, best)
    if order.legs:
        return best + side * settings.strategy_variance
    return protection_limit(side, best, mpvs_of(order, settings), order.series.grid)


def _last_price_needed(order: Order, best: int) -> int:
    away, left, price = order.series.away, order.leaves, best
    shown = filter(None, (away.of(quote.venue, -order.side) for quote in away))
    for quote in sorted(shown, key=lambda quote: order.side * quote.price):
        price, left = quote.price, left - quote.size
        if left <= 0:
            break
    return price


def check_order(floor: Floor, order: Order, replacing: Order | None) -> Verdict | None:
    if floor.starting_cash(order.member) is None:
        return None
    is_new_exit = order.parent is not None and replacing is None  # Its entry has been checked.
    if order.kind == "standard":
        replacing = replacing or order.instrument.book.side(order.side).quotes.get(order.member)
    found = exposure(floor, order.member, order.underlying, without=replacing)
    if order.limit is None:
        order.estimate = estimate(floor, order)
    intent = _intent(floor, order, found)
    if order.reduce_only and (is_new_exit or not found.raises_margin(intent)):
        return None
    if order.limit is None and order.estimate is None and not found.only_closes(intent):
        return _NO_PRICE
    was = _intent(floor, replacing, found) if replacing and replacing is not order else None
    if was and found.tied_up_by(intent) <= found.tied_up_by(was):
        return None
    return check(floor, order.member, order.underlying, found, intent)


def check(floor: Floor, member: str, underlying: str, found: Exposure, intent: Intent) -> Verdict | None:
    after = found.tied_up_by(intent)
    if cash(floor, member) - after >= _most_tied_up_elsewhere(floor, member, underlying):
        return None
    if after <= found.tied_up() or found.only_closes(intent):
        return None
    needed, available = _effect(floor, member, underlying, found, after)
    facts = {"needed": dollars(needed), "available": dollars(available)}
    return Verdict("buying_power", HOUSE, facts=facts) if needed > available else None


def effect(floor: Floor, order: Order, replacing: Order | None = None) -> Effect:
    """Returns the buying power that an unsent order needs, and what is available. May set its `estimate`."""
    found = exposure(floor, order.member, order.underlying, without=replacing)
    if order.limit is None:
        order.estimate = estimate(floor, order)
    return _effect(
        floor, order.member, order.underlying, found, found.tied_up_by(_intent(floor, order, found))
    )


def _effect(floor: Floor, member: str, underlying: str, found: Exposure, after: int) -> Effect:
    others = classes_of(floor, member) - {underlying}
    elsewhere = sum(exposure(floor, member, other).tied_up() for other in others)
    return Effect(after - found.tied_up(), cash(floor, member) - elsewhere - found.tied_up())


def _most_tied_up_elsewhere(floor: Floor, member: str, underlying: str) -> int:
    if (bounded := floor.margin_bounds.members.get(member)) is None:
        bounded = floor.margin_bounds.members[member] = Bounded(classes_of(floor, member))
    for other in bounded.voided - {underlying}:
        bounded.by_class[other] = _bound(floor, member, other)
        bounded.total += bounded.by_class[other]
    bounded.voided &= {underlying}
    return bounded.total - bounded.by_class.get(underlying, 0)


def _bound(floor: Floor, member: str, underlying: str) -> int:
    """Returns the most a class can tie up within a price range. Records the range and resets filters."""
    found = exposure(floor, member, underlying)
    price = found.underlying_price or 0
    step = price * _RANGE_PERCENT // 100
    if (allowed := floor.margin_bounds.ranges.get(underlying)) is None:
        allowed = floor.margin_bounds.ranges[underlying] = Range(price - step, price + step)
        floor.set_filter(floor.directory.find_series(underlying))
    allowed.members.add(member)
    moving = _moving_with_prices(found)
    # A spread's credit stands in for the marks that it sells, so one leg's fall can be another's rise.
    slack = sum(-intent.debit for intent in found.intents if intent.debit < 0 and len(intent.legs) > 1)
    for symbol, qty in moving:
        one = found.holdings[symbol]
        shares = max(one.multiplier, one.deliverable.shares if one.deliverable else 0)
        slack += abs(qty) * shares * 2 * (allowed.high - allowed.low)
        if one.contract:
            if symbol not in allowed.ceilings:
                allowed.ceilings[symbol] = (one.mark or 0) + max(step, 50 * CENT)
                floor.set_filter(floor.directory.find_series(symbol))
            slack += abs(qty) * one.multiplier * max(0, allowed.ceilings[symbol] - (one.mark or 0))
    return found.tied_up() + slack


def _moving_with_prices(found: Exposure) -> list[tuple[str, int]]:
    """Returns the stock and short options whose prices can change the margin. A spread's is fixed."""
    if all(
        qty > 0 and found.holdings[s].contract for intent in found.intents for s, qty in intent.legs.items()
    ):
        legs = [leg for group in found.groups() if not group.is_fixed for leg in group.legs]
    else:
        legs = [(symbol, one.qty) for symbol, one in found.holdings.items()]
        legs += [leg for intent in found.intents for leg in intent.legs.items()]
    return [(symbol, qty) for symbol, qty in legs if qty < 0 or found.holdings[symbol].contract is None]


def notice_mark(floor: Floor, series: Series) -> None:
    """Voids a class's bounds if this series' mark has left the range that they allow for."""
    if (allowed := floor.margin_bounds.ranges.get(underlying := series.option_class.underlying)) is None:
        return
    low, high = (0, allowed.ceilings.get(series.symbol)) if series.contract else (allowed.low, allowed.high)
    if high is not None and not low <= (mark(series, -1) or 0) <= high:
        floor.margin_bounds.void_class(underlying)
