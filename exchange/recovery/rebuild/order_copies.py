"""Keeps copies of the live orders, outside the floor, and updates them from their events.

An order's record leaves out its flags, its place in the queue, its collar, its routes and its group.
Its copy has those, from the snapshot or from its input.
"""

from collections.abc import Sequence
from dataclasses import replace

from exchange.market.floor import Floor
from exchange.market.members import Member, OcoGroup
from exchange.market.orders import Key, Order, Route
from exchange.recovery.rebuild.recorded import instrument_of, legs_of, price_of
from exchange.terms import order_terms
from exchange.terms.calendar import date_of
from exchange.terms.codes import LIVE
from exchange.terms.events import Accepted, Event, Fill, OrderEvent, Replaced, is_about_order
from exchange.terms.inputs import Input, NewOrder
from exchange.terms.prices import SIGNS, amount
from exchange.terms.verdict import Verdict


class OrderCopies:
    def __init__(self, floor: Floor) -> None:
        self.live: dict[Key, Order] = {}
        self.last_priority = floor.last_priority
        self._floor = floor
        self._day = date_of(floor.now)
        self._entries: dict[Key, Order] = {}  # These have exits, which can be made after they have ended.
        self._sent: dict[Key, NewOrder] = {}
        self._printed: set[int] = set()
        # These members exist only to track `oco` groups.
        self._members = {name: Member(name, groups=_emptied(m.groups)) for name, m in floor.members.items()}
        for order in floor.orders.live.values():
            self._add(replace(order, routes=list(order.routes)))

    def _member(self, name: str) -> Member:
        return self._members.setdefault(name, Member(name))

    def _add(self, order: Order) -> None:
        self.live[order.key] = order
        if order.has_exits:
            self._entries[order.key] = order
        self._member(order.member).add(order)

    def _remove(self, order: Order) -> None:
        del self.live[order.key]
        self._member(order.member).remove(order)

    def _pass_midnights(self, ts: int) -> None:
        if (day := date_of(ts)) > self._day:
            self._day = day
            for member in self._members.values():
                member.forget_idle_groups()

    def groups(self) -> dict[str, dict[str, OcoGroup]]:
        """Returns each member's `oco` groups at the floor's time, without their orders. Drops idle ones."""
        self._pass_midnights(self._floor.now)
        return {name: _emptied(member.groups) for name, member in self._members.items()}

    def start_batch(self, inputs: Sequence[Input], events: Sequence[Event]) -> None:
        # If two inputs share an id, the first one owns it.
        self._sent = {(item.member, item.id): item for item in reversed(inputs) if isinstance(item, NewOrder)}
        self._printed = {event["exec_id"] for event in events if event["type"] == "trade"}

    def note(self, event: Event) -> None:
        self._pass_midnights(event["ts"])
        if event["type"] == "accepted":
            self._accept(event)
        elif event["type"] == "auction_ended":
            order = self.live.get((event["member"], event["id"]))
            if order and order.collar is not None and event["kind"] == "exposure" and "reason" not in event:
                order.collar += order.side * self._floor.settings.collar
        elif is_about_order(event) and (order := self.live.get((event["member"], event["id"]))):
            self._change(order, event)
            if event["status"] not in LIVE:
                self._remove(order)

    def _change(self, order: Order, event: OrderEvent) -> None:
        match event["type"]:
            case "booked" | "auction_started":
                if "collar" in (detail := event.get("detail", {})):
                    order.collar = price_of(detail["collar"], order.flip)
                if "collar" in detail and "reference" in detail:
                    order.collar_reference = price_of(detail["reference"], order.flip)
                order.auctioned |= event["type"] == "auction_started" and event["kind"] == "complex"
            case "triggered":
                order.triggered, order.priority = True, self._next_priority()
            case "held":
                order.holds += (event["reason"],)
            case "converted":
                order.limit = amount(event["price"])
            case "reduced" | "increased":
                order.qty = event["qty"]
            case "routed":
                order.route_price = amount(event["price"])
                order.routes.append(Route(0, order, event["venue"], order.route_price, event["qty"]))
                self._count_in_group(order, event["qty"])
            case "route_returned":
                _end_route(order, event["venue"])
            case "fill":
                self._fill(order, event)
            case "cancel_pending":
                order.ending = Verdict(event["reason"], event.get("rule"), facts=event.get("detail", {}))
            case "replaced":
                self._replace(order, event)

    def _next_priority(self) -> int:
        self.last_priority += 1
        return self.last_priority

    def _accept(self, event: Accepted) -> None:
        instrument, flip = instrument_of(event.get("symbol"), event.get("legs"), self._floor.directory)
        sent = self._sent.get((event["member"], event["id"])) if event["kind"] == "order" else None
        entry = self._entries.get((event["member"], event.get("parent", "")))
        unreported = order_terms.copied(sent, flip) if sent else {"route": event["kind"] == "order"}
        if entry:
            unreported = {"route": entry.route, "protection_mpvs": entry.protection_mpvs}
        order = Order(
            member=event["member"],
            id=event["id"],
            fingerprint="",
            instrument=instrument,
            legs=legs_of(event["legs"]) if "legs" in event else None,
            flip=flip,
            side=flip * SIGNS[event["side"]],
            qty=event["qty"],
            limit=price_of(event["price"], flip),
            kind=event["kind"],
            priority=self._next_priority(),
            **{**unreported, **order_terms.from_report(event, flip)},
        )
        if order.oco is not None:
            self._member(order.member).join(order.oco, event["ts"])
        self._add(order)

    def _count_in_group(self, order: Order, qty: int) -> None:
        if order.oco is not None:
            self._member(order.member).groups[order.oco].traded += qty

    def _fill(self, order: Order, fill: Fill) -> None:
        order.qty = max(order.qty, fill["filled"])
        if order.paid is not None:
            order.paid += fill["qty"] * order.flip * amount(fill["price"])
        # A paper fill can come from a venue that a route is out to, but only a paper fill is printed here.
        if fill["exec_id"] in self._printed or not _end_route(order, fill["venue"]):
            self._count_in_group(order, fill["qty"])

    def _replace(self, old: Order, event: Replaced) -> None:
        terms = order_terms.from_report(event, old.flip) | {"limit": price_of(event["price"], old.flip)}
        new = replace(old, id=event["new_id"], qty=event["qty"], **terms)
        if not old.keeps_priority_as(new):
            new.priority, new.auctioned, new.holds = self._next_priority(), False, ()
            new.reference = new.collar = new.collar_reference = new.route_price = new.estimate = None
        self._remove(old)
        self._add(new)


def _emptied(groups: dict[str, OcoGroup]) -> dict[str, OcoGroup]:
    return {name: replace(group, orders={}) for name, group in groups.items()}


def _end_route(order: Order, venue: str) -> bool:
    before, order.routes = order.routes, [route for route in order.routes if route.venue != venue]
    return len(order.routes) < len(before)
