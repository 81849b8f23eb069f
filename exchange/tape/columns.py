"""Prepares a batch of quotes once, and finds the rows in it that need a review."""

from bisect import bisect_left
from functools import cached_property
from typing import Any

import numpy as np

from exchange.market.board import UNLISTED
from exchange.market.floor import Floor
from exchange.market.quote_filter import NEVER, firm_prices, first_to_review, needs_review
from exchange.market.slots import BLANK, DISCARD, Numbers
from exchange.terms.quotes import WHOLE_ROW, Quotes

_FEW_ROWS = 64  # Up to here it is quicker to test each row by itself than to set up the columns.
_ROWS_A_TEST = 16  # Columns test about this many rows in the time that one takes by itself.
_LEAST_ROWS, _MOST_ROWS = 256, 8_192  # So many rows' filters stay in the processor's cache.
_MOST_REFILTERED = 16  # Once so many series have new filters, the columns are tested again.


def slots_of(floor: Floor, run: Quotes) -> Numbers:
    """Returns each row's board slot. Slots are cached by source, so a symbol is looked up once."""
    by_source, names = floor.directory.board.slots.by_source, run.symbols.names
    numbers, known = run.columns["series"], by_source.get(run.symbols)
    if known is None or len(known) < len(names):
        before, known = known, np.zeros(len(names) * 5 // 4, np.intp)
        if before is not None:
            known[: len(before)] = before
        by_source[run.symbols] = known
    slots = known.take(numbers)
    if not slots.all():
        (rows,) = (slots == BLANK).nonzero()
        new, symbols = run.symbols.among(unknown := numbers[rows])
        known[new] = floor.directory.board.reserve(symbols)
        slots[rows] = known[unknown]
    return slots


class Prepared:
    """Holds what the tape needs of each quote: its place on the board, and its class."""

    def __init__(self, floor: Floor, quotes: Quotes) -> None:
        self._floor, self._board = floor, floor.directory.board
        self.names = quotes.symbols.names
        self.columns = columns = np.ascontiguousarray(quotes.columns)
        self.rows, self.bytes = columns.view(WHOLE_ROW), columns.view(np.uint8).data
        self.times = columns["ts"]
        self.slots = slots_of(floor, quotes)
        self.has_one_class = len(self._board.class_numbers) == 1
        self.classes = (
            np.broadcast_to(0, len(columns)) if self.has_one_class else self._board.class_of.take(self.slots)
        )
        self.places = self._board.places(self.slots, columns["venue"])
        (crossed,) = (columns["bid"] > columns["ask"]).nonzero()
        self.inverted: list[int] = crossed[columns["ask"][crossed] > 0].tolist()
        self._slots = self.slots.data  # Python reads a memoryview several times quicker than an array.
        # The last test in bulk covered the rows from `_tested.start`, and ruled out all but `_found`.
        self._tested = range(0)
        self._found: list[int] = []
        self._refiltered: set[int] = set()  # Since then. All the rows of these slots are in `_found`.
        self._mark_width = floor.least_mark_width

    def next_to_review(self, at: int, end: int) -> int:
        """Returns the first row from `at` that its series' filter picks, or else `end`."""
        board = self._board
        if board.refiltered or self._mark_width != self._floor.least_mark_width:
            self._follow_filters(at)
        while at < end:
            if at >= self._tested.stop:
                self._test_in_bulk(at)
            found, until = self._found, min(end, self._tested.stop)
            rows = range(bisect_left(found, at), bisect_left(found, until))
            if rows:
                some = map(found.__getitem__, rows)
                row = first_to_review(some, self.bytes, self._slots, board.filter_of, self._mark_width)
                if row is not None:
                    return row
            at = until
        return end

    def _follow_filters(self, at: int) -> None:
        """Takes back what the last test ruled out under filters that have since changed."""
        changed, width = self._board.refiltered - self._refiltered, self._floor.least_mark_width
        self._board.refiltered.clear()
        self._refiltered |= changed
        if len(self._refiltered) > _MOST_REFILTERED or self._mark_width != width:
            self._tested, self._mark_width = range(self._tested.start, at), width
        elif changed and at < self._tested.stop:
            slots = self.slots[at : self._tested.stop]
            for slot in changed:
                self._found += [at + row for row in (slots == slot).nonzero()[0].tolist()]
            self._found.sort()

    def _test_in_bulk(self, at: int) -> None:
        """Tests the next rows. While filters change, it takes twice as many as the last test lasted."""
        reach = min(max(2 * len(self._tested), _LEAST_ROWS), _MOST_ROWS) if self._refiltered else _MOST_ROWS
        picked = self._board.picks.take(slots := self.slots[at : at + reach])
        if picked[first := int(picked.argmax())] == UNLISTED:  # Its review will list the other new series.
            picked, slots = picked[: first + 1], slots[: first + 1]
        if np.count_nonzero(picked) > _FEW_ROWS + len(slots) // _ROWS_A_TEST:
            filters = self._board.filters.take(slots).view(np.int32).reshape(len(slots), -1).T
            bids, asks, venues = (column[at : at + len(slots)] for column in self._firm)
            picked = needs_review(bids, asks, venues, self._mark_width, filters[: len(NEVER)])
        self._tested, self._found = range(at, at + len(slots)), (picked.nonzero()[0] + at).tolist()
        self._refiltered.clear()

    @cached_property
    def _firm(self) -> tuple[Any, Any, Any]:
        """Returns the columns of firm bids, firm offers and venues."""
        columns = self.columns
        venues, bids, asks = (np.ascontiguousarray(columns[name]) for name in ("venue", "bid", "ask"))
        conditions = columns["condition"].astype(np.int32)
        bids, asks = firm_prices(bids, columns["bid_size"], asks, columns["ask_size"], venues, conditions)
        return bids, asks, venues

    def discard(self, rows: Numbers) -> None:
        """Keeps rows off the board, and away from any review."""
        self.slots[rows], self.places[rows] = DISCARD, DISCARD * self._board.stride
