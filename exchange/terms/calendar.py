"""Keeps the US options calendar, in New York time whatever the host's zone."""

from datetime import date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

NEW_YORK = ZoneInfo("America/New_York")
SECOND_NS = 1_000_000_000
MILLISECOND_NS = 1_000_000
ONE_DAY = timedelta(days=1)

_LATE_CLOSE_NS = 15 * 60 * SECOND_NS
_HOUR_NS = 3_600 * SECOND_NS
_FRIDAY = 4
_MOST_KEPT = 8_192  # A report, and each run of a sweep, goes over the same years again.


@lru_cache(maxsize=256)
def _special_days(year: int, category: str) -> frozenset[date]:
    # Options follow the stock exchanges' holidays. The import is slow, and many runs never get here.
    from holidays import financial_holidays

    return frozenset(financial_holidays("NYSE", years=year, categories=category))


def is_trading_day(day: date) -> bool:
    return day.weekday() <= _FRIDAY and day not in _special_days(day.year, "public")


@lru_cache(maxsize=4096)
def trading_day_on_or_before(day: date) -> date:
    while not is_trading_day(day):
        day -= ONE_DAY
    return day


def trading_day_on_or_after(day: date) -> date:
    while not is_trading_day(day):
        day += ONE_DAY
    return day


def date_of(ts: int) -> date:
    return _date_of_hour(ts // _HOUR_NS)  # New York is a whole number of hours from UTC.


@lru_cache(maxsize=_MOST_KEPT)
def _date_of_hour(hour: int) -> date:
    return datetime.fromtimestamp(hour * 3_600, NEW_YORK).date()


@lru_cache(maxsize=_MOST_KEPT)
def ts_of(day: date, hour: int = 0, minute: int = 0) -> int:
    return int(datetime.combine(day, time(hour, minute), NEW_YORK).timestamp()) * SECOND_NS


def open_of(day: date) -> int:
    return ts_of(day, 9, 30)


def close_of(day: date, late: bool = False) -> int:
    hour = 13 if day in _special_days(day.year, "half_day") else 16
    return ts_of(day, hour) + (_LATE_CLOSE_NS if late else 0)


def start_of_trading_day(ts: int) -> int:
    """Returns the midnight that starts the trading day. A weekend or holiday belongs to the one before."""
    return _start_of_trading_day(date_of(ts))


@lru_cache(maxsize=16)
def _start_of_trading_day(day: date) -> int:
    return ts_of(trading_day_on_or_before(day))


def in_trading_hours(ts: int) -> bool:
    day = date_of(ts)
    return is_trading_day(day) and open_of(day) <= ts < close_of(day)


def monthly_expiry(year: int, month: int) -> date:
    """Returns the third Friday, or the trading day before it when that is a holiday."""
    fifteenth = date(year, month, 15)
    return trading_day_on_or_before(fifteenth + ONE_DAY * ((_FRIDAY - fifteenth.weekday()) % 7))


@lru_cache(maxsize=256)
def last_trading_day(expiry: date, am_settled: bool = False) -> date:
    day = trading_day_on_or_before(expiry)
    return trading_day_on_or_before(day - ONE_DAY) if am_settled else day
