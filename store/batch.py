"""Packs and unpacks one commit's inputs, which the journal holds in a zstd frame.

Since format 2 it is a line of JSON, and then every quote of the batch in byte planes:

    {"entries": [a message, or the length of a run of quotes, ...], "planes": [0, 1, 8, ...]}

Plane `n` is byte `n` of each quote's row, and one that is all zeros is left out. In a row, `ts` is a delta
from the quote before and `ask` a delta from the bid. Similar bytes then sit together, and compress well.

Since format 3, several batches may be merged into one frame. Its header then has `batches`, which says
where each one ends.

Format 1 is a JSON array with a message, or an array of quote rows, for each entry.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate, groupby, pairwise
from typing import NamedTuple

import msgspec
import numpy as np
import orjson
from numpy.typing import NDArray

from exchange.terms.events import Json
from exchange.terms.quotes import ROW, WHOLE_ROW, Columns, Quote, Quotes, Symbols
from store.numbering import UNWANTED, Numbers, SymbolFilter, SymbolNumbering, renumber

Entry = Quotes | Json  # An entry is a run of quotes, or any other input as its message.

_ROWS_IN_CACHE = 8_192  # Turning rows into planes is several times quicker a few at a time.


class _Merged(msgspec.Struct):
    """Has a figure for each batch in each list. They are mostly alike, so they take almost no room."""

    entries: list[int]
    events: list[int]  # This is the rise in `last_seq`, counted from 0.
    waits: list[int]  # This is `last_ts`, less the time of the latest quote.


class _Header(msgspec.Struct, omit_defaults=True):
    entries: list[int | Json]
    planes: list[int]
    batches: _Merged | None = None


class End(NamedTuple):
    """Says where a batch ends, counting entries and quotes from the start of its frame."""

    entries: int
    quotes: int
    last_ts: int
    last_seq: int


class Unpacked(NamedTuple):
    entries: list[int | Json]  # A run of quotes is given as its length.
    quotes: Quotes
    ends: Sequence[End] = ()  # Only a merged frame has these.


_HEADER = msgspec.json.Decoder(_Header)
_FORMAT_1 = msgspec.json.Decoder(list[list[Quote] | Json])


def packer(entries: Sequence[Entry | orjson.Fragment], numbering: SymbolNumbering) -> Callable[[], bytes]:
    """Numbers the quotes' symbols now, and returns a function that packs the batch on any thread."""
    runs = [entry for entry in entries if isinstance(entry, Quotes) and len(entry)]
    rows = _numbered(runs, numbering) if runs else None
    listed = [len(entry) if isinstance(entry, Quotes) else entry for entry in entries]

    def pack() -> bytes:
        places, planes = ([], np.empty(0, np.uint8)) if rows is None else _to_planes(_deltas(rows))
        header = {"entries": listed, "planes": places}
        return b"".join([orjson.dumps(header, option=orjson.OPT_APPEND_NEWLINE), planes.data])

    return pack


def _uncut(runs: list[Quotes]) -> Iterator[Columns]:
    """Joins again the runs that were cut from one batch, since copying many short ones is slow."""
    whole, start, end = runs[0].whole, runs[0].start, runs[0].start
    for run in runs:
        if run.start != end or run.whole is not whole:
            yield whole.columns[start:end]
            whole, start, end = run.whole, run.start, run.start
        end += len(run.columns)
    yield whole.columns[start:end]


def _numbered(runs: list[Quotes], numbering: SymbolNumbering) -> Columns:
    rows: Columns = np.concatenate([some.view(WHOLE_ROW) for some in _uncut(runs)]).view(ROW)
    series, start = rows["series"], 0
    for symbols, alike in groupby(runs, lambda run: run.symbols):
        end = start + sum(map(len, alike))
        series[start:end] = numbering.of(symbols, series[start:end])
        start = end
    return rows


def _deltas(rows: Columns) -> Columns:
    times = rows["ts"]
    times[1:] = times[1:] - times[:-1]
    rows["ask"] -= rows["bid"]
    return rows


def _to_planes(rows: Columns) -> tuple[list[int], NDArray[np.uint8]]:
    words = rows.view(np.uint64).reshape(len(rows), -1)
    bits_used = np.array([np.bitwise_or.reduce(column) for column in words.T])
    (places,) = bits_used.view(np.uint8).nonzero()
    cells, planes = words.view(np.uint8), np.empty((len(places), len(rows)), np.uint8)
    for start in range(0, len(rows), _ROWS_IN_CACHE):
        some = slice(start, start + _ROWS_IN_CACHE)
        planes[:, some] = cells[some].T[places]
    return places.tolist(), planes.reshape(-1)


def _from_planes(places: list[int], planes: NDArray[np.uint8]) -> Columns:
    cells = np.zeros((planes.shape[1], ROW.itemsize), np.uint8)
    for start in range(0, len(cells), _ROWS_IN_CACHE):
        some = slice(start, start + _ROWS_IN_CACHE)
        cells[some].T[places] = planes[:, some]
    return cells.reshape(-1).view(ROW)


