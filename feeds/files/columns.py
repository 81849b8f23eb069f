"""Finds a table's columns by the names that vendors and people give them, and reads its rows."""

from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar

from feeds import values
from feeds.bulk import Memo
from feeds.files import text
from feeds.files.numbers import Ambiguous, tidy
from feeds.files.options import ReadOptions
from feeds.files.part import Part, Row
from feeds.files.table import Cells, Table, key

_Value = TypeVar("_Value")
_Row = TypeVar("_Row", bound=Row)
Get = Callable[[Cells], _Value]
Aliases = Mapping[str, str]  # Field -> its column's names, best first, with spaces between.

SERIES: Aliases = {
    "symbol": "option_symbol contract_symbol osi_symbol occ_symbol osi occ raw_symbol contract_id"
    " contract_name contract option option_root symbol ticker sym instrument series",
    "root": "root root_symbol underlying_symbol underlying_ticker underlying act_symbol symbol ticker",
    "expiry": "expiry expiration expiration_date expiry_date expire_date exp_date exp maturity",
    "strike": "strike strike_price",
    "right": "right option_type call_put put_call cp_flag cp pc opt_type contract_type option_right",
}
TIME: Aliases = {
    "ts": "ts timestamp quote_datetime datetime quote_timestamp quote_time time t time_utc timestamp_utc"
    " datetime_utc time_et ts_ns timestamp_ns timestamp_ms snapshot_time as_of",
    "date": "date quote_date data_date trade_date as_of_date day",
}
QUOTE: Aliases = {
    **TIME,
    **SERIES,
    "right": f"{SERIES['right']} type side",
    "bid": "bid bid_price bid_px best_bid best_bid_price nbbo_bid close_bid bid_close bp",
    "ask": "ask ask_price ask_px offer offer_price best_ask best_ask_price best_offer nbbo_ask close_ask"
    " ask_close ap",
    "bid_size": "bid_size bid_sz bid_qty bid_quantity best_bid_size close_bid_size size_bid bsize bs",
    "ask_size": "ask_size ask_sz ask_qty ask_quantity offer_size offer_qty best_ask_size best_offer_size"
    " close_ask_size size_ask asize as",
    "venue": "venue exchange participant",
    "condition": "condition conditions quote_condition quote_type",
    "underlying_bid": "underlying_bid underlying_bid_price",
    "underlying_ask": "underlying_ask underlying_ask_price",
    "underlying_price": "underlying_price active_underlying_price underlying_last stock_price spot",
}
ORDER: Aliases = {
    **TIME,
    **SERIES,
    "type": "type input",
    "order_type": "order_type ord_type",
    "member": "member account trader",
    "id": "id order_id client_order_id cl_ord_id",
    "side": "side buy_sell action direction",
    "qty": "qty quantity contracts order_qty size",
    "price": "price limit_price limit px",
    "tif": "tif time_in_force",
    **{name: name for name in ("legs", "origin", "route", "protection_mpvs", "auction", "ixabbo", "new_id")},
    **{name: name for name in ("bid", "bid_size", "ask", "ask_size", "kind", "venue", "condition")},
    **{name: name for name in ("state", "tag", "weekly")},
}
FIELDS = tuple({**QUOTE, **ORDER})

_CELLS_REMEMBERED = 20_000


def find_column(keys: list[str], field: str, aliases: Aliases, options: ReadOptions) -> int | None:
    """What --column names comes first. A file without that column goes by the usual names."""
    if (named := options.columns.get(field)) and key(named) in keys:
        return keys.index(key(named))
    taken = {key(name) for name in options.columns.values()} - {key(field)}
    names = aliases.get(field, "").replace("_", "").split()
    return next((keys.index(name) for name in names if name in keys and name not in taken), None)


class Columns:
    def __init__(
        self, part: Part, table: Table, aliases: Aliases, positions: Mapping[str, int] | None = None
    ):
        """`positions` places the fields whose columns cannot be told by name."""
        self.part = part
        self.table = table
        self._positions = {field: find_column(table.keys, field, aliases, part.options) for field in aliases}
        self.assumed = {field: value for field, value in part.options.assume.items() if field in aliases}
        self._by_name = not positions
        self._positions.update(positions or {})
        for field, name in part.options.columns.items():
            if field in aliases and key(name) not in table.keys:
                part.notice(f"--column {field}: this file has no column {values.shown(name)}")

    def position(self, field: str) -> int | None:
        return self._positions.get(field)

    def has(self, field: str) -> bool:
        return self.position(field) is not None or field in self.assumed

    def optional(self, field: str, parse: Callable[[str], _Value]) -> Get[_Value] | None:
        return self.required(field, parse) if self.has(field) else None

    def required(
        self, field: str, parse: Callable[[str], _Value], remembered: int = _CELLS_REMEMBERED
    ) -> Get[_Value]:
        """Reads the field from a row. Cells repeat a great deal, so each spelling is parsed once."""
        if (at := self.position(field)) is None:
            value = self._assumed(field, parse)
            return lambda _: value
        name = self.table.names[at]
        if self._by_name and self.table.keys.count(self.table.keys[at]) > 1:
            raise self.part.refusal(f"two columns are named {values.shown(name)}; rename one")

        def parse_cell(cell: str) -> _Value:
            try:
                return parse(tidy(cell))
            except ValueError as error:
                raise ValueError(f"{values.shown(name)[1:-1]}: {error}") from None

        parsed = Memo(parse_cell, remembered)
        return lambda cells: parsed[cells[at]]

    def _assumed(self, field: str, parse: Callable[[str], _Value]) -> _Value:
        if field not in self.assumed:
            raise self.part.refusal(
                f"no column for {field}: name it with --column {field}=NAME, or give --assume {field}=VALUE"
            )
        try:
            return parse(self.assumed[field])
        except (ValueError, Ambiguous) as error:
            raise self.part.refusal(f"--assume {field}: {error}") from None


def read_rows(part: Part, table: Table, *readers: Get[_Row | None], ragged: bool = False) -> Iterator[_Row]:
    """What each reader makes of each row. A bad call does not cost the put beside it.

    Rows that are `ragged` may leave out their last cells, as people do. A vendor's short row is damaged.
    """
    width, source = len(table.names), part.source
    for number, cells in table.rows():
        source.rows += 1
        if len(cells) != width:
            if (len(cells) < width and not ragged) or any(map(tidy, cells[width:])):
                too_long = sum(map(len, cells)) + len(cells) > text.MAX_LINE_BYTES
                cause = f"{len(cells)} cells under a header of {width}"
                cause += ": the row is cut short" if len(cells) < width else ""
                part.bad_row(number, text.LINE_TOO_LONG if too_long else cause)
                continue
            cells += [""] * (width - len(cells))
        fault = None
        for reader in readers:
            try:
                row = reader(cells)
            except ValueError as error:
                fault = fault or str(error)
            except Ambiguous as error:
                raise part.refusal(str(error), number) from None
            else:
                if row is not None:
                    yield row
        if fault:
            part.bad_row(number, fault)
