"""Each away venue's quote in one series, and the best of them (the ABBO).

There can be a million series, so the quotes sit in one flat array, five integers a venue. A side
that is not firm keeps its size negated: it can still be shown, and it never counts.
"""

from array import array
from collections.abc import Iterator
from string import ascii_uppercase as VENUES
from struct import Struct
from typing import NamedTuple

from exchange.inputs import CONDITIONS, CONSOLIDATED
from exchange.market.bbo import NO_MARKET, Bbo
from exchange.prices import BUY, HIGHEST_PRICE

_WIDTH = 5
_BID, _BID_SIZE, _ASK, _ASK_SIZE = range(4)
_ROW = Struct(f"{_WIDTH}i")
_BLANK = array("i", bytes(_ROW.size * len(VENUES)))
_START = {venue: number * _WIDTH for number, venue in enumerate(VENUES)}
_CONSOLIDATED = _START[CONSOLIDATED]
_NO_OFFER = HIGHEST_PRICE + 1
_BID_NOT_FIRM = frozenset("YFIRT")
_ASK_NOT_FIRM = frozenset("XFIRT")

# For the feed's inner loop, which cannot afford a method call: put(cells, ROW_OFFSET[venue], *row).
put = _ROW.pack_into
ROW_OFFSET = {venue: number * _ROW.size for number, venue in enumerate(VENUES)}


class VenueQuote(NamedTuple):
    venue: str
    bid: int
    bid_size: int
    ask: int
    ask_size: int
    condition: str


class AwayQuotes:
    __slots__ = ("cached", "cells")

    def __init__(self) -> None:
        self.cells = _BLANK[:]
        self.cached: Bbo | None = NO_MARKET  # None once a quote has arrived that nothing was waiting for.

    def store(self, venue: str, bid: int, bid_size: int, ask: int, ask_size: int, condition: str) -> None:
        code = 0
        if condition:
            code = CONDITIONS.index(condition)
            if condition in _BID_NOT_FIRM:
                bid, bid_size = bid if bid_size else 0, -bid_size
            if condition in _ASK_NOT_FIRM:
                ask, ask_size = ask if ask_size else 0, -ask_size
        put(self.cells, ROW_OFFSET[venue], bid, bid_size, ask, ask_size, code)
        self.cached = None

    def update(self, venue: str, bid: int, bid_size: int, ask: int, ask_size: int, condition: str) -> bool:
        """Stores a quote and says whether the ABBO changed. Only a side that it touches is searched."""
        before = self.best()
        best_bid, best_bid_size, best_ask, best_ask_size = before
        start = _START[venue]
        old_bid, old_ask = self.cells[start + _BID], self.cells[start + _ASK]
        self.store(venue, bid, bid_size, ask, ask_size, condition)
        floor, ceiling = best_bid or 1, best_ask or _NO_OFFER
        if bid >= floor or old_bid >= floor:
            best_bid, best_bid_size = self._best_bid()
        if 0 < ask <= ceiling or 0 < old_ask <= ceiling:
            best_ask, best_ask_size = self._best_ask()
        after = (best_bid, best_bid_size, best_ask, best_ask_size)
        changed = after != before
        self.cached = Bbo._make(after) if changed else before
        return changed

    def clear(self) -> None:
        self.cells[:] = _BLANK
        self.cached = NO_MARKET

    def best(self) -> Bbo:
        if self.cached is None:
            self.cached = Bbo(*self._best_bid(), *self._best_ask())
        return self.cached

    def _best_bid(self) -> tuple[int | None, int]:
        cells, best, total = self.cells, 0, 0
        if not cells[_CONSOLIDATED + _BID_SIZE]:
            best = cells[_CONSOLIDATED + _BID]  # Used up, but others may stand behind it.
        for price, size in zip(cells[_BID::_WIDTH], cells[_BID_SIZE::_WIDTH], strict=True):
            if price >= best and size > 0:
                best, total = price, (total + size if price == best else size)
        return (best, total) if best else (None, 0)

    def _best_ask(self) -> tuple[int | None, int]:
        cells, best, total = self.cells, _NO_OFFER, 0
        if not cells[_CONSOLIDATED + _ASK_SIZE]:
            best = cells[_CONSOLIDATED + _ASK] or _NO_OFFER
        for price, size in zip(cells[_ASK::_WIDTH], cells[_ASK_SIZE::_WIDTH], strict=True):
            if size > 0 and 0 < price <= best:
                best, total = price, (total + size if price == best else size)
        return (None, 0) if best == _NO_OFFER else (best, total)

    def of(self, venue: str, side: int) -> tuple[int | None, int]:
        """One venue's firm price and size."""
        at = _START[venue] + (_BID if side == BUY else _ASK)
        price, size = self.cells[at], self.cells[at + 1]
        if price and (size > 0 or (size == 0 and venue == CONSOLIDATED)):
            return price, size
        return None, 0

    def venues_at(self, side: int, price: int) -> list[tuple[str, int]]:
        """Who shows size at a price, the largest first."""
        at = _BID if side == BUY else _ASK
        rows = zip(VENUES, self.cells[at::_WIDTH], self.cells[at + 1 :: _WIDTH], strict=True)
        found = [(venue, size) for venue, quoted, size in rows if quoted == price and size > 0]
        return sorted(found, key=lambda shown: -shown[1])

    def use_up(self, venue: str, side: int, qty: int) -> None:
        """Size that we took stays gone until the venue quotes again."""
        self.cells[_START[venue] + (_BID_SIZE if side == BUY else _ASK_SIZE)] -= qty
        self.cached = None

    def __iter__(self) -> Iterator[VenueQuote]:
        for venue, (bid, bid_size, ask, ask_size, code) in zip(
            VENUES, _ROW.iter_unpack(self.cells), strict=True
        ):
            if bid or ask or code:
                yield VenueQuote(venue, bid, abs(bid_size), ask, abs(ask_size), CONDITIONS[code])
