"""Defines `Order`, which is a live order or one side of a maker's quote.

    waiting -> open -> filled | cancelled          (rejected orders never live)

Its quantity is always filled + routed + free, until a cancel gives up what is free.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, cast

from exchange.terms import order_terms
from exchange.terms.band import Band
from exchange.terms.codes import LIVE, OrderKind, Reason, Status
from exchange.terms.events import Json, Leg, Standing, Terms
from exchange.terms.inputs import Legs
from exchange.terms.order_terms import OrderTerms
from exchange.terms.prices import SIDE_NAMES, dollars
from exchange.terms.verdict import Verdict

if TYPE_CHECKING:
    from exchange.market.series import Series
    from exchange.market.strategy import Strategy

Key = tuple[str, str]  # member, id


@dataclass(slots=True, eq=False)
class Route:
    """Holds the part of an order that is on its way to an away venue."""

    number: int
    order: Order
    venue: str
    price: int
    qty: int


@dataclass(slots=True, eq=False, kw_only=True)
class Order(OrderTerms):
    member: str
    id: str
    fingerprint: str  # A hash of the input, to tell a retry from a reused id.
    instrument: Series | Strategy
    legs: Legs | None = None  # As the member wrote them.
    flip: int = 1  # -1 if those reverse the strategy. Sides and prices here are the strategy's.
    side: int
    qty: int
    limit: int | None  # None for a market order.
    kind: OrderKind = "order"  # An exercise has a record, and never lives.

    received_ts: int = 0
    updated_ts: int = 0

    priority: int = 0  # Arrival order.
    bound: int = 0  # The effective limit: the limit, or as far as any market order can go.
    band: Band | None = None
    reference: int | None = None  # The opposite market that its protections were measured from.
    protection_limit: int | None = None  # For a complex order, its strategy protection price.
    collar: int | None = None
    collar_reference: int | None = None
    estimate: int | None = None  # The price at which a market order holds buying power.
    parent: str | None = None  # An exit has the id of the order whose fills made it.
    triggered: bool = False
    auctioned: bool = False
    was_behind: bool = False  # The market has been beyond its book price (spreads and stock only).

    status: Status = "waiting"
    reason: Reason | None = None
    filled: int = 0
    paid: int | None = 0  # Price times quantity, over its fills. None if they are not all known.
    holds: tuple[Reason, ...] = ()  # The causes that it has been told are holding it back.
    routes: list[Route] = field(default_factory=list)
    route_price: int | None = None
    ending: Verdict | None = None  # A cancel that waits for routes to return.
    resting: int = 0
    book_price: int | None = None
    display_price: int | None = None
    counted: int = 0  # Its share of the member's `open_contracts`.

    # These follow from the rest, and are read too often to work out each time.
    key: Key = field(init=False)
    underlying: str = field(init=False)
    is_stock: bool = field(init=False)
    is_stop: bool = field(init=False)
    contracts_per_unit: int = field(init=False)
    series: Series = field(init=False)  # The instrument again, as the type that the caller knows it to be.
    strategy: Strategy = field(init=False)

    def __post_init__(self) -> None:
        self.key, self.underlying = (self.member, self.id), self.instrument.option_class.underlying
        self.series = self.strategy = self.instrument  # type: ignore[assignment]
        self.is_stop = self.stop_price is not None or self.is_trailing
        if self.legs is None:
            self.auction = self.ixabbo = False  # These terms mean nothing to a simple order.
            self.is_stock = self.series.contract is None
            self.contracts_per_unit = 0 if self.is_stock else 1
        else:
            self.is_stock = False
            self.contracts_per_unit = sum(
                abs(ratio) for series, ratio in self.strategy.legs if series.contract
            )

    @property
    def awaits_trigger(self) -> bool:
        return self.is_stop and not self.triggered

    @property
    def is_past_opening(self) -> bool:
        """True if its series or strategy has opened, even if the strategy has since gone wide."""
        return self.strategy.phase != "closed" if self.legs else self.series.is_open

    def series_traded(self) -> list[tuple[Series, int]]:
        """Returns each series with the signed contracts or shares that buying one unit trades."""
        if self.legs is None:
            return [(self.series, 1)]
        return [(leg.series, leg.side(1) * leg.per_unit) for leg in self.strategy.legs]

    def moves(self) -> dict[str, int]:
        """Returns what one unit of the order adds to its member's position in each symbol."""
        return {series.symbol: self.side * size for series, size in self.series_traded()}

    @property
    def is_live(self) -> bool:
        return self.status in LIVE

    @property
    def is_immediate(self) -> bool:
        """True if the order trades what it can and never rests."""
        return self.tif in ("ioc", "aoc", "opg")

    @property
    def routed(self) -> int:
        return sum(route.qty for route in self.routes) if self.routes else 0

    @property
    def free(self) -> int:
        """Returns the quantity that may still trade here, which excludes what is out on routes."""
        if self.ending or self.status not in LIVE:
            return 0
        return max(0, self.qty - self.filled - self.routed) if self.routes else self.qty - self.filled

    @property
    def leaves(self) -> int:
        if self.routes:
            return self.free + self.routed
        return self.qty - self.filled if self.status in LIVE and not self.ending else 0

    @property
    def own_price(self) -> int | None:
        """Returns its fill price if the away market moves through it, or None to fill at the market's."""
        return self.book_price if self.was_behind else None

    @property
    def average_price(self) -> int | None:
        if not self.filled or self.paid is None:
            return None
        return (
            round(Fraction(self.paid, self.filled)) if self.paid % self.filled else self.paid // self.filled
        )

    def keeps_priority_as(self, new: Order) -> bool:
        """True if replacing it with `new` changes nothing but to make it no larger."""
        return (new.limit, new.stop_price) == (self.limit, self.stop_price) and new.qty <= self.qty

    def as_written(self, price: int | None) -> str | None:
        """Formats a price in the direction in which the member wrote the order."""
        return None if price is None else dollars(self.flip * price)

    def standing(self) -> Standing:
        average = self.as_written(self.average_price)
        return {"status": self.status, "filled": self.filled, "leaves": self.leaves, "average_price": average}

    def terms(self) -> Terms:
        """Returns what the member asked for, other than the instrument and the side."""
        terms: Json = {"qty": self.qty, "price": self.as_written(self.limit), "kind": self.kind}
        terms.update(order_terms.reported(self, self.flip))
        if self.is_stop:
            terms["triggered"] = self.triggered
        if self.parent is not None:
            terms["parent"] = self.parent
        return cast(Terms, terms)

    def record(self) -> Json:
        return {
            "member": self.member,
            "id": self.id,
            "underlying": self.underlying,
            "symbol": self.series.symbol if self.legs is None else None,
            "legs": None if self.legs is None else plain_legs(self.legs),
            "side": SIDE_NAMES[self.flip * self.side],
            **self.terms(),
            **self.standing(),
            "book_price": self.as_written(self.book_price),
            "display_price": self.as_written(self.display_price),
            "protection_limit": self.as_written(self.protection_limit),
            "reason": self.reason,
            "received_ts": self.received_ts,
            "updated_ts": self.updated_ts,
            "fingerprint": self.fingerprint,
        }


def order_status(record: Json) -> Json:
    """Returns an order's record as its member sees it."""
    return {name: value for name, value in record.items() if name != "fingerprint"}


def plain_legs(legs: Legs) -> list[Leg]:
    return [{"symbol": symbol, "ratio": ratio} for symbol, ratio in legs]
