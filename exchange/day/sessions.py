"""Opens, halts and closes classes, by the calendar or at an operator's request.

    preopen -> open <-> halt        any of them -> close -> preopen

A bell rings at each New York midnight and, on a trading day, at the open and at both closes.
"""

from datetime import date
from functools import lru_cache

import numpy as np

from exchange.complex import auctions
from exchange.day import actions, doubts
from exchange.day.assignment import assign_early
from exchange.day.expiry import expire, expire_with_the_index
from exchange.day.settlement import on_official_close
from exchange.market import marks
from exchange.market.book import NO_ORDERS, by_arrival
from exchange.market.floor import Floor
from exchange.market.series import OptionClass, Series
from exchange.protections import price_protection
from exchange.terms import calendar, events
from exchange.terms.codes import Reason, State
from exchange.terms.inputs import Session
from exchange.terms.verdict import HOUSE, Verdict, explained

_CLOSES = ("close", "late_close")
_DAY_ORDER = explained("expired", "516(k)", "a Day order ends at the close")


def start(floor: Floor) -> None:
    """Sets the first bell, follows the schedule and expires old series, at the first timed input."""
    floor.started_ts = floor.now
    _set_next_bell(floor)
    if floor.settings.schedule == "calendar":
        follow_schedule(floor)
    yesterday = calendar.date_of(floor.now) - calendar.ONE_DAY
    for option_class in floor.directory.classes.values():
        expire(floor, option_class, yesterday)


def follow_schedule(floor: Floor) -> None:
    """Moves every class that is not halted to the state that the schedule now calls for."""
    directory = floor.directory
    if floor.settings.schedule == "manual" and directory.series:
        return  # An operator who takes over a running market finds it as it was.
    if directory.regular_state != "halt":
        directory.regular_state = _scheduled(floor, late=False)
        directory.late_state = _scheduled(floor, late=True)
    for option_class in directory.classes.values():
        if option_class.state != "halt":
            _move(floor, option_class, _scheduled(floor, option_class.settings.late_close))


def _scheduled(floor: Floor, late: bool) -> State:
    if floor.settings.schedule == "always_open":
        return "open"
    if floor.settings.schedule == "manual" or not floor.now:
        return "preopen"
    today = calendar.date_of(floor.now)
    if not calendar.is_trading_day(today) or floor.has_closed(calendar.close_of(today, late)):
        return "close"
    return "open" if floor.now >= calendar.open_of(today) else "preopen"


@lru_cache(maxsize=4_096)
def _bells_of(day: date) -> list[tuple[int, str]]:
    midnight = calendar.ts_of(day + calendar.ONE_DAY), "midnight"
    if not calendar.is_trading_day(day):
        return [midnight]
    closes = [(calendar.close_of(day), "close"), (calendar.close_of(day, late=True), "late_close")]
    return [(calendar.open_of(day), "open"), *closes, midnight]


def _set_next_bell(floor: Floor) -> None:
    for ts, bell in _bells_of(calendar.date_of(floor.now)):
        if ts > floor.now or (bell in _CLOSES and not floor.has_closed(ts)):
            floor.timers.set(ts, "close" if bell in _CLOSES else "bell", bell)
            return


def on_bell(floor: Floor, bell: str) -> None:
    if bell in _CLOSES:
        floor.rung_ts = floor.now
    elif bell == "midnight":
        for member in floor.members.values():
            member.forget_idle_groups()
    _set_next_bell(floor)
    today, schedule, directory = calendar.date_of(floor.now), floor.settings.schedule, floor.directory

    def after_bell(state: State, late: bool) -> State:
        if schedule != "calendar" or (bell == "close" and late):
            return state
        if bell == "midnight":
            return "preopen" if state == "close" and calendar.is_trading_day(today) else state
        if bell == "open":
            return state if state == "halt" else "open"
        return "close"

    directory.regular_state = after_bell(directory.regular_state, late=False)
    directory.late_state = after_bell(directory.late_state, late=True)
    for option_class in directory.classes.values():
        late = option_class.settings.late_close
        state = after_bell(option_class.state, late)
        if bell == "close":
            doubts.on_close(floor, option_class)
        elif bell == "late_close" and option_class.settings.kind == "index":
            on_official_close(floor, option_class)
        elif bell == "open" and state != option_class.state:
            _lapse_stock_quotes(floor, option_class)
        elif bell == "midnight":
            if state != option_class.state and _has_quotes(floor, option_class):
                # Quotes that came after the close must not open a new day.
                marks.remember_all(option_class)
                _drop_away_quotes(floor, option_class)
            expire(floor, option_class, eve := today - calendar.ONE_DAY)
            if today in option_class.dividends:  # It may have been announced since the close.
                assign_early(floor, option_class, calendar.trading_day_on_or_before(eve))
            actions.on_new_day(floor, option_class, today)
        _move(floor, option_class, state)
        if schedule != "manual" and (bell == "late_close" or (bell == "close" and not late)):
            expire(floor, option_class, today)
            assign_early(floor, option_class, today)
        elif bell == "close":
            expire_with_the_index(floor, option_class, today)


