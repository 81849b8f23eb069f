"""Trades with away venues, which are simulated: routes out to their quotes, and paper fills from them."""

from exchange.day.calendar import MILLISECOND_NS
from exchange.floor import Floor
from exchange.market.allocation import allocate
from exchange.market.book import BookSide
from exchange.market.series import Series
from exchange.orders import Order, Route
from exchange.prices import SELL, SIDES, dollars, within
from exchange.protections.verdict import HOUSE, Verdict


def may_route(floor: Floor, order: Order) -> bool:
    if not order.route or order.routes or floor.is_stale(order.series.option_class):
        return False
    if _above_max_price(order.series, order.series.abbo().price(-order.side) or 0):
        return False
    if order.limit is None and order.side == SELL:
        return True
    if order.tif == "ioc" or order.origin == "professional":
        return floor.settings.paper_fills
    return order.origin == "customer"


def _above_max_price(series: Series, price: int) -> bool:
    """A buy's own limit keeps it below `max_price`, but nothing about a sell does."""
    return price > series.option_class.settings.max_price


def route(floor: Floor, order: Order, price: int) -> bool:
    """Sends a lifted order to every venue showing `price`, for the size shown. False if nothing went."""
    if not may_route(floor, order):
        return False
    series, delay_ns = order.series, floor.settings.route_delay_ms * MILLISECOND_NS
    venues = series.available(-order.side, price)
    for venue, size in venues:
        if not (qty := min(size, order.free)):
            break
        order.route_price, order.status = price, "open"
        verdict = Verdict("away_market", HOUSE, {"away": price, "limit": order.limit})
        floor.report("routed", order, verdict, venue=venue, qty=qty, price=dollars(price))
        if delay_ns:
            send(floor, Route(floor.timers.set(floor.now + delay_ns, "route"), order, venue, price, qty))
            if not order.free:
                order.book_price = order.display_price = None
            floor.update(order)
            floor.stir(series)
        else:
            _fill_away(floor, order, venue, qty, price)
    return bool(venues)


def send(floor: Floor, sent: Route) -> None:
    floor.routes[sent.number] = sent
    sent.order.routes.append(sent)
    _reserve(sent, sent.qty)


def _reserve(sent: Route, qty: int) -> None:
    reserved, key = sent.order.series.book.reserved, (sent.venue, -sent.order.side)
    reserved[key] = reserved.get(key, 0) + qty


def take_return(floor: Floor, number: int) -> Order:
    """The venue fills what it now shows, at the route price or better. The rest comes home."""
    sent = floor.routes.pop(number)
    order, series = sent.order, sent.order.series
    order.routes.remove(sent)
    _reserve(sent, -sent.qty)
    price, size = series.away.of(sent.venue, -order.side)
    qty = 0
    if (
        price is not None
        and within(order.side, price, sent.price)
        and not _above_max_price(series, price)
        and not floor.is_stale(series.option_class)
    ):
        qty = min(size, sent.qty)
        if qty:
            _fill_away(floor, order, sent.venue, qty, price)
    if qty < sent.qty:
        floor.report("route_returned", order, venue=sent.venue, qty=sent.qty - qty, price=dollars(sent.price))
    floor.stir(series)
    return order


def _fill_away(floor: Floor, order: Order, venue: str, qty: int, price: int) -> None:
    floor.next_exec_id()
    floor.take_away(order.series, venue, -order.side, qty, price)
    floor.fill_simple(order, qty, price, venue)


def paper_fill(floor: Floor, series: Series, venue: str) -> None:
    """A fresh away quote takes the displayed orders that it locks or crosses, at our displayed prices."""
    for side in SIDES:
        ours = series.book.side(side)
        while (shown := ours.shown.best) is not None and not _above_max_price(series, shown):
            price, size = series.away.of(venue, -side)
            size -= series.book.reserved.get((venue, -side), 0)
            if price is None or size <= 0 or not within(side, price, shown):
                break
            for order, qty in allocate(_showing(ours, shown), size):
                _fill_away(floor, order, venue, qty, shown)
                floor.print_trade(series, qty, shown)


def _showing(ours: BookSide, price: int) -> list[Order]:
    """Of the orders displayed at `price`, those with the best book price."""
    levels = ([order for order in level if order.display_price == price] for level in ours.reaching(price))
    return next(filter(None, levels))
