"""Finds which of a table's columns holds each field, and what stands in where none does."""

import re
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from feeds.bulk import Memo
from feeds.files.fields.numbers import Ambiguous, tidy
from feeds.files.part import Part
from feeds.files.source import Refused
from feeds.files.tables.names import NO_COLUMN, Names, find, find_field, key
from feeds.files.tables.table import SECTION, Table
from feeds.values import shown

if TYPE_CHECKING:
    from feeds.files.tables.batch import Batch

# Whatever a column holds becomes integers that are 0 or more, or one of these two.
EMPTY, BAD = -1, -2

Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

_Value = TypeVar("_Value")
_CELLS_REMEMBERED = 100_000


class Field(Generic[_Value]):
    """Reads one field's cells. They repeat a great deal, so each spelling is parsed once."""

    def __init__(self, name: str, at: int | str, parse: Callable[[str], _Value], remembered: int) -> None:
        self.name = name
        self.at = at  # This is its column's index, or one cell that stands for every row's.
        self._parse = parse
        self.known: Mapping[str, _Value | int] = Memo(self._or_bad, remembered)

    def parse(self, cell: str) -> _Value:
        """Parses a cell. Raises ValueError with the column's name, or Ambiguous."""
        try:
            return self._parse(tidy(cell))
        except ValueError as error:
            raise ValueError(f"{shown(self.name)[1:-1]}: {error}") from None

    def _or_bad(self, cell: str) -> _Value | int:
        try:
            return self._parse(tidy(cell))
        except (ValueError, Ambiguous):
            return BAD


class Columns:
    """Finds each field in a column, or else in --assume, or else in `facts` from outside the rows."""

    def __init__(
        self,
        part: Part,
        table: Table,
        names: Names,
        facts: Mapping[str, str] | None = None,
        ignored: str = "",
    ) -> None:
        self.part = part
        self.table = table
        self.names_may_repeat = False
        self.respell: Mapping[str, Callable[[str], str]] = {}
        self.used: dict[int, str] = {}  # This maps each column that is read to its field.
        options = part.options
        hidden = {key(name) for name in ignored.split()} - {key(name) for name in options.columns.values()}
        keys = ["" if name in hidden else name for name in table.keys]
        self.positions = {field: find_field(keys, field, names, options) for field in names}
        self.assumed = {**(facts or {}), **{f: value for f, value in options.assume.items() if f in names}}
        for field, name in options.columns.items():
            if field in names and key(name) not in (*table.keys, NO_COLUMN):
                part.notice(f"--column {field}: this file has no column {shown(name)}")

    def position(self, field: str) -> int | None:
        return self.positions.get(field)

    def has(self, field: str) -> bool:
        return self.position(field) is not None or field in self.assumed

    def is_named(self, field: str) -> bool:
        """Returns True if --column chose the field's column."""
        return key(self.part.options.columns.get(field, "")) in filter(None, self.table.keys)

    def sample(self, field: str) -> list[str]:
        if (at := self.position(field)) is None and field in self.assumed:
            return [self.assumed[field]]
        return self.table.sample(at)

    def optional(self, field: str, parse: Callable[[str], _Value]) -> Field[_Value] | None:
        try:
            return self.required(field, parse) if self.has(field) else None
        except Refused as refusal:
            if self.position(field) is not None or field in self.part.options.assume:
                raise
            self.part.notice(f"left out {str(refusal).removeprefix(f'{self.part.name}: ')}")
            return None

    def required(
        self, field: str, parse: Callable[[str], _Value], remembered: int = _CELLS_REMEMBERED
    ) -> Field[_Value]:
        if (at := self.position(field)) is None:
            return self._assumed(field, parse)
        name = self.table.names[at]
        if not self.names_may_repeat and self.table.keys.count(self.table.keys[at]) > 1:
            pair = f", or name a call's and a put's call_{field} and put_{field}" * (field in ("bid", "ask"))
            raise self.part.refusal(f"two columns are named {shown(name)}; rename one{pair}")
        self.used.setdefault(at, field)
        if respell := self.respell.get(field):
            return Field(name, at, lambda cell: parse(respell(cell)), remembered)
        return Field(name, at, parse, remembered)

    def matching(self, names: str, pattern: str, purpose: str) -> Callable[["Batch"], Mask] | None:
        """Returns a test for rows whose cell, or the fact of that name, starts with `pattern`."""
        if (at := find(self.table.keys, names)) is not None:
            self.used.setdefault(at, purpose)
        elif names not in self.assumed:
            return None
        match = re.compile(pattern).match
        cells = self.assumed[names] if at is None else at
        field = Field(names, cells, lambda cell: int(bool(match(cell))), _CELLS_REMEMBERED)
        return lambda batch: batch.read(field) == 1

    def _assumed(self, field: str, parse: Callable[[str], _Value]) -> Field[_Value]:
        if field not in self.assumed:
            raise self.part.refusal(
                f"no column for {field}: name it with --column {field}=NAME, or give --assume {field}=VALUE"
            )
        try:
            parse(self.assumed[field])
        except (ValueError, Ambiguous) as error:
            origin = f"--assume {field}" if field in self.part.options.assume else f"the file's {field}"
            raise self.part.refusal(f"{origin}: {error}") from None
        return Field(field, self.assumed[field], parse, 1)


def record_columns(part: Part, table: Table, used: Mapping[int, str]) -> None:
    """Records which columns were used and which were not, for the summary."""
    source = part.source
    named = [(at, name) for at, name in enumerate(table.names) if name and name != SECTION]
    for at, name in named:
        if at in used:
            source.columns_used.setdefault(name, used[at])
    unused = dict.fromkeys([*source.columns_unused, *(name for _, name in named)])
    source.columns_unused = [name for name in unused if name not in source.columns_used]
