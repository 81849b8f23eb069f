"""Simulates trades with away venues: routes out to their quotes, and paper fills from them."""

from exchange import paper
from exchange.market import clearing
from exchange.market.allocation import allocate
from exchange.market.away import Showing
from exchange.market.book import BookSide
from exchange.market.floor import Floor
from exchange.market.orders import Order, Route
from exchange.market.reduce_only import closable
from exchange.market.series import Series
from exchange.protections.bands import highest_price
from exchange.terms import events
from exchange.terms.calendar import MILLISECOND_NS
from exchange.terms.prices import SELL, SIDES, dollars, within
from exchange.terms.verdict import HOUSE, Verdict, why


def is_routable(floor: Floor, order: Order) -> bool:
    """True if an order's own terms let it route, whatever the market."""
    if not order.route:
        return False
    if order.limit is None and order.side == SELL:
        return True
    if order.tif == "ioc" or order.origin == "professional":
        return floor.settings.paper_fills
    return order.origin == "customer"


def may_route(floor: Floor, order: Order) -> bool:
    if order.routes or not is_routable(floor, order):
        return False
    series = order.series
    too_dear = (series.abbo().price(-order.side) or 0) > highest_price(series, floor.settings)
    return not too_dear and not paper.why_untradable(floor, series)


def away_price(floor: Floor, order: Order) -> int | None:
    """Returns the best away price for an order: the ABBO's, unless it may trade inside that."""
    price = order.series.abbo().price(-order.side)
    if price is None or not (paper.narrows(floor) and is_routable(floor, order)):
        return price
    return paper.trading_price(floor, order.series, order.side, price)


def outage(floor: Floor, order: Order) -> Verdict | None:
    """Returns a verdict if the real market goes on, where a limit order would trade, and we cannot see it."""
    series = order.series
    may_fill = floor.settings.paper_fills and series.is_quoted and order.limit and is_routable(floor, order)
    return paper.stale(floor, series) if may_fill else None


def explain_wait(floor: Floor, order: Order, furthest: int) -> None:
    """Reports `held` if the data keeps an order's remainder from an away quote within `furthest`."""
    series, contra = order.series, -order.side
    price = away_price(floor, order) or paper.uncounted_price(series, contra)
    reached = price is not None and within(order.side, price, furthest)
    if (
        reached
        and is_routable(floor, order)
        and (verdict := paper.why_side_untradable(floor, series, contra))
    ):
        _hold(floor, order, verdict)


def _hold(floor: Floor, order: Order, verdict: Verdict) -> None:
    floor.hold(order, verdict)
    series = order.series
    if verdict.reason == "crossed_market" and series.away.quoted().crossed and not series.awaits_uncrossing:
        series.awaits_uncrossing = True
        floor.queue_review(series)


def route(floor: Floor, order: Order, quoted: int) -> bool:
    """Routes an order that is off the book to each venue showing `quoted`. Returns False if none went."""
    if not may_route(floor, order):
        return False
    series, delay_ns = order.series, floor.settings.route_delay_ms * MILLISECOND_NS
    quotes = paper.available(floor, series, -order.side, quoted)
    price = paper.trading_price(floor, series, order.side, quoted)
    for quote in quotes:
        if not (qty := min(quote.size, order.free)):
            break
        order.route_price, order.status = price, "open"
        verdict = Verdict("away_market", HOUSE, {"away": price, "limit": order.limit})
        routed: events.Routed = {
            "type": "routed",
            **floor.about(order),
            "venue": quote.venue,
            "qty": qty,
            "price": dollars(price),
            **verdict.fields(),
        }
        floor.record(routed)
        if delay_ns:
            number = floor.timers.set(floor.now + delay_ns, "route")
            send(floor, Route(number, order, quote.venue, price, qty))
            if not order.free:
                order.book_price = order.display_price = None
            floor.update(order)
            floor.queue_review(series)
            floor.reduce_others(order, qty)  # Nothing can call a route back, so it counts as filled.
        else:
            _fill_away(floor, order, quote, qty, price)
    return bool(quotes)


