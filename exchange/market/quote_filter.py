"""Tests whether a quote could affect anything in its series, and so needs a review.

Whatever rests on a series names the `Bounds` within which the ABBO may move without a review. A better
price shows in the quote that brings it. A worse one needs every venue to leave, so it is enough to watch
one venue that is still inside.

`needs_review` tests whole columns, and `first_to_review` makes the same test a row at a time.
"""

from collections.abc import Iterable
from struct import Struct
from typing import Any

from exchange.terms.prices import HIGHEST_PRICE
from exchange.terms.quotes import CONDITION_CODES, CONSOLIDATED, ROW, VENUE_CODES, VENUES

NO_OFFER = HIGHEST_PRICE + 1  # Stands for no offer, as 0 does for no bid.
IF_UNUSABLE = 1 << len(VENUES)  # Flags a quote with no offer or too wide. Lower bits flag venues.
ANY_VENUE = IF_UNUSABLE - 1

BID_FIRM = sum(1 << code for name, code in CONDITION_CODES.items() if name not in set("YFIRT"))
ASK_FIRM = sum(1 << code for name, code in CONDITION_CODES.items() if name not in set("XFIRT"))
_CONSOLIDATED = VENUE_CODES[CONSOLIDATED]
_ROW_BYTES, _unpack_prices = ROW.itemsize, Struct("<8x4i4xBB").unpack_from


# These are plain tuples for speed, since several are made for each reviewed quote.
Bounds = tuple[int, int, int, int]  # The lowest and highest bid, and the lowest and highest offer.
QuoteFilter = tuple[int, int, int, int, int, int, int]  # Bounds, each side's watched venue, and flags.

UNBOUNDED: Bounds = (0, HIGHEST_PRICE, 0, NO_OFFER)
EVERY_QUOTE: Bounds = (0, -1, 0, NO_OFFER)
NEVER: QuoteFilter = (*UNBOUNDED, 0, 0, 0)
ALWAYS: QuoteFilter = (*EVERY_QUOTE, 0, 0, 0)


def between(
    bid_low: int = 0, bid_high: int = HIGHEST_PRICE, ask_low: int = 0, ask_high: int = NO_OFFER
) -> Bounds:
    return bid_low, bid_high, ask_low, ask_high


def drifting(direction: int, bid: int | None, ask: int | None, share: int) -> Bounds:
    """Returns bounds that let each price move by `share` in `direction`. A new offer counts as a fall."""
    if direction > 0:
        return 0, (bid or 0) + share, 0, NO_OFFER if ask is None else ask + share
    return (bid or 0) - share, HIGHEST_PRICE, NO_OFFER if ask is None else ask - share, NO_OFFER


def both(first: Bounds, second: Bounds) -> Bounds:
    a, b, c, d = first
    e, f, g, h = second
    return a if a > e else e, b if b < f else f, c if c > g else g, d if d < h else h


def is_within(bounds: Bounds, bid: int | None, ask: int | None) -> bool:
    bid_low, bid_high, ask_low, ask_high = bounds
    return bid_low <= (bid or 0) <= bid_high and ask_low <= (ask or NO_OFFER) <= ask_high


def is_looser(new: QuoteFilter, old: QuoteFilter) -> bool:
    """True if `new` is sure to pick no quote that `old` would not."""
    return old == ALWAYS or (
        new[1] >= old[1] and new[2] <= old[2] and new[0] <= old[0] and new[3] >= old[3] and new[4:] == old[4:]
    )


def firm_prices(bid: Any, bid_size: Any, ask: Any, ask_size: Any, venue: Any, condition: Any) -> Any:
    """Returns the bid and offer, or 0 and NO_OFFER where not firm. A consolidated size of 0 is firm."""
    upright, consolidated = (bid <= ask) | (ask == 0), venue == _CONSOLIDATED
    bids = upright & ((bid_size > 0) | consolidated) & (BID_FIRM >> condition)
    asks = upright & ((ask_size > 0) | consolidated) & (ask > 0) & (ASK_FIRM >> condition)
    return bid * bids, NO_OFFER - (NO_OFFER - ask) * asks


def too_wide(bid: Any, ask: Any, mark_width: Any) -> Any:
    """True if the market is too wide to mark against."""
    return (ask - bid > mark_width) & (ask - bid > bid)


def needs_review(bid: Any, ask: Any, venue: Any, mark_width: int, quote_filter: Any) -> Any:
    """True if a quote's firm prices break the filter's bounds or match its flags.

    The market cannot be empty or too wide while one quote is usable, so `IF_UNUSABLE` tests only this one.
    """
    bid_low, bid_high, ask_low, ask_high, bid_venue, ask_venue, flags = quote_filter
    return (
        (bid > bid_high)
        | (ask < ask_low)
        | ((bid < bid_low) & (venue == bid_venue))
        | ((ask > ask_high) & (venue == ask_venue))
        | ((flags >> venue) & 1)
        | ((flags >= IF_UNUSABLE) & ((ask == NO_OFFER) | too_wide(bid, ask, mark_width)))
    )


def first_to_review(
    rows: Iterable[int], data: memoryview, slots: memoryview, filters: list[QuoteFilter], mark_width: int
) -> int | None:
    """Returns the first of some rows that `needs_review`, if any does. `data` has the bytes of them all."""
    for row in rows:
        if (quote_filter := filters[slots[row]]) is NEVER:
            continue
        bid, bid_size, ask, ask_size, venue, condition = _unpack_prices(data, row * _ROW_BYTES)
        if condition or not (bid < ask and bid_size and ask_size):
            bid, ask = firm_prices(bid, bid_size, ask, ask_size, venue, condition)
        bid_low, bid_high, ask_low, ask_high, bid_venue, ask_venue, flags = quote_filter
        if (
            bid > bid_high
            or ask < ask_low
            or (bid < bid_low and venue == bid_venue)
            or (ask > ask_high and venue == ask_venue)
            or (flags and flags >> venue & 1)
            or (flags >= IF_UNUSABLE and (ask == NO_OFFER or (ask - bid > mark_width and ask - bid > bid)))
        ):
            return row
    return None
