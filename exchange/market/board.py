"""Stores every venue's latest quote in every series, in flat arrays that take many quotes at a time.

A series has a slot, a venue has a column, and the cell where they meet is the quote's own row as it came.
Columns are given out as needed, so nothing that is reported may depend on their order.
"""

from collections.abc import Sequence
from struct import Struct

import numpy as np
from numpy.typing import NDArray

from exchange.market.quote_filter import ALWAYS, NEVER, QuoteFilter, is_looser
from exchange.market.slots import BLANK, DISCARD, Numbers, Slots
from exchange.market.tally import Tally
from exchange.terms.quotes import ROW, VENUES, WHOLE_ROW
from exchange.terms.symbols import by_chain, underlying_of

CELL_BYTES = ROW.itemsize
LAPSED = 4  # In a cell's `spare` byte, beside the bits for a side that we have traded with.

PICKS_NONE, PICKS_SOME, PICKS_ALL, UNLISTED = range(4)  # Which quotes a slot's filter sends to review.

_PICKS = {NEVER: PICKS_NONE, ALWAYS: PICKS_ALL}
_COLUMN_COUNTS = (1, 4, 8, 12, 16, 20, len(VENUES))
_MAX_UNLISTED = 100_000
_FEWEST_RELEASED = 64
_SLOTS_MOVED = 4_096
_FILTER = Struct("<7i4x")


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
        self.slots = Slots()
        self.listed = 0  # So many slots have a series.
        self.filter_of: list[QuoteFilter] = []  # By slot. `filters` has the same, for numpy.
        self.refiltered: set[int] = set()  # These filters may pick more than when the tape last looked.
        self.tally = Tally()
        self.cell_bytes = bytearray()
        self.current = bytearray()  # By slot: whether its series' cached ABBO still holds.
        self._filter_bytes = bytearray()
        self._picks = bytearray()  # By slot.
        self._listings = 0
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
        more = max(16, len(self.slots.symbols) * 9 // 8 - len(self.current))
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
        if self.column_of.item(venue) < 0:
            if self.venues == self.stride:
                self._widen(next(count for count in _COLUMN_COUNTS if count > self.venues))
            self.sole_venue = None if self.venues else venue
            self.column_of[venue], self.venues = self.venues, self.venues + 1
        return int(self.column_of.item(venue))

    def places(self, slots: Numbers, venues: NDArray[np.uint8]) -> Numbers:
        """Returns the cell of each slot and venue, and adds a column for any venue that is new."""
        if self.sole_venue is not None and (venues == self.sole_venue).all():
            return slots
        if (columns := self.column_of.take(venues)).min(initial=0) < 0:
            for venue in np.bincount(venues).nonzero()[0].tolist():
                self.column(venue)
            columns = self.column_of.take(venues)
        return columns + slots * self.stride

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

    def reserve(self, symbols: Sequence[str]) -> Numbers:
        """Returns the slots of some different symbols. One that is new is unlisted."""
        new = self.slots.assign(symbols)
        if len(self.slots.symbols) > len(self.current):
            self._grow()
        for chain in by_chain(new):
            self.class_of[self.slots.array(chain)] = self.class_number(underlying_of(chain[0]))
        return self.slots.array(symbols)

    def take_up(self, slots: Numbers, picks: int) -> None:
        """Marks slots as listed, in their order."""
        self.listed_as[slots] = np.arange(self._listings, self._listings + len(slots))
        self._listings, self.listed = self._listings + len(slots), self.listed + len(slots)
        self.tally.forget(slots)
        self.set_filters(slots, picks)

    def release(self, slots: Numbers) -> None:
        """Clears dropped series' slots. The symbols keep them for now, as the current run may name them."""
        self._released, self.listed = self._released + len(slots), self.listed - len(slots)
        self.clear(slots)
        self.tally.forget(slots)
        self.set_filters(slots, UNLISTED)

    def tidy(self) -> None:
        """Frees unlisted slots if there are too many. Call it between batches."""
        has_many = len(self.slots.of) - self.listed > _MAX_UNLISTED
        if has_many or self._released > max(_FEWEST_RELEASED, len(self.current) // 4):
            self.tally.forget((is_unlisted := self.picks == UNLISTED).nonzero()[0])
            self.slots.free(is_unlisted)
            self._released = 0

    def set_filter(self, slot: int, quote_filter: QuoteFilter) -> None:
        if not is_looser(quote_filter, self.filter_of[slot]):
            self.refiltered.add(slot)
        _FILTER.pack_into(self._filter_bytes, slot * _FILTER.size, *quote_filter)
        self._picks[slot] = picks = _PICKS.get(quote_filter, PICKS_SOME)
        self.filter_of[slot] = quote_filter if picks else NEVER  # It is known by its identity.

    def set_filters(self, slots: Numbers, picks: int) -> None:
        """Gives slots the filter that picks no quote, or the one that picks them all."""
        quote_filter = ALWAYS if picks else NEVER
        for slot in (listed := slots.tolist()):
            self.filter_of[slot] = quote_filter
        self.filters[slots], self.picks[slots] = _FILTER.pack(*quote_filter), picks
        if picks:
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

    def clear_all(self) -> None:
        self._cells.view(np.uint8).fill(0)
        self._current.fill(0)

    def lapse(self, slots: Numbers) -> None:
        self._cells.view(ROW)["spare"].reshape(-1, self.stride)[slots] |= LAPSED
        self._current[slots] = 0