def _read(data: bytes) -> tuple[_Header, NDArray[np.uint8]]:
    end = data.index(b"\n")
    header = _HEADER.decode(data[:end])
    count = sum(entry for entry in header.entries if isinstance(entry, int))
    return header, np.frombuffer(data, np.uint8, offset=end + 1).reshape(len(header.planes), count)


def _latest_times(rows: Columns, quote_ends: list[int]) -> list[int]:
    times: list[int] = np.append(0, rows["ts"])[quote_ends].tolist()
    return times


def merge(batches: Sequence[tuple[bytes, int, int]]) -> bytes:
    """Packs several batches as one. Each is given as its packed inputs, `last_ts` and `last_seq`."""
    parts = [_read(data) for data, _, _ in batches]
    counts = [planes.shape[1] for _, planes in parts]
    ends = list(accumulate(counts))
    whole = np.zeros((ROW.itemsize, ends[-1]), np.uint8)
    for (header, planes), end, count in zip(parts, ends, counts, strict=True):
        whole[header.planes, end - count : end] = planes
    rows = _from_planes(list(range(ROW.itemsize)), whole)
    rows["ts"] = rows[
        "ts"
    ].cumsum()  # Each batch counts from 0, so this overflows, and the next line undoes it.
    rows["ts"] -= np.repeat(_latest_times(rows, [0, *ends[:-1]]), counts)
    rows["ask"] += rows["bid"]
    merged = _Merged(
        entries=[len(header.entries) for header, _ in parts],
        events=[after - before for before, after in pairwise([0, *(seq for _, _, seq in batches)])],
        waits=[ts - latest for (_, ts, _), latest in zip(batches, _latest_times(rows, ends), strict=True)],
    )
    places, planes = _to_planes(_deltas(rows)) if len(rows) else ([], np.empty(0, np.uint8))
    header = _Header([entry for header, _ in parts for entry in header.entries], places, merged)
    return b"".join([msgspec.json.encode(header), b"\n", planes.data])


def _ends(merged: _Merged, entries: list[int | Json], rows: Columns) -> list[End]:
    quotes_before = [0, *accumulate(entry if isinstance(entry, int) else 0 for entry in entries)]
    entry_ends = list(accumulate(merged.entries))
    quote_ends = [quotes_before[end] for end in entry_ends]
    times = [
        latest + wait for latest, wait in zip(_latest_times(rows, quote_ends), merged.waits, strict=True)
    ]
    return list(map(End, entry_ends, quote_ends, times, accumulate(merged.events)))


def unpack(data: bytes, numbers: Numbers, symbols: Symbols) -> Unpacked:
    """Returns the entries and all the quotes. Those of filtered series are UNWANTED."""
    header, planes = _read(data)
    rows = _from_planes(header.planes, planes)
    rows["ts"] = rows["ts"].cumsum()
    rows["ask"] += rows["bid"]
    rows["series"] = numbers.take(rows["series"])
    ends = _ends(header.batches, header.entries, rows) if header.batches else ()
    return Unpacked(header.entries, Quotes(rows, symbols), ends)


def unpack_format_1(data: bytes, wanted: SymbolFilter | None, symbols: Symbols) -> Unpacked:
    entries = _FORMAT_1.decode(data)
    quotes = Quotes.of(row for entry in entries if isinstance(entry, list) for row in entry)
    numbers = renumber(quotes.symbols.names, wanted, symbols)
    quotes.columns["series"] = numbers.take(quotes.columns["series"])
    return Unpacked([len(e) if isinstance(e, list) else e for e in entries], Quotes(quotes.columns, symbols))


def in_runs(entries: Iterable[int | Json], quotes: Quotes) -> list[Entry]:
    found: list[Entry] = []
    end = 0
    for entry in entries:
        found.append(quotes[end : (end := end + entry)] if isinstance(entry, int) else entry)
    return found


def as_applied(unpacked: Unpacked, now: int) -> Quotes:
    """Returns the wanted quotes as one run, at the exchange's times, with each moment's start marked."""
    entries, quotes, _ = unpacked
    times, starts, at = quotes.columns["ts"], quotes.columns["new_moment"], 0
    for entry in entries:
        if not isinstance(entry, int):
            now = max(now, entry.get("ts", 0))
        elif entry:
            times[at], starts[at] = max(now, times[at]), 1
            at += entry
    np.maximum.accumulate(times, out=times)
    (rows,) = (quotes.columns["series"] != UNWANTED).nonzero()
    if len(rows) == len(quotes):
        return quotes
    found = quotes[rows]
    found.columns["new_moment"] = np.diff(starts.cumsum(dtype=np.int32)[rows], prepend=0) > 0
    return found
