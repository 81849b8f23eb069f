"""Sets each series' quote filter to the narrowest bounds of all that rests on it."""

from exchange import paper
from exchange.broker import stock, stops
from exchange.day.settlement import awaits_opening_value
from exchange.market.book import NO_ORDERS
from exchange.market.floor import Floor
from exchange.market.quote_filter import (
    ALWAYS,
    ANY_VENUE,
    EVERY_QUOTE,
    IF_UNUSABLE,
    NO_OFFER,
    UNBOUNDED,
    Bounds,
    between,
    both,
)
from exchange.market.series import Series
from exchange.simple.managed import awaits_feed
from exchange.simple.routing import is_routable
from exchange.terms.prices import BUY, HIGHEST_PRICE


def update_filter(floor: Floor, series: Series) -> None:
    if not series.is_quoted or series.awaits_opening or series.awaits_uncrossing:
        floor.set_filter(series, ALWAYS)
        return
    owner, symbol, book = series.option_class, series.symbol, series.book
    bounds, flags = UNBOUNDED, 0
    if series.needs_mark:
        bounds, flags = _of_mark(floor, series)
    if series.contract is None and owner.unsettled and awaits_opening_value(owner):
        bounds = EVERY_QUOTE
    if book is not NO_ORDERS:
        bounds = both(bounds, _of_orders(floor, series) if series.contract else stock.bounds(series))
        if book.bids.stops or book.asks.stops:
            bounds = both(bounds, stops.bounds(series)[symbol])
    for strategy in series.strategies:
        bounds = both(
            bounds, EVERY_QUOTE if strategy.bounds is None else strategy.bounds.get(symbol, UNBOUNDED)
        )
    if allowed := floor.margin_bounds.ranges.get(owner.underlying):
        if series.contract is None:
            bounds = both(bounds, between(allowed.low, allowed.high, allowed.low, allowed.high))
        elif symbol in allowed.ceilings:
            bounds = both(bounds, between(ask_high=allowed.ceilings[symbol]))
    floor.set_filter(series, series.away.filter_for(bounds, flags))


def _of_orders(floor: Floor, series: Series) -> Bounds:
    book = series.book
    if book.orders and paper.narrows(floor):
        return EVERY_QUOTE
    bid, ask = book.bids.shown.best, book.asks.shown.best
    bounds = 0, HIGHEST_PRICE if ask is None else ask - 1, 0 if bid is None else bid + 1, NO_OFFER
    for order in book.managed:
        follows = order.book_price is not None and order.display_price != order.book_price
        if (
            order.limit is None
            or not order.resting
            or awaits_feed(order)
            or (follows and is_routable(floor, order))
        ):
            return EVERY_QUOTE  # Size alone can move it.
        if follows and (price := order.book_price):
            stays = between(ask_low=price, ask_high=price) if order.side == BUY else between(price, price)
            bounds = both(bounds, stays)
    return bounds


def _of_mark(floor: Floor, series: Series) -> tuple[Bounds, int]:
    """Returns bounds and flags that catch a market turning unusable. A cross must pass the midpoint."""
    if (venue := floor.directory.board.sole_venue) is not None:  # Its quote is the whole market.
        return UNBOUNDED, IF_UNUSABLE | ANY_VENUE & ~(1 << venue)
    if (market := series.usable_market()) is None:
        return EVERY_QUOTE, 0
    midpoint = ((market.bid or 0) + (market.ask or NO_OFFER)) // 2
    return (0, midpoint, midpoint, NO_OFFER), IF_UNUSABLE
