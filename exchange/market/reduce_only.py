"""Keeps the orders that close or adjust a position no larger than what is held (house rule)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from exchange.market.book import by_arrival
from exchange.market.members import Member
from exchange.market.orders import Order
from exchange.terms.verdict import HOUSE, Verdict, explained

if TYPE_CHECKING:
    from exchange.market.floor import Floor


def closable(floor: Floor, order: Order) -> int:
    """Returns how many units an order can trade and only close what its member, or its trade, holds."""
    account, trades = floor.accounts.get(order.member), floor.trades.get(order.member)
    trade = trades.find(order.trade) if trades else None
    if account is None or (order.trade is not None and trade is None):
        return 0
    units = []
    for series, per_unit in order.series_traded():
        position = account.positions.get(series.symbol)
        units.append(-position.qty // (order.side * per_unit) if position else 0)
        if trade:
            units.append(-trade.held.get(series.symbol, 0) // (order.side * per_unit))
    return max(0, min(units))


def shrink_exits(floor: Floor, orders: list[Order]) -> None:
    """Reduces or cancels each `reduce_only` order that is now for more than it could close."""
    for order in orders:
        if order.free and order.leaves > (most := closable(floor, order)):
            floor.reduce(order, order.leaves - most, Verdict("reduce_only", HOUSE, facts={"closable": most}))


def shrink_adjustments(floor: Floor, member: Member, by: Order | None = None, qty: int = 0) -> None:
    """Cancels the orders that name an ended trade, and reduces those whose legs `qty` of `by` has closed."""
    for order in by_arrival(member.adjustments):
        if (trade := floor.trades[member.name].find(order.trade)) is None:
            floor.cancel(order, explained("unknown_trade", HOUSE, f"the trade {order.trade} has ended"))
        elif order.free and by and by is not order and by.id in trade.closed_by:
            closed = {symbol: size * qty for symbol, size in by.moves().items()}
            if order.leaves > (most := trade.left_to_roll(order.moves(), order.leaves, closed)):
                verdict = Verdict("reduce_only", HOUSE, facts={"closable": most})
                floor.reduce(order, order.leaves - most, verdict)
