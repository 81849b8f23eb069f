"""Applies runs of away quotes. Every quote is evaluated, most of them in bulk.

The filters pick out the rows that could matter. Each of those is reviewed by itself, once all before it are
stored, so the result is that of applying every quote alone. Runs that were cut from one batch share its
preparation, so a request between two of them costs the quotes almost nothing.
"""

from bisect import bisect_left
from collections.abc import Callable
from struct import Struct

import numpy as np

from exchange.market import marks
from exchange.market.board import UNLISTED
from exchange.market.floor import Floor
from exchange.market.quote_filter import NO_OFFER, firm_prices, too_wide
from exchange.market.series import Series
from exchange.tape import reviews
from exchange.tape.columns import Prepared
from exchange.tape.new_series import list_quoted, room_left
from exchange.terms import calendar
from exchange.terms.moments import moment_ends
from exchange.terms.quotes import ROW, VENUES, Quotes

_WINDOW = 8_192  # Breaks in the feed are looked for this many rows at a time.
_ROW = Struct("<q5i3Bx")
_ROW_BYTES = ROW.itemsize
_NO_END = 1 << 62


class Tape:
    """Plays stretches of one batch of quotes, which is in time order and has no sales."""

    def __init__(self, floor: Floor, quotes: Quotes, advance: Callable[[int], None]) -> None:
        self._advance, self._floor, self._board = advance, floor, floor.directory.board
        self._batch = batch = Prepared(floor, quotes)
        self.times = batch.times.data
        self._start = self._stop = self._stored = self._timed = self._window_end = 0
        self._moment_ends: list[int] = []  # Cached for the latest run of rows with one time.
        self._moment_end = _NO_END  # The row that ends this moment, if anything waits for it.

    def play(self, start: int, stop: int) -> None:
        """Applies the rows from `start` up to `stop`, which are whole moments."""
        floor, times, at = self._floor, self.times, start
        self._start, self._stop, self._stored, self._timed, self._moment_ends = start, stop, start, start, []
        if inverted := self._batch.inverted:
            floor.inverted_quotes += bisect_left(inverted, stop) - bisect_left(inverted, start)
        while at < stop:
            if times[at] >= floor.timers.next_due:
                self._advance(times[at])
            at = self._play_window(at, self._first_break(at, self._next_timer(at)))
            self._catch_up(at)

    def _play_window(self, at: int, end: int) -> int:
        """Reviews the rows that need it. Returns the next row, which is before `end` if a timer was set."""
        timers, next_to_review = self._floor.timers, self._batch.next_to_review
        timer_count, self._window_end = timers.count, end
        while at < end and timers.count == timer_count:
            until = min(end, self._moment_end)
            if (at := next_to_review(at, until)) < until:
                self._review(at)
                at += 1
            if at == self._moment_end:
                self._store(at)
                self._moment_end = _NO_END
                reviews.run_reviews(self._floor)
        return at

    def _catch_up(self, at: int) -> None:
        """Stores the rows before `at`, and moves the clock up to them."""
        self._store(at)
        batch, some = self._batch, slice(self._timed, at)
        self._timed, self._floor.now = at, self.times[at - 1]
        if batch.has_one_class:
            self._board.last_quote_ts[0] = self._floor.now
        else:
            self._board.last_quote_ts[batch.classes[some]] = batch.times[some]

    def _store(self, end: int) -> None:
        if self._stored < end:
            batch, some = self._batch, slice(self._stored, end)
            self._board.store(batch.rows[some], batch.places[some], batch.slots[some])
            self._stored = end

    def _next_timer(self, at: int) -> int:
        """Returns the first row that comes after a timer. Time begins with the first row that has one."""
        due = self._floor.timers.next_due or 1
        return (
            self._stop if self.times[self._stop - 1] < due else bisect_left(self.times, due, at, self._stop)
        )

    def _first_break(self, at: int, end: int) -> int:
        """Returns the next row after a silence or a new day in its class. At row `at`, lapses the class."""
        settings, batch, ts = self._floor.settings, self._batch, self.times[at]
        silence_ns = settings.stale_after_ms * calendar.MILLISECOND_NS
        day_ts = calendar.start_of_trading_day(ts) if settings.schedule == "always_open" and ts else 0
        if not (silence_ns or day_ts):
            return end
        end = min(end, at + _WINDOW)
        if silence_ns:  # A class that starts within the window cannot also fall silent in it.
            end = bisect_left(self.times, ts + silence_ns, at, end)
        classes, last_quote_ts = batch.classes[at:end], self._board.last_quote_ts
        last = last_quote_ts.take(classes)
        broken = (last > 0) & ((last < day_ts) | (batch.times[at:end] - last >= (silence_ns or _NO_END)))
        if broken[0]:
            self._floor.now = last_quote_ts[classes[0]] = ts
            symbol = batch.names[batch.columns["series"].item(at)]
            reviews.on_break(self._floor, self._floor.directory.find_series(symbol).option_class)
            self._await_moment(at)
            broken &= classes != classes[0]
        return at + int(broken.argmax()) if broken.any() else end

    def _review(self, at: int) -> None:
        floor, batch = self._floor, self._batch
        row = batch.bytes[at * _ROW_BYTES : (at + 1) * _ROW_BYTES]
        ts, raw_bid, bid_size, raw_ask, ask_size, number, venue, condition, _ = _ROW.unpack(row)
        floor.now, symbol = ts, batch.names[number]
        if (series := floor.directory.series.get(symbol)) is None:
            self._list_new_series(at)
            if not self._board.picks[batch.slots[at]]:
                return  # Nothing can rest on a new series, so its first quote is stored with the rest.
            series = floor.directory.series[symbol]
        bid, ask = raw_bid, raw_ask
        if condition or not (bid < ask and bid_size and ask_size):
            bid, ask = firm_prices(bid, bid_size, ask, ask_size, venue, condition)
        self._store(at)
        self._stored = at + 1
        self._board.last_quote_ts[batch.classes.item(at)] = ts
        self._put(series, row, batch.places.item(at), bid, ask)
        if series.contract is None and ask == NO_OFFER:
            marks.note_unfirm_price(series, ts, raw_bid, raw_ask, condition)
        reviews.on_quote(floor, series, VENUES[venue], bid, ask)
        if self._moment_end == _NO_END and floor.awaits_moment:
            self._await_moment(at)
        if self._moment_end != at + 1:
            reviews.update_filters(floor)

    def _list_new_series(self, at: int) -> None:
        """Lists the new series of the rest of the window, and discards the rows of those that have expired.

        Listing one early changes nothing, since no bell or other input comes before its quote.
        """
        floor, batch, ignored = self._floor, self._batch, np.array([at])
        if room_left(floor):
            rows = at + (self._board.picks.take(batch.slots[at : self._window_end]) == UNLISTED).nonzero()[0]
            numbers = dict.fromkeys(batch.columns["series"][rows].tolist())
            list_quoted(floor, list(map(batch.names.__getitem__, numbers)))
            ignored = rows if room_left(floor) else ignored  # There may be room again for a later row.
        if len(ignored := ignored[self._board.picks.take(batch.slots[ignored]) == UNLISTED]):
            floor.ignored_quotes += len(ignored)
            batch.discard(ignored)

    def _put(self, series: Series, row: memoryview, place: int, bid: int, ask: int) -> None:
        """Stores one quote. If it leaves a needed market unusable, saves the mark from before it."""
        floor, owner, swap, slot = self._floor, series.option_class, self._board.swap, series.away.slot
        series.is_quoted = owner.declared = True
        before = swap(row, place, slot)
        if series.needs_mark and series not in floor.marks_noted:
            spoils = ask == NO_OFFER or too_wide(bid, ask, owner.settings.mark_width)
            if spoils or not series.usable_market():
                swap(before, place, slot)
                marks.remember(series)
                swap(row, place, slot)
                if self._board.venues > 1:  # The other venues' rows in this moment must not move it.
                    floor.marks_noted.add(series)

    def _await_moment(self, at: int) -> None:
        """Sets `_moment_end` to the end of the moment that a row is in."""
        times, columns = self.times, self._batch.columns
        if self._moment_end != _NO_END:
            return
        if at + 1 == self._stop or times[at + 1] != (ts := times[at]):
            self._moment_end = at + 1
            return
        if not self._moment_ends or self._moment_ends[-1] <= at:
            start, end = bisect_left(times, ts, self._start, at), bisect_left(times, ts + 1, at, self._stop)
            marked = columns["new_moment"][start:end].nonzero()[0] + start
            place = int(np.searchsorted(marked, at, "right"))
            start = marked.item(place - 1) if place else start
            end = marked.item(place) if place < len(marked) else end
            self._moment_ends = [start + count for count in moment_ends(columns[start:end])]
        self._moment_end = self._moment_ends[bisect_left(self._moment_ends, at + 1)]
