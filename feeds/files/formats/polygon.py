"""Polygon's (now Massive's) flat files of option quotes: the best bid and offer, ask first."""

from collections.abc import Iterator

from feeds.files import quote_fields
from feeds.files.columns import QUOTE, Columns, read_rows
from feeds.files.options import ReadOptions
from feeds.files.part import Part, Row
from feeds.files.table import Table


def is_header(keys: list[str], _: ReadOptions) -> bool:
    return {"siptimestamp", "bidprice", "askprice"} <= set(keys)


def read(part: Part, table: Table) -> Iterator[Row]:
    columns = Columns(part, table, {**QUOTE, "ts": "sip_timestamp"})
    time, series = quote_fields.time_of(columns), quote_fields.series_of(columns)
    return read_rows(part, table, quote_fields.consolidated(time, series, quote_fields.market_of(columns)))
