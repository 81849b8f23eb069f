"""Reevaluates a series after any change: managed interest follows the away market (Rule 515(c)(1)(ii)),
and market sells left without a bid are converted or cancelled (Rule 519(a)(1))."""

from exchange.market.book import by_arrival
from exchange.market.floor import Floor
from exchange.market.orders import Order
from exchange.market.reduce_only import shrink_exits
from exchange.market.series import Series
from exchange.protections import order_monitor, price_protection
from exchange.simple import routing
from exchange.simple.matching import work
from exchange.terms import events
from exchange.terms.prices import SELL, dollars, within
from exchange.terms.verdict import Verdict


def review(floor: Floor, series: Series) -> None:
    if not series.book.managed:
        return
    movers = by_arrival(order for order in series.book.managed if _must_move(floor, order))
    # Take all off the book first, so that none trades at a price that the market has left.
    for order in movers:
        floor.take_off_book(order)
    for order in movers:
        work(floor, order)
    if series.book.managed and series.nbbo().bid is None:
        _judge_market_sells(floor, series)


def awaits_feed(order: Order) -> bool:
    """True if a managed order came in an outage, and rests at its limit for want of an away price."""
    return order.limit is not None and order.limit == order.book_price == order.display_price


def meet_the_feed(floor: Floor, series: Series) -> None:
    """Treats the orders from an outage as incoming. Call it before a quote can fill them at their limits."""
    waiting = by_arrival(order for order in series.book.managed if awaits_feed(order))
    movers = [order for order in waiting if routing.away_price(floor, order) is not None]
    for order in movers:
        floor.take_off_book(order)
    for order in movers:
        work(floor, order)


def _must_move(floor: Floor, order: Order) -> bool:
    if not order.resting or order.book_price is None:
        return True
    away = routing.away_price(floor, order)
    if order.display_price == order.book_price:  # Held as far as it may go, until the away price gets there.
        return away is not None and within(order.side, away, order.book_price)
    if order.book_price != away:
        return True
    # An order that the data holds back also moves, so that it is told why.
    return (
        order.series.abbo().size(-order.side) > 0 and not order.routes and routing.is_routable(floor, order)
    )


def _judge_market_sells(floor: Floor, series: Series) -> None:
    sells = by_arrival(order for order in series.book.managed if order.limit is None and order.side == SELL)
    for order in sells:
        floor.take_off_book(order)
    offer = series.nbbo().ask  # Without their own display prices, and before any of them converts.
    for order in (order for order in sells if order.is_live):
        price, priority = series.last_trade or (None, 0)
        converts, verdict = order_monitor.zero_bid_on_reevaluation(
            offer,
            price if priority >= order.priority else None,
            order.route_price,
            floor.members[order.member].limit("zero_bid_threshold", floor.settings),
            floor.settings.zero_bid_reading,
        )
        if not converts:
            floor.cancel(order, verdict)
        elif order.protection_limit is not None and order.protection_limit > order.bound:
            floor.cancel(order, price_protection.triggered(order, order.bound))
        else:
            convert(floor, order, verdict)
            work(floor, order)


def convert(floor: Floor, order: Order, verdict: Verdict) -> None:
    """Converts a market sell that is off the book to a limit order at one MPV. It keeps its priority."""
    order.limit, order.book_price, order.display_price = order.bound, None, None
    converted: events.Converted = {
        "type": "converted",
        **floor.about(order),
        "price": dollars(order.bound),
        **verdict.fields(),
    }
    floor.record(converted)
    floor.update(order)


def on_route_return(floor: Floor, number: int) -> None:
    if number in floor.routes:  # It may have been called back when its series expired.
        resume(floor, routing.take_return(floor, number))


def resume(floor: Floor, order: Order) -> None:
    """Carries on with an order whose route has returned."""
    if order.reduce_only:
        shrink_exits(floor, [order])
    if not order.is_live:
        return
    if order.ending and not order.routes:
        floor.cancel(order, order.ending)
    else:
        floor.update(order)
        if order.series.is_open:
            work(floor, order)
        elif order.resting:
            order.series.book.side(order.side).resize(order, order.free)
