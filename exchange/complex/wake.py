"""The away prices at which a strategy next needs a review.

Most complex orders rest well behind their legs' markets. The gap is shared out among the legs, and no
order can be reached until some leg has used up its share.
"""

from exchange.complex.legging import nearest_leg_price, nearest_price
from exchange.market.series import NO_BID_WAKES
from exchange.market.strategy import Strategy, WakePrices
from exchange.prices import BUY, SIDES


def wake_prices(strategy: Strategy) -> WakePrices | None:
    """None if any change in a leg may matter."""
    book = strategy.book
    if not book.orders:
        return {}
    if not strategy.is_open or strategy.auction or strategy.restless or book.managed or book.unplaced:
        return None
    wake = {leg.series.symbol: [NO_BID_WAKES, 0] for leg in strategy.legs}
    weight = sum(abs(leg.ratio) for leg in strategy.legs)
    for side in SIDES:
        ours = book.side(side)
        if ours.booked.best is None:
            continue
        nearest = nearest_price(strategy, side)
        if nearest is None or any(order.auction for order in ours.top()):
            return None  # RIP can turn true on a move in either direction.
        share = (side * (nearest - ours.booked.best) - 1) // weight
        if share < 0:
            return None
        for leg in strategy.legs:
            price = nearest_leg_price(leg.series, leg.side(side)) or 0
            if leg.side(side) == BUY:
                wake[leg.series.symbol][1] = price - share - 1
            else:
                wake[leg.series.symbol][0] = price + share + 1
    return wake
