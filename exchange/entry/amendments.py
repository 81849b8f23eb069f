"""Handles cancels, replaces and the other requests about existing orders."""

from dataclasses import replace

from exchange.entry import arrival, ids
from exchange.entry.exits import exits_of
from exchange.market.book import by_arrival
from exchange.market.floor import Floor
from exchange.market.orders import Order, order_status, plain_legs
from exchange.market.reduce_only import closable
from exchange.protections.validity import check_legs
from exchange.terms import events, inputs
from exchange.terms.prices import SIDE_NAMES
from exchange.terms.verdict import REPLACED, REQUESTED, Verdict, explained


def _targets(floor: Floor, member: str, order_id: str) -> list[Order]:
    keys = ids.with_sides(member, order_id)
    keys = keys[:1] if keys[0] in floor.orders else keys[1:]
    return [order for key in keys if (order := floor.orders.live.get(key))]


def _refuse_missing(floor: Floor, member: str, order_id: str, request: str) -> None:
    records = [record for key in ids.with_sides(member, order_id) if (record := floor.orders.find(key))]
    if not records:
        verdict = explained("unknown_order", None, "there is no order with this id")
        ids.refuse(floor, (member, order_id), verdict, {"request": request})
    elif request == "cancel" and all(record.get("reason") == REQUESTED.reason for record in records):
        for record in records:  # The cancel is a retry.
            floor.answer("order_status", order_status(record))
    else:
        verdict = explained("too_late", None, "the order has already ended, or is being cancelled")
        ids.refuse(
            floor,
            (member, order_id),
            verdict,
            {"request": request, "underlying": records[0].get("underlying")},
        )


def on_cancel(floor: Floor, item: inputs.Cancel) -> None:
    orders = _targets(floor, item.member, item.id)
    if not orders:
        _refuse_missing(floor, item.member, item.id, "cancel")
    for order in orders:
        if order.ending:
            floor.answer("order_status", order_status(order.record()))
        else:
            floor.cancel(order, REQUESTED)


def on_mass_cancel(floor: Floor, item: inputs.MassCancel) -> None:
    by_class = floor.member(item.member).orders
    orders = by_arrival(
        order for name, live in by_class.items() if item.underlying in (None, name) for order in live
    )
    for order in orders:
        floor.cancel(order, REQUESTED)
    fields = {"request": "mass_cancel", "underlying": item.underlying, "orders": len(orders)}
    floor.answer("acknowledged", {"member": item.member, **fields})


def on_replace(floor: Floor, item: inputs.Replace) -> None:
    """Replaces an order. The old one stands untouched until the new one has passed every check."""
    stop = [] if item.stop_price is None else [item.stop_price]
    contents = ids.fingerprint("replace", item.id, item.qty, item.price, *stop)
    if ids.is_taken(floor, ids.with_sides(item.member, item.new_id), contents):
        return
    orders = [order for order in _targets(floor, item.member, item.id) if not order.ending]
    if not orders:
        _refuse_missing(floor, item.member, item.id, "replace")
        return
    old = orders[0]
    limit = None if item.price is None else old.flip * item.price
    if len(orders) > 1 or (old.kind != "order" and limit is None):
        verdict = explained("invalid_replace", None, "name one side of a quote, and give it a price")
        ids.refuse(floor, (item.member, item.id), verdict, {"request": "replace"})
    elif item.stop_price is not None and not old.awaits_trigger:
        verdict = explained(
            "invalid_replace", None, "only a stop that has not been triggered takes a stop price"
        )
        ids.refuse(floor, (item.member, item.id), verdict, {"request": "replace"})
    elif item.qty <= old.filled:
        floor.cancel(old, REQUESTED)  # The member wants no more than it already has.
    else:
        suffix = old.id[-4:] if old.kind != "order" and not item.new_id.endswith(ids.QUOTE_SIDES) else ""
        qty = _within_group(floor, old, item.qty)
        if old.reduce_only:
            qty = min(qty, max(old.qty, old.filled + closable(floor, old)))
        new = replace(old, id=item.new_id + suffix, fingerprint=contents, qty=qty, limit=limit)
        new.routes, new.resting, new.counted, new.received_ts = [], 0, 0, floor.now
        new.stop_price = old.stop_price if item.stop_price is None else old.flip * item.stop_price
        if old.keeps_priority_as(new):
            _reduce(floor, old, new)
        else:
            _resubmit(floor, old, new)


def _within_group(floor: Floor, old: Order, qty: int) -> int:
    """Returns a replacement's quantity, with any increase cut by what the rest of its `oco` group traded."""
    if old.oco is None or qty <= old.qty:
        return qty
    by_others = floor.members[old.member].groups[old.oco].traded - (old.qty - old.free)
    return max(old.qty, qty - by_others)


def _reduce(floor: Floor, old: Order, new: Order) -> None:
    """Replaces an order with one that is no larger, and keeps its priority, protection and prices."""
    book = old.instrument.book
    rested, places = old.resting, [place for place in (book.managed, book.unplaced) if old in place]
    _hand_over(floor, old, new)
    floor.enter(new)
    if new.free:
        book.side(new.side).resize(new, new.free if rested else 0)
        for place in places:
            place[new] = None
    else:
        new.book_price = new.display_price = None
    _report(floor, old, new)


def _resubmit(floor: Floor, old: Order, new: Order) -> None:
    new.status, new.auctioned, new.holds = "waiting", False, ()
    new.reference = new.protection_limit = new.collar = new.route_price = None
    new.book_price, new.display_price, new.was_behind = None, None, False
    ours, resting = old.instrument.book.side(old.side), old.resting
    ours.resize(old, 0)  # The new order is checked against a market without the old one.
    verdict = arrival.prepare_and_check(floor, new, replacing=old)
    ours.resize(old, resting)
    if verdict:
        new.filled = new.paid = 0
        floor.reject(new, verdict, replaces=old.id)
        return
    _hand_over(floor, old, new)
    arrival.admit(floor, new)
    _report(floor, old, new)
    arrival.submit(floor, new)


def _hand_over(floor: Floor, old: Order, new: Order) -> None:
    new.routes, old.routes = old.routes, []
    for route in new.routes:
        route.order = new
    floor.finish(old, "cancelled", REPLACED.reason)
    for child in exits_of(floor, old) if old.has_exits else ():
        child.parent = new.id
        floor.update(child)


def _report(floor: Floor, old: Order, new: Order) -> None:
    replaced: events.Replaced = {
        "type": "replaced",
        **floor.about(new),
        "id": old.id,
        "new_id": new.id,
        **new.terms(),
        "book_price": new.as_written(new.book_price),
        "display_price": new.as_written(new.display_price),
        "protection_limit": new.as_written(new.protection_limit),
    }
    floor.record_for_trades(replaced)


def refuse_legs(
    floor: Floor, item: inputs.ResetProtection | inputs.Watch, request: str, why: Verdict
) -> None:
    floor.refuse({"member": item.member, "request": request, "legs": plain_legs(item.legs)}, why)


def on_reset_protection(floor: Floor, item: inputs.ResetProtection) -> None:
    if verdict := check_legs(item.legs, floor.directory):
        refuse_legs(floor, item, "reset_protection", verdict)
        return
    strategy, flip = floor.directory.find_strategy(item.legs)
    floor.member(item.member).blocked.discard((strategy.name, flip * item.side))
    reset: events.ProtectionReset = {
        "type": "protection_reset",
        **floor.stamp(),
        "member": item.member,
        "underlying": strategy.option_class.underlying,
        "legs": plain_legs(item.legs),
        "side": SIDE_NAMES[item.side],
    }
    floor.record(reset)
