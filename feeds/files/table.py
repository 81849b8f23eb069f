"""Delimited text as people save it: any of four separators, title rows, empty rows, any letter case."""

import csv
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from feeds.files import text
from feeds.files.numbers import Numbers, tidy
from feeds.files.options import ReadOptions
from feeds.files.source import Unrecognised
from feeds.files.streams import Damaged
from feeds.files.times import Times

MAX_TITLE_LINES = 50
DELIMITERS = ",;\t|"

Cells = list[str]
Lines = Callable[[], Iterable[str]]  # Each call starts from the top.

_MAX_LINES_IN_A_ROW = 20
_NOT_IN_KEY = re.compile(r"[\W_]+")
_UNIT = re.compile(r"(?<=\w) *\([^()]*\)$")


def key(name: str) -> str:
    """A column's name for matching: `Bid Size`, `bid_size`, `[BIDSIZE]` and `Bid size (lots)` are one."""
    return _NOT_IN_KEY.sub("", _UNIT.sub("", tidy(name))).casefold()


def split(line: str, delimiter: str) -> Cells:
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def lines_of(blocks: Iterable[bytes]) -> Iterator[str]:
    for block in blocks:
        yield from block[:-1].decode().split("\n")


class Table:
    """The rows under a header. `numbers` and `times` read their cells in this file's spelling."""

    def __init__(self, lines: Lines, title: list[str], header: str, delimiter: str, options: ReadOptions):
        self.title = title  # The lines above the header.
        self.names = [tidy(name) for name in split(header, delimiter)]
        while self.names and not self.names[-1]:
            self.names.pop()
        self.keys = [key(name) for name in self.names]
        # Semicolons are what a spreadsheet uses where the comma is the decimal mark.
        self.numbers = Numbers(options.decimal, self._cells, usual=None if delimiter in ";\t" else ".")
        self.times = Times(options.zone, options.date_order, self._cells)
        self._lines = lines
        self._header = header
        self._delimiter = delimiter

    @classmethod
    def find(
        cls, lines: Lines, is_header: Callable[[list[str]], object], options: ReadOptions
    ) -> "Table | None":
        """The table under the first line whose `key`s satisfy `is_header`."""
        title: list[str] = []
        for line in islice(lines(), MAX_TITLE_LINES + 1):
            if len(line) <= text.MAX_LINE_BYTES:
                for delimiter in sorted(DELIMITERS, key=line.count, reverse=True):
                    if is_header([key(name) for name in split(line, delimiter)[:1000]]):
                        return cls(lines, title, line, delimiter, options)
            title.append(line)
        return None

    def index(self, *names: str) -> int | None:
        """The column of the first of these names that the header has."""
        return next((self.keys.index(name) for name in map(key, names) if name in self.keys), None)

    def rows(self) -> Iterator[tuple[int, Cells]]:
        """Each row of data with its line number. Cells are as written, and may be too few or too many."""
        delimiter, width = self._delimiter, len(self.names)
        filler = f' \t"\0\x1a\xa0{delimiter}'
        source = islice(enumerate(self._lines(), 1), len(self.title) + 1, None)
        ahead: deque[tuple[int, str]] = deque()
        while numbered := ahead.popleft() if ahead else next(source, None):
            number, line = numbered
            if not line.strip(filler) or line == self._header:
                continue
            if '"' in line and line.count('"') % 2:
                with suppress(Damaged):
                    ahead.extend(islice(source, _MAX_LINES_IN_A_ROW - len(ahead)))
                line = self._rejoined(line, ahead)
            cells = split(line, delimiter)
            # A row may well start with #N/A, so a comment is known by its shape too.
            if len(cells) == width or not line.lstrip(' "').startswith(("#", "```")):
                yield number, cells

    def sample(self, rows: int | None = 1000) -> Iterator[Cells]:
        """The first rows, for a look ahead. Damage is left for the real reading to report."""
        with suppress(Damaged):
            yield from (cells for _, cells in islice(self.rows(), rows))

    def _cells(self) -> Iterator[str]:
        return (cell for cells in self.sample(None) for cell in cells)

    def _rejoined(self, line: str, ahead: deque[tuple[int, str]]) -> str:
        """A row with a line break inside quotes. A stray quote must not swallow the rows after it."""
        joined = line
        for count, (_, following) in enumerate(ahead, 1):
            joined += f" {following}"
            if joined.count('"') % 2 == 0:
                if len(split(joined, self._delimiter)) != len(self.names):
                    break
                for _ in range(count):
                    ahead.popleft()
                return joined
        return line


def read_table(path: Path | str, *required: Iterable[str], options: ReadOptions | None = None) -> Table:
    """A small file's table. Each of `required` is the names that one needed column may have.

    Raises Refused. Its `numbers` and `times` raise ValueError for a bad cell, and Ambiguous.
    """
    options = options or ReadOptions()
    lines = text.read_text(path, options.encoding).split("\n")
    wanted = [list(names) for names in required]

    def is_header(keys: list[str]) -> bool:
        return all(any(key(name) in keys for name in names) for names in wanted)

    if table := Table.find(lambda: lines, is_header, options):
        return table
    raise Unrecognised(f"{path}: no header with the columns {', '.join(names[0] for names in wanted)}")
