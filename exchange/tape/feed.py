"""Applies the feed's runs: quotes through the tape, and the sales among them after the quotes of their time.

No rule reads the tally, so sales are added to it in bulk. Only two kinds of row are taken in their turn: a
series' first, which lists it, and one that may fill an order (`fill_on_sales`).
"""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from exchange.market.board import PICKS_ALL
from exchange.market.floor import Floor
from exchange.simple.sale_fills import fill_on_sale
from exchange.tape import reviews
from exchange.tape.columns import slots_of
from exchange.tape.new_series import list_one, unexpired
from exchange.tape.player import Tape
from exchange.terms import calendar, sales
from exchange.terms.quotes import KINDS, VENUES, Quotes, is_among


class Feed:
    def __init__(self, floor: Floor, advance: Callable[[int], None]) -> None:
        self._floor, self._advance = floor, advance
        self._whole: Quotes | None = None
        self._player: Tape | _WithSales | None = None
        self._next_row = 0  # A prepared batch plays each row once.

    def play(self, run: Quotes) -> None:
        """Applies a run. The batch that it was cut from stays prepared, for the runs that follow it."""
        start, now = run.start, self._floor.now
        if self._whole is not run.whole or start < self._next_row:
            self._whole = run.whole
            self._player = self._prepared(run.whole) if run.whole.is_in_order else None
        if self._player is None or self._player.times[start] < now:
            self._whole = run = run.not_before(now)
            self._player, start = self._prepared(run), 0
        self._next_row = start + len(run)
        self._player.play(start, self._next_row)

    def _prepared(self, batch: Quotes) -> "Tape | _WithSales":
        self._floor.directory.board.tidy()
        return (_WithSales if batch.has_sales else Tape)(self._floor, batch, self._advance)


class _WithSales:
    """Plays stretches of one batch that is in time order, and has sales among its quotes."""

    def __init__(self, floor: Floor, whole: Quotes, advance: Callable[[int], None]) -> None:
        self._floor, self._advance = floor, advance
        quotes, self._sales = whole.split()
        self._tape = Tape(floor, quotes, advance)
        self.times, self._sale_times = whole.columns["ts"].data, self._sales.columns["ts"].data
        self._is_quote, self._counted = whole.is_quote, (0, 0)  # A row of `whole`, and the quotes before it.
        self._slots = slots_of(floor, self._sales)
        self._day = range(0)  # The sales of one day, and those of them that are a series' first.
        self._firsts: list[int] = []
        self._played = self._quotes_stop = 0

    def play(self, start: int, stop: int) -> None:
        self._played, self._quotes_stop = self._quotes_before(start), self._quotes_before(stop)
        at, end = start - self._played, stop - self._quotes_stop
        while at < end:
            if at not in self._day:
                self._start_day(at)
            some = range(at, at := min(end, self._day.stop))
            for row in self._in_turn(some):
                self._take(row)
            self._floor.directory.board.tally.add_later(self._sales.columns, self._slots, some)
        self._tape.play(self._played, self._quotes_stop)
        if self.times[stop - 1] > self._floor.now:
            self._advance(self.times[stop - 1])

    def _quotes_before(self, row: int) -> int:
        last, count = self._counted
        self._counted = row, count + int(np.count_nonzero(self._is_quote[last:row]))
        return self._counted[1]

    def _play_through(self, ts: int) -> None:
        end = bisect_left(self._tape.times, ts + 1, self._played, self._quotes_stop)
        if end > self._played:
            self._tape.play(self._played, end)
            self._played = end
        if ts > self._floor.now:
            self._advance(ts)

    def _start_day(self, at: int) -> None:
        """Finds the day's first row in each unquoted series with no figures, which may need listing."""
        self._play_through(ts := self._sale_times[at])
        midnight_ts = calendar.ts_of(calendar.date_of(ts) + calendar.ONE_DAY) if ts else 1
        self._day = range(at, end := bisect_left(self._sale_times, midnight_ts, at))
        board = self._floor.directory.board
        # Every quote in an unquoted series is picked for review, whether or not the series is listed.
        rows = at + (board.picks.take(self._slots[at:end]) >= PICKS_ALL).nonzero()[0]
        is_tallied = ~is_among(self._sales.columns["condition"][rows], (sales.BAR_BID, sales.BAR_OFFER))
        rows = rows[board.tally.are_blank(self._slots[rows]) & is_tallied][::-1]
        symbols = map(self._sales.symbols.names.__getitem__, self._sales.columns["series"][rows].tolist())
        firsts = dict(zip(symbols, rows.tolist(), strict=True))
        self._firsts = sorted(map(firsts.__getitem__, unexpired(self._floor, firsts)))

    def _in_turn(self, some: range) -> list[int]:
        rows = self._firsts[bisect_left(self._firsts, some.start) : bisect_left(self._firsts, some.stop)]
        if not self._floor.settings.fill_on_sales:
            return rows
        # An order that appears during a run is a stop or an exit, so its series has a book or a strategy.
        listed, names = self._floor.directory.series, self._sales.symbols.names
        numbers = self._sales.columns["series"][some.start : some.stop].tolist()
        found = zip(some, (listed.get(names[number]) for number in numbers), strict=True)
        return sorted(
            {*rows, *(row for row, one in found if one and (one.strategies or not one.book.is_empty))}
        )

    def _take(self, row: int) -> None:
        ts, price, qty, _, bar_ms, number, venue, kind, _, _ = self._sales.columns.item(row)
        floor, symbol = self._floor, self._sales.symbols.names[number]
        self._play_through(ts)
        if series := floor.directory.series.get(symbol) or list_one(floor, symbol):
            series.is_listed |= not series.is_quoted and KINDS[kind] not in (sales.BAR_BID, sales.BAR_OFFER)
            series.option_class.declared = True
            if series.book.orders and floor.settings.fill_on_sales and KINDS[kind] in sales.MAY_FILL:
                fill_on_sale(floor, series, KINDS[kind], VENUES[venue], price, qty, bar_ms)
                reviews.run_reviews(floor)
