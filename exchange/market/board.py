"""Stores every venue's latest quote in every series, in flat arrays that take many quotes at a time.

A series has a slot, a venue has a column, and the cell where they meet is the quote's own row as it came.
Slots and columns are given out as needed, so nothing that is reported may depend on their order.
"""

from struct import Struct
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from exchange.market.quote_filter import ALWAYS, QuoteFilter
from exchange.market.tally import Tally
from exchange.terms.quotes import ROW, VENUES, WHOLE_ROW, Symbols

CELL_BYTES = ROW.itemsize
BLANK = 0  # The slot of every series that the exchange does not hold. Nothing is ever written to it.
LAPSED = 4  # In a cell's `spare` byte, beside the bits for a side that we have traded with.

_COLUMN_COUNTS = (1, 4, 8, 12, 16, 20, len(VENUES))
_MAX_UNLISTED = 100_000
_FEWEST_RELEASED = 64
_SLOTS_MOVED = 4_096
_FILTER = Struct("<7i4x")

Numbers = NDArray[np.intp]


class Board:
    """Holds quotes and filters in byte arrays, which grow in place and read quickly, with numpy views."""

    def __init__(self) -> None:
        self.venues = 0  # Columns in use.
        self.stride = 1  # Columns that there is room for.
        self.column_of = np.full(len(VENUES), -1, np.intp)
        self.class_numbers: dict[str, int] = {}
        self.class_of = np.zeros(1, np.intp)  # By slot.
        self.last_quote_ts = np.zeros(0, np.int64)  # By class.
        self.unlisted: dict[str, int] = {}  # Symbols that have a slot and no series.
        self.filter_of = [ALWAYS]  # By slot. `filters` has the same, for numpy.
        self.filter_changes = 0
        self.slots_by_source = WeakKeyDictionary[Symbols, Numbers]()
        self.tally = Tally()
        self.cell_bytes = bytearray(CELL_BYTES)
        self.current = bytearray(1)  # By slot: whether its series' cached ABBO still holds.
        self._filter_bytes = bytearray(_FILTER.size)
        self._slots = 1
        self._free: list[int] = []
        self._released = 0  # So many series have been dropped since slots were last freed.
        self._view()

    def _view(self) -> None:
        self._cells = np.frombuffer(self.cell_bytes, WHOLE_ROW)
        self._current = np.frombuffer(self.current, np.uint8)
        self.filters = np.frombuffer(self._filter_bytes, f"V{_FILTER.size}")

    def _grow(self) -> None:
        more = max(15, self._slots // 8)
        del self._cells, self._current, self.filters  # A byte array cannot grow while it is viewed.
        self.cell_bytes += bytes(more * self.stride * CELL_BYTES)
        self.current += bytes(more)
        self._filter_bytes += bytes(more * _FILTER.size)
        self.filter_of += [ALWAYS] * more
        self.class_of = np.concatenate([self.class_of, np.zeros(more, np.intp)])
        self._view()

    def column(self, venue: int) -> int:
        if self.column_of[venue] < 0:
            if self.venues == self.stride:
                self._widen(next(count for count in _COLUMN_COUNTS if count > self.venues))
            self.column_of[venue], self.venues = self.venues, self.venues + 1
        return int(self.column_of[venue])

    def columns(self, venues: NDArray[np.uint8]) -> Numbers:
        if (columns := self.column_of.take(venues)).min(initial=0) >= 0:
            return columns
        for venue in np.unique(venues).tolist():
            self.column(venue)
        return self.column_of.take(venues)

    def _widen(self, stride: int) -> None:
        """Adds columns in place, since a second copy of a million series would take a third of our memory."""
        slots, was = len(self.current), self.stride
        del self._cells
        self.cell_bytes += bytes(slots * (stride - was) * CELL_BYTES)
        self.stride = stride
        self._view()
        narrow, wide = self._cells[: slots * was].reshape(slots, was), self._cells.reshape(slots, stride)
        for start in reversed(range(0, slots, _SLOTS_MOVED)):
            some = slice(start, start + _SLOTS_MOVED)
            moved = narrow[some].copy()
            wide[some].view(np.uint64).fill(0)
            wide[some, :was] = moved

    def class_number(self, underlying: str) -> int:
        number = self.class_numbers.setdefault(underlying, len(self.class_numbers))
        if number == len(self.last_quote_ts):
            self.last_quote_ts = np.concatenate([self.last_quote_ts, np.zeros(number + 1, np.int64)])
        return number

    def last_quote_of(self, underlying: str) -> int:
        number = self.class_numbers.get(underlying)
        return 0 if number is None else self.last_quote_ts.item(number)

    def reserve(self, symbol: str, underlying: str) -> int:
        """Returns a slot for a symbol with no series yet. Its filter sends every quote to review."""
        if (slot := self.unlisted.get(symbol)) is None:
            if not self._free:
                if self._slots == len(self.current):
                    self._grow()
                self._free.append(self._slots)
                self._slots += 1
            slot = self.unlisted[symbol] = self._free.pop()
            self.class_of[slot] = self.class_number(underlying)
            self.set_filter(slot, ALWAYS)
        return slot

    def release(self, symbol: str, slot: int) -> None:
        """Clears a dropped series' slot. The symbol keeps it for now, since the current run may name it."""
        size = self.stride * CELL_BYTES
        self.cell_bytes[slot * size : (slot + 1) * size], self.current[slot] = bytes(size), 0
        self.tally.forget(slot)
        self.set_filter(slot, ALWAYS)
        self.unlisted[symbol] = slot
        self._released += 1

    def tidy(self) -> None:
        """Frees unlisted slots if there are too many. Call it between batches."""
        if len(self.unlisted) > _MAX_UNLISTED or self._released > max(_FEWEST_RELEASED, self._slots // 4):
            self._free += self.unlisted.values()
            self.unlisted, self._released = {}, 0
            self.slots_by_source.clear()

    def set_filter(self, slot: int, quote_filter: QuoteFilter) -> None:
        _FILTER.pack_into(self._filter_bytes, slot * _FILTER.size, *quote_filter)
        self.filter_of[slot] = quote_filter
        self.filter_changes += 1

    def store(self, rows: NDArray[np.void], places: Numbers, slots: Numbers) -> None:
        self._cells[places] = rows  # Of several for one place, numpy keeps the last.
        self._current[slots] = 0

    def swap(self, row: bytearray | memoryview, place: int, slot: int) -> bytearray:
        cell = slice(place * CELL_BYTES, (place + 1) * CELL_BYTES)
        old, self.cell_bytes[cell], self.current[slot] = self.cell_bytes[cell], row, 0
        return old

    def clear(self, slots: Numbers) -> None:
        self._cells.view(np.uint64).reshape(len(self.current), -1)[slots] = 0
        self._current[slots] = 0

    def lapse(self, slots: Numbers) -> None:
        self._cells.view(ROW)["spare"].reshape(-1, self.stride)[slots] |= LAPSED
        self._current[slots] = 0
