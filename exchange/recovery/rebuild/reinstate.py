"""Puts the recorded accounts and orders back on the floor as they stood, and evaluates nothing."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace

from exchange.broker import buying_power
from exchange.complex.matching import is_behind
from exchange.entry.arrival import furthest_price
from exchange.market.account import Account, is_venue
from exchange.market.floor import Floor
from exchange.market.members import Member
from exchange.market.orders import Order
from exchange.protections.bands import band_of
from exchange.protections.collar import lacks_protection
from exchange.protections.price_protection import mpvs_of
from exchange.recovery.rebuild.order_copies import OrderCopies
from exchange.recovery.rebuild.recorded import instrument_of, price_of
from exchange.simple import routing
from exchange.simple.managed import awaits_feed
from exchange.terms import order_terms
from exchange.terms.events import Json
from exchange.terms.prices import NET_PRICE_GRID, within
from exchange.terms.symbols import underlying_of

_AS_RECORDED = ("fingerprint", "qty", "status", "filled", "received_ts")
_PRICES = ("book_price", "display_price", "protection_limit")


def reinstate_accounts(floor: Floor, accounts: defaultdict[str, Account], unsettled: set[str]) -> None:
    directory, floor.accounts = floor.directory, accounts
    floor.margin_bounds.void_all()
    held = Counter(symbol for name, one in accounts.items() if not is_venue(name) for symbol in one.positions)
    for owner in directory.classes.values():
        owner.holders.clear()
        owner.unsettled = {symbol: waits for symbol, waits in owner.unsettled.items() if symbol in held}
    for symbol, holders in held.items():
        owner = directory.declare(underlying_of(symbol))
        owner.holders[symbol] = holders
        if symbol in unsettled and symbol not in directory.series:
            owner.unsettled[symbol] = False
        elif symbol not in owner.unsettled and (series := directory.find_series(symbol)).contract:
            directory.keep(series)  # If these rules would have settled it by now, the next bell will.
            series.is_listed = True
    for account in accounts.values():  # What only venues held at its expiry cancels out.
        for symbol, (qty, _) in list(account.positions.items()):
            if symbol not in held and symbol not in directory.series:
                account.trade(symbol, -qty, 0)


def reinstate_orders(floor: Floor, live_records: Iterable[Json], copies: OrderCopies) -> list[Order]:
    for name, groups in copies.groups().items():
        floor.members.setdefault(name, Member(name)).groups = groups
    found = [(copies.live[record["member"], record["id"]], record) for record in live_records]
    found.sort(key=lambda pair: pair[0].priority)
    orders = [_reinstate(floor, record, copy) for copy, record in found]
    for order in orders:
        order.was_behind = _was_behind(floor, order)
        if order.legs and order.resting and floor.settings.paper_fills:  # Its next review makes sure.
            order.instrument.book.managed[order] = None
        elif order.resting and _came_in_an_outage(order):
            order.series.book.managed[order] = None
        if order.limit is None and order.estimate is None and floor.starting_cash(order.member) is not None:
            order.estimate = buying_power.estimate(floor, order)
    return orders


def _came_in_an_outage(order: Order) -> bool:
    is_waiting = not (order.legs or order.is_stock) and "stale_market" in order.holds and awaits_feed(order)
    return is_waiting and order.series.abbo().price(-order.side) is None


def _was_behind(floor: Floor, order: Order) -> bool:
    """Infers `was_behind`, which no event records. With no market now, the order must rest at its limit."""
    if (price := order.book_price) is None or not (order.legs or order.is_stock):
        return False
    market = order.instrument.quoted_nbbo().price(-order.side)
    if market is None:
        met_market = order.collar is not None if order.legs else order.instrument.option_class.latest
        return price == order.limit and bool(met_market)
    return is_behind(floor, order, price) if order.legs else not within(order.side, market, price)


def _reinstate(floor: Floor, record: Json, copy: Order) -> Order:
    instrument, flip = instrument_of(record["symbol"], record["legs"], floor.directory)
    terms = order_terms.from_report(record, flip) | {"limit": price_of(record["price"], flip)}
    order = replace(copy, instrument=instrument, resting=0, counted=0, routes=[], **terms)
    for name in _AS_RECORDED:
        setattr(order, name, record[name])
    order.parent = record.get("parent")
    for name in _PRICES:
        setattr(order, name, price_of(record[name], flip))
    order.bound = furthest_price(instrument, order.side) if order.limit is None else order.limit
    order.band = band_of(instrument, floor.settings)
    if order.legs:
        _find_collar(floor, order)
    else:
        _find_reference(floor, order)
    floor.enter(order)
    for route in copy.routes:  # They get no timers, since `wind_up` calls them back.
        floor.timers.count += 1
        routing.send(floor, replace(route, number=floor.timers.count, order=order))
    floor.update(order)
    order.updated_ts = record["updated_ts"]
    for series, _ in instrument.ratios():
        series.is_listed |= order.kind != "order"
    if not (order.awaits_trigger or order.is_stock):
        _place(order)
    return order


def _place(order: Order) -> None:
    book = order.instrument.book
    if order.book_price is not None:
        book.side(order.side).resize(order, order.free)
        if _may_move(order):
            book.managed[order] = None
    elif order.free:
        book.unplaced[order] = None


def _find_collar(floor: Floor, order: Order) -> None:
    """Sets a collar that no event gave from the protection price, since both start at the cNBBO."""
    side, settings = order.side, floor.settings
    if order.protection_limit is not None:
        start = NET_PRICE_GRID.passive(order.protection_limit - side * settings.strategy_variance, side)
        order.reference = start if order.reference is None else order.reference
        order.collar_reference = start if order.collar_reference is None else order.collar_reference
        order.collar = start + side * settings.collar if order.collar is None else order.collar
    if order.collar is not None and order.book_price is not None:
        order.collar = order.collar if within(side, order.book_price, order.collar) else order.book_price


def _find_reference(floor: Floor, order: Order) -> None:
    if order.protection_limit is None:
        order.reference = None
    elif order.reference is None:
        steps = mpvs_of(order, floor.settings)
        order.reference = order.series.grid.walk(order.protection_limit, -order.side * steps)


def _may_move(order: Order) -> bool:
    """True if an order is short of its limit, or its protection follows the market or is not yet set."""
    unprotected = order.legs is not None and lacks_protection(order)
    return not order.limit == order.book_price == order.display_price or order.ixabbo or unprotected
