"""Declares the tables of splits and dividends: Lean's factor files, yfinance's, and our own."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from feeds.files.layouts.layout import Layout
from feeds.files.options import ReadOptions
from feeds.files.part import Part, Row
from feeds.files.tables.names import ACTION, QUOTE, find
from feeds.files.tables.table import Table

_FACTOR = r"(?:[0-9.]+(?:e[-+][0-9]+)?|inf)"
_UP_TO_ONE = r"(?:0?\.[0-9]+|[01](?:\.0*)?|[0-9](?:\.[0-9]*)?e-[0-9]+|1(?:\.0*)?e\+0+)"


def _header(*needed: str) -> Callable[[list[str], ReadOptions], bool]:
    """Returns a test for a header that has one name from each list, and no quotes."""
    return lambda keys, _: (
        all(find(keys, names) is not None for names in needed) and find(keys, QUOTE["bid"]) is None
    )


def _reader(name: str) -> Callable[[Part, Table], Iterator[Row]]:
    def read(part: Part, table: Table) -> Iterator[Row]:
        from feeds.files.tables import actions  # It brings pyarrow, which is slow to import.

        return actions.READERS[name](part, table)

    return read


def _factors_after(day: str) -> tuple[tuple[str, str]]:
    row = rf" *(?:{day}) *, *{_UP_TO_ONE} *, *{_FACTOR} *(,[ 0-9.e+-]*(,[a-z]*)?)?$"
    return ((row, "date price_factor split_factor close"),)


def _is_history(keys: list[str], options: ReadOptions) -> bool:
    """Returns True for yfinance's columns. `yf.download` heads its dates `Price`, and puts them first."""
    is_download = keys[:1] == ["price"] or {"price", "dividends", "stocksplits"} <= {*keys}
    return _header("date datetime", "dividends stock_splits")(["date"] * is_download + keys, options)


LEAN = Layout(
    name="lean-factors",
    header=("date price_factor split_factor",),
    headless=_factors_after(r"[0-9]{8}(?:\.0+)?|[0-9]{2}(?:[. ][0-9]{3}){2}"),
    read=_reader("lean"),
)
# With dates in another form it could be any table of prices, so it must also have Lean's last row.
LEAN_WITH_OTHER_DATES = replace(
    LEAN,
    header=(),
    headless=_factors_after(r"[0-9]{5}|[0-9]{1,4}[-/. ]\w{1,9}[-/. ][0-9]{1,4}(?:[ T]00:00(?::00)?)?"),
    # That is the last day of 2050, which a spreadsheet numbers 55153, with both factors at 1.
    mark=r"(?m)^(?:55153|(?=[^\t]*31)[^\t]*50\b[^\t]*)(?:\t *1(?:[.,]0*)?(?:e\+0+)?){2}(?:\t|$)",
)
YFINANCE = Layout(name="yfinance-actions", header=_is_history, read=_reader("yfinance"))
OWN = Layout(
    name="actions-csv",
    header=_header("ex_date", f"{ACTION['dividend']} {ACTION['split']} new"),
    read=_reader("own"),
)
