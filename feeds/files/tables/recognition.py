"""Finds the tables in a file, and the layout of each."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import tee

from feeds.files.layouts.layout import Layout
from feeds.files.layouts.own import QUOTES
from feeds.files.part import Part, Row
from feeds.files.tables import quotes
from feeds.files.tables.delimited import Blocks, possible_tables
from feeds.files.tables.names import QUOTE, SERIES, find, key
from feeds.files.tables.table import PARQUET, WORKBOOK, Table
from feeds.values import shown

Found = tuple[Table, Layout]
Reader = Callable[[Part], Iterator[Row]]


def layout_of(part: Part, table: Table, layouts: Sequence[Layout]) -> Found | None:
    return next(((table, layout) for layout in layouts if layout.fits(part, table)), None)


def in_text(part: Part, blocks: Blocks, layouts: Sequence[Layout]) -> Found | None:
    """Finds the first header with a layout. One that names no series may be a title, so it comes last."""
    unnamed = None
    for table in possible_tables(blocks, part.options):
        if found := layout_of(part, table, layouts):
            if found[1] is not QUOTES or any(
                find(table.keys, names) is not None for names in SERIES.values()
            ):
                return found
            unnamed = unnamed or found
    return unnamed


def _headless(part: Part, layouts: Sequence[Layout]) -> Found | None:
    for table in possible_tables(part.blocks, part.options):
        first_row = ",".join(name.replace(",", ".") for name in table.names)
        for layout in layouts:
            for pattern, header in layout.headless:
                if re.match(pattern, first_row, re.IGNORECASE) and layout.is_marked(part, table):
                    part.notice(f"no header: its first columns are read as {', '.join(header.split())}")
                    rows = table.as_a_row_under(header.split())
                    if rows.lines_above:
                        part.notice(
                            f"its rows start at line {rows.lines_above + 1}: what is above is not read"
                        )
                    return rows, layout
    return None


def read(table: Table, layout: Layout, part: Part) -> Iterator[Row]:
    if layout.zone:
        table.times.zone = part.options.zone or layout.zone
    if find(table.keys, layout.last_column) is not None:
        # If the columns have been put in another order, some that are needed may follow it.
        needed = [layout.last_column, *{**QUOTE, **layout.columns}.values()]
        needed += map(key, part.options.columns.values())
        needed += [layout.trades.unless.column] if layout.trades and layout.trades.unless else []
        table.cut_after(max(find(table.keys, names) or 0 for names in needed))
    if layout.aside:
        table.set_aside(re.compile(layout.aside))
    return layout.read(part, table) if layout.read else quotes.read(part, table, layout)


def _in_sheets(part: Part, layouts: Sequence[Layout]) -> Iterator[tuple[str, Found | None]]:
    from feeds.files.tables.sheets import sheets

    for name, blocks in sheets(part):
        yield name, in_text(part, blocks, layouts)


def _read_sheets(sheets: Iterable[tuple[str, Found | None]], part: Part) -> Iterator[Row]:
    """Reads every sheet with a table in it, such as one of calls and one of puts."""
    for name, found in sheets:
        if found is None:
            part.notice(f"passed over the sheet {shown(name)}, which has no quotes or orders")
        else:
            found[0].unit = f"sheet {shown(name)}, row"
            yield from read(*found, part)


def recognise(part: Part, layouts: Sequence[Layout]) -> tuple[str, Reader] | None:
    """Returns the name of the file's format and its reader, or None. Raises Refused."""
    if part.head.startswith(WORKBOOK):
        looked_at, sheets = tee(_in_sheets(part, layouts))
        found = next((found for _, found in looked_at if found), None)
        return found and (f"{found[1].name} in xlsx", partial(_read_sheets, sheets))
    if part.head.startswith(PARQUET):
        from feeds.files.tables.parquet import Parquet

        found = layout_of(part, Parquet(part), layouts)
        return found and (f"{found[1].name} in Parquet", partial(read, *found))
    found = in_text(part, part.blocks, layouts) or _headless(part, layouts)
    return found and (found[1].name, partial(read, *found))
