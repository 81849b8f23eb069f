"""Saves the daily bars in the part of the journal that is about to be pruned.

Each saved row names the last batch that it counts, so no row of the journal is counted twice, whether a
reader comes in between or a crash makes the work start again.
"""

import threading
from collections.abc import Generator, Iterator
from contextlib import closing
from datetime import date
from pathlib import Path

import numpy as np

from daemon.ledger import bar_parts
from daemon.ledger.bar_parts import NO_PARTS, PART, STATE, bounds_of, session_of, taken
from daemon.ledger.pipeline import Pipeline
from daemon.tasks import own_thread
from exchange.terms import calendar
from exchange.terms.quotes import Columns, Symbols
from store.reader import Reader
from store.scan import JournalScan

_ROWS_AT_ONCE = 500_000
_BARS_PER_WRITE = 500  # A small write delays no commit.

_Row = tuple[str | int, ...]


class _Session:
    """Adds one day's rows to the bars that were saved for it."""

    def __init__(self, reader: Reader, day: date, symbols: Symbols) -> None:
        self.day = day
        self._symbols = symbols
        saved = [(symbols.number(symbol), *rest) for symbol, *rest in reader.pruned_bars(day)]
        self._bars = np.array([(number, 0, *figures) for number, _, *figures in saved], PART)
        self._counted = np.zeros(len(symbols), np.int64)
        self._counted[self._bars["series"]] = [batch for _, batch, *_ in saved]
        self._states = np.zeros(len(symbols), STATE)
        self._states["volume"][self._bars["series"]] = self._bars["volume"]
        self._closes = np.zeros(0, np.int64)
        self._waiting: list[Columns] = []
        self._count = 0
        self._new = [NO_PARTS]

    def add(self, batch: int, rows: Columns) -> None:
        if (more := len(self._symbols) - len(self._counted)) > 0:  # Format 1 names symbols as it goes.
            self._counted = np.append(self._counted, np.zeros(more, np.int64))
            self._states = np.append(self._states, np.zeros(more, STATE))
        self._waiting.append(taken(rows, self._counted[rows["series"]] < batch))
        self._count += len(rows)
        if self._count > _ROWS_AT_ONCE:
            self._merge()

    def _merge(self) -> None:
        if self._waiting:
            names = self._symbols.names[len(self._closes) :]
            closes = [session_of(self.day, bar_parts.closes_late(name))[1] for name in names]
            self._closes = np.append(self._closes, np.array(closes, np.int64))
            minutes = bar_parts.minutes_of(bar_parts.joined_rows(self._waiting), self._states, self.day)
            parts = bar_parts.in_session(minutes, calendar.open_of(self.day), self._closes[minutes["series"]])
            self._new = [bar_parts.merged(bar_parts.joined([*self._new, parts]))]
            self._waiting, self._count = [], 0

    def changed(self, batch: int) -> Iterator[list[_Row]]:
        self._merge()
        (new,), names, day = self._new, self._symbols.names, self.day.isoformat()
        earlier = taken(self._bars, np.isin(self._bars["series"], new["series"]))
        bars = bar_parts.merged(bar_parts.joined([earlier, new]))
        for start in range(0, len(bars), _BARS_PER_WRITE):
            some = bars[start : start + _BARS_PER_WRITE].tolist()
            yield [(names[number], day, batch, *figures) for number, _, *figures in some]


def _rows(path: Path, before: int, stop: threading.Event) -> Generator[list[_Row], None, None]:
    with Reader(path) as reader:
        scan, session = JournalScan(), None
        with reader.frozen():
            scan.update(reader)
        for batch, run in scan.runs(reader, range(reader.extent().first_batch, before)):
            times = run.columns["ts"]
            start = int(times.searchsorted(0, "right"))
            while start < len(times):
                if stop.is_set():
                    return
                day = calendar.date_of(int(times[start]) - 1)
                if session and session.day != day:
                    yield from session.changed(before - 1)
                    session = None
                end = int(times.searchsorted(bounds_of(day)[1], "right"))
                if calendar.is_trading_day(day):
                    session = session or _Session(reader, day, scan.symbols)
                    session.add(batch, run.columns[start:end])
                start = end
        if session:
            yield from session.changed(before - 1)


async def save_daily_bars(pipeline: Pipeline, before: int) -> None:
    """Saves the bars of the batches before this one, working on another thread. Raises StoreError."""
    if before <= pipeline.reader.extent().first_batch:
        return
    stop = threading.Event()
    with closing(_rows(pipeline.db_path, before, stop)) as rows, own_thread() as on_thread:
        try:
            while some := await on_thread(lambda: next(rows, None)):
                await pipeline.writer.set_pruned_bars(some)
        finally:
            stop.set()
