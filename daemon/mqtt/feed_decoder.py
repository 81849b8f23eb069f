"""Decodes JSON and binary feed payloads to quotes and their sequence numbers.

Clean payloads are decoded together, as columns. Any other goes message by message, so that one bad quote
loses no other. Either way each moment's start is marked, since the times may be overwritten: a moment
ends with its payload, where the time changes, and where the publisher says so.
"""

from collections.abc import Iterator, Sequence
from itertools import accumulate, count, pairwise
from typing import NamedTuple

from daemon.mqtt.payloads import (
    MAX_FEED_BYTES,
    MAX_FEED_MESSAGES,
    check_nesting,
    check_size,
    messages_of,
)
from exchange.terms.inputs import Clock
from exchange.terms.quotes import Quote, Quotes, Symbols
from feeds import binary, bulk, values, wire
from feeds.wire import BadInput

MAX_SYMBOLS = 2_000_000  # Past this the symbol table restarts, so a feed of junk cannot fill memory.


class Sync(NamedTuple):
    """A publisher asks to be told when all that it has sent before this is committed."""

    tag: str | int


class CleanPayloads(NamedTuple):
    """Holds payloads that had only well-formed quotes, each with no gap in its sequence numbers."""

    quotes: Quotes
    edges: list[int]  # These are the payloads' first rows, and then the total.
    first_seqs: Sequence[int | None]


class Single(NamedTuple):
    quote: Quote
    seq: int | None
    group: int  # It changes with each payload and each `new_moment`, even on a dropped quote.


class FeedDecoder:
    def __init__(self) -> None:
        self._groups = count()
        self.start_numbering()

    def start_numbering(self) -> None:
        self._symbols = Symbols()
        self._json, self._binary = bulk.QuoteDecoder(self._symbols), binary.Decoder(self._symbols)

    def _bound_symbols(self) -> None:
        if len(self._symbols) > MAX_SYMBOLS:
            self.start_numbering()

    def clean(self, payloads: list[bytes]) -> CleanPayloads | None:
        """Decodes payloads that are all binary or all JSON. Returns None if any needs the slow path."""
        self._bound_symbols()
        found = self._clean_binary(payloads) if binary.is_binary(payloads[0]) else self._clean_json(payloads)
        if found:
            marks, ts = found.quotes.columns["new_moment"], found.quotes.columns["ts"]
            marks[1:] |= ts[1:] != ts[:-1]
            marks[found.edges[:-1]] = 1
        return found

    def _clean_binary(self, payloads: list[bytes]) -> CleanPayloads | None:
        try:
            counts, seqs = zip(*[binary.header_of(each, MAX_FEED_MESSAGES) for each in payloads], strict=True)
        except BadInput:
            return None
        if 0 in counts:
            return None
        quotes, bad = self._binary.quotes(payloads)
        return None if bad.any() else CleanPayloads(quotes, [0, *accumulate(counts)], seqs)

    def _clean_json(self, payloads: list[bytes]) -> CleanPayloads | None:
        runs, first_seqs = [], []
        for payload in payloads:
            if len(payload) > MAX_FEED_BYTES:
                return None
            found = self._json.array(b"[%b]" % payload if payload[:1] == b"{" else payload)
            if found is None or not 0 < len(seqs := found[1]) <= MAX_FEED_MESSAGES:
                return None
            first = seqs[0]
            if seqs != ([None] * len(seqs) if first is None else list(range(first, first + len(seqs)))):
                return None
            runs.append(found[0])
            first_seqs.append(first)
        return CleanPayloads(Quotes.joined(runs), [0, *accumulate(map(len, runs))], first_seqs)

    def messages(self, payload: bytes) -> Iterator[Single | Clock | Sync | BadInput]:
        self._bound_symbols()
        group = next(self._groups)
        try:
            for found in self._binary_rows(payload) if binary.is_binary(payload) else _json_rows(payload):
                if isinstance(found, _Row):
                    group = next(self._groups) if found.new_moment else group
                    yield Single(found.quote, found.seq, group)
                else:
                    yield found
        except BadInput as error:
            yield error

    def _binary_rows(self, payload: bytes) -> Iterator["_Row | BadInput"]:
        check_size(payload, MAX_FEED_BYTES)
        rows, first_seq = binary.header_of(payload, MAX_FEED_MESSAGES)
        if not rows:
            return
        quotes, bad = self._binary.quotes([payload])
        good = zip(quotes[~bad].rows, quotes[~bad].columns["new_moment"].tolist(), strict=True)
        for place, is_bad in enumerate(bad.tolist()):
            if is_bad:
                yield binary.fault_in(payload, place)
            else:
                yield _Row(*next(good), None if first_seq is None else first_seq + place)

    def gathered(self, singles: Sequence[Single], stamp: int | None = None) -> Quotes:
        """Joins quotes into one run with its moments marked, all at the time `stamp` if that is given."""
        quotes = Quotes.of((single.quote for single in singles), self._symbols)
        moments = [(single.group, single.quote[0]) for single in singles]
        quotes.columns["new_moment"] = [True, *(before != after for before, after in pairwise(moments))]
        if stamp is not None:
            quotes.columns["ts"] = stamp
        return quotes


class _Row(NamedTuple):
    quote: Quote
    new_moment: bool
    seq: int | None


def _json_rows(payload: bytes) -> Iterator[_Row | Clock | Sync | BadInput]:
    for message in messages_of(payload, MAX_FEED_BYTES, MAX_FEED_MESSAGES):
        try:
            yield _json_row(message)
        except BadInput as error:
            yield error


def _json_row(message: object) -> _Row | Clock | Sync:
    check_nesting(message)
    if isinstance(message, dict) and message.get("type") == "sync":
        return Sync(wire.parse("tag", values.tag, message.get("tag")))
    item = wire.decode(message)
    if isinstance(item, Clock):
        return item
    if not isinstance(item, Quotes) or not isinstance(message, dict):
        raise BadInput("type", "a feed topic takes only quotes, sales, open interest, clock and sync")
    seq = message.get("seq")
    if seq is not None and not (type(seq) is int and 0 <= seq <= binary.MAX_SEQ):
        raise BadInput("seq", f"{values.shown(seq)} is not a whole number from 0")
    return _Row(item.rows[0], message.get("new_moment") is True, seq)
