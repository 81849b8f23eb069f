"""Encodes and decodes binary feed payloads: a header, then 48-byte quotes. docs/mqtt.md has the layout.

A row can also be a sale or open interest, which a `condition` byte from 128 up marks.
Every row spells out its symbol, so a payload needs no earlier one, and any of them can be lost.
Rows are checked a column at a time. `feeds.wire` looks at a bad one only to say what is wrong with it.
"""

import struct
from functools import partial
from string import ascii_letters
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exchange.terms import sales
from exchange.terms.prices import HIGHEST_PRICE, dollars
from exchange.terms.quotes import (
    CONDITION_CODES,
    CONDITIONS,
    KIND_CODES,
    ROW,
    VENUE_CODES,
    VENUES,
    Columns,
    Quotes,
    Symbols,
    is_quote,
)
from feeds import sale_rows, values, wire
from feeds.bulk import Memo
from feeds.wire import BadInput

NAME = "binary1"  # A daemon's status lists the format by this name.
MARK = b"\xffPQ"  # No UTF-8 text, and so no JSON, starts with this.
VERSION = 1
HEADER = struct.Struct("<3sBIq")  # It holds MARK, VERSION, the count, and the first seq or -1.
QUOTE = np.dtype(
    [
        ("ts", "<i8"),
        ("bid", "<i4"),
        ("bid_size", "<i4"),
        ("ask", "<i4"),
        ("ask_size", "<i4"),
        ("symbol", "S21"),
        ("venue", "u1"),
        ("condition", "u1"),
        ("flags", "u1"),  # 1 is `new_moment`.
    ]
)
MAX_SEQ = 2**62 - 1
SALE_BYTES = dict(enumerate(sales.KINDS, 128))  # These are the `condition` bytes of rows that are not quotes.

_NUMBERS = ["ts", "bid", "bid_size", "ask", "ask_size"]
_HIGHEST = (HIGHEST_PRICE, values.MAX_SIZE, HIGHEST_PRICE, values.MAX_SIZE)
_VENUE_LETTERS = np.frombuffer(VENUES.encode(), np.uint8)
_CONDITION_LETTERS = np.array([ord(condition or "\0") for condition in CONDITIONS] + [*SALE_BYTES], np.uint8)
_UNKNOWN = 0xFFFF
_MIXERS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9], np.uint64)
_SLOT_BITS = range(12, 22)


def _codes() -> NDArray[np.uint16]:
    """Returns a table from a row's venue and condition bytes, read as one number, to our codes."""
    codes = np.full(1 << 16, _UNKNOWN, np.uint16)
    for venue in ascii_letters:
        for letter in f"\0 {ascii_letters}":
            if (condition := CONDITION_CODES.get(letter.strip("\0 ").upper())) is not None:
                codes[ord(venue) | ord(letter) << 8] = VENUE_CODES[venue.upper()] | condition << 8
        for byte, kind in SALE_BYTES.items():
            codes[ord(venue) | byte << 8] = VENUE_CODES[venue.upper()] | KIND_CODES[kind] << 8
    return codes


_CODES = _codes()


def is_binary(payload: bytes) -> bool:
    return payload.startswith(MARK)


def header_of(payload: bytes, max_quotes: int) -> tuple[int, int | None]:
    """Returns the number of quotes and the first one's sequence number. Raises BadInput."""
    if len(payload) < HEADER.size:
        raise BadInput(None, f"a binary payload starts with a header of {HEADER.size} bytes")
    _, version, count, seq = HEADER.unpack_from(payload)
    if version != VERSION:
        raise BadInput("version", f"{version} is not {VERSION}, the only binary layout that we read")
    if count > max_quotes:
        raise BadInput(None, f"the payload has {count:,} quotes; the limit is {max_quotes:,}")
    if len(payload) != (size := HEADER.size + count * QUOTE.itemsize):
        raise BadInput("count", f"{count:,} quotes make {size:,} bytes, and there are {len(payload):,}")
    if not -1 <= seq <= MAX_SEQ + 1 - count:
        raise BadInput("seq", f"{seq} is neither -1 nor a whole number from 0")
    return count, None if seq < 0 else seq


def fault_in(payload: bytes, place: int) -> BadInput:
    """Returns the error that explains why the decoder refused a row."""
    row: Any = np.frombuffer(payload, QUOTE, 1, HEADER.size + place * QUOTE.itemsize).item()
    ts, bid, bid_size, ask, ask_size, symbol, venue, condition, flags = row
    sides = {"bid": dollars(bid), "bid_size": bid_size, "ask": dollars(ask), "ask_size": ask_size}
    try:
        wire.decode_quote({"ts": ts, "symbol": symbol.decode("latin-1"), "venue": chr(venue), **sides})
    except BadInput as error:
        return error
    if flags > 1:
        return BadInput("flags", f"{flags} is neither 0 nor 1")
    if SALE_BYTES.get(condition) == sales.OPEN_INTEREST:
        return BadInput("condition", "open interest has only a quantity, in bid_size")
    if condition in SALE_BYTES:
        return BadInput("ask", "must be 0 in a sale") if ask else BadInput("price", "must be above zero")
    return BadInput("condition", f"{values.shown(chr(condition))} is not an OPRA quote type, a space or 0")


