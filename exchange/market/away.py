"""Holds each away venue's quote in one series, and finds the best of them (the ABBO).

A quote is always shown. It counts on a side unless its condition says otherwise, its bid is above its own
offer, or it has lapsed: it came before a break in the feed. Size that we take stays gone until the venue
quotes again, but the market *as quoted*, which marks and crosses go by, takes no notice of us.
"""

from collections.abc import Iterator
from struct import Struct
from typing import NamedTuple

from exchange.market.bbo import NO_MARKET, Bbo
from exchange.market.board import CELL_BYTES, LAPSED, Board
from exchange.market.quote_filter import ALWAYS, NO_OFFER, Bounds, QuoteFilter, firm_prices
from exchange.market.slots import BLANK
from exchange.terms.prices import BUY, SELL
from exchange.terms.quotes import CONDITIONS, CONSOLIDATED, VENUE_CODES, VENUES

CELL = Struct("<q4i4xBBxB")  # ts, bid, bid size, ask, ask size, venue, condition, taken and lapsed bits
_PRICES = Struct("<8x4i4xBBxB")
ANY_SIZE = 1 << 50
_BID_TAKEN, _ASK_TAKEN = 1, 2
TAKEN = {BUY: _BID_TAKEN, SELL: _ASK_TAKEN}
_CONSOLIDATED = VENUE_CODES[CONSOLIDATED]
_new_tuple = tuple.__new__  # It takes a third of the time of `Bbo(...)`.

Cell = tuple[int, int, int, int, int, int, int, int]


class VenueQuote(NamedTuple):
    venue: str
    bid: int
    bid_size: int
    ask: int
    ask_size: int
    condition: str
    ts: int


class Showing(NamedTuple):
    """Holds one firm side of one venue's quote."""

    venue: str
    price: int
    size: int
    ts: int


