"""Finds the series that a snapshot quotes twice at one time, with different markets, and makes neither firm.

One row is usually an adjusted contract, and nothing says which. The first may have gone to the sorter before
the second is read, so they are found while the table is read and marked after the merge.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from exchange.terms.calendar import date_of
from exchange.terms.inputs import Input
from exchange.terms.quotes import CONDITION_CODES, Columns, Quotes, Symbols, is_quote
from feeds.files.source import Source, is_option

ROWS_COMPARED = 2_000_000  # Two rows are compared if they are no further apart than this.

_Keys = NDArray[np.uint64]

# A row's key is its time's number, its series with its venue, and a hash of its prices, in these many bits.
_SERIES_BITS, _VENUE_BITS, _MARKET_BITS = 24, 5, 17
_TIME_SHIFT = _SERIES_BITS + _VENUE_BITS + _MARKET_BITS
_MOST_TIMES = 1 << (64 - _TIME_SHIFT)
_SCATTER = np.uint64(0x9E37_79B9_7F4A_7C15)
_FEW_SERIES = 10
_LONG_RUN = 50


def _keys(rows: Columns, time_numbers: _Keys) -> _Keys:
    market = (rows["bid"].astype(np.uint64) << 32 | rows["ask"].astype(np.uint64)) * _SCATTER
    quoted = rows["series"].astype(np.uint64) << _VENUE_BITS | rows["venue"]
    keys: _Keys = time_numbers << _TIME_SHIFT | quoted << _MARKET_BITS | market >> (64 - _MARKET_BITS)
    return keys


def are_snapshots(rows: Columns, is_expected: bool) -> bool:
    """Tells snapshots from ticks with coarse times, by a table's first quotes."""
    rows = rows[np.lexsort((rows["venue"], rows["series"], rows["ts"]))]
    ts, series, bid, ask = rows["ts"], rows["series"], rows["bid"], rows["ask"]
    repeats = (np.diff(ts) == 0) & (np.diff(series) == 0) & (rows["venue"][1:] == rows["venue"][:-1])
    repeats_count, times, names = np.count_nonzero(repeats), np.unique(ts), len(np.unique(series))
    once = len(rows) - repeats_count
    # No tick halves or doubles a price, time after time.
    low = np.minimum(ask[1:], ask[:-1])
    leaps = np.count_nonzero(repeats & (low > 0) & (np.maximum(bid[1:], bid[:-1]) // 2 > low))
    are_leaps = leaps * 2 > repeats_count
    if is_expected:
        return bool(are_leaps or once * 3 > len(rows))
    if are_leaps and times[0] and len(set(map(date_of, times.tolist()))) == len(times):
        return True
    # Snapshots have most of the series at each time, and few of them twice.
    return bool(names >= _FEW_SERIES and once * 2 >= len(times) * names and once * 5 >= len(rows) * 4)


class Search:
    """Looks for conflicts in one table. Sorting the rows' keys puts them side by side."""

    def __init__(self, time_numbers: dict[int, int]) -> None:
        self._time_numbers = time_numbers
        self._older: list[_Keys] = []
        self._newer: list[_Keys] = []
        self._rows = 0
        self.found = np.zeros(0, np.uint64)

    def add(self, rows: Columns) -> None:
        numbers, ts = self._time_numbers, rows["ts"]
        starts = np.flatnonzero(np.diff(ts, prepend=-1))
        times, places = np.unique(ts[starts], return_inverse=True)
        if len(numbers) + len(times) > _MOST_TIMES:
            return
        numbered = np.array([numbers.setdefault(time, len(numbers)) for time in times.tolist()], np.uint64)
        self._newer.append(_keys(rows, np.repeat(numbered[places], np.diff(starts, append=len(ts)))))
        self._rows += len(rows)
        if self._rows >= ROWS_COMPARED:
            self.compare()

    def compare(self) -> None:
        if not self._newer:
            return
        keys = np.concatenate(self._older + self._newer)
        self._older, self._newer, self._rows = self._newer, [], 0
        # A table in time order is nearly sorted already, which only the stable sort can use.
        keys.sort(kind="stable" if np.count_nonzero(keys[1:] < keys[:-1]) * _LONG_RUN < len(keys) else None)
        for start in range(0, len(keys), 1 << 16):  # Pieces need little memory.
            some = keys[start : start + (1 << 16) + 1]
            differences = some[1:] ^ some[:-1]
            if len(at := np.flatnonzero((differences > 0) & (differences < 1 << _MARKET_BITS))):
                self.found = np.concatenate((self.found, some[at], some[at + 1]))


class Conflicts:
    """Holds the conflicts of a run's tables. One file may still replace the quotes of another."""

    def __init__(self) -> None:
        self._time_numbers: dict[int, int] = {}
        self._by_time: dict[int, _Keys] = {}

    @contextmanager
    def search(self, source: Source, symbols: Symbols) -> Iterator[Search]:
        """Gives a search to add a table's quotes to. What it finds is kept even if the table ends early."""
        search = Search(self._time_numbers)
        try:
            yield search
        finally:
            search.compare()
            self._keep(np.unique(search.found), source, symbols)

    def _keep(self, keys: _Keys, source: Source, symbols: Symbols) -> None:
        series = (keys >> (_VENUE_BITS + _MARKET_BITS)) % (1 << _SERIES_BITS)
        names = [symbols.names[number] for number in series.tolist()]
        if not len(keys := keys[np.fromiter(map(is_option, names), bool)]):
            return
        times = list(self._time_numbers)
        numbers, starts = np.unique(keys >> _TIME_SHIFT, return_index=True)
        for number, some in zip(numbers.tolist(), np.split(keys, starts[1:]), strict=True):
            self._by_time[times[number]] = np.union1d(self._by_time.get(times[number], some), some)
        count, ts = len(np.unique(keys >> _MARKET_BITS)), times[numbers[0]]
        example = next(filter(is_option, names)) + (f" on {date_of(ts)}" if ts else "")
        source.notice(
            f"{count:,} conflict{'s' * (count > 1)}, the first in {example}: a series has different markets"
            " at one time, so none is firm (option symbols would tell an adjusted contract apart)"
        )

    def marked(self, item: Input) -> Input:
        """Returns an input of the merged files, with its conflicting quotes made non-firm."""
        if not (self._by_time and isinstance(item, Quotes)):
            return item
        rows = item.columns
        conditions = rows["condition"].copy()
        starts = np.flatnonzero(np.diff(rows["ts"], prepend=-1)).tolist()
        for start, end, ts in zip(starts, [*starts[1:], len(rows)], rows["ts"][starts].tolist(), strict=True):
            if (known := self._by_time.get(ts)) is not None:
                some = rows[start:end]
                keys = _keys(some, np.array([self._time_numbers[ts]], np.uint64))
                conditions[start:end][np.isin(keys, known) & is_quote(some)] = CONDITION_CODES["F"]
        return item.replacing(condition=conditions)
