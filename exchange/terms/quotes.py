"""Carries away quotes as columns, from a reader or a payload to the journal.

There are millions, so they travel in one array, and only a quote that needs a review is unpacked.
A side that is not there is 0 x 0, stock sizes are shares, and a time of 0 means "at the current time".
Sales and open interest travel among them (`exchange.terms.sales`).
"""

from collections.abc import Iterable, Sequence
from functools import cache
from itertools import count, filterfalse
from string import ascii_uppercase
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from exchange.terms import sales

VENUES = ascii_uppercase
CONSOLIDATED = "O"
CONDITIONS = ("", "A", "B", "O", "C", "X", "Y", "F", "I", "R", "T")  # OPRA's quote types; "" is regular.
KINDS = (*CONDITIONS, *sales.KINDS)

ROW = np.dtype(
    [
        ("ts", "<i8"),
        ("bid", "<i4"),
        ("bid_size", "<i4"),
        ("ask", "<i4"),
        ("ask_size", "<i4"),
        ("series", "<i4"),  # A number in the run's `Symbols`.
        ("venue", "u1"),  # A place in VENUES.
        ("condition", "u1"),  # A place in KINDS.
        ("new_moment", "u1"),  # 1 starts a moment even where the time is that of the quote before.
        ("spare", "u1"),  # Always 0.
    ]
)
WHOLE_ROW = np.dtype(f"V{ROW.itemsize}")  # numpy copies rows many times faster without their fields.

Columns = NDArray[np.void]

# One quote by itself: ts, symbol, venue, bid, bid_size, ask, ask_size, condition.
Quote = tuple[int, str, str, int, int, int, int, str]

VENUE_CODES = {venue: code for code, venue in enumerate(VENUES)}
CONDITION_CODES = {condition: code for code, condition in enumerate(CONDITIONS)}
KIND_CODES = {kind: code for code, kind in enumerate(KINDS)}


def is_quote(columns: Columns) -> NDArray[np.bool_]:
    mask: NDArray[np.bool_] = columns["condition"] < len(CONDITIONS)
    return mask


def is_among(codes: NDArray[np.uint8], kinds: tuple[str, ...]) -> NDArray[np.bool_]:
    # Translating bytes is several times quicker than numpy's lookup, which first widens each code.
    return np.frombuffer(
        bytearray(np.ascontiguousarray(codes, np.uint8).data).translate(_table_of(kinds)), np.bool_
    )


@cache
def _table_of(kinds: tuple[str, ...]) -> bytes:
    return bytes(kind in kinds for kind in KINDS).ljust(256, b"\0")


class Symbols:
    """Numbers the compact symbols of one source. It only grows, so a consumer can remember what it made
    of each number for as long as the source keeps the same table."""

    __slots__ = ("__weakref__", "names", "numbers")

    def __init__(self, names: Iterable[str] = ()) -> None:
        self.names = list(dict.fromkeys(names))
        self.numbers = {name: number for number, name in enumerate(self.names)}

    def __len__(self) -> int:
        return len(self.names)

    def number(self, symbol: str) -> int:
        if (number := self.numbers.get(symbol)) is None:
            number = self.numbers[symbol] = len(self.names)
            self.names.append(symbol)
        return number

    def number_all(self, symbols: Sequence[str]) -> NDArray[np.int32]:
        new = list(dict.fromkeys(filterfalse(self.numbers.__contains__, symbols)))
        self.numbers.update(zip(new, count(len(self.names))))
        self.names += new
        return np.fromiter(map(self.numbers.__getitem__, symbols), np.int32, len(symbols))

    def among(self, numbers: NDArray[np.int32]) -> tuple[NDArray[np.intp], list[str]]:
        """Returns each different one of some numbers, and its symbol."""
        is_there = np.zeros(len(self.names), np.bool_)
        is_there[numbers] = True
        (different,) = is_there.nonzero()
        return different, list(map(self.names.__getitem__, different.tolist()))


