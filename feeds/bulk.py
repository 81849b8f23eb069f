"""Decodes many quotes in one pass, for payloads and stretches of file that hold nothing else.

Each function gives what `wire.decode_quote` would, or None if anything is out of the ordinary.
The caller then goes message by message, which finds the culprit and keeps the rest.
"""

from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeVar

import msgspec

from exchange.inputs import Quote
from feeds import values

_Value = TypeVar("_Value")
_Size = Annotated[int, msgspec.Meta(ge=0, le=values.MAX_SIZE)]


class _WireQuote(msgspec.Struct, gc=False):
    type: Literal["quote"]
    symbol: str
    venue: str
    bid: str | float | None
    bid_size: _Size
    ask: str | float | None
    ask_size: _Size
    ts: Annotated[int, msgspec.Meta(ge=values.EARLIEST_NS, lt=values.LATEST_NS)] | str = 0
    condition: str | None = None
    seq: Annotated[int, msgspec.Meta(ge=0, lt=2**62)] | None = None


class Memo(dict[Any, _Value]):
    """A parser's results by argument, forgotten when there are too many. A hit is one dict lookup."""

    def __init__(self, parser: Callable[[Any], _Value], limit: int) -> None:
        super().__init__()
        self._parser = parser
        self._limit = limit

    def __missing__(self, key: Any) -> _Value:
        if len(self) >= self._limit:
            self.clear()
        value = self._parser(key)
        self[value if value == key else key] = value  # One string a symbol, not two.
        return value


_SYMBOLS = Memo(values.symbol, 2_000_000)
_PRICES = Memo(values.quote_price, 200_000)
_VENUES = Memo(values.venue, 100)
_CONDITIONS = Memo(values.condition, 100)
_TIMES = Memo(values.timestamp, 1_000)
_LINES = msgspec.json.Decoder(_WireQuote)
_ARRAY = msgspec.json.Decoder(list[_WireQuote])


def _rows(quotes: list[_WireQuote], stamp: int) -> list[Quote]:
    symbols, prices, venues, conditions = _SYMBOLS, _PRICES, _VENUES, _CONDITIONS
    return [
        (
            stamp or (q.ts if type(q.ts) is int else _TIMES[q.ts]),
            symbols[q.symbol],
            venues[q.venue],
            prices[q.bid],
            q.bid_size,
            prices[q.ask],
            q.ask_size,
            conditions[q.condition],
        )
        for q in quotes
    ]


def quote_lines(text: bytes) -> list[Quote] | None:
    """The quotes in whole JSON lines."""
    try:
        return _rows(_LINES.decode_lines(text), 0)
    except (ValueError, RecursionError, msgspec.MsgspecError):
        return None


def quote_array(payload: bytes, stamp: int = 0) -> tuple[list[Quote], list[int | None]] | None:
    """The quotes in a JSON array, and their sequence numbers. A `stamp` replaces their own times."""
    try:
        quotes = _ARRAY.decode(payload)
        return _rows(quotes, stamp), [q.seq for q in quotes]
    except (ValueError, RecursionError, msgspec.MsgspecError):
        return None
