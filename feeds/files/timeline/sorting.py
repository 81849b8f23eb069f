"""Puts inputs in time order, in bounded memory. Equal times keep the order they came in.

Inputs are sorted a few hundred thousand at a time, and put away as pages in a file. To merge them, pages
are opened in the order of their first rows: whatever is ahead of the next unopened page can go out.
"""

import pickle
import tempfile
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, groupby, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from exchange.terms.inputs import Input
from exchange.terms.moments import whole_moments
from exchange.terms.quotes import ROW, WHOLE_ROW, Columns, Quotes, Symbols
from feeds.files.prefetch import prefetched

MAX_RUN_ROWS = 1 << 16  # A `Quotes` has at most this many, plus the rest of a moment.
SORT_ROWS = 256_000  # This many are sorted in memory at a time.
PAGE_ROWS = 8_000  # A power of two would make the planes share the same few cache lines.
FAN_IN = 64  # At most this many pages are open at once. Worse disorder takes another pass.

_PAGES_AT_ONCE = 8
_LONG_RUN = 500  # Rows of one time are moved together if there are usually this many.
_KEPT_IN_MEMORY_BYTES = 4 << 20  # A small run needs no temporary file.
_INPUTS_IN_MEMORY = 50_000
_ROWS_AN_INPUT = 16  # Another input takes about as much memory as this many rows.
_IN_ITS_TURN, _AFTER_QUOTES = 1, 2  # A row that stands for another input has one of these in `spare`.
_STAND_IN = np.zeros(1, WHOLE_ROW)


class AfterQuotes(NamedTuple):
    """Wraps an input that comes after every file's quotes of its time, whichever file was named first."""

    item: Input

    @property
    def ts(self) -> int:
        return self.item.ts


class Segment(NamedTuple):
    """Holds quotes and other inputs together, so that frequent orders do not break up the columns.

    Each of `others` has a row that stands for it, with its time and a mark in `spare`.
    """

    rows: Columns
    others: list[Input]

    @classmethod
    def joined(cls, segments: Sequence["Segment"]) -> "Segment":
        if len(segments) == 1:
            return segments[0]
        rows = np.concatenate([segment.rows.view(WHOLE_ROW) for segment in segments]).view(ROW)
        return cls(rows, [item for segment in segments for item in segment.others])

    @property
    def weight(self) -> int:
        return len(self.rows) + len(self.others) * _ROWS_AN_INPUT

    @property
    def quotes(self) -> Columns:
        return self.rows.view(WHOLE_ROW)[self.rows["spare"] == 0].view(ROW) if self.others else self.rows

    def keys(self) -> NDArray[np.int64]:
        """Returns the rows' sort keys."""
        keys: NDArray[np.int64] = self.rows["ts"] * 2
        if self.others:
            keys += self.rows["spare"] == _AFTER_QUOTES
        return keys

    def sorted(self) -> "Segment":
        keys = self.keys()
        if (keys[:-1] <= keys[1:]).all():
            return self
        if not self.others and np.count_nonzero(changes := keys[:-1] != keys[1:]) * _LONG_RUN < len(keys):
            starts = np.append(0, changes.nonzero()[0] + 1)  # Snapshots have thousands of rows to a time.
            runs = np.split(self.rows.view(WHOLE_ROW), starts[1:])
            places = np.argsort(keys[starts], kind="stable").tolist()
            return Segment(np.concatenate([runs[place] for place in places]).view(ROW), [])
        order = np.argsort(keys, kind="stable")
        rows = self.rows.view(WHOLE_ROW).take(order).view(ROW)
        if not self.others:
            return Segment(rows, [])
        places = np.searchsorted(np.flatnonzero(self.rows["spare"]), order[rows["spare"] != 0])
        return Segment(rows, [self.others[place] for place in places.tolist()])

    def cut(self, at: int) -> tuple["Segment", "Segment"]:
        before = int(np.count_nonzero(self.rows["spare"][:at])) if self.others else 0
        return Segment(self.rows[:at], self.others[:before]), Segment(self.rows[at:], self.others[before:])

    def inputs(self, symbols: Symbols) -> Iterator[Input]:
        """Yields the other inputs in their places, between runs that are all cut from one batch."""
        batch, start = Quotes(self.quotes, symbols), 0
        places = np.flatnonzero(self.rows["spare"]) - np.arange(len(self.others))
        for end, item in zip([*places.tolist(), len(batch)], [*self.others, None], strict=True):
            for at in range(start, end, MAX_RUN_ROWS):
                yield batch[at : min(end, at + MAX_RUN_ROWS)]
            if item:
                yield item
            start = end


def segments(items: Iterable[Input | AfterQuotes], symbols: Symbols) -> Iterator[Segment]:
    """Gathers items into segments as they come, with their quotes numbered by `symbols`."""
    rest = iter(items)
    while True:
        pieces, others, places, marks, count = [], [], [], [], 0
        for item in rest:
            if isinstance(item, Quotes):
                pieces.append(item.renumbered(symbols).columns.view(WHOLE_ROW))
            else:
                pieces.append(_STAND_IN)
                places.append(count)
                others.append(item.item if isinstance(item, AfterQuotes) else item)
                marks.append(_AFTER_QUOTES if isinstance(item, AfterQuotes) else _IN_ITS_TURN)
            count += len(pieces[-1])
            if count + len(pieces) * _ROWS_AN_INPUT >= SORT_ROWS // 8:
                break
        if not pieces:
            return
        rows = (pieces[0] if len(pieces) == 1 and not others else np.concatenate(pieces)).view(ROW)
        if others:
            rows["ts"][places], rows["spare"][places] = [item.ts for item in others], marks
        if count:
            yield Segment(rows, others)


