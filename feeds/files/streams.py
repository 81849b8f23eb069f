"""A file's bytes in bounded chunks, with gzip and zstd taken off, whatever the file is called."""

import zlib
from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import zstandard

from feeds.files.source import Refused

CHUNK_BYTES = 1 << 17
MAX_LAYERS = 2
MAX_EXPANSION = 1_000  # Quotes compress about tenfold.
FREE_EXPANSION_BYTES = 64 << 20  # Below this, any ratio is let through.
CUT_SHORT = "the file is cut short"

_GZIP = b"\x1f\x8b"
_ZSTD = b"\x28\xb5\x2f\xfd"
_ZSTD_SKIPPABLE = b"\x2a\x4d\x18"  # After a first byte that varies. pzstd starts with such a frame.
_ZSTD_BITE = 1024  # zstd has no limit on its output, so its input is rationed: this gives at most 32 MiB.


class Damaged(Exception):
    """No more can be read. What came before is good."""


def peek(chunks: Iterable[bytes], size: int) -> tuple[bytes, Iterator[bytes]]:
    """The first `size` bytes, and the chunks as they were. Damage is left for their reader to meet."""
    rest = iter(chunks)
    head = b""
    try:
        while len(head) < size and (chunk := next(rest, None)) is not None:
            head += chunk
    except Damaged as damage:
        rest = _raising(damage)
    return head[:size], chain([head], rest)


def _raising(damage: Damaged) -> Iterator[bytes]:
    yield from ()
    raise damage


def _gunzip(chunks: Iterator[bytes]) -> Iterator[bytes]:
    member = None
    for data in chunks:
        while data := data if member else data.lstrip(b"\0"):
            member = member or zlib.decompressobj(zlib.MAX_WBITS | 16)
            try:
                yield member.decompress(data, CHUNK_BYTES)
            except zlib.error as error:
                raise Damaged(f"the gzip data is damaged ({error})") from None
            data, member = (member.unused_data, None) if member.eof else (member.unconsumed_tail, member)
    if member:
        yield member.flush()
        if not member.eof:
            raise Damaged(CUT_SHORT)


def _unzstd(chunks: Iterator[bytes]) -> Iterator[bytes]:
    decompressor, frame = zstandard.ZstdDecompressor(), None
    for chunk in chunks:
        for start in range(0, len(chunk), _ZSTD_BITE):
            data = chunk[start : start + _ZSTD_BITE]
            while data:
                frame = frame or decompressor.decompressobj()
                try:
                    plain = frame.decompress(data)
                except zstandard.ZstdError as error:
                    raise Damaged(f"the zstd data is damaged ({error})") from None
                for at in range(0, len(plain), CHUNK_BYTES):
                    yield plain[at : at + CHUNK_BYTES]
                data, frame = (frame.unused_data, None) if frame.eof else (b"", frame)
    if frame:
        raise Damaged(CUT_SHORT)


def _decompressor(head: bytes) -> Callable[[Iterator[bytes]], Iterator[bytes]] | None:
    if head.startswith(_GZIP):
        return _gunzip
    return _unzstd if head == _ZSTD or head[1:] == _ZSTD_SKIPPABLE else None


def check_expansion(name: str, packed_bytes: int, plain_bytes: int) -> None:
    if plain_bytes > max(FREE_EXPANSION_BYTES, packed_bytes * MAX_EXPANSION):
        raise Refused(f"{name}: it unpacks to more than {MAX_EXPANSION:,} times its size, which is the limit")


class Stream:
    """Bytes that can be read from the start as often as needed, even by two readers at once."""

    def __init__(self, name: str, stored: Callable[[], Iterable[bytes]], stored_bytes: int) -> None:
        self.name = name
        self._stored = stored
        self.stored_bytes = stored_bytes
        self._position = 0

    def __iter__(self) -> Iterator[bytes]:
        """Raises Damaged after the last good chunk."""
        head, chunks = peek(self._tracked(), len(_ZSTD))
        layers = 0
        while decompress := _decompressor(head):
            if (layers := layers + 1) > MAX_LAYERS:
                raise Refused(
                    f"{self.name}: compressed more than {MAX_LAYERS} times over, which is the limit"
                )
            head, chunks = peek(self._limited(decompress(chunks)), len(_ZSTD))
        return chunks

    def progress(self) -> float:
        """How far the latest reader has come."""
        return min(1.0, self._position / self.stored_bytes) if self.stored_bytes else 1.0

    def _tracked(self) -> Iterator[bytes]:
        position = 0
        for chunk in self._stored():
            self._position = position = position + len(chunk)
            yield chunk

    def _limited(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        plain_bytes = 0
        for chunk in chunks:
            plain_bytes += len(chunk)
            check_expansion(self.name, self.stored_bytes, plain_bytes)
            yield chunk


class ByteReader:
    """Exact counts of bytes from a stream, for binary formats."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks = iter(chunks)
        self._buffer = b""
        self._at = 0

    def _fill(self, size: int) -> bool:
        while len(self._buffer) - self._at < size:
            if (chunk := next(self._chunks, None)) is None:
                return False
            self._buffer, self._at = self._buffer[self._at :] + chunk, 0
        return True

    def more(self) -> bool:
        return self._fill(1)

    def take(self, size: int) -> bytes:
        if not self._fill(size):
            raise Damaged(CUT_SHORT)
        self._at += size
        return self._buffer[self._at - size : self._at]
