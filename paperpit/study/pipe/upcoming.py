"""Holds the inputs still to come. None reaches the exchange, or the bot, before its time."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from exchange.terms import calendar
from exchange.terms.inputs import Clock, Input
from exchange.terms.quotes import Quotes

_LOOK_AHEAD = 4_096  # Searching this many quotes at a time avoids rescanning a long run at each hit.

QuoteFilter = Callable[[Quotes], NDArray[np.bool_]]


def is_a_close(ts: int) -> bool:
    day = calendar.date_of(ts)
    return ts in (calendar.close_of(day), calendar.close_of(day, late=True))


class UpcomingInputs:
    def __init__(self, items: Iterator[Input]) -> None:
        self._items = items
        self._next: Input | None = None
        # These are the times of the quotes in `_next`.
        self._times: NDArray[np.int64] = np.empty(0, np.int64)

    def peek(self) -> Input | None:
        if self._next is None:
            self._next = next(self._items, None)
            if isinstance(self._next, Quotes):
                # A quote with no time happens at that of the one before.
                times = self._next.columns["ts"]
                self._times = times if self._next.is_in_order else np.maximum.accumulate(times)
        return self._next

    @property
    def next_ts(self) -> int | None:
        """The next input's time, or None at the end. A clock at a close comes after the bot's turn then."""
        if (item := self.peek()) is None:
            return None
        return item.ts + (isinstance(item, Clock) and is_a_close(item.ts))

    def take(self, through_ts: int) -> Input | None:
        """Removes and returns the next input, or the part of it that is due. It never splits a moment."""
        if (ts := self.next_ts) is None or ts > through_ts:
            return None
        item, self._next = self._next, None
        if isinstance(item, Quotes) and self._times[-1] > through_ts:
            due = int(self._times.searchsorted(through_ts, "right"))
            item, self._next, self._times = item[:due], item[due:], self._times[due:]
        return item

    def quiet_until(self, wanted: QuoteFilter) -> int | None:
        """Returns a time before which only unwanted quotes come."""
        if not isinstance(item := self.peek(), Quotes):
            return self.next_ts
        found = wanted(item[:_LOOK_AHEAD])
        return int(self._times[found.argmax() if found.any() else len(found) - 1])
