"""Reads the sales and open interest in a table's rows: one trade, an interval's bar, or the day so far.

A cell of last price, volume or open interest that makes no sense costs only itself, with a note.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from datetime import date

import numpy as np

from exchange.terms.calendar import MILLISECOND_NS, ONE_DAY, SECOND_NS, date_of, is_trading_day
from exchange.terms.quotes import CONSOLIDATED, KIND_CODES, VENUE_CODES, Quotes
from feeds import sale_rows, values
from feeds.files.fields import quote_fields
from feeds.files.fields.numbers import Ambiguous
from feeds.files.layouts.layout import Layout, Rows, Trades
from feeds.files.tables.batch import Batch, each_distinct
from feeds.files.tables.columns import EMPTY, Columns, Field, Ints, Mask
from feeds.files.tables.market import Column, column_of, numbers_of
from feeds.files.tables.stamps import Stamps
from feeds.values import shown

Placed = tuple[Ints, Quotes]  # It pairs a feed's rows with the table's rows that they come from.
Reader = Callable[[Batch, Rows], Iterator[Placed]]

_HOUR_NS = 3600 * SECOND_NS
_BAR_PRICES = ("open", "high", "low")
_MOST_CODE = 10_000


def readers(columns: Columns, layout: Layout, are_dates: bool) -> list[Reader]:
    """Returns a reader for each kind that the table has columns for."""
    if layout.trades:
        return [_Trades(columns, layout, layout.trades)]
    found: list[Reader] = []
    if open_interest := _figures(columns, layout, "open_interest"):
        found.append(_OpenInterest(columns, open_interest, are_dates))
    field = "interval_volume" if columns.has("interval_volume") else "volume"
    if volume := _figures(columns, layout, field):
        found.append(_Volume(columns, layout, volume, are_dates, field == "interval_volume"))
    return found


def _lenient(columns: Columns, field: str, parse: Callable[[str], int]) -> Field[int] | None:
    at, keys = columns.position(field), columns.table.keys
    if at is not None and keys.count(keys[at]) > 1 and not columns.names_may_repeat:
        return None

    def or_empty(cell: str) -> int:
        try:
            return parse(cell) if cell else EMPTY
        except (ValueError, Ambiguous):
            columns.part.notice(f"some cells of {field} cannot be read, and count as empty")
            return EMPTY

    return columns.optional(field, or_empty)


def _figures(columns: Columns, layout: Layout, field: str, *, is_price: bool = False) -> Column | None:
    numbers, own = columns.table.numbers, layout.cells.get(field)

    def parse(cell: str) -> int:
        if own:
            return own(cell, numbers)
        if is_price:
            return quote_fields.rounded_price(numbers.plain(cell))
        return min(values.whole(numbers.count(cell), 0, 2**62), values.MAX_SIZE)

    if (found := _lenient(columns, field, parse)) is None:
        return None
    return column_of(columns, found, is_own=bool(own), is_price=is_price)


def _session_of(hour: int) -> int:
    """Returns the ordinal of the latest trading day, at an hour since the epoch."""
    day = date_of(hour * _HOUR_NS)
    while hour and not is_trading_day(day):
        day -= ONE_DAY
    return day.toordinal()


def _steps(rows: Rows, at: Ints, figures: Ints) -> tuple[Ints, Mask, Ints]:
    """Sorts rows by series and time. Returns them, which follow one of their day, and each one's change."""
    at = at[np.lexsort((rows.ts[at], rows.series[at]))]
    days = each_distinct(rows.ts[at] // _HOUR_NS, lambda hour: date_of(hour * _HOUR_NS).toordinal())
    follows = (np.diff(rows.series[at], prepend=-1) == 0) & (np.diff(days, prepend=-1) == 0)
    return at, follows, np.diff(figures[at], prepend=-1)


def _changed(rows: Rows, at: Ints, figures: Ints) -> Ints:
    """Leaves out the rows that only repeat their series' figure from earlier that day."""
    at, follows, changes = _steps(rows, at, figures)
    return np.sort(at[~follows | (changes != 0)])


class _OpenInterest:
    def __init__(self, columns: Columns, read: Column, are_dates: bool) -> None:
        self._context, self._read, self._are_dates = columns.part.context, read, are_dates

    def __call__(self, batch: Batch, rows: Rows) -> Iterator[Placed]:
        qty = self._read(batch)
        at = np.flatnonzero(rows.keep & (qty >= 0) & (self._context.tickers(rows.series) >= 0))
        at = at if self._are_dates else _changed(rows, at, qty)
        kind = sale_rows.OPEN_INTEREST
        yield at, sale_rows.rows_of(self._context.symbols, kind, rows.ts[at], rows.series[at], 0, qty[at])


class _Volume:
    """Reads a volume and its last price. It is the day's so far, unless it is known or seen to fall."""

    def __init__(
        self, columns: Columns, layout: Layout, volume: Column, are_dates: bool, by_interval: bool
    ) -> None:
        self._part, self._volume, self._are_dates = columns.part, volume, are_dates
        self._by_interval, self._in_doubt = by_interval, not (by_interval or are_dates) and layout.is_generic
        has_bars = all(map(columns.has, _BAR_PRICES))  # Elsewhere a close may be the stock's, or yesterday's.
        last = "close" if has_bars and not columns.has("last") else "last"
        self._last = _figures(columns, layout, last, is_price=True)
        self._others = [
            _figures(columns, layout, field, is_price=True)
            for field in (_BAR_PRICES if by_interval or self._in_doubt else ())
        ]
        self._traded_on = _lenient(columns, "last_trade_time", lambda cell: _day(columns, cell).toordinal())
        self._bar_ms = _interval_ms(columns.assumed.get("interval", ""))

    def __call__(self, batch: Batch, rows: Rows) -> Iterator[Placed]:
        volume = self._volume(batch)
        last = self._last(batch).clip(0) if self._last else np.zeros(len(batch), np.int64)
        at = np.flatnonzero(rows.keep & (volume >= 0))
        if self._in_doubt and self._last:
            _, follows, changes = _steps(rows, at, volume)
            if (follows & (changes < 0)).any():
                self._part.notice("its volume falls within a day, so it is read as each interval's")
                self._by_interval = True
        self._in_doubt = False
        yield (self._bars if self._by_interval else self._days)(batch, rows, at, last, volume)

    def _days(self, batch: Batch, rows: Rows, at: Ints, last: Ints, volume: Ints) -> Placed:
        if self._traded_on:
            traded_on = batch.read(self._traded_on)
            latest = traded_on[traded_on < date.max.toordinal()].max(
                initial=0
            )  # It dates a chain with no time.
            today = np.where(rows.ts, each_distinct(rows.ts // _HOUR_NS, _session_of), latest)
            is_stale = (traded_on >= 0) & (traded_on < today)
            volume = np.where(is_stale, 0, volume)
        at = at if self._are_dates else _changed(rows, at, volume)
        price, symbols = last[at] * (volume[at] > 0), self._part.context.symbols
        return at, sale_rows.rows_of(symbols, sale_rows.DAY, rows.ts[at], rows.series[at], price, volume[at])

    def _bars(self, batch: Batch, rows: Rows, at: Ints, last: Ints, volume: Ints) -> Placed:
        if rows.bar_ms is None and not self._bar_ms:
            _, follows, gaps = _steps(rows, at, rows.ts)
            if (gaps := gaps[follows & (gaps >= MILLISECOND_NS)]).size:
                self._bar_ms = int(np.median(gaps)) // MILLISECOND_NS
        at = at[(volume[at] > 0) & (last[at] > 0)]
        prices = np.array([*((read(batch) if read else last)[at] for read in self._others), last[at]])
        bar_ms = (self._bar_ms or sale_rows.SESSION_MS) if rows.bar_ms is None else rows.bar_ms[at]
        symbols = self._part.context.symbols
        bars, sold = sale_rows.of_bars(symbols, rows.ts[at], rows.series[at], prices, volume[at], bar_ms)
        return at[bars], sold


def _day(columns: Columns, cell: str) -> date:
    times = columns.table.times
    if (written := times.written(cell)).day is None:
        return date.max  # A time of day alone is today's.
    return date_of(times.ts(cell)) if written.clock_ns else written.day


def _interval_ms(text: str) -> int:
    """Parses a length such as `1800sec` or `5min`. It is 0 if there is none."""
    return int(text[:-3]) * (1_000 if text.endswith("sec") else 60_000) if text else 0


class _Trades:
    """Reads one trade from each row."""

    def __init__(self, columns: Columns, layout: Layout, trades: Trades) -> None:
        self._columns, self._trades = columns, trades
        self._price = numbers_of(columns, layout, "sale_price", is_price=True, required=True)
        self._size = numbers_of(columns, layout, "sale_size", is_price=False, required=True)
        self._kind = columns.optional("sale_condition", self._parse_kind)
        self._venue = columns.optional("sale_venue", self._parse_venue)
        self._is_void = trades.unless and columns.matching(*trades.unless, "rows without a sale")
        self._stamps = None
        if columns.position("sale_ts") not in (None, columns.position("ts")):
            own = copy(columns)
            own.positions = columns.positions | {"ts": columns.position("sale_ts")}
            self._stamps = Stamps(own)

    def _parse_kind(self, cell: str) -> int:
        """Parses a list of the vendor's codes, of which the least regular decides."""
        kinds = [KIND_CODES["regular"]]
        for word in cell.strip("[]").replace(",", " ").split():
            if (code := values.whole(word, 0, _MOST_CODE)) not in self._trades.conditions:
                self._columns.part.notice(f"the sale condition {shown(word)} is unknown: it only adds volume")
            kinds.append(KIND_CODES[self._trades.conditions.get(code, "late")])
        return max(kinds)

    def _parse_venue(self, cell: str) -> int:
        with suppress(ValueError, KeyError):
            return VENUE_CODES[self._trades.venues[values.whole(cell)]]
        return VENUE_CODES[CONSOLIDATED]

    def __call__(self, batch: Batch, rows: Rows) -> Iterator[Placed]:
        wanted = rows.keep & ~self._is_void(batch) if self._is_void else rows.keep
        if not wanted.any():
            return
        price, size, ts = (
            self._price(batch),
            self._size(batch),
            self._stamps(batch) if self._stamps else rows.ts,
        )
        batch.fail(wanted & ((price == EMPTY) | (size == EMPTY)), "a sale needs a price and a size")
        if (wanted & (price == 0)).any():
            self._columns.part.notice("trades without a price are passed over")
        kind = batch.read(self._kind, wanted) if self._kind else np.full(len(batch), sale_rows.REGULAR)
        at = np.flatnonzero(wanted & (price > 0) & (size > 0) & (ts >= 0) & (kind >= 0))
        venue = batch.read(self._venue)[at] if self._venue else sale_rows.ANY_VENUE
        columns = kind[at], ts[at], rows.series[at], price[at], size[at]
        yield at, sale_rows.rows_of(self._columns.part.context.symbols, *columns, venue=venue)
