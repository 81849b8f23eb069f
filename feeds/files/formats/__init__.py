"""Lists the formats, and recognises a file's format by its content.

Tables are all one format here, and `feeds.files.layouts` tells them apart.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from exchange.terms.quotes import Quotes
from feeds.files.containers.streams import Damaged
from feeds.files.formats import databento_dbn, json_chains, jsonl, lean, opra_pcap, parquet_recording
from feeds.files.layouts import LAYOUTS
from feeds.files.part import Part, ReadContext, Row
from feeds.files.source import Refused, Source, Unrecognised, is_option
from feeds.files.tables.table import PARQUET, WORKBOOK
from feeds.values import shown


@dataclass(frozen=True, slots=True)
class Format:
    name: str
    read: Callable[[Part], Iterator[Row]]


# The more specific formats come first.
_BY_CONTENT = (
    (parquet_recording.matches, Format("paperpit-parquet", parquet_recording.read)),
    (opra_pcap.matches, Format("opra-pcap", opra_pcap.read)),
    (databento_dbn.matches, Format("databento-dbn", databento_dbn.read)),
    (lean.matches, Format("lean", lean.read)),
    *((chain.matches, Format(chain.name, partial(json_chains.read, chain))) for chain in json_chains.CHAINS),
    (jsonl.is_array, Format("json", jsonl.read_array)),
    (jsonl.is_lines, Format("jsonl", jsonl.read_lines)),
)
_TABLES = {layout.name for layout in LAYOUTS}
NAMES = tuple(sorted({*(found.name for _, found in _BY_CONTENT), *_TABLES}))

_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "this is an old or protected workbook; save it as xlsx or CSV",
    b"SQLite format 3": "this is a database; `paperpit export` writes its journal as a file",
    b"BZh91AY": "this is bzip2; unpack it, or use gzip, zstd or zip",
    b"\xfd7zXZ": "this is xz; unpack it, or use gzip, zstd or zip",
    b"7z\xbc\xaf": "this is 7-Zip; unpack it, or use gzip, zstd or zip",
    b"version https://git-lfs": "this is a Git LFS pointer, not the file; run `git lfs pull`",
}
_NO_HEADER = "no header with a bid and an ask, or with an order's side, qty and price"
_NAME_THEM = "--column FIELD=NAME says which column is which"
_MOST_BYTES_TRIED = 16 << 20  # A larger file is not read again in search of a format that suits it.
_TAR_MAGIC = slice(257, 262)


def _as_table(part: Part, only: str | None = None) -> Format | None:
    from feeds.files.tables import recognition  # It brings pyarrow, which is slow to import.

    found = recognition.recognise(part, [layout for layout in LAYOUTS if only in (None, layout.name)])
    return found and Format(*found)


def _why_not(part: Part) -> str:
    if part.head.startswith((PARQUET, WORKBOOK)):
        return f"{_NO_HEADER}; {_NAME_THEM}"
    first = next((line for line in part.head_lines if line.strip()), "")
    if "\0" in first or not first.replace("\t", "").isprintable():
        return "not in a format that paperpit reads"
    if first.lstrip().startswith("<"):
        return "this is a web page or XML, not data; the download may have failed"
    if first.lstrip().startswith(("{", "[")):
        return "JSON, but neither a chain that paperpit knows nor its own inputs, which go one to a line"
    return f"{_NO_HEADER} (it starts {shown(first)}); {_NAME_THEM}"


def recognise(part: Part) -> Format:
    """Returns the part's format. Raises Unrecognised."""
    named = part.options.format
    foreign = next((cause for magic, cause in _FOREIGN.items() if part.head.startswith(magic)), None)
    if part.head[_TAR_MAGIC] == b"ustar":
        foreign = "this is a tar archive; unpack it, or use zip"
    if foreign:
        raise Unrecognised(f"{part.name}: {foreign}")
    # A format that has been named goes first, and is the last resort. Other files may still be in any.
    found = (
        (_as_table(part, named) if named in _TABLES else None)
        or next((found for matches, found in _BY_CONTENT if matches(part)), None)
        or _as_table(part)
        or _named_or_refused(part)
    )
    return Format(found.name, partial(_read, found))


def _read(found: Format, part: Part) -> Iterator[Row]:
    """Reads a part. If it is refused from the start, the message names any format that would read it."""
    rows = found.read(part)
    try:
        first = next(rows, None)
    except Refused as refusal:
        if "limit" in str(refusal) or not (advice := _advice(part, found.name)):
            raise
        raise Refused(f"{refusal}{advice}") from None
    if first is not None:
        yield first
        yield from rows


def _advice(part: Part, tried: str = "") -> str:
    if part.stream.stored_bytes > _MOST_BYTES_TRIED or part.head.startswith(WORKBOOK):
        return ""
    is_json = "".join(part.head_lines).lstrip().startswith(("{", "["))
    if is_json:  # --format overrules a table's layout, and never what JSON is recognised as.
        names = [] if tried else [chain.name for chain in json_chains.CHAINS]
    else:
        names = sorted({layout.name for layout in LAYOUTS if tried or (layout.headless and layout.mark)})
    suited = (name for name in names if name != tried.partition(" ")[0] and _reads_as(part, name))
    return next((f"; it can be read with --format {name}" for name in suited), "")


def _reads_as(part: Part, name: str) -> bool:
    """Returns True if a format finds options' quotes or actions, and no bad row, at the start of the part."""
    context = ReadContext(replace(part.options, format=name, strict=True), None)
    trial = Part(part.stream, part.base_name, Source(part.name), context)
    with suppress(Refused, Damaged):
        found = _as_table(trial, name) if name in _TABLES else _named_or_refused(trial)
        run = found and next((item for item in found.read(trial) if isinstance(item, Quotes)), None)
        if any(history.splits or history.dividends for history in context.actions.histories):
            return True
        return bool(run and run.columns["ask"].any() and any(map(is_option, context.symbols.names)))
    return False


def _named_or_refused(part: Part) -> Format:
    for _, found in _BY_CONTENT:
        if found.name == part.options.format:
            return found
    raise Unrecognised(f"{part.name}: {_why_not(part)}{_advice(part)}")
