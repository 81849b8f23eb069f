"""Records what one file held, what was wrong with it, and what we had to assume."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby, islice
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from exchange.terms.inputs import Input
from exchange.terms.quotes import Quotes, Symbols
from feeds.counts import RowCounts, count_rows

OPTION_SUFFIX = 15  # So many characters follow an option's root.
_MAX_NOTICES = 20


class Refused(Exception):
    """A file cannot be used. The text names it, the cause and, if there is one, the option that helps."""


class Unrecognised(Refused):
    """The content is in none of our formats. Inside a zip, such a member is passed over."""


@dataclass(frozen=True, slots=True)
class Problem:
    """Describes a skipped row. `line` counts from 1, in `unit`s; None means the file as a whole."""

    file: str
    line: int | None
    cause: str
    unit: str = "line"

    def __str__(self) -> str:
        place = "" if self.line is None else f", {self.unit} {self.line}"
        return f"{self.file}{place}: {self.cause}"


OnProblem = Callable[[Problem], object]


class SymbolTally:
    """Counts each symbol's quotes in one file. It stays small, as a run can have thousands of files."""

    def __init__(self) -> None:
        self._symbols = Symbols()
        # The index is a symbol's number, or after `close` a place in `_numbers`.
        self._counts = np.zeros(0, np.int64)
        self._numbers: NDArray[np.int32] | None = None

    def add(self, symbols: Symbols, series: NDArray[np.int32]) -> None:
        self._symbols = symbols
        if len(self._counts) < len(symbols):
            self._counts = np.pad(self._counts, (0, len(symbols)))
        np.add.at(self._counts, series, 1)

    def close(self) -> None:
        self._numbers = np.flatnonzero(self._counts).astype(np.int32)
        self._counts = self._counts[self._numbers]

    @cached_property
    def examples(self) -> list[str]:
        """Has each stock, and one option of each root. Ask for it after `close`."""
        names = map(self._symbols.names.__getitem__, [] if self._numbers is None else self._numbers.tolist())
        roots = groupby(names, itemgetter(slice(-OPTION_SUFFIX)))
        return list(
            {
                root or (one,): one for root, alike in roots for one in islice(alike, 1 if root else None)
            }.values()
        )

    def __iter__(self) -> Iterator[tuple[str, int]]:
        numbers = range(len(self._counts)) if self._numbers is None else self._numbers.tolist()
        names = self._symbols.names
        return ((names[at], count) for at, count in zip(numbers, self._counts.tolist(), strict=True) if count)


@dataclass(slots=True)
class Source:
    """Describes one file. The counts are of what has been read so far, before any selection."""

    name: str
    format: str = ""
    rows: int = 0  # This counts lines, records or messages, including bad ones.
    bad_rows: int = 0
    notices: list[str] = field(default_factory=list)
    columns_used: dict[str, str] = field(default_factory=dict)  # This maps a column's name to its field.
    columns_unused: list[str] = field(default_factory=list)
    zero_bids: int = 0  # This counts quotes with an offer and no bid.
    sales: int = 0
    open_interest: int = 0
    other_inputs: int = 0  # This counts orders, and whatever else is not market data.
    first_ts: int = 0  # It is 0 if no input has a time.
    last_ts: int = 0
    is_cached: bool = False
    tally: SymbolTally = field(default_factory=SymbolTally, repr=False, compare=False)
    # This counts the rows that are not quotes.
    sales_tally: SymbolTally = field(default_factory=SymbolTally, repr=False, compare=False)

    @property
    def quotes_by_symbol(self) -> Counter[str]:
        return Counter(dict(self.tally))

    @property
    def series(self) -> int:
        return sum(is_option(symbol) for symbol, _ in self.tally)

    @property
    def quotes(self) -> int:
        """The number of option quotes, without stock quotes."""
        return sum(count for symbol, count in self.tally if is_option(symbol))

    @property
    def stock_quotes(self) -> int:
        return sum(count for symbol, count in self.tally if not is_option(symbol))

    def notice(self, text: str) -> None:
        if text not in self.notices and len(self.notices) < _MAX_NOTICES:
            self.notices.append(text)

    def count(self, quotes: Quotes, others: Sequence[Input] = ()) -> None:
        """Adds inputs to the counts, in any order. Every call's quotes must share one table of symbols."""
        times = [item.ts for item in others if item.ts]
        self.other_inputs += len(others)
        if len(quotes):
            ts, series = quotes.columns["ts"].copy(), quotes.columns["series"].copy()
            count_rows(counts := RowCounts(), quotes)
            self.sales += counts.sales
            self.open_interest += counts.open_interest
            if quotes.has_sales:
                self.sales_tally.add(quotes.symbols, series[~quotes.is_quote])
            self.tally.add(quotes.symbols, series[quotes.is_quote])
            self.zero_bids += int(np.count_nonzero(quotes.columns["ask"][quotes.columns["bid"] == 0]))
            if latest := int(ts.max()):
                times += [int(ts.min() or ts[ts > 0].min()), latest]
        if times:
            self.first_ts = min(self.first_ts or times[0], *times)
            self.last_ts = max(self.last_ts, *times)


def is_option(symbol: str) -> bool:
    """Returns True if a compact symbol is an option's."""
    return len(symbol) > OPTION_SUFFIX
