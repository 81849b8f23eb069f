"""Expires a series: its orders are cancelled, its positions settle, and it leaves memory (house rules)."""

from datetime import date

from exchange.complex import auctions
from exchange.day import settlement
from exchange.market import marks
from exchange.market.book import NO_ORDERS
from exchange.market.floor import Floor
from exchange.market.listed import Expiry
from exchange.market.series import OptionClass, Series
from exchange.simple.managed import on_route_return
from exchange.terms import calendar
from exchange.terms.symbols import parse_contract, root_of
from exchange.terms.verdict import HOUSE, Verdict, explained

_EXPIRED = explained("expired", "516(l)", "the series has expired")
_NOTHING_LEFT = explained("reduce_only", HOUSE, "the position that it was to close has expired")
_NEAR_DAYS = 7  # No series stops earlier than this before expiry, so later ones skip the calendar.


def stops_with_the_index(owner: OptionClass, root: str) -> bool:
    """True for a PM-settled index root, whose last day ends at 16:00 while its class trades on."""
    return owner.settings.kind == "index" and not owner.is_am_settled(root)


def has_expired(floor: Floor, series: Series) -> bool:
    """True if a series has stopped trading. Only one that the directory does not hold needs asking."""
    if series.contract is None or not floor.now:
        return False
    today = calendar.date_of(floor.now)
    if (series.contract.expiry - today).days > _NEAR_DAYS:
        return False
    last_day, option_class = series.last_trading_day, series.option_class
    if last_day != today:
        return last_day < today
    if stops_with_the_index(option_class, series.contract.root) and floor.has_closed(
        calendar.close_of(today)
    ):
        return True
    if floor.settings.schedule == "manual":
        return option_class.expired_through >= today.toordinal()
    return floor.has_closed(calendar.close_of(today, option_class.settings.late_close))


def _due(owner: OptionClass, through: date) -> list[tuple[date, str]]:
    """Returns each expiry and root that has had its last trading day."""
    latest = through + _NEAR_DAYS * calendar.ONE_DAY
    return [
        (expiry, root)
        for expiry in owner.expiries
        if expiry <= latest
        for root in owner.expiries[expiry].roots
        if calendar.last_trading_day(expiry, owner.is_am_settled(root)) <= through
    ]


def expire_with_the_index(floor: Floor, owner: OptionClass, today: date) -> None:
    if owner.settings.kind == "index":
        _end(floor, owner, [due for due in _due(owner, today) if stops_with_the_index(owner, due[1])])


def expire(floor: Floor, option_class: OptionClass, through: date) -> None:
    option_class.expired_through = through.toordinal()
    _end(floor, option_class, _due(option_class, through))
    settlement.stop_waiting(floor, option_class, through)
    if option_class.refused:
        contracts = {symbol: parse_contract(symbol) for symbol in option_class.refused}
        option_class.refused = {symbol for symbol, one in contracts.items() if one and one.expiry > through}


def delist(floor: Floor, series: Series, verdict: Verdict, for_exits: Verdict) -> None:
    """Cancels every order in a series or its strategies, and drops them all from the directory."""
    for strategy in series.strategies:
        auctions.abandon(floor, strategy, verdict)
        for order in strategy.book.all_orders():
            floor.cancel(order, for_exits if order.reduce_only else verdict)
        floor.directory.drop_strategy(strategy)
        for leg, _ in strategy.legs:
            floor.queue_review(leg)
    floor.directory.drop_series(series)
    for order in series.book.all_orders():
        floor.cancel(order, for_exits if order.reduce_only else verdict)
        for route in tuple(order.routes):  # They come back empty now, so no order outlives its series.
            on_route_return(floor, route.number)


def _drop_idle(floor: Floor, owner: OptionClass, expiry: date, root: str) -> set[str]:
    """Drops the series of an expiry and root that have no orders or positions, and returns the others."""
    directory, listed = floor.directory, owner.expiries.get(expiry) or Expiry()
    symbols = directory.board.slots.names(slots := listed.slots)
    if len(listed.roots) > 1:
        symbols = [symbol for symbol in symbols if root_of(symbol) == root]
    in_use = map(directory.series.in_use.__getitem__, directory.series.in_use.keys() & symbols)
    busy = {series.symbol for series in in_use if series.strategies or series.book is not NO_ORDERS}
    held = (account.by_class.get(owner.underlying, ()) for account in floor.accounts.values())
    busy |= set[str]().union(*held).intersection(symbols)
    if busy or len(symbols) < len(slots):
        slots = directory.board.slots.array([symbol for symbol in symbols if symbol not in busy])
    if len(slots):
        directory.drop_slots(owner, expiry, slots)
    return busy


def _end(floor: Floor, option_class: OptionClass, due: list[tuple[date, str]]) -> None:
    if not due:
        return
    busy = sorted(symbol for expiry, root in due for symbol in _drop_idle(floor, option_class, expiry, root))
    for series in [option_class.listed[symbol] for symbol in busy]:
        if series.symbol in option_class.holders:
            marks.remember(series)
        delist(floor, series, _EXPIRED, for_exits=_NOTHING_LEFT)
        settlement.on_last_close(floor, series)
    floor.margin_bounds.void_class(option_class.underlying)
    for member in floor.members.values():
        member.blocked = {block for block in member.blocked if not _names_expired(floor, block[0])}


def _names_expired(floor: Floor, strategy_name: str) -> bool:
    legs = (floor.directory.find_series(leg.partition(":")[0]) for leg in strategy_name.split(","))
    return any(not leg.away.slot and has_expired(floor, leg) for leg in legs)