def send(floor: Floor, sent: Route) -> None:
    floor.routes[sent.number] = sent
    sent.order.routes.append(sent)
    _reserve(sent, sent.qty)


def _reserve(sent: Route, qty: int) -> None:
    reserved, key = sent.order.series.book.reserved, (sent.venue, -sent.order.side)
    reserved[key] = reserved.get(key, 0) + qty


def take_return(floor: Floor, number: int, recalled: Verdict | None = None) -> Order:
    """Ends a route. Unless it is recalled, the venue fills what it now shows at the route price or better."""
    sent = floor.routes.pop(number)
    order, series = sent.order, sent.order.series
    order.routes.remove(sent)
    _reserve(sent, -sent.qty)
    quote, qty = None if recalled else series.away.of(sent.venue, -order.side), 0
    if (
        quote
        and within(
            order.side, price := paper.trading_price(floor, series, order.side, quote.price), sent.price
        )
        and quote.price <= highest_price(series, floor.settings)
        and paper.is_recent(floor, quote)
        and not paper.why_untradable(floor, series)
        and (qty := min(quote.size, sent.qty, closable(floor, order) if order.reduce_only else sent.qty))
    ):
        _fill_away(floor, order, quote, qty, price, was_out=True)
    if qty < sent.qty:
        if order.is_live and order.filled == order.qty and not (order.routes or order.ending):
            floor.finish(order, "filled", None)  # A replace had left it nothing more to fill.
        returned: events.RouteReturned = {
            "type": "route_returned",
            **floor.about(order),
            "venue": sent.venue,
            "qty": sent.qty - qty,
            "price": dollars(sent.price),
            **why(recalled),
        }
        floor.record(returned)
    floor.queue_review(series)
    return order


def _fill_away(
    floor: Floor, order: Order, quote: Showing, qty: int, price: int, was_out: bool = False
) -> None:
    floor.next_exec_id()
    clearing.take_away(floor, order.series, quote, -order.side, qty, price)
    clearing.clear(floor, order.member, order.series, order.side * qty, price)
    assumed = paper.assumed(order.side, price, quote.price)
    floor.fill(order, qty, price, quote.venue, quote_ts=quote.ts, assumed=assumed, was_out=was_out)


def paper_fill(floor: Floor, series: Series, venue: str) -> None:
    """Fills the displayed orders that a venue's quote locks or crosses, at their displayed prices."""
    for side in SIDES:
        ours = series.book.side(side)
        while (shown := ours.shown.best) is not None and (quote := series.away.of(venue, -side)):
            size = quote.size - series.book.reserved.get((venue, -side), 0)
            if size <= 0 or not within(side, paper.trading_price(floor, series, side, quote.price), shown):
                break
            if shown > highest_price(series, floor.settings) or not paper.is_recent(floor, quote):
                break
            if verdict := paper.why_untradable(floor, series):
                for order in _showing(ours, shown):
                    _hold(floor, order, verdict)
                break
            for order, share in allocate(_showing(ours, shown), size):
                if qty := min(share, order.free):  # Another of its oco group may just have filled.
                    _fill_away(floor, order, quote, qty, shown)
                    floor.print_trade(series, qty, shown)


def release(floor: Floor, series: Series) -> None:
    """Resumes paper fills if a series has uncrossed, and queues a review. Call it only as a moment ends."""
    if series.awaits_uncrossing and not series.away.quoted().crossed:
        series.awaits_uncrossing = False
        if series.is_open and floor.settings.paper_fills:
            paper_fill_all(floor, series)
    floor.queue_review(series)


def paper_fill_all(floor: Floor, series: Series) -> None:
    for quote in list(series.away):
        paper_fill(floor, series, quote.venue)


def _showing(ours: BookSide, price: int) -> list[Order]:
    """Returns those orders displayed at `price` that have the best book price."""
    levels = ([order for order in level if order.display_price == price] for level in ours.reaching(price))
    return next(filter(None, levels))
