"""Writes inputs as our JSON Lines: plain, gzip or zstd."""

import gzip
import os
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Self

import orjson
import zstandard

from exchange.inputs import CONDITIONS, Input, Quote, Quotes
from exchange.prices import dollars
from feeds import wire
from feeds.bulk import Memo
from feeds.files.formats.jsonl import MARKER, VERSION
from feeds.files.source import Refused

_DOLLARS = Memo(dollars, 200_000)
_ENDINGS = {condition: f',"condition":"{condition}"}}\n' if condition else "}\n" for condition in CONDITIONS}


def _quote_lines(rows: list[Quote]) -> bytes:
    """What `wire.encode_quote` gives, several times faster. No field of a quote needs escaping."""
    prices, endings = _DOLLARS, _ENDINGS
    lines = [
        f'{{"type":"quote","ts":{ts},"symbol":"{symbol}","venue":"{venue}","bid":"{prices[bid]}",'
        f'"bid_size":{bid_size},"ask":"{prices[ask]}","ask_size":{ask_size}{endings[condition]}'
        for ts, symbol, venue, bid, bid_size, ask, ask_size, condition in rows
    ]
    return "".join(lines).encode()


class Recording:
    """A context manager. The path's suffix chooses the compression, and "-" is standard output.

    The same inputs and flushes give the same bytes. A file that cannot be created is Refused; a write
    that fails raises OSError.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = os.fspath(path)
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        self._out: IO[bytes] | gzip.GzipFile = sys.stdout.buffer
        if self._path != "-":
            try:
                file = self._out = self._stack.enter_context(Path(self._path).open("wb"))
            except OSError as error:
                raise Refused(f"{self._path}: {error.strerror}") from None
            suffix = Path(self._path).suffix.lower()
            if suffix == ".gz":
                self._out = self._stack.enter_context(gzip.GzipFile("", "wb", 3, file, mtime=0))
            elif suffix in (".zst", ".zstd"):
                compressor = zstandard.ZstdCompressor(write_checksum=True)
                self._out = self._stack.enter_context(compressor.stream_writer(file, closefd=False))
        self._out.write(f"{MARKER} {VERSION}\n".encode())
        return self

    def __exit__(self, *_: object) -> None:
        with self._stack:
            self.flush()

    def write(self, item: Input) -> None:
        if isinstance(item, Quotes):
            self._out.write(_quote_lines(item.rows))
        else:
            self._out.write(orjson.dumps(wire.encode(item)[0], option=orjson.OPT_APPEND_NEWLINE))

    def flush(self) -> None:
        """Makes all that was written readable, even if the process then dies."""
        self._out.flush()
