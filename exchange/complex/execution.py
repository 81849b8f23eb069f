"""Complex trades, once they are decided: the fills, each leg's position, and single side protection."""

from typing import NamedTuple

from exchange.complex.legging import LegOffer, Offer
from exchange.floor import LOCAL, Floor
from exchange.market.allocation import allocate
from exchange.market.strategy import StrategyLeg
from exchange.orders import Order, plain_legs
from exchange.prices import SIDE_NAMES, dollars
from exchange.protections.verdict import Verdict

SINGLE_SIDE = Verdict("single_side", "532(b)(8)")


class _LegFill(NamedTuple):
    leg: StrategyLeg
    price: int
    venue: str


def trade(floor: Floor, matches: list[tuple[Order, Order, int]], net: int, prices: list[int]) -> None:
    """Between pairs of orders in one strategy, all at one price."""
    for first, second, qty in matches:
        _trade_pair(floor, first, second, qty, net, prices)
    for first, second, _ in matches:  # Only now, since it may cancel a quote that had a share.
        _protect_side(floor, first, net)
        _protect_side(floor, second, net)


def _trade_pair(floor: Floor, first: Order, second: Order, qty: int, net: int, prices: list[int]) -> None:
    strategy = first.strategy
    legs = [_LegFill(leg, price, LOCAL) for leg, price in zip(strategy.legs, prices, strict=True)]
    exec_id = floor.next_exec_id()
    for order in (first, second):
        _fill(floor, order, qty, net, legs)
    printed = [
        {"symbol": leg.series.symbol, "ratio": leg.ratio, "price": dollars(price)} for leg, price, _ in legs
    ]
    fields = {"legs": printed, "qty": qty, "price": dollars(net), "exec_id": exec_id}
    floor.record("trade", {"underlying": strategy.option_class.underlying, **fields})


def take(floor: Floor, order: Order, offer: Offer, most: int) -> int:
    """Between an order and its legs' markets. Returns the quantity."""
    qty = min(most, offer.units)
    floor.next_exec_id()
    legs = [_LegFill(leg.leg, leg.price, _take_leg(floor, leg, order.side, qty)) for leg in offer.legs]
    _fill(floor, order, qty, offer.price, legs)
    _protect_side(floor, order, offer.price)
    return qty


def _take_leg(floor: Floor, offer: LegOffer, side: int, units: int) -> str:
    """Trades the other half of one leg, and returns the venue that gave most of it."""
    series, contra, qty = offer.leg.series, -offer.leg.side(side), units * offer.leg.per_unit
    if not offer.is_away:
        for resting, share in allocate(series.book.side(contra).top(), qty):
            floor.fill_simple(resting, share, offer.price, LOCAL)
        floor.print_trade(series, qty, offer.price)
        return LOCAL
    venues = series.available(contra, offer.price)
    for venue, size in venues:
        if share := min(size, qty):
            floor.take_away(series, venue, contra, share, offer.price)
            qty -= share
    return venues[0][0]


def _fill(floor: Floor, order: Order, qty: int, net: int, legs: list[_LegFill]) -> None:
    assert order.legs is not None
    details = {}
    for leg, price, venue in legs:
        side, leg_qty = leg.side(order.side), qty * leg.per_unit
        floor.clear(order.member, leg.series, side * leg_qty, price)
        detail = {"side": SIDE_NAMES[side], "qty": leg_qty, "price": dollars(price), "venue": venue}
        details[leg.series.symbol] = detail
    written = [leg | details[leg["symbol"]] for leg in plain_legs(order.legs)]
    away = [venue for _, _, venue in reversed(legs) if venue != LOCAL]  # The stock, held first, comes last.
    floor.fill(order, qty, net, away[0] if away else LOCAL, legs=written)


def _protect_side(floor: Floor, order: Order, net: int) -> None:
    """A trade that exhausts a standard quote or an `ioc` eQuote takes its maker off that side."""
    member, strategy = floor.members[order.member], order.strategy
    watched = order.kind == "standard" or (order.kind == "equote" and order.tif == "ioc")
    if not (watched and order.status == "filled" and member.settings.single_side_protection):
        return
    if (strategy.name, order.side) not in member.blocked:
        member.blocked.add((strategy.name, order.side))
        verdict = SINGLE_SIDE._replace(prices={"trade_price": net})
        floor.report("protection_triggered", order, verdict)
        if standing := strategy.book.side(order.side).quotes.get(order.member):
            floor.cancel(standing, verdict)
