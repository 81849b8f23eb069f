"""The opening of a series, for the day or after a halt (Rule 503; the opening price is a house rule)."""

from exchange.floor import Floor
from exchange.market.bbo import NO_MARKET
from exchange.market.book import by_arrival
from exchange.market.cross import Cross, Interest, opening_price
from exchange.market.series import Series
from exchange.orders import Order
from exchange.prices import SIDES, within
from exchange.protections.reach import reach_of
from exchange.protections.verdict import Verdict
from exchange.simple import routing
from exchange.simple.matching import trade, work

RULE = "503(f)"


def open_if_ready(floor: Floor, series: Series) -> None:
    """A series with orders opens once it has an away quote or a maker's, and its ABBO is not crossed."""
    book, abbo = series.book, series.abbo()
    has_market = abbo != NO_MARKET or any(order.kind != "order" for order in book.orders)
    if not book.orders or (has_market and not abbo.crossed):
        _open(floor, series)


def open_for_newcomer(floor: Floor, series: Series) -> None:
    """Orders carried over wait for a market to open against, but they do not hold up a new order."""
    if series.awaits_opening and not series.book.unplaced and not series.abbo().crossed:
        _open(floor, series)


def _open(floor: Floor, series: Series) -> None:
    series.awaits_opening = False
    floor.stir(series)
    orders = by_arrival(series.book.orders)
    for order in orders:
        floor.lift(order)
    price = _trade_at_one_price(floor, series, [order for order in orders if order.free])
    cancel_through(floor, orders, price)
    for order in orders:
        work(floor, order)


def _trade_at_one_price(floor: Floor, series: Series, orders: list[Order]) -> int | None:
    reaches = [reach_of(order, floor.members[order.member].settings).price for order in orders]
    cross = Cross(map(Interest, orders, reaches, reaches))
    abbo = series.abbo()

    def volume(price: int) -> int:
        total = cross.volume(price)
        for side in SIDES:
            if price == abbo.price(-side):
                local = dict(cross.shares(side, price))
                routable = (o for o in cross.orders(side, price) if routing.may_route(floor, o))
                away_size = sum(size for _, size in series.available(-side, price))
                total += min(sum(order.free - local.get(order, 0) for order in routable), away_size)
        return total

    prices = cross.prices()
    if abbo.ask is None:
        # Nothing else bounds the tied prices, and a market buy's band would draw their middle far up.
        prices = {reach for order, reach in zip(orders, reaches, strict=True) if order.limit is not None}
    price = opening_price(prices, abbo, series.option_class.grid, volume)
    if price is not None:
        for buy, sell, qty in cross.trades(price):
            trade(floor, buy, sell, qty, price)
        for side in SIDES:
            if price == abbo.price(-side):
                for order in cross.orders(side, price):
                    routing.route(floor, order, price)
    return price


def cancel_through(floor: Floor, orders: list[Order], price: int | None) -> None:
    """Market orders, `opg` interest and orders priced through the opening price do not survive it."""
    for order in orders:
        through = price is not None and order.kind == "order" and not within(order.side, order.bound, price)
        if order.is_live and (through or order.limit is None or order.is_immediate):
            floor.cancel(order, Verdict("opening", RULE, {"opening_price": price, "limit": order.limit}))
