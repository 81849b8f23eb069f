"""When the simulated market trades. A timetable is an iterable of sessions, which need not end."""

from collections.abc import Iterable, Iterator
from datetime import date
from itertools import count
from typing import NamedTuple

from exchange.day import calendar
from exchange.day.calendar import ONE_DAY, SECOND_NS

DEFAULT_DAY = date(2026, 3, 10)  # Fixed, so that a seed alone names a feed.
HOUR_NS = 3_600 * SECOND_NS


class Hours(NamedTuple):
    open: int
    close: int
    late_close: int  # For classes such as SPY.
    rung: bool = False  # The calendar knows nothing of it, so `session` inputs open and close it.


def trading_days(start: int) -> Iterator[Hours]:
    """The exchange calendar from `start` on, which may be in mid-session."""
    day = calendar.date_of(start)
    while True:
        day = calendar.trading_day_on_or_after(day)
        if start < (close := calendar.close_of(day)):
            yield Hours(max(start, calendar.open_of(day)), close, calendar.close_of(day, late=True))
        day += ONE_DAY


def round_the_clock(start: int) -> Iterator[Hours]:
    """One hour after another with no break, for a feed that runs whatever the time."""
    return (Hours(ts, ts + HOUR_NS, ts + HOUR_NS) for ts in count(start, HOUR_NS))


def short_sessions(start: int, open_s: int, closed_s: int) -> Iterator[Hours]:
    """Whole days in miniature, for an exchange whose schedule is `manual`."""
    for ts in count(start, (open_s + closed_s) * SECOND_NS):
        yield Hours(ts, ts + open_s * SECOND_NS, ts + open_s * SECOND_NS, rung=True)


def cut(timetable: Iterable[Hours], seconds: float) -> Iterator[Hours]:
    """The first `seconds` of trading."""
    left = round(seconds * SECOND_NS)
    for hours in timetable:
        if left <= 0:
            return
        end = hours.open + left
        yield hours._replace(close=min(hours.close, end), late_close=min(hours.late_close, end))
        left = end - hours.late_close