class Quotes:
    """Holds a run of away quotes. Its maker has checked their values, and nobody changes them afterwards.

    As an input to the exchange it holds whole moments (`exchange.terms.moments`), and at least one quote.
    A slice remembers the batch that it was cut from, so that work on the columns is done once for all.
    """

    __slots__ = ("_has_sales", "_is_in_order", "_is_quote", "_whole", "columns", "start", "symbols")

    def __init__(self, columns: Columns, symbols: Symbols) -> None:
        self.columns = columns
        self.symbols = symbols
        self.start = 0  # Its first row's place in `whole`.
        self._whole: Quotes | None = None
        self._has_sales: bool | None = None
        self._is_in_order: bool | None = None
        self._is_quote: NDArray[np.bool_] | None = None

    @property
    def whole(self) -> "Quotes":
        return self if self._whole is None else self._whole

    @classmethod
    def of(cls, rows: Iterable[Quote], symbols: Symbols | None = None) -> Self:
        symbols = Symbols() if symbols is None else symbols
        number, venues, kinds = symbols.number, VENUE_CODES, KIND_CODES
        coded = [
            (ts, bid, bid_size, ask, ask_size, number(symbol), venues[venue], kinds[kind], 0, 0)
            for ts, symbol, venue, bid, bid_size, ask, ask_size, kind in rows
        ]
        return cls(np.array(coded, ROW), symbols)

    @classmethod
    def from_columns(cls, length: int, symbols: Symbols, **columns: Any) -> Self:
        """Builds a run from columns, each an array or one value for every row. Those left out are 0."""
        table = np.zeros(length, ROW)
        for name, column in columns.items():
            table[name] = column
        return cls(table, symbols)

    @classmethod
    def joined(cls, runs: Sequence["Quotes"]) -> Self:
        """Concatenates runs, adding to the first one's symbols. It marks no moment at the joins."""
        symbols = runs[0].symbols
        parts = [run.renumbered(symbols).columns.view(WHOLE_ROW) for run in runs]
        return cls((parts[0] if len(parts) == 1 else np.concatenate(parts)).view(ROW), symbols)

    def renumbered(self, symbols: Symbols) -> "Quotes":
        if symbols is self.symbols:
            return self
        used, places = np.unique(self.columns["series"], return_inverse=True)
        numbers = np.array([symbols.number(self.symbols.names[old]) for old in used.tolist()], np.int32)
        return Quotes(self.replacing(series=numbers[places]).columns, symbols)

    def replacing(self, **columns: Any) -> "Quotes":
        table = self.columns.view(WHOLE_ROW).copy().view(ROW)
        for name, column in columns.items():
            table[name] = column
        return Quotes(table, self.symbols)

    def not_before(self, now: int) -> "Quotes":
        """Returns a copy in which each row has the latest time so far, as the exchange takes it."""
        return self.replacing(ts=np.maximum.accumulate(np.maximum(self.columns["ts"], now)))

    def __getitem__(self, rows: slice | NDArray[Any]) -> "Quotes":
        """Returns the rows that a slice, a mask or an index picks. A slice shares this run's memory."""
        if not isinstance(rows, slice) or rows.step:
            return Quotes(self.columns.view(WHOLE_ROW)[rows].view(ROW), self.symbols)
        part = Quotes(self.columns[rows], self.symbols)
        part._whole, part.start = self.whole, self.start + rows.indices(len(self.columns))[0]
        return part

    def __len__(self) -> int:
        return len(self.columns)

    def keeping(self, kept: NDArray[np.bool_]) -> "Quotes":
        """Returns the kept rows. A moment that began at a dropped row begins at the next that is kept."""
        if kept.all():
            return self
        left = self[kept]
        if (starts := self.columns["new_moment"]).any():
            left.columns["new_moment"] = np.diff(np.cumsum(starts, dtype=np.int64)[kept], prepend=0) > 0
        return left

    @property
    def is_quote(self) -> NDArray[np.bool_]:
        """Marks the rows that are quotes."""
        if self._whole is not None:
            return self._whole.is_quote[self.start : self.start + len(self.columns)]
        if self._is_quote is None:
            self._is_quote = is_quote(self.columns)
        return self._is_quote

    @property
    def has_sales(self) -> bool:
        """True if any row is not a quote."""
        if self._has_sales is None:
            self._has_sales = (self._whole is None or self._whole.has_sales) and not self.is_quote.all()
        return self._has_sales

    @property
    def is_in_order(self) -> bool:
        """True if no row's time is earlier than that of the row before."""
        if self._is_in_order is None:
            times = self.columns["ts"]
            is_known = len(times) == 1 or (self._whole is not None and self._whole.is_in_order)
            self._is_in_order = is_known or not (times[1:] < times[:-1]).any()
        return self._is_in_order

    def split(self) -> tuple["Quotes", "Quotes"]:
        """Returns the quotes, and the other rows."""
        return self.keeping(self.is_quote), self[~self.is_quote]

    @property
    def ts(self) -> int:
        return int(self.columns.item(0)[0])

    @property
    def last_ts(self) -> int:
        return int(self.columns.item(-1)[0])

    @property
    def rows(self) -> list[Quote]:
        """Returns the quotes as tuples. It is slow, so use it only for a few."""
        names = self.symbols.names
        return [
            (ts, names[series], VENUES[venue], bid, bid_size, ask, ask_size, KINDS[kind])
            for ts, bid, bid_size, ask, ask_size, series, venue, kind, _, _ in self.columns.tolist()
        ]

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Quotes)
            and self.rows == other.rows
            and np.array_equal(self.columns["new_moment"][1:], other.columns["new_moment"][1:])
        )

    def __repr__(self) -> str:
        return f"Quotes.of({self[:10].rows}{' ...' * (len(self) > 10)})"
