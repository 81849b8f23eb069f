"""Stock orders fill on paper against the stock's quote (house rule). They never meet each other.

An order takes the quote's price, unless it has rested behind the market: then it fills at its own.
"""

from exchange import paper
from exchange.market import clearing
from exchange.market.floor import Floor
from exchange.market.orders import Order
from exchange.market.quote_filter import EVERY_QUOTE, UNBOUNDED, Bounds, between, both
from exchange.market.series import Series
from exchange.protections.order_monitor import wide_market
from exchange.terms.prices import BUY, within
from exchange.terms.verdict import HOUSE, IOC, Verdict


def review(floor: Floor, stock: Series) -> None:
    for order in sorted(stock.book.orders, key=lambda order: (-order.side * order.bound, order.priority)):
        if stock.is_open and order.is_live:
            work(floor, order)


def work(floor: Floor, order: Order) -> None:
    stock, side = order.series, order.side
    while order.free and (price := stock.abbo().price(-side)) is not None:
        if not within(side, price, order.bound) or _cause(floor, order, price):
            break
        if not (quotes := paper.available(floor, stock, -side, price)):
            break
        qty, price = min(order.free, quotes[0].size), order.own_price or price
        floor.next_exec_id()
        clearing.take_away(floor, stock, quotes[0], -side, qty, price)
        clearing.clear(floor, order.member, stock, side * qty, price)
        floor.fill(order, qty, price, quotes[0].venue, quote_ts=quotes[0].ts)
    if order.free:
        _rest(floor, order)


def _rest(floor: Floor, order: Order) -> None:
    stock, side, price, verdict = order.series, order.side, order.limit, None
    away = stock.away.quoted().price(-side) or paper.uncounted_price(stock, -side)
    if away is not None and within(side, away, order.bound):
        cause = _cause(floor, order, away)
        floor.hold(order, cause or paper.used_size(away))
        if not cause or not (order.was_behind or order.limit is None):
            price, order.was_behind = away, False
            verdict = Verdict("managed", HOUSE, {"away": away, "limit": order.limit})
    elif away is not None:
        order.was_behind = True
    if order.is_immediate:
        floor.cancel(order, IOC)
    elif price is not None and price != order.book_price:
        order.book_price, order.status = price, "open"
        floor.report_booked(order, verdict)


def _cause(floor: Floor, order: Order, price: int) -> Verdict | None:
    """Returns why the data keeps an order from `price`, if it does. Market orders skip stub quotes."""
    stock, side = order.series, order.side
    if (verdict := paper.why_side_untradable(floor, stock, -side)) or order.limit is not None:
        return verdict
    near = stock.away.quoted().price(side) or 0
    bid, ask = (near, price) if side == BUY else (price, near or price)
    return wide_market(stock, ask - bid) if ask - bid > bid else None


def bounds(stock: Series) -> Bounds:
    found, market = UNBOUNDED, stock.away.quoted()
    for order in stock.book.orders:
        price = market.price(-order.side)
        if order.limit is None or not order.was_behind or (price and within(order.side, price, order.limit)):
            return EVERY_QUOTE  # It waits for a market, for size, or for a cross to end.
        found = both(
            found, between(ask_low=order.limit + 1) if order.side == BUY else between(0, order.limit - 1)
        )
    return found