class AwayQuotes:
    __slots__ = ("_best", "_best_venues", "_board", "_nearest", "_quoted", "slot")

    def __init__(self, board: Board, slot: int = BLANK) -> None:
        self._board = board
        self.slot = slot
        self._best = self._quoted = NO_MARKET
        self._nearest, self._best_venues = (0, NO_OFFER), (0, 0)

    def _bytes(self) -> bytearray:
        board = self._board
        start = self.slot * board.stride * CELL_BYTES
        return board.cell_bytes[start : start + board.venues * CELL_BYTES]

    def _place(self, venue: int) -> int:
        column = self._board.column(venue)
        return (self.slot * self._board.stride + column) * CELL_BYTES

    def cells(self) -> list[Cell]:
        return sorted(
            (cell for cell in CELL.iter_unpack(self._bytes()) if any(cell[1:5]) or cell[6]), key=_venue
        )

    def put(self, cell: Cell) -> None:
        assert self.slot != BLANK
        place = self._place(cell[5])
        CELL.pack_into(self._board.cell_bytes, place, *cell)
        self._board.current[self.slot] = 0

    def best(self) -> Bbo:
        """Returns the ABBO, less the size that we have taken."""
        if not self._board.current[self.slot]:
            self._rank()
        return self._best

    def quoted(self) -> Bbo:
        """Returns the ABBO's prices as if we had taken no size. Do not rely on its sizes."""
        if not self._board.current[self.slot]:
            self._rank()
        return self._quoted

    def nearest(self, side: int) -> int | None:
        """Returns the best price shown on a side, even if its size is used up or it has lapsed."""
        if not self._board.current[self.slot]:
            self._rank()
        price = self._nearest[side != BUY]
        return price if 0 < price < NO_OFFER else None

    def latest_ts(self) -> int:
        cells = CELL.iter_unpack(self._bytes())
        return max((cell[0] for cell in cells if cell[1] or cell[3]), default=0)

    def quoted_since(self, ts: int) -> Bbo:
        cells = (cell for cell in CELL.iter_unpack(self._bytes()) if cell[0] >= ts and not cell[7] & LAPSED)
        firm = [firm_prices(cell[1], 1, cell[3], 1, cell[5], cell[6]) for cell in cells]
        return _market(max([0, *(bid for bid, _ in firm)]), 0, min([NO_OFFER, *(ask for _, ask in firm)]), 0)

    def bidless(self) -> list[Showing]:
        """Returns the venues with an offer and no bid, latest first. It is empty if any venue has a bid."""
        if self.quoted().bid is not None:
            return []
        cells = (cell for cell in CELL.iter_unpack(self._bytes()) if not cell[1])
        offers = (cell for cell in cells if cell[7] == _ASK_TAKEN or _showing(cell, SELL))
        found = [Showing(VENUES[cell[5]], 0, ANY_SIZE, cell[0]) for cell in offers]
        return sorted(found, key=lambda one: (-one.ts, one.venue))

    def _rank(self) -> None:
        best_bid = bid_total = ask_total = bid_venue = ask_venue = taken_bid = lapsed_bid = 0
        best_ask = taken_ask = lapsed_ask = NO_OFFER
        for bid, bid_size, ask, ask_size, venue, condition, bits in _PRICES.iter_unpack(self._bytes()):
            if condition or bits or bid >= ask or not ask_size or (bid and not bid_size):
                if not (bid or ask):
                    continue
                if condition or bid > ask:
                    bid, ask = firm_prices(bid, 1, ask, 1, venue, condition)
                if bits & LAPSED:
                    lapsed_bid, lapsed_ask = max(lapsed_bid, bid), min(lapsed_ask, ask)
                    continue
                if not bid_size and venue != _CONSOLIDATED:
                    bid, taken_bid = 0, bid if bits & _BID_TAKEN and bid > taken_bid else taken_bid
                if not ask_size and venue != _CONSOLIDATED:
                    ask, taken_ask = NO_OFFER, ask if bits & _ASK_TAKEN and ask < taken_ask else taken_ask
            if bid >= best_bid:
                if bid == best_bid:
                    bid_total += bid_size
                else:
                    best_bid, bid_total, bid_venue = bid, bid_size, venue
            if ask <= best_ask:
                if ask == best_ask:
                    ask_total += ask_size
                else:
                    best_ask, ask_total, ask_venue = ask, ask_size, venue
        self._best = self._quoted = _market(best_bid, bid_total, best_ask, ask_total)
        if taken_bid > best_bid or taken_ask < best_ask:
            self._quoted = _market(max(best_bid, taken_bid), 0, min(best_ask, taken_ask), 0)
        self._nearest = max(best_bid, taken_bid, lapsed_bid), min(best_ask, taken_ask, lapsed_ask)
        self._best_venues = bid_venue, ask_venue
        self._board.current[self.slot] = 1

    def filter_for(self, bounds: Bounds, flags: int) -> QuoteFilter:
        bid_low, bid_high, ask_low, ask_high = bounds
        if bid_low <= 0 and ask_high >= NO_OFFER:
            return (0, bid_high, ask_low, NO_OFFER, 0, 0, flags)
        bid, _, ask, _ = self.best()
        if (bid or 0) < bid_low or (ask or NO_OFFER) > ask_high:
            return ALWAYS  # No venue is inside the bounds, so there is none to watch.
        return (*bounds, *self._best_venues, flags)

    def of(self, venue: str, side: int) -> Showing | None:
        if (column := self._board.column_of.item(VENUE_CODES[venue])) < 0:
            return None
        place = (self.slot * self._board.stride + column) * CELL_BYTES
        return _showing(CELL.unpack_from(self._board.cell_bytes, place), side)

    def at(self, side: int, price: int) -> list[Showing]:
        """Returns the quotes with size at a price, the largest first."""
        column = 1 if side == BUY else 3
        there = [
            one
            for cell in CELL.iter_unpack(self._bytes())
            if cell[column] == price and (one := _showing(cell, side)) and one.size
        ]
        return sorted(there, key=lambda one: (-one.size, one.venue)) if there[1:] else there

    def lapsed(self, side: int) -> Showing | None:
        """Returns the best quote on a side that would count but for a break in the feed."""
        cells = (cell for cell in CELL.iter_unpack(self._bytes()) if cell[7] & LAPSED)
        found = filter(None, (_showing((*cell[:7], 0), side) for cell in cells))
        return max(found, key=lambda one: (side * one.price, one.ts), default=None)

    def inverted(self) -> Bbo | None:
        """Returns a venue's quote whose bid is above its own offer, if there is one."""
        quotes = (Bbo(*cell[1:5]) for cell in CELL.iter_unpack(self._bytes()) if cell[1] > cell[3] > 0)
        return max(quotes, default=None)

    def use_up(self, venue: str, side: int, qty: int) -> None:
        ts, bid, bid_size, ask, ask_size, code, condition, bits = CELL.unpack_from(
            self._board.cell_bytes, self._place(VENUE_CODES[venue])
        )
        bid_size, ask_size = (bid_size - qty, ask_size) if side == BUY else (bid_size, ask_size - qty)
        if qty:
            self.put((ts, bid, bid_size, ask, ask_size, code, condition, bits | TAKEN[side]))

    def __iter__(self) -> Iterator[VenueQuote]:
        for ts, bid, bid_size, ask, ask_size, venue, condition, _ in self.cells():
            yield VenueQuote(VENUES[venue], bid, bid_size, ask, ask_size, CONDITIONS[condition], ts)


def _venue(cell: Cell) -> int:
    return cell[5]


def _market(bid: int, bid_size: int, ask: int, ask_size: int) -> Bbo:
    if ask == NO_OFFER:
        return Bbo(bid, bid_size, None, 0) if bid else NO_MARKET
    return _new_tuple(Bbo, (bid, bid_size, ask, ask_size) if bid else (None, 0, ask, ask_size))


def _showing(cell: Cell, side: int) -> Showing | None:
    ts, bid, bid_size, ask, ask_size, venue, condition, bits = cell
    if bits & LAPSED:
        return None
    if condition or bid >= ask or not (bid_size and ask_size):
        bid, ask = firm_prices(bid, bid_size, ask, ask_size, venue, condition)
    price, size = (bid, bid_size) if side == BUY else (ask, ask_size)
    return Showing(VENUES[venue], price, size, ts) if 0 < price < NO_OFFER else None
