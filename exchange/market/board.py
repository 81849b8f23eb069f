"""Stores every venue's latest quote in every series, in flat arrays that take many quotes at a time.

A series has a slot, a venue has a column, and the cell where they meet is the quote's own row as it came.
Slots and columns are given out as needed, so nothing that is reported may depend on their order.
"""

from collections.abc import Iterable, Sequence
from struct import Struct
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from exchange.market.quote_filter import ALWAYS, NEVER, QuoteFilter
from exchange.market.tally import Tally
from exchange.terms.quotes import ROW, VENUES, WHOLE_ROW, Symbols
from exchange.terms.symbols import by_chain, underlying_of

CELL_BYTES = ROW.itemsize
BLANK = 0  # The slot of every series that the exchange does not hold. Nothing is ever written to it.
DISCARD = 1  # Quotes that the exchange ignores are written to this slot, which nothing reads.
LAPSED = 4  # In a cell's `spare` byte, beside the bits for a side that we have traded with.

PICKS_NONE, PICKS_SOME, PICKS_ALL, UNLISTED = range(4)  # Which quotes a slot's filter sends to review.

_PICKS = {NEVER: PICKS_NONE, ALWAYS: PICKS_ALL}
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
        self.sole_venue: int | None = None  # Its code, while the whole feed has had only one.
        self.stride = 1  # Columns that there is room for.
        self.column_of = np.full(len(VENUES), -1, np.intp)
        self.class_numbers: dict[str, int] = {}
        self.class_of = np.zeros(0, np.intp)  # By slot.
        self.listed_as = np.zeros(0, np.int64)  # By slot. It rises with each listing.
        self.last_quote_ts = np.zeros(0, np.int64)  # By class.
        self.unlisted: dict[str, int] = {}  # Symbols that have a slot and no series.
        self.filter_of: list[QuoteFilter] = []  # By slot. `filters` has the same, for numpy.
        self.refiltered: set[int] = set()  # The slots whose filters have changed since the tape last looked.
        self.slots_by_source = WeakKeyDictionary[Symbols, Numbers]()
        self.tally = Tally()
        self.cell_bytes = bytearray()
        self.current = bytearray()  # By slot: whether its series' cached ABBO still holds.
        self._filter_bytes = bytearray()
        self._picks = bytearray()  # By slot.
        self._slots, self._listed = DISCARD + 1, 0
        self._free: list[int] = []
        self._released = 0  # So many series have been dropped since slots were last freed.
        self._view()
        self._grow()
        self.set_filter(DISCARD, NEVER)

    def _view(self) -> None:
        self._cells = np.frombuffer(self.cell_bytes, WHOLE_ROW)
        self._current = np.frombuffer(self.current, np.uint8)
        self.filters = np.frombuffer(self._filter_bytes, f"V{_FILTER.size}")
        self.picks = np.frombuffer(self._picks, np.uint8)

    def _grow(self) -> None:
        more = max(16, self._slots * 9 // 8 - len(self.current))
        # A byte array cannot grow while it is viewed.
        del self._cells, self._current, self.filters, self.picks
        self.cell_bytes += bytes(more * self.stride * CELL_BYTES)
        self.current += bytes(more)
        self._filter_bytes += _FILTER.pack(*ALWAYS) * more
        self._picks += bytes([UNLISTED]) * more
        self.filter_of += [ALWAYS] * more
        self.class_of, self.listed_as = np.pad(self.class_of, (0, more)), np.pad(self.listed_as, (0, more))
        self._view()

    def column(self, venue: int) -> int:
        if self.column_of[venue] < 0:
            if self.venues == self.stride:
                self._widen(next(count for count in _COLUMN_COUNTS if count > self.venues))
            self.sole_venue = None if self.venues else venue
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

    def reserve(self, symbols: Sequence[str]) -> list[int]:
        """Returns slots for symbols that differ and have no series. Every quote there goes to review."""
        if new := [symbol for symbol in symbols if symbol not in self.unlisted]:
            slots = self._free[-len(new) :]
            del self._free[-len(new) :]
            slots += range(self._slots, end := self._slots + len(new) - len(slots))
            self._slots = end
            if end > len(self.current):
                self._grow()
            self.unlisted.update(zip(new, slots, strict=True))
            for chain in by_chain(new):
                number = self.class_number(underlying_of(chain[0]))
                self.class_of[list(map(self.unlisted.__getitem__, chain))] = number
        return list(map(self.unlisted.__getitem__, symbols))

    def take_up(self, symbols: Sequence[str], picks: int) -> dict[str, int]:
        """Returns the slots of series that are being listed, and gives each its number and its filter."""
        self.reserve(symbols)
        slots = dict(zip(symbols, map(self.unlisted.pop, symbols), strict=True))
        places = np.fromiter(slots.values(), np.intp, len(slots))
        self.listed_as[places] = np.arange(self._listed + 1, self._listed + len(slots) + 1)
        self._listed += len(slots)
        self.tally.forget(places)
        self.set_filters(places, picks)
        return slots

    def release(self, symbols: Iterable[str], slots: list[int]) -> None:
        """Clears dropped series' slots. The symbols keep them for now, as the current run may name them."""
        self.clear(places := np.array(slots, np.intp))
        self.tally.forget(places)
        self.set_filters(places, UNLISTED)
        self.unlisted.update(zip(symbols, slots, strict=True))
        self._released += len(slots)

    def tidy(self) -> None:
        """Frees unlisted slots if there are too many. Call it between batches."""
        if len(self.unlisted) > _MAX_UNLISTED or self._released > max(_FEWEST_RELEASED, self._slots // 4):
            self.tally.forget(np.fromiter(self.unlisted.values(), np.intp))
            self._free += self.unlisted.values()
            self.unlisted, self._released = {}, 0
            for known in self.slots_by_source.values():
                known[self.picks.take(known) == UNLISTED] = BLANK

    def set_filter(self, slot: int, quote_filter: QuoteFilter) -> None:
        _FILTER.pack_into(self._filter_bytes, slot * _FILTER.size, *quote_filter)
        self._picks[slot] = picks = _PICKS.get(quote_filter, PICKS_SOME)
        self.filter_of[slot] = quote_filter if picks else NEVER  # It is known by its identity.
        self.refiltered.add(slot)

    def set_filters(self, slots: Numbers, picks: int) -> None:
        """Gives slots the filter that picks no quote, or the one that picks them all."""
        quote_filter = ALWAYS if picks else NEVER
        for slot in (listed := slots.tolist()):
            self.filter_of[slot] = quote_filter
        self.filters[slots], self.picks[slots] = _FILTER.pack(*quote_filter), picks
        self.refiltered.update(listed)

    def store(self, rows: NDArray[np.void], places: Numbers, slots: Numbers) -> None:
        self._cells.put(places, rows)  # Of several for one place, numpy keeps the last.
        self._current[slots] = 0

    def swap(self, row: bytearray | memoryview, place: int, slot: int) -> bytearray:
        cell = slice(place * CELL_BYTES, (place + 1) * CELL_BYTES)
        old, self.cell_bytes[cell], self.current[slot] = self.cell_bytes[cell], row, 0
        return old

    def clear(self, slots: Numbers) -> None:
        series = self._cells.view(f"V{self.stride * CELL_BYTES}")
        series.put(slots, series[BLANK : BLANK + 1].copy())
        self._current[slots] = 0

    def lapse(self, slots: Numbers) -> None:
        self._cells.view(ROW)["spare"].reshape(-1, self.stride)[slots] |= LAPSED
        self._current[slots] = 0
