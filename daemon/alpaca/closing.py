"""Works out what is free to close, and the orders that close a whole account."""

from collections import Counter
from itertools import chain

from daemon.alpaca.errors import Code, Failure
from daemon.alpaca.gateway import held_by
from exchange.broker.closing import closing_orders
from exchange.market.floor import Floor
from exchange.terms.events import Json
from exchange.terms.prices import SHARES_PER_LOT, SIDE_NAMES, SIGNS
from exchange.terms.symbols import parse_contract


def reserved(floor: Floor, member: str) -> Counter[str]:
    """Returns how much of each position open orders would close. An OCO group counts only its largest."""
    held, groups = held_by(floor, member), Counter[tuple[object, str]]()
    for order in chain.from_iterable(floor.member(member).orders.values()):
        legs = order.strategy.legs if order.legs else ()
        sizes = [(leg.series.symbol, leg.side(order.side) * leg.per_unit) for leg in legs]
        for symbol, size in sizes or [(order.series.symbol, order.side)]:
            if held.get(symbol, 0) * size < 0:
                key = order.oco or order, symbol
                groups[key] = max(groups[key], abs(size) * order.leaves)
    totals = Counter[str]()
    for (_, symbol), qty in groups.items():
        totals[symbol] += qty
    return totals


def check_closes(floor: Floor, member: str, closing: dict[str, int]) -> None:
    """Raises a Failure if an order would close more than open orders leave free, as Alpaca does."""
    taken, positions = reserved(floor, member), held_by(floor, member)
    for symbol, qty in closing.items():
        if (held := positions.get(symbol, 0)) * qty >= 0:
            side = SIDE_NAMES[1 if qty > 0 else -1]
            cause = f"inferred: {side}_to_open, specified: {side}_to_close, in {symbol}"
            raise Failure(Code.REFUSED, f"position intent mismatch, {cause}")
        if abs(qty) > (available := max(0, abs(held) - taken[symbol])):
            raise Failure(
                Code.INSUFFICIENT,
                f"insufficient qty available for order (requested: {abs(qty)}, available: {available})",
                symbol=symbol,
                available=str(available),
                existing_qty=str(abs(held)),
                held_for_orders=str(abs(held) - available),
            )


def traded_by(order: Json) -> dict[str, int]:
    """Returns the contracts or shares that an order would buy, by symbol."""
    qty = SIGNS[order["side"]] * order["qty"]
    if "symbol" in order:
        return {order["symbol"]: qty}
    return {
        leg["symbol"]: qty * leg["ratio"] * (1 if parse_contract(leg["symbol"]) else SHARES_PER_LOT)
        for leg in order["legs"]
    }


def closing_all(floor: Floor, member: str) -> list[Json]:
    """Returns the orders that close every trade. Those that buy back options come before their cover.

    Trades of a single leg are closed together, so a position that was bought in lots takes one order.
    """
    trades, orders, alone = list(floor.trades.get(member, ())), [], Counter[str]()
    in_spreads = {symbol for trade in trades if len(trade.held) > 1 for symbol in trade.held}
    for trade in trades:
        if in_spreads.isdisjoint(trade.held):
            alone.update(trade.held)
        else:
            its_own = closing_orders(trade.held, floor.directory, trade.closing_side)
            orders += [order | {"trade": trade.id} for order in its_own]
    for symbol in sorted(alone):
        orders += closing_orders({symbol: alone[symbol]}, floor.directory)
    return sorted(orders, key=_turn)


def _turn(order: Json) -> tuple[bool, bool]:
    bought = [qty > 0 for symbol, qty in traded_by(order).items() if parse_contract(symbol)]
    return not any(bought), not all(bought)
