"""Checks an order's exits, the trade that it names, and that a `reduce_only` order can close something."""

from dataclasses import replace

from exchange.broker.closing import closing_orders
from exchange.entry.ids import EXIT_ENDINGS
from exchange.market.floor import Floor
from exchange.market.orders import Order
from exchange.market.reduce_only import closable
from exchange.market.trades import Trade
from exchange.protections.bands import band_of
from exchange.terms import order_terms
from exchange.terms.events import Json
from exchange.terms.inputs import Leg
from exchange.terms.prices import BUY, NET_PRICE_GRID, SIGNS, within
from exchange.terms.verdict import HOUSE, Verdict, explained


def check_exits(floor: Floor, order: Order) -> Verdict | None:
    """Checks an entry's exits now, so that none is refused after the entry has filled."""
    if not order.has_exits and order.stop_loss_limit is None:
        return None
    fault = _exit_fault(floor, order)
    return explained("invalid_exits", HOUSE, fault) if fault else None


def _exit_fault(floor: Floor, order: Order) -> str | None:
    if order.reduce_only:
        return "a reduce_only order opens nothing, so it takes no exits"
    if order.stop_loss is None and order.stop_loss_limit is not None:
        return "stop_loss_limit needs a stop_loss"
    trade = (trades := floor.trades.get(order.member)) and trades.find(order.trade)
    traded = {symbol: size * order.leaves for symbol, size in order.moves().items()}
    if trade and any(qty * trade.held.get(symbol, 0) < 0 for symbol, qty in traded.items()):
        if shared := _other_trades_leg(floor, order, trade, traded):
            return f"it would close another trade's position in {shared}, so its exits would not fit"
        if not (closing := closing_after_roll(floor, order, trade)):
            return "the trade would not be one option or spread after this, so give its exits as orders"
        fault = _price_fault(_as_entry(floor, order, closing))
    elif netted := _netted_leg(floor, order, traded):
        return f"it would only close your position in {netted}, which leaves its exits nothing to close"
    else:
        fault = _price_fault(order)
    taken = (order.id + end for end in EXIT_ENDINGS if (order.member, order.id + end) in floor.orders)
    return fault or next((f"its exit would need the id {name}, which is taken" for name in taken), None)


def _netted_leg(floor: Floor, order: Order, traded: dict[str, int]) -> str | None:
    positions = floor.accounts[order.member].positions if order.member in floor.accounts else {}
    held = ((symbol, qty, positions[symbol].qty) for symbol, qty in traded.items() if symbol in positions)
    return next((symbol for symbol, qty, before in held if qty and (before + qty) * qty <= 0), None)


def _other_trades_leg(floor: Floor, roll: Order, trade: Trade, traded: dict[str, int]) -> str | None:
    """Returns a leg that the roll means to open, if it would close another trade's position instead."""
    positions = floor.accounts[roll.member].positions
    for symbol, qty in traded.items():
        own = trade.held.get(symbol, 0)
        if (own + qty) * qty > 0 and symbol in positions and (positions[symbol].qty - own) * qty < 0:
            return symbol
    return None


def closing_after_roll(floor: Floor, roll: Order, trade: Trade) -> Json | None:
    """Returns the order that would close a trade once a roll is done, less the legs that it rolls out of."""
    held = dict(trade.held)
    for symbol, size in roll.moves().items():
        held[symbol] = held.get(symbol, 0) + size * (roll.qty - roll.filled)
        if held[symbol] * size <= 0:
            del held[symbol]
    orders = closing_orders(held, floor.directory, trade.closing_side)
    return orders[0] if len(orders) == 1 else None


def _as_entry(floor: Floor, roll: Order, closing: Json) -> Order:
    """Returns a market order, with the roll's exits, that would open what `closing` closes."""
    legs = tuple(Leg(**leg) for leg in closing.get("legs", ())) or None
    directory = floor.directory
    instrument, flip = (
        directory.find_strategy(legs) if legs else (directory.find_series(closing["symbol"]), 1)
    )
    terms = order_terms.copied(roll, roll.flip * flip)
    side, band = -flip * SIGNS[closing["side"]], band_of(instrument, floor.settings)
    return replace(
        roll, instrument=instrument, legs=legs, flip=flip, side=side, limit=None, band=band, **terms
    )


def _price_fault(entry: Order) -> str | None:
    side, target, stop, shown = entry.side, entry.take_profit, entry.stop_loss, entry.as_written
    grid = NET_PRICE_GRID if entry.legs else entry.series.grid
    for name, price in (
        ("take_profit", target),
        ("stop_loss", stop),
        ("stop_loss_limit", entry.stop_loss_limit),
    ):
        if price is not None and not entry.legs and price <= 0:
            return f"{name} must be above zero"
        if price is not None and name != "stop_loss" and not grid.holds(price):
            return f"{name} {shown(price)} is off the price grid"
        if price is not None and name != "stop_loss" and entry.band and entry.band.refusal(-side, price):
            return f"{name} {shown(price)} is a price at which this could never trade"
    for name, price in (("take_profit", target), ("the limit", entry.limit)):
        if stop is not None and price is not None and within(side, price, stop):
            worse = "below" if entry.flip * side == BUY else "above"
            return f"stop_loss {shown(stop)} must be {worse} {name} {shown(price)}"
    return None


def check_position(floor: Floor, order: Order, replacing: Order | None) -> Verdict | None:
    if order.trade is not None and replacing is None:
        trade = (trades := floor.trades.get(order.member)) and trades.find(order.trade)
        if not trade or trade.underlying != order.underlying:
            return explained(
                "unknown_trade", HOUSE, f"you have no open trade {order.trade} in {order.underlying}"
            )
    if order.reduce_only and not closable(floor, order):
        return Verdict("reduce_only", HOUSE, facts={"closable": 0})
    return None