class _Page(NamedTuple):
    first_key: int
    start: int  # This is a file offset. Of two pages, the one written first wins ties.
    size: int
    last_key: int


class _PageFile:
    """Stores pages in a nameless temporary file. One thread uses it at a time."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_KEPT_IN_MEMORY_BYTES, prefix="paperpit-")  # noqa: SIM115
        self._end = 0
        self._others: dict[int, list[Input]] = {}  # The first few are spared pickling. The key is an offset.
        self._room = _INPUTS_IN_MEMORY

    def close(self) -> None:
        self._file.close()

    def write(self, segment: Segment) -> list[_Page]:
        """Writes a segment as pages. Two bytes that are the same all through a page are stored once."""
        pages = []
        while len(segment.rows):
            page, segment = segment.cut(PAGE_ROWS)
            planes = page.rows.view(np.uint16).reshape(len(page.rows), -1).T.copy()
            varying = np.flatnonzero(planes.min(1) != planes.max(1))
            parts = len(page.rows), page.rows[:1].tobytes(), varying.tolist(), planes[varying].tobytes()
            self._file.seek(self._end)
            if is_kept := 0 < len(page.others) <= self._room:
                self._others[self._end], self._room = page.others, self._room - len(page.others)
            size = self._file.write(pickle.dumps((*parts, [] if is_kept else page.others)))
            ends = Segment(page.rows[:: max(1, len(page.rows) - 1)], page.others).keys()
            pages.append(_Page(int(ends[0]), self._end, size, int(ends[-1])))
            self._end += size
        return pages

    def read(self, page: _Page) -> Segment:
        self._file.seek(page.start)
        count, first_row, varying, planes, others = pickle.loads(self._file.read(page.size))
        rows = np.frombuffer(bytearray(first_row) * count, np.uint16).reshape(count, -1)
        rows.T[varying] = np.frombuffer(planes, np.uint16).reshape(-1, count)
        return Segment(rows.reshape(-1).view(ROW), self._others.pop(page.start, others))


def _most_open(pages: list[_Page]) -> int:
    firsts, lasts = np.sort([page.first_key for page in pages]), np.sort([page.last_key for page in pages])
    return int((np.arange(1, len(pages) + 1) - np.searchsorted(lasts, firsts, "right")).max(initial=0))


def _in_whole_moments(alike: Iterator[Input]) -> Iterable[Input]:
    """Regroups runs into whole moments. A lone run is whole already, so it is not cut again."""
    first_two = list(islice(alike, 2))
    return first_two if len(first_two) == 1 else whole_moments(chain(first_two, alike))


class Sorter:
    """Takes every segment, and then gives the inputs. It works on a second thread while the caller reads."""

    def __init__(self, symbols: Symbols) -> None:
        self._symbols = symbols
        self._file = _PageFile()
        self._worker = ThreadPoolExecutor(1, "paperpit-sort")
        self._sorting: Future[list[_Page]] | None = None
        self._waiting: list[Segment] = []
        self._weight = 0  # This is the weight of `_waiting`.
        self._runs: list[list[_Page]] = []
        self._rows_in = self._rows_out = 0

    def close(self) -> None:
        self._worker.shutdown()
        self._file.close()

    def progress(self) -> float:
        """Returns the fraction of the rows that have been given out."""
        return self._rows_out / (self._rows_in or 1)

    def add(self, segment: Segment) -> None:
        self._waiting.append(segment)
        self._rows_in += len(segment.rows)
        self._weight += segment.weight
        if self._weight >= SORT_ROWS:
            self._collect_run()
            self._sorting = self._worker.submit(self._sorted_run, self._waiting)
            self._waiting, self._weight = [], 0

    def inputs(self) -> Iterator[Input]:
        """Yields the inputs in time order, and in whole moments."""
        items = chain.from_iterable(segment.inputs(self._symbols) for segment in self._in_order())
        for _, group in groupby(items, type):
            yield from _in_whole_moments(group)

    def _collect_run(self) -> None:
        if self._sorting:
            self._runs.append(self._sorting.result())
            self._sorting = None

    def _sorted_run(self, waiting: list[Segment]) -> list[_Page]:
        return self._file.write(Segment.joined(waiting).sorted()) if waiting else []

    def _in_order(self) -> Iterator[Segment]:
        self._collect_run()
        runs = [*self._runs, self._sorted_run(self._waiting)]
        self._waiting = []
        while _most_open(pages := list(chain(*runs))) > FAN_IN:
            groups = (chain(*runs[at : at + FAN_IN]) for at in range(0, len(runs), FAN_IN))
            runs = [
                [page for part in self._merged(group) for page in self._file.write(part)] for group in groups
            ]
        for segment in prefetched(self._merged(pages), self._worker):
            self._rows_out += len(segment.rows)
            yield segment

    def _merged(self, pages: Iterable[_Page]) -> Iterator[Segment]:
        unopened = deque(sorted(pages))
        opened: dict[int, Segment] = {}  # The key is a page's offset, and the value what is left of it.
        while unopened:
            for _ in range(min(_PAGES_AT_ONCE, len(unopened))):
                page = unopened.popleft()
                opened[page.start] = self._file.read(page)
            ready = []
            for start in sorted(opened):
                segment = opened.pop(start)
                if unopened:
                    bound = unopened[0].first_key + (start < unopened[0].start)
                    segment, rest = segment.cut(int(np.searchsorted(segment.keys(), bound)))
                    if len(rest.rows):
                        opened[start] = rest
                ready.append(segment)
            yield Segment.joined(ready).sorted()