def on_session(floor: Floor, item: Session) -> None:
    directory = floor.directory

    def asked(state: State, late: bool) -> State:
        # Ending a halt outside trading hours does not open the market.
        ends_halt = item.state == "open" and state == "halt" and floor.settings.schedule == "calendar"
        return _scheduled(floor, late) if ends_halt else item.state

    if item.underlying is None:
        directory.regular_state = asked(directory.regular_state, late=False)
        directory.late_state = asked(directory.late_state, late=True)
        classes = list(directory.classes.values())
    else:
        classes = [directory.declare(item.underlying)]
    for option_class in classes:
        ends_day, today = item.state == "close" and floor.now > 0, calendar.date_of(floor.now)
        if ends_day and option_class.state != "close" and not floor.has_closed(calendar.close_of(today)):
            doubts.on_close(floor, option_class)
        _move(floor, option_class, asked(option_class.state, option_class.settings.late_close))
        if ends_day and floor.settings.schedule == "manual":
            expire(floor, option_class, today)
            assign_early(floor, option_class, today)


def _move(floor: Floor, option_class: OptionClass, state: State) -> None:
    if state == (before := option_class.state):
        return
    if before not in marks.NIGHT or _has_quotes(floor, option_class):
        marks.remember_all(option_class)
    floor.margin_bounds.void_class(option_class.underlying)
    option_class.state = state
    moved: events.Session = {
        "type": "session",
        **floor.stamp(),
        "underlying": option_class.underlying,
        "state": state,
    }
    floor.record(moved)
    if state == "open":
        _open(floor, option_class)
    elif state == "close":
        _close(floor, option_class)
    elif before == "open" or state == "halt":
        _stop_trading(floor, option_class, state)


def _series_with_orders(option_class: OptionClass) -> set[Series]:
    return {order.series for order in option_class.orders if not order.legs}


def _open(floor: Floor, option_class: OptionClass) -> None:
    option_class.opened_ts = floor.now
    for series in floor.directory.series.in_order(_series_with_orders(option_class)):
        series.awaits_opening = bool(series.book.orders and series.contract)
        floor.queue_review(series)
        for order in series.book.orders:
            order.protection_limit = order.reference = None
            floor.update(order)
    for strategy in option_class.strategies.values():
        floor.queue_review(strategy)


def _stop_trading(floor: Floor, option_class: OptionClass, reason: Reason) -> None:
    stopped = Verdict(reason, HOUSE)
    for series in (*option_class.filtered, *_series_with_orders(option_class)):
        series.awaits_opening = False
    for strategy in option_class.strategies.values():
        strategy.phase = "closed"
        auctions.abandon(floor, strategy, stopped)
    for order in by_arrival(option_class.orders):
        if verdict := price_protection.sweep(order):
            floor.cancel(order, verdict)
        elif order.kind == "standard" or (order.tif == "ioc" and not order.awaits_trigger):
            floor.cancel(order, stopped)


def _close(floor: Floor, option_class: OptionClass) -> None:
    _stop_trading(floor, option_class, "close")
    for order in by_arrival(option_class.orders):
        if order.tif != "gtc":
            floor.cancel(order, _DAY_ORDER)
    if _has_quotes(floor, option_class):
        _drop_away_quotes(floor, option_class)


def _lapse_stock_quotes(floor: Floor, option_class: OptionClass) -> None:
    """Lapses the stock's pre-market quotes, so that the opening does not use them."""
    if (stock := option_class.stock) and stock.away.cells():
        marks.remember(stock)
        floor.directory.board.lapse(np.array([stock.away.slot]))
        floor.set_filter(stock)


def _has_quotes(floor: Floor, option_class: OptionClass) -> bool:
    """False if no away quote has come since the class's were dropped."""
    return floor.directory.board.last_quote_of(option_class.underlying) >= option_class.cleared_ts


def _drop_away_quotes(floor: Floor, option_class: OptionClass) -> None:
    board, option_class.cleared_ts = floor.directory.board, floor.now
    if board.class_numbers.keys() == {option_class.underlying}:
        board.clear_all()
    else:
        board.clear(option_class.slots())
    for series in option_class.filtered:
        series.awaits_uncrossing = False
        # With one venue, the filter for a mark is the same in any market.
        if board.sole_venue is None or series.book is not NO_ORDERS or series.strategies:
            floor.set_filter(series)
    for strategy in option_class.strategies.values():
        strategy.bounds = None
