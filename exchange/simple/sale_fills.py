"""Fills resting orders that a sale elsewhere has traded through, when `fill_on_sales` is on (house rule)."""

from exchange import paper
from exchange.market import clearing
from exchange.market.allocation import allocate
from exchange.market.floor import Assumed, Floor
from exchange.market.orders import Order
from exchange.market.series import Series
from exchange.terms import sales
from exchange.terms.calendar import MILLISECOND_NS
from exchange.terms.prices import BUY, SELL, SIDES, within

_SIDES_MET = {sales.BAR_OFFER: (BUY,), sales.BAR_BID: (SELL,)}


def fill_on_sale(
    floor: Floor, series: Series, kind: str, venue: str, price: int, qty: int, bar_ms: int
) -> None:
    """Fills displayed orders at their own prices, best first, up to `qty` in all.

    A sale at an order's price fills nothing, since others were in the queue. A quote at its price does.
    """
    if not (price and series.contract and series.is_open and floor.settings.paper_fills):
        return
    if paper.why_untradable(floor, series):
        return
    began_ts = floor.now - bar_ms * MILLISECOND_NS
    for side in _SIDES_MET.get(kind, SIDES):
        reached = price if kind in _SIDES_MET else price + side
        for level in [list(level) for level in series.book.side(side).reaching(reached)]:
            met = [order for order in level if _is_met(order, reached, began_ts)]
            for order, share in allocate(met, qty) if met and qty else ():
                if filled := min(share, order.free):  # Another of its oco group may just have filled.
                    _fill(floor, order, filled, venue)
                    qty -= filled


def _is_met(order: Order, price: int, began_ts: int) -> bool:
    shown = order.display_price
    return shown is not None and within(order.side, price, shown) and order.updated_ts <= began_ts


def _fill(floor: Floor, order: Order, qty: int, venue: str) -> None:
    series, side, price = order.series, order.side, order.display_price or 0
    assumed = Assumed("fill_on_sales", series.away.quoted().price(-side))
    floor.next_exec_id()
    clearing.clear_away(floor, series, venue, -side, qty, price)
    clearing.clear(floor, order.member, series, side * qty, price)
    floor.fill(order, qty, price, venue, assumed=assumed)
    floor.print_trade(series, qty, price)
