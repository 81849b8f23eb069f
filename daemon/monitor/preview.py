"""Previews what an order would mean if it filled. Nothing here changes the exchange."""

from collections import Counter

from daemon import valuation
from daemon.http.params import Params, legs_of, subject_of
from daemon.monitor import outlook, trades
from daemon.monitor.markets import positions_of
from daemon.monitor.outlook import Held
from exchange.answers.greeks import greeks_of
from exchange.broker import buying_power
from exchange.broker.closing import closing_orders
from exchange.core import Exchange
from exchange.entry.arrival import order_of
from exchange.market import fees
from exchange.market.account import Position
from exchange.market.floor import Floor
from exchange.market.orders import Order
from exchange.market.reduce_only import closable
from exchange.market.trades import Trade
from exchange.terms.events import Json
from exchange.terms.inputs import NewOrder
from exchange.terms.prices import BUY, SELL, dollars, dollars_or_none
from feeds import values
from feeds.wire import BadInput

PARAMS = ("member", "symbol", "side", "qty", "price", "stop_price", "oco", "replaces", "trade", "reduce_only")


def _order(floor: Floor, params: Params) -> tuple[Order, Order | None]:
    """Returns the order to preview and any live order that it replaces, whose fills it leaves out."""
    member, subject = params.required("member", values.member), params.required("symbol", subject_of)
    old = floor.orders.live.get((member, params.optional("replaces", values.order_id) or ""))
    filled = old.filled if old else 0
    item = NewOrder(
        member=member,
        id="preview",
        symbol=subject.get("symbol"),
        legs=legs_of(subject, floor.directory) if "legs" in subject else None,
        side=BUY if params.choice("side", "buy", "sell") == "buy" else SELL,
        qty=params.whole("qty", filled + 1, filled + 1, values.MAX_SIZE) - filled,
        price=params.optional("price", values.price),
        stop_price=params.optional("stop_price", values.price),
        oco=old.oco if old else params.optional("oco", values.order_id),
        trade=old.trade if old else params.optional("trade", values.order_id),
        reduce_only=old.reduce_only if old else params.choice("reduce_only", "false", "true") == "true",
    )
    order, refusal = order_of(floor, item)
    if refusal and "message" in refusal.facts:
        raise BadInput("symbol", str(refusal.facts["message"]))
    if order.trade is not None and not old:
        trades.named(floor, member, order.trade)
    if order.reduce_only:
        if not (most := closable(floor, order)):
            raise BadInput("reduce_only", "there is nothing for this order to close")
        order.qty = min(order.qty, most)
    return order, old


def _likely_price(order: Order) -> int | None:
    market = order.strategy.cnbbo() if order.legs else order.series.nbbo()
    prices = (order.limit, order.stop_price, market.price(-order.side))
    return next((price for price in prices if price is not None), None)


def _closing(floor: Floor, order: Order, traded: Held, cost: int | None) -> Json:
    """Returns how much the member could close (`held`), whether this order does, and what it realizes."""
    positions = positions_of(floor, order.member)
    legs = [(positions.get(symbol, Position()), qty) for symbol, qty in traded.items()]
    held = max(0, min(-position.qty * order.qty // qty for position, qty in legs))
    realizes = None
    if held >= order.qty and cost is not None:
        realizes = -cost - sum(position.cost * -qty // position.qty for position, qty in legs)
    return {"held": held, "closes": held >= order.qty, "realizes": dollars_or_none(realizes)}


def _trade_of(floor: Floor, order: Order, traded: Held) -> Trade | None:
    """Returns the trade that the order names, or else the one that holds all that it would close."""
    if not (held := floor.trades.get(order.member)) or order.trade is not None:
        return held.find(order.trade) if held else None
    positions = positions_of(floor, order.member)
    closed = {
        symbol: min(-qty, position.qty, key=abs)
        for symbol, qty in traded.items()
        if (position := positions.get(symbol)) and position.qty * qty < 0
    }
    if not closed:
        return None
    first = next(iter(closed))
    holders = [trade for trade in held if first in trade.held]
    holders.sort(key=lambda trade: len(trade.held) != len(closed))
    return next((one for one in holders if all(one.held.get(s, 0) / n >= 1 for s, n in closed.items())), None)


def _result(floor: Floor, trade: Trade, traded: Held, cost: int | None, fee: int) -> Json:
    """Returns what a trade would hold after the order. Its cash and payoff count all that it has done."""
    after = Counter(trade.held)
    after.update(traded)
    held = {symbol: qty for symbol, qty in after.items() if qty}
    closing = closing_orders(held, floor.directory, trade.closing_side)
    view = {
        "id": trade.id,
        "label": trade.label,
        "legs": [{"symbol": symbol, "qty": qty} for symbol, qty in held.items()],
        "opens": any(
            abs(qty) > abs(trade.held.get(s, 0)) or qty * trade.held[s] < 0 for s, qty in held.items()
        ),
        "closing": closing,
        "greeks": greeks_of(floor, held.items()),
    }
    if cost is None:
        return view | dict.fromkeys(("cash", "fees", "as_one", "payoff"))
    cash, all_fees = trade.cash - cost + fee, trade.fees + fee
    return view | {
        "cash": dollars(cash),
        "fees": dollars(all_fees),
        "as_one": outlook.as_one(floor, held, closing, -cash),
        "payoff": outlook.payoff_of(floor, held, all_fees - cash),
    }


def _buying_power(exchange: Exchange, order: Order, replacing: Order | None) -> Json | None:
    """Returns what the order needs to be sent, and frees once it fills. A large account gets None."""
    floor = exchange.floor
    if floor.starting_cash(order.member) is None or valuation.is_large(exchange, order.member):
        return None
    needed, available = buying_power.effect(floor, order, replacing)
    found = buying_power.exposure(floor, order.member, order.underlying, without=replacing)
    buying_power.add_orders(floor, found, [order])
    filled = found.intents[-1]
    return {
        "needed": dollars(needed),
        "available": dollars(available),
        "enough": needed <= max(0, available),
        "freed": dollars(found.margin_after({}) - found.margin_after(filled.legs) - filled.debit),
    }


def preview(exchange: Exchange, params: Params) -> Json:
    """Previews a fill at the order's limit, or else its stop, or else the far side of the market."""
    floor = exchange.floor
    order, replacing = _order(floor, params)
    traded = {series.symbol: order.side * order.qty * size for series, size in order.series_traded()}
    price = _likely_price(order)
    per_point = order.qty * max(series.multiplier for series, _ in order.series_traded())
    fee = fees.to_fill(order, order.qty, floor.member(order.member), floor.settings)
    cost = None if price is None else order.side * price * per_point + fee
    trade = _trade_of(floor, order, traded)
    return {
        "underlying": order.underlying,
        "underlying_price": dollars_or_none(order.instrument.option_class.underlying_price),
        "price": order.as_written(price),
        "per_point": per_point,
        "fees": dollars(fee),
        "cost": dollars_or_none(cost),
        **_closing(floor, order, traded, cost),
        "payoff": None if cost is None else outlook.payoff_of(floor, traded, cost),
        "greeks": greeks_of(floor, traded.items()),
        "buying_power": _buying_power(exchange, order, replacing),
        "result": _result(floor, trade, traded, cost, fee) if trade else None,
    }
