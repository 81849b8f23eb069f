"""Turns an entry's `take_profit` and `stop_loss` into orders that grow with its fills (house rule)."""

from dataclasses import replace

from exchange.entry import arrival
from exchange.entry.exit_checks import closing_after_roll
from exchange.entry.ids import EXIT_ENDINGS
from exchange.market.floor import Floor
from exchange.market.orders import Order
from exchange.market.reduce_only import closable
from exchange.market.trades import Trade
from exchange.simple import matching
from exchange.terms import order_terms
from exchange.terms.events import Json
from exchange.terms.inputs import Leg, NewOrder
from exchange.terms.order_terms import OrderTerms
from exchange.terms.prices import SHARES_PER_LOT, SIGNS
from exchange.terms.verdict import HOUSE, Verdict, explained

_NO_ONE_ORDER = explained("invalid_exits", HOUSE, "the trade has changed, and no one order would close it")


def exits_of(floor: Floor, entry: Order) -> list[Order]:
    """Returns the live orders that an entry's fills have made."""
    found = floor.members[entry.member].exits_in(series.symbol for series, _ in entry.instrument.ratios())
    return [order for order in found if order.parent == entry.id and not order.ending]


def grow(floor: Floor) -> None:
    """Gives exits to every entry that has filled since the last call."""
    due, floor.exits_due = floor.exits_due, {}
    for entry, qty in sorted(due.items(), key=lambda pair: pair[0].priority):
        wanted, live = _exits(floor, entry, qty), exits_of(floor, entry)
        pair = [order for order in live if order.oco == live[-1].oco]
        if pair and len(pair) == len(wanted):
            grown = Verdict("bracket", HOUSE, facts={"other_id": entry.id, "traded": qty})
            _increase(floor, pair, wanted[0].qty, grown)
            continue
        for item in wanted:  # These are its first, or the last ones have ended.
            order, verdict = arrival.order_of(floor, item)
            order.parent = entry.id
            if verdict := verdict or arrival.prepare_and_check(floor, order):
                floor.reject(order, verdict)
            else:
                arrival.accept(floor, order)


def _increase(floor: Floor, pair: list[Order], qty: int, verdict: Verdict) -> None:
    for order in pair:
        if (more := min(qty, closable(floor, order) - order.leaves)) > 0:
            floor.resize(order, more, verdict)
    for order in pair:
        if order.free and not (order.legs or order.is_stock or order.awaits_trigger) and order.series.is_open:
            matching.work(floor, order)


def _exits(floor: Floor, entry: Order, qty: int) -> list[NewOrder]:
    """Returns new exits for `qty` of an entry. A roll's cover what it leaves the trade holding."""
    trade = floor.trades[entry.member].find(entry.id)
    side, symbol, legs = -entry.flip * entry.side, None if entry.legs else entry.series.symbol, entry.legs
    is_first = entry.filled == qty
    if trade and entry.trade is not None and entry.id in trade.closed_by:
        closing = closing_after_roll(floor, entry, trade)
        if closing is None or _went_to_another_trade(entry, trade):
            floor.refuse({"member": entry.member, "id": entry.id, "request": "exits"}, _NO_ONE_ORDER)
            return []
        before, after = (
            _rolled(entry, trade, closing, filled) for filled in (entry.filled - qty, entry.filled)
        )
        if before >= after:
            return []
        side, symbol = SIGNS[closing["side"]], closing.get("symbol")
        qty, is_first = after - before, not before
        legs = None if symbol else tuple(Leg(**leg) for leg in closing["legs"])
    # An id names one order for good, so a later pair's ids end with how much of the entry has filled.
    is_first &= not any((entry.member, entry.id + end) in floor.orders for end in EXIT_ENDINGS)
    suffix, sent = "" if is_first else f".{entry.filled}", OrderTerms(**order_terms.copied(entry, entry.flip))
    profit = NewOrder(
        member=entry.member,
        id=f"{entry.id}.profit{suffix}",
        symbol=symbol,
        legs=legs,
        side=side,
        qty=qty,
        price=sent.take_profit,
        tif="gtc",
        origin=entry.origin,
        route=entry.route,
        protection_mpvs=entry.protection_mpvs,
        oco=f"{entry.id}.exits{suffix}",
        trade=trade.id if trade else None,
        reduce_only=True,
    )
    stop = replace(
        profit, id=f"{entry.id}.stop{suffix}", price=sent.stop_loss_limit, stop_price=sent.stop_loss
    )
    wanted = [profit] * (sent.take_profit is not None) + [stop] * (sent.stop_loss is not None)
    return [item for item in wanted if (item.member, item.id) not in floor.orders]


def _went_to_another_trade(roll: Order, trade: Trade) -> bool:
    """True if a leg that is new to the trade has closed another trade's position, in whole or in part."""
    for symbol, size in roll.moves().items():
        is_new = symbol not in trade.spans or trade.spans[symbol].qty * size > 0
        if (
            is_new
            and symbol != trade.underlying
            and abs(trade.opened.get(symbol, 0)) < abs(size) * roll.filled
        ):
            return True
    return False


def _rolled(roll: Order, trade: Trade, closing: Json, filled: int) -> int:
    """Returns how many units of `closing` the trade would hold, had the roll filled only so much."""
    moves, side, units = roll.moves(), SIGNS[closing["side"]], []
    for leg in closing.get("legs") or [{"symbol": closing["symbol"], "ratio": 1}]:
        symbol = leg["symbol"]
        lot = SHARES_PER_LOT if symbol == trade.underlying and "legs" in closing else 1
        held = trade.held.get(symbol, 0) - moves.get(symbol, 0) * (roll.filled - filled)
        units.append(-held // (side * leg["ratio"] * lot))
    return max(0, min(units)) if filled else 0
