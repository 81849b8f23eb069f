"""The formats, and which of them a file is in. Each module knows its own by the content."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from feeds.files.formats import (
    cboe_csv,
    cboe_json,
    databento_csv,
    databento_dbn,
    datashop,
    jsonl,
    lean,
    opra_pcap,
    optionsdx,
    orders_csv,
    polygon,
    quotes_csv,
    thetadata,
)
from feeds.files.options import ReadOptions
from feeds.files.part import Part, Row
from feeds.files.source import Unrecognised
from feeds.files.streams import Damaged
from feeds.files.table import Table, lines_of
from feeds.values import shown


@dataclass(frozen=True, slots=True)
class Format:
    name: str
    read: Callable[[Part], Iterator[Row]]
    in_order: Callable[[Part], bool] | None = None  # A quick check that lets a file skip the sorter.


class _TableFormat(Protocol):
    def is_header(self, keys: list[str], options: ReadOptions, /) -> bool: ...
    def read(self, part: Part, table: Table, /) -> Iterator[Row]: ...


# In both, the more particular come first.
_BY_CONTENT = (
    (opra_pcap.matches, Format("opra-pcap", opra_pcap.read)),
    (databento_dbn.matches, Format("databento-dbn", databento_dbn.read)),
    (lean.matches, Format("lean", lean.read)),
    (cboe_json.matches, Format("cboe-json", cboe_json.read)),
    (jsonl.is_array, Format("json", jsonl.read_array)),
    (jsonl.is_lines, Format("jsonl", jsonl.read_lines, jsonl.in_order)),
)
_BY_HEADER: dict[str, _TableFormat] = {
    "cboe-csv": cboe_csv,
    "datashop": datashop,
    "databento-csv": databento_csv,
    "polygon": polygon,
    "thetadata": thetadata,
    "optionsdx": optionsdx,
    "orders-csv": orders_csv,
    "quotes-csv": quotes_csv,
}
NAMES = tuple(sorted([*(found.name for _, found in _BY_CONTENT), *_BY_HEADER]))

_FOREIGN = {
    b"PAR1": "this is Parquet; save it as CSV",
    b"PK\x03\x04": "this is a zip inside another archive; unpack the outer one",
    b"\xd0\xcf\x11\xe0": "this is a spreadsheet's own format; save it as CSV",
    b"SQLite format 3": "this is a database; `paperpit export` writes its journal as a file",
    b"BZh91AY": "this is bzip2; unpack it, or use gzip, zstd or zip",
    b"\xfd7zXZ": "this is xz; unpack it, or use gzip, zstd or zip",
    b"7z\xbc\xaf": "this is 7-Zip; unpack it, or use gzip, zstd or zip",
    b"version https://git-lfs": "this is a Git LFS pointer, not the file; run `git lfs pull`",
}
_TAR_MAGIC = slice(257, 262)


def _by_header(part: Part, only: str | None) -> Format | None:
    options = part.options
    candidates = {name: found for name, found in _BY_HEADER.items() if only in (None, name)}

    def owner(keys: list[str]) -> str | None:
        return next((name for name, found in candidates.items() if found.is_header(keys, options)), None)

    with suppress(Damaged):
        table = Table.find(lambda: lines_of(part.blocks()), owner, options)
        if table and (name := owner(table.keys)):
            return Format(name, partial(_read_table, candidates[name], table))
    return None


def _read_table(found: _TableFormat, table: Table, part: Part) -> Iterator[Row]:
    return found.read(part, table)


def _why_not(part: Part) -> str:
    first = next((line for line in part.head_lines if line.strip()), "")
    if "\0" in first or not first.replace("\t", "").isprintable():
        return "not in a format that paperpit reads"
    if first.lstrip().startswith("<"):
        return "this is a web page or XML, not data; the download may have failed"
    if first.lstrip().startswith(("{", "[")):
        return "JSON, but neither a Cboe chain nor paperpit's inputs, which go one to a line"
    return (
        f"no header with a bid and an ask, or with an order's side, qty and price "
        f"(it starts {shown(first)}); --column FIELD=NAME says which column is which"
    )


def recognise(part: Part) -> Format:
    """Raises Unrecognised."""
    named = part.options.format
    foreign = next((cause for magic, cause in _FOREIGN.items() if part.head.startswith(magic)), None)
    if part.head[_TAR_MAGIC] == b"ustar":
        foreign = "this is a tar archive; unpack it, or use zip"
    if foreign:
        raise Unrecognised(f"{part.name}: {foreign}")
    # A format that has been named goes first, and is the last resort. Other files may still be in any.
    return (
        (_by_header(part, named) if named in _BY_HEADER else None)
        or next((found for matches, found in _BY_CONTENT if matches(part)), None)
        or _by_header(part, None)
        or _named_or_refused(part)
    )


def _named_or_refused(part: Part) -> Format:
    for _, found in _BY_CONTENT:
        if found.name == part.options.format:
            return found
    raise Unrecognised(f"{part.name}: {_why_not(part)}")
