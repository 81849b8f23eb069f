"""Executes complex trades: the fills, each leg's position, and single side protection."""

from typing import NamedTuple

from exchange import paper
from exchange.complex.leg_prices import moved_against, moved_inside
from exchange.complex.legging import LegOffer, Offer
from exchange.market import clearing
from exchange.market.allocation import allocate
from exchange.market.floor import LOCAL, Assumed, Floor
from exchange.market.orders import Order
from exchange.market.strategy import StrategyLeg
from exchange.terms import events
from exchange.terms.prices import SIDE_NAMES, dollars, within
from exchange.terms.verdict import Verdict

SINGLE_SIDE = Verdict("single_side", "532(b)(8)")


class _LegFill(NamedTuple):
    leg: StrategyLeg
    price: int
    venue: str
    quote_ts: int | None = None


def trade(floor: Floor, matches: list[tuple[Order, Order, int]], net: int, prices: list[int]) -> int:
    """Trades pairs of orders in one strategy, all at one price. Returns the quantity traded."""
    traded = 0
    for first, second, share in matches:
        if qty := floor.tradable(first, second, share):
            _trade_pair(floor, first, second, qty, net, prices)
            traded += qty
    for first, second, _ in matches:  # This comes last, since it may cancel a matched quote.
        _protect_side(floor, first, net)
        _protect_side(floor, second, net)
    return traded


def _trade_pair(floor: Floor, first: Order, second: Order, qty: int, net: int, prices: list[int]) -> None:
    strategy = first.strategy
    legs = [_LegFill(leg, price, LOCAL) for leg, price in zip(strategy.legs, prices, strict=True)]
    exec_id = floor.next_exec_id()
    for order in (first, second):
        _fill(floor, order, qty, net, legs)
    printed: events.Print = {
        "type": "trade",
        "ts": floor.now,
        "seq": floor.seq + 1,
        "underlying": strategy.option_class.underlying,
        "legs": [
            {"symbol": one.leg.series.symbol, "ratio": one.leg.ratio, "price": dollars(one.price)}
            for one in legs
        ],
        "qty": qty,
        "price": dollars(net),
        "exec_id": exec_id,
    }
    floor.record(printed)


def take(floor: Floor, order: Order, offer: Offer, most: int, rests_at: int | None = None) -> int:
    """Trades an order with its legs' markets. Returns the quantity traded.

    An away market that moves through a resting order takes it at the order's price, as it would a single leg.
    """
    qty, prices = min(most, offer.units), [leg.price for leg in offer.legs]
    net = offer.price
    if offer.is_away and rests_at is not None and not within(order.side, rests_at, net):
        net = rests_at
    if order.side * net > order.side * offer.quoted_price:
        prices = moved_against(offer.legs, order.side, net, floor.settings)
    elif net != offer.quoted_price:
        prices = moved_inside(offer.legs, order.side, net)
    floor.next_exec_id()
    legs = [
        _take_leg(floor, leg, order.side, qty, price) for leg, price in zip(offer.legs, prices, strict=True)
    ]
    net = sum(one.leg.ratio * one.price for one in legs)
    _fill(floor, order, qty, net, legs, paper.assumed(order.side, net, offer.quoted_price))
    _protect_side(floor, order, net)
    return qty


def _take_leg(floor: Floor, offer: LegOffer, side: int, units: int, price: int) -> _LegFill:
    """Executes the contra side of one leg. The result names the venue that filled most of it."""
    series, contra, qty = offer.leg.series, -offer.leg.side(side), units * offer.leg.per_unit
    if not offer.is_away:
        for resting, share in allocate(offer.orders, qty):
            floor.fill_simple(resting, share, price, LOCAL)
        floor.print_trade(series, qty, price)
        return _LegFill(offer.leg, price, LOCAL)
    times = []
    for quote in offer.quotes:
        if share := min(quote.size, qty):
            clearing.take_away(floor, series, quote, contra, share, price)
            times.append(quote.ts)
            qty -= share
    return _LegFill(offer.leg, price, offer.quotes[0].venue, min(times))


def _fill(
    floor: Floor, order: Order, qty: int, net: int, legs: list[_LegFill], assumed: Assumed | None = None
) -> None:
    assert order.legs is not None
    ratios, filled = dict(order.legs), dict[str, events.FilledLeg]()
    for leg, price, venue, _ in legs:
        symbol, side, leg_qty = leg.series.symbol, leg.side(order.side), qty * leg.per_unit
        clearing.clear(floor, order.member, leg.series, side * leg_qty, price)
        filled[symbol] = {
            "symbol": symbol,
            "ratio": ratios[symbol],
            "side": SIDE_NAMES[side],
            "qty": leg_qty,
            "price": dollars(price),
            "venue": venue,
        }
    away = [one.venue for one in reversed(legs) if one.venue != LOCAL]  # The stock, held first, comes last.
    oldest_ts = min((one.quote_ts for one in legs if one.quote_ts is not None), default=None)
    written = [filled[symbol] for symbol in ratios]
    venue = away[0] if away else LOCAL
    floor.fill(order, qty, net, venue, legs=written, quote_ts=oldest_ts, assumed=assumed)


def can_be_blocked(order: Order) -> bool:
    return order.kind == "standard" or (order.kind == "equote" and order.tif == "ioc")


def _protect_side(floor: Floor, order: Order, net: int) -> None:
    """Blocks a protected maker's side, and cancels its quote there, if a trade has used up `order`."""
    member, strategy = floor.members[order.member], order.strategy
    if not (member.settings.single_side_protection and order.status == "filled" and can_be_blocked(order)):
        return
    if (strategy.name, order.side) not in member.blocked:
        member.blocked.add((strategy.name, order.side))
        verdict = SINGLE_SIDE._replace(prices={"trade_price": net})
        triggered: events.ProtectionTriggered = {
            "type": "protection_triggered",
            **floor.about(order),
            **verdict.fields(order.flip),
        }
        floor.record(triggered)
        if standing := strategy.book.side(order.side).quotes.get(order.member):
            floor.cancel(standing, verdict)
