"""Defines a layout. Only `name` and `header` are needed: columns with usual names find their fields."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import TYPE_CHECKING, NamedTuple

from exchange.terms.quotes import Quotes
from feeds.files.fields import quote_fields
from feeds.files.fields.numbers import Numbers, tidy
from feeds.files.options import ReadOptions
from feeds.files.part import Part, Row
from feeds.files.tables.columns import Columns, Ints, Mask
from feeds.files.tables.names import Names, find
from feeds.files.tables.table import Table

if TYPE_CHECKING:
    from feeds.files.tables.batch import Batch

_LONGEST_MARGIN_LINE = 500


@dataclass(slots=True, kw_only=True)
class Rows:
    """Holds a quote from each row of a batch. The values of a row that is not kept mean nothing."""

    keep: Mask
    ts: Ints
    underlying_ts: Ints
    series: Ints
    bid: Ints
    bid_size: Ints
    ask: Ints
    ask_size: Ints
    venue: Ints | int
    condition: Ints | int
    bar_ms: Ints | None = None  # Set it if each row says how long its interval is.


# An Amend does what cannot be declared. It is called once, and its result is called on every batch.
Amend = Callable[[Columns], Callable[["Batch", Rows], None]]
# A Sift turns a batch's quotes, which come from the rows given, into inputs.
Sift = Callable[["Batch", Ints, Quotes], Iterator[Row]]


class When(NamedTuple):
    """Matches the rows whose cell in `column` starts with the regular expression `pattern`."""

    column: str
    pattern: str


class Trades(NamedTuple):
    """Describes a table with a trade in each row, whose fields start with `sale_`."""

    conditions: Mapping[int, str] = {}  # This maps the vendor's codes to our words.
    venues: Mapping[int, str] = {}
    unless: When | None = None  # Such a row has no trade, or one that was cancelled.


def coded(**codes: Iterable[int]) -> dict[int, str]:
    """Turns lists of a vendor's codes for each sale condition into a table by code."""
    return {code: condition for condition, some in codes.items() for code in some}


class Each(NamedTuple):
    """Describes one of several quotes in a row, with the columns that are its own."""

    columns: Names
    right: str | None = None
    amend: Amend | None = None


def call_and_put(**names: str) -> tuple[Each, Each]:
    """Returns a call and a put. In the names, `{r}` stands for c or p, and `{right}` for call or put."""
    call, put = (
        Each({field: name.format(r=right[0], right=right) for field, name in names.items()}, right)
        for right in ("call", "put")
    )
    return call, put


@dataclass(frozen=True, slots=True, kw_only=True)
class Layout:
    name: str  # --format and the summary use this.

    # These fields recognise the table.
    header: tuple[str, ...] | Callable[[list[str], ReadOptions], bool]  # It needs all the names in one entry.
    mark: str | None = None  # This must also occur in the file's name, title, header or footer.
    headless: tuple[tuple[str, str], ...] = ()  # Each is a first row's pattern and its missing header.

    # These say which columns mean what, beyond the usual names.
    columns: Names = field(default_factory=dict)
    each: tuple[Each, ...] = (Each({}),)
    names_repeat: bool = False
    has_quotes: bool = True
    trades: Trades | None = None
    has_snapshots: bool = False  # If true, a series has one row at a time, and a second is a conflict.
    is_generic: bool = False  # If true, nothing says whether its volume is the day's or an interval's.

    # These find facts outside the rows. The groups of the expressions are named for fields.
    file_name: tuple[str, ...] = ()
    margins: tuple[str, ...] = ()  # These search the title and footer, with tabs between cells.
    facts: Callable[[Part, Table], dict[str, str]] | None = None
    needs_a_time: bool = False

    # These give units and spellings.
    zone: tzinfo | None = None
    date_order: str | None = None
    strikes_in_thousandths: bool = False
    symbol: Callable[[Columns], Callable[[str], str | None]] = lambda _: quote_fields.option_symbol
    # These parse prices and sizes.
    cells: Mapping[str, Callable[[str, Numbers], int]] = field(default_factory=dict)
    # These rewrite a field's cells before they are parsed.
    respell: Mapping[str, Callable[[str], str]] = field(default_factory=dict)
    pm_settled: When | None = None  # Use it if the file calls every SPX series SPX.
    index_at_its_value: bool = False  # If true, the vendor's made-up bid and offer for an index are ignored.
    # A match sets this on the row's class.
    settings: Mapping[tuple[str, str], When] = field(default_factory=dict)
    has_stocks: bool = False

    # These say what to ignore.
    ignore: str = ""  # These columns have misleading names.
    last_column: str = ""  # Any number of cells may follow this column, or the last known one after it.
    aside: str | None = None  # Lines that match are not rows.
    skip: Mapping[str, When] = field(default_factory=dict)  # The key describes the rows in the summary.

    amend: Amend | None = None
    sift: Callable[[Columns], Sift] | None = None
    read: Callable[[Part, Table], Iterator[Row]] | None = None  # Set it if the table does not hold quotes.

    def fits(self, part: Part, table: Table) -> bool:
        if callable(self.header):
            return self.header(table.keys, part.options)
        if not any(
            all(find(table.keys, name) is not None for name in names.split()) for names in self.header
        ):
            return False
        return self.is_marked(part, table)

    def is_marked(self, part: Part, table: Table) -> bool:
        if self.mark is None or part.options.format == self.name:
            return True
        return bool(re.search(self.mark, "\n".join((part.base_name, *table.names, _margins(table))), re.I))

    def facts_of(self, part: Part, table: Table) -> dict[str, str]:
        """Returns the fields that the file's name, title and footer give. Raises Refused."""
        margins = _margins(table) if self.margins else ""
        found = [re.search(pattern, part.base_name) for pattern in self.file_name]
        named = {
            name: value for match in found if match for name, value in match.groupdict().items() if value
        }
        facts = dict(named)
        for pattern in self.margins:
            if match := re.search(pattern, margins, re.IGNORECASE | re.MULTILINE):
                facts |= {name: value for name, value in match.groupdict().items() if value}
        facts |= self.facts(part, table) if self.facts else {}
        if self.needs_a_time and not {"ts", "date"} & {*facts, *part.options.assume}:
            raise part.refusal(
                "nothing in it gives its date and time; give it as in --assume ts=2025-09-25T15:45"
            )
        is_told = (
            "root" in part.options.assume or find(table.keys, "root underlying symbol ticker") is not None
        )
        if "root" in named and facts["root"] == named["root"] and not is_told:
            root = named["root"].upper()
            part.notice(f"the root is {root}, by the file's name (--assume root=ROOT sets another)")
        return facts


def _margins(table: Table) -> str:
    lines = ("\t".join(map(tidy, cells)).strip() for cells in (*table.title, *table.footer()))
    return "\n".join(line[:_LONGEST_MARGIN_LINE] for line in lines)
