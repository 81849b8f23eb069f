"""Matches an incoming simple order: it trades here, routes away, and then rests or is cancelled.

A repriced order takes the same path. Nothing trades here at a price worse than the ABBO, and at an
equal price our own book goes first.
"""

from exchange.market.allocation import allocate
from exchange.market.floor import LOCAL, Floor
from exchange.market.orders import Order
from exchange.protections import price_protection
from exchange.protections.reach import Outcome, Reach, reach_of, why_immediate_ends
from exchange.simple import routing
from exchange.terms.prices import BUY, SELL, within
from exchange.terms.verdict import HOUSE, IOC, Verdict

MANAGED_RULE = "515(c)(1)(ii)"


def work(floor: Floor, order: Order) -> None:
    series, side = order.series, order.side
    floor.take_off_book(order)
    reach = reach_of(order, floor.members[order.member].settings)
    contra = series.book.side(-side)
    while order.free:
        away, local = routing.away_price(floor, order), contra.booked.best
        furthest = away if away is not None and within(side, away, reach.price) else reach.price
        if local is not None and within(side, local, furthest):
            for resting, qty in allocate(contra.top(), order.free):
                trade(floor, order, resting, qty, local)
        elif away != furthest or not routing.route(floor, order, series.abbo().price(-side) or 0):
            routing.explain_wait(floor, order, reach.price)
            _rest(floor, order, reach, away, local)
            return


def trade(floor: Floor, first: Order, second: Order, qty: int, price: int) -> None:
    if not (qty := floor.tradable(first, second, qty)):
        return
    floor.next_exec_id()
    for order in (first, second):
        floor.fill_simple(order, qty, price, LOCAL)
    floor.print_trade(first.series, qty, price)


def _rest(floor: Floor, order: Order, reach: Reach, away: int | None, local: int | None) -> None:
    side, series = order.side, order.series
    offered = [price for price in (away, local) if price is not None]
    next_price = min(offered, key=lambda price: side * price, default=None)
    locks_away = away is not None and within(side, away, reach.price)
    overridden = reach.is_band and reach.outcome is Outcome.CANCEL and away == reach.price
    if order.limit is None and side == SELL and series.nbbo().bid is None:
        series.book.managed[order] = None  # The review that follows judges all such orders together.
        floor.queue_review(series)
    elif order.is_immediate:
        # An away price that it would never route to cannot trigger its price protection.
        out_of_play = next_price != local and not reach.is_band and not routing.may_route(floor, order)
        floor.cancel(order, IOC if out_of_play else why_immediate_ends(order, reach, next_price))
    elif away is not None and locks_away and not overridden:
        display = series.grid.walk(away, -side)
        verdict = Verdict("managed", MANAGED_RULE, {"away": away, "limit": order.limit})
        floor.place(order, away, display if display > 0 else None, verdict, managed=True)
    elif order.limit is None and side == BUY and next_price is None and order.band is None:
        floor.cancel(order, Verdict("no_market", HOUSE, {"offer": None}))
    elif reach.outcome is Outcome.HOLD:
        floor.place(order, reach.price, reach.price, reach.verdict, managed=True)
    elif reach.verdict:
        floor.cancel(order, reach.verdict if reach.is_band else _beyond_protection(order, next_price))
    elif order.limit is None and side == BUY:
        prices = {"offer": next_price, "max_price": order.bound}
        floor.cancel(order, Verdict("no_market" if next_price is None else "max_price", HOUSE, prices))
    else:
        released = order.book_price is not None
        at_limit = (
            Verdict("managed", MANAGED_RULE, {"away": away, "limit": order.bound}) if released else None
        )
        outage = routing.outage(floor, order) if away is None else None
        floor.place(order, order.bound, order.bound, at_limit, managed=order.limit is None or bool(outage))
        if outage:
            floor.hold(order, outage)


def _beyond_protection(order: Order, next_price: int | None) -> Verdict:
    reachable = next_price is not None and within(order.side, next_price, order.bound)
    return price_protection.triggered(order, next_price if reachable else order.limit)
