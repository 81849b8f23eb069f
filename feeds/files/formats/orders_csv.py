"""Orders as a table, with the JSON form's fields as columns. A `type` column adds cancels and the rest."""

import difflib
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import orjson

from exchange.day.calendar import ts_of
from exchange.inputs import Input
from feeds import values, wire
from feeds.files import quote_fields
from feeds.files.columns import ORDER, SERIES, TIME, Columns, Get, find_column, read_rows
from feeds.files.options import ReadOptions
from feeds.files.part import Part, Row
from feeds.files.table import Cells, Table, key

DEFAULT_MEMBER = "trader"

_COUNTS = ("qty", "protection_mpvs", "bid_size", "ask_size")
_FLAGS = ("route", "auction", "ixabbo", "weekly")
_WORDS = ("type", "order_type", "side", "tif", "origin", "kind", "state")
_TEXTS = ("member", "id", "new_id", "tag", "venue", "condition")
_TRUTH = dict.fromkeys(("true", "yes", "y", "t", "1"), True) | dict.fromkeys(
    ("false", "no", "n", "f", "0"), False
)
_SPELLINGS = {
    **dict.fromkeys(("b", "bto", "btc", "buy_to_open", "buy_to_close"), "buy"),
    **dict.fromkeys(("s", "sto", "stc", "sell_to_open", "sell_to_close"), "sell"),
    "mkt": "market",
    "lmt": "limit",
    "new": "order",
}
# A sheet tends to repeat an order's cells on the row that cancels or replaces it.
_KEPT = {"cancel": ("member", "id"), "replace": ("member", "id", "new_id", "qty", "price")}
_OSI = r"(?:O:)?[A-Z0-9.]{1,6} *[0-9]{6}[CP][0-9]{8}"
_RATIO_FIRST = re.compile(
    rf"[\s,;|]*(?P<ratio>[-+]?[0-9]+)(?: *[*:] *| ?x +| +)(?P<symbol>{_OSI}|[A-Z][A-Z.]*)", re.I
)
_RATIO_LAST = re.compile(rf"[\s,;|]*(?P<symbol>{_OSI}|[A-Z][A-Z.]*)[ :=]+(?P<ratio>[-+]?[0-9]+)", re.I)


def is_header(keys: list[str], options: ReadOptions) -> bool:
    def has(*fields: str) -> bool:
        return all(find_column(keys, field, ORDER, options) is not None for field in fields)

    # A table of trades has a side and a size too, and often the bid and ask at the time.
    is_priced = has("price") or has("order_type")
    return has("type", "member", "id") or (
        has("side", "qty") and is_priced and (has("member") or not has("bid"))
    )


def _legs(cell: str) -> object:
    """`+1 SYMBOL -2 SYMBOL`, `SYMBOL:1 SYMBOL:-2`, or the JSON form."""
    if cell.startswith("["):
        return orjson.loads(cell)
    for pattern in (_RATIO_FIRST, _RATIO_LAST):
        legs, at = [], 0
        while leg := pattern.match(cell, at):
            legs.append(leg.groupdict())
            at = leg.end()
        if at == len(cell):
            return legs
    raise ValueError(f"{values.shown(cell)} is not like +1 XYZ270115C00050000 -1 XYZ270115C00055000")


def _word(cell: str) -> str:
    word = re.sub(r"[ -]", "_", cell.lower().removesuffix("."))
    return _SPELLINGS.get(word, word)


def _fields(columns: Columns) -> dict[str, Get[Any]]:
    number = columns.table.numbers.plain
    parsers: dict[str, Callable[[str], Any]] = {
        **dict.fromkeys(_TEXTS, str),
        **dict.fromkeys(_WORDS, _word),
        **dict.fromkeys(_COUNTS, columns.table.numbers.count),
        **dict.fromkeys(("bid", "ask"), number),
        **dict.fromkeys(_FLAGS, lambda cell: _TRUTH.get(cell.lower(), cell)),
        "price": lambda cell: "market" if _word(cell) == "market" else number(cell),
        "legs": _legs,
    }

    def unless_empty(parse: Callable[[str], Any], cell: str) -> Any:
        return parse(cell) if cell else None

    return {
        field: columns.required(field, partial(unless_empty, parse))
        for field, parse in parsers.items()
        if columns.has(field)
    }


def _check_names(columns: Columns) -> None:
    """A mistyped name must not change an order, and a column of notes must not refuse a file."""
    used = {columns.position(field) for field in ORDER}
    absent = {
        key(field): field for field in ORDER if not columns.has(field) and field not in (*SERIES, *TIME)
    }
    for at, name in enumerate(columns.table.names):
        if at not in used and name:
            if close := difflib.get_close_matches(key(name)[:64], absent, n=1, cutoff=0.85):
                raise columns.part.refusal(
                    f"the column {values.shown(name)}: did you mean {absent[close[0]]!r}?"
                )
            columns.part.notice(f"the column {values.shown(name)} is not used (--column gives it a field)")


class _Reader:
    def __init__(self, part: Part, table: Table) -> None:
        self._part = part
        self._columns = columns = Columns(part, table, ORDER)
        _check_names(columns)
        self._fields = _fields(columns)
        self._time = quote_fields.time_of(columns, date_alone=ts_of)
        named = columns.has("symbol") or columns.has("root")
        self._series = quote_fields.series_of(columns) if named else None
        self._underlying = columns.optional("root", str)
        self._ts = 0

    def _is_blank(self, cells: Cells, *fields: str) -> bool:
        positions = [at for field in fields if (at := self._columns.position(field)) is not None]
        return bool(positions) and not any(cells[at].strip() for at in positions)

    def __call__(self, cells: Cells) -> Input:
        if not self._is_blank(cells, "ts" if self._columns.has("ts") else "date"):
            self._ts = self._time(cells)
        message = {field: value for field, read in self._fields.items() if (value := read(cells)) is not None}
        kind = self._take_type(message)
        if kind in _KEPT:
            message = {field: message[field] for field in _KEPT[kind] if field in message}
        elif kind in ("mass_cancel", "session"):
            message["underlying"] = (self._underlying and self._underlying(cells)) or None
        elif self._series and "legs" not in message and not self._is_blank(cells, *SERIES):
            message["symbol"] = self._series(cells)
        if kind in ("order", *_KEPT) and not self._columns.has("member"):
            self._part.notice(f"no member column: using {DEFAULT_MEMBER} (--assume member=NAME sets another)")
            message["member"] = DEFAULT_MEMBER
        if kind == "order" and not self._columns.has("id"):
            self._part.notice("no id column: the orders are numbered from 1")
            message["id"] = next(self._part.reading.order_numbers)
        return wire.decode({**message, "type": kind, "ts": self._ts})

    def _take_type(self, message: wire.Message) -> str:
        kind: str = message.pop("type", "order")
        priced = message.pop("order_type", None)
        if kind in ("limit", "market"):
            kind, priced = "order", kind
        if priced not in (None, "limit", "market"):
            raise ValueError(f"order type: {values.shown(priced)} is neither limit nor market")
        if priced == "market" and message.setdefault("price", "market") != "market":
            if values.price(message["price"]):
                raise ValueError("price: a market order has none")
            message["price"] = "market"
        return kind


def read(part: Part, table: Table) -> Iterator[Row]:
    return read_rows(part, table, _Reader(part, table), ragged=True)