def _are_bad_sales(table: Columns) -> NDArray[np.bool_]:
    has_more = (table[sales.PRICE] | table[sales.BAR_MS]) != 0
    bad: NDArray[np.bool_] = (table["condition"] == sale_rows.OPEN_INTEREST) & has_more
    bad |= sale_rows.lack_a_price(table) | (~is_quote(table) & (table["ask"] != 0))
    return bad


class Encoder:
    def __init__(self) -> None:
        self._symbols: Symbols | None = None
        self._names = np.empty(0, QUOTE["symbol"])

    def payload(self, quotes: Quotes, first_seq: int | None = None) -> bytes:
        if quotes.symbols is not self._symbols:
            self._symbols, self._names = quotes.symbols, self._names[:0]
        if fresh := quotes.symbols.names[len(self._names) :]:
            self._names = np.append(self._names, np.array(fresh, QUOTE["symbol"]))
        columns, rows = quotes.columns, np.empty(len(quotes), QUOTE)
        rows[_NUMBERS] = columns[_NUMBERS]
        rows["symbol"] = self._names[columns["series"]]
        rows["venue"] = _VENUE_LETTERS[columns["venue"]]
        rows["condition"] = _CONDITION_LETTERS[columns["condition"]]
        rows["flags"] = columns["new_moment"]
        return HEADER.pack(MARK, VERSION, len(rows), -1 if first_seq is None else first_seq) + rows.tobytes()


class Decoder:
    """Decodes payloads, and numbers series by `symbols`, which may grow even for a refused row."""

    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        # This is a hash cache. Each slot has a symbol's 21 bytes as three words, then its number plus 1.
        self._slots = np.zeros((0, 4), np.uint64)
        self._spellings = Memo(partial(_number, symbols), 500_000)  # It serves symbols whose slot is taken.

    def quotes(self, payloads: list[bytes]) -> tuple[Quotes, NDArray[np.bool_]]:
        """Returns every row of payloads whose headers are valid, and a mask of the bad rows."""
        body = b"".join([memoryview(payload)[HEADER.size :] for payload in payloads])
        words = np.frombuffer(body, "<u8").reshape(-1, 6)
        tails = words[:, 5].copy()  # This word has five symbol bytes, venue, condition and flags.
        numbers = self._numbers(body, words[:, 3], words[:, 4], tails & (2**40 - 1))
        codes, flags = _CODES.take((tails >> 40).astype(np.uint16)), tails >> 56

        table = np.ndarray(len(words), "V32", body, strides=(QUOTE.itemsize,)).copy().view(ROW)
        table.view("<u8")[3::4] = (numbers - 1 & 2**32 - 1) | codes.astype(np.uint64) << 32 | flags << 48

        ts = table["ts"].copy()
        bad = (numbers == 0) | (codes == _UNKNOWN) | (flags > 1)
        bad |= (ts >= values.LATEST_NS) | ((ts < values.EARLIEST_NS) & (ts != 0))
        for place, highest in enumerate(_HIGHEST, 2):
            bad |= table.view("<u4")[place::8] > highest  # As unsigned, a negative value is too high.
        quotes = Quotes(table, self.symbols)
        if quotes.has_sales:
            table["condition"][bad] = 0
            bad |= _are_bad_sales(table)
        return quotes, bad

    def _numbers(self, body: bytes, *words: NDArray[Any]) -> NDArray[Any]:
        """Returns each row's series number plus 1, or 0 if its symbol is invalid."""
        bits = min(max((16 * len(self.symbols)).bit_length(), _SLOT_BITS[0]), _SLOT_BITS[-1])
        if len(self._slots) != 1 << bits:
            self._slots = np.zeros((1 << bits, 4), np.uint64)
        first, second, third = words
        mixed = first * _MIXERS[0] + second * _MIXERS[1] + third * _MIXERS[2]
        places = ((mixed ^ mixed >> 32) * _MIXERS[0] >> 64 - bits).view(np.int64)
        slots = self._slots.take(places, axis=0)
        numbers: NDArray[Any] = slots[:, 3].copy()
        missed = ((slots[:, 0] ^ first) | (slots[:, 1] ^ second) | (slots[:, 2] ^ third)).nonzero()[0]
        if len(missed):
            vacant = missed[numbers[missed] == 0]
            spellings = np.frombuffer(body, QUOTE)["symbol"][missed].tolist()
            numbers[missed] = list(map(self._spellings.__getitem__, spellings))
            if len(vacant):
                self._slots[places[vacant]] = np.stack([column[vacant] for column in (*words, numbers)], 1)
        return numbers


def _number(symbols: Symbols, spelling: bytes) -> int:
    """This is not a method, since the cycle would keep a dropped decoder's tables until a full collection."""
    text = spelling.decode("latin-1")
    if (number := symbols.numbers.get(text.replace(" ", ""))) is not None:
        return number + 1
    try:
        return symbols.number(values.symbol(text)) + 1
    except ValueError:
        return 0
