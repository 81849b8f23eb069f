"""An order, or one side of a maker's quote, for as long as it lives.

    waiting -> open -> filled | cancelled          (rejected orders never live)

Its quantity is always filled + routed + free, until a cancel gives up what is free.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, cast

from exchange.inputs import Legs
from exchange.prices import SIDE_NAMES, dollars

if TYPE_CHECKING:
    from exchange.market.series import Series
    from exchange.market.strategy import Strategy
    from exchange.protections.bands import Band
    from exchange.protections.verdict import Verdict

Key = tuple[str, str]  # member, id
Record = dict[str, Any]


@dataclass(slots=True, eq=False)
class Route:
    """Part of an order on its way to an away venue."""

    number: int
    order: Order
    venue: str
    price: int
    qty: int


@dataclass(slots=True, eq=False, kw_only=True)
class Order:
    member: str
    id: str
    fingerprint: str  # Of the input, to tell a retry from a reused id.
    instrument: Series | Strategy
    legs: Legs | None = None  # As the member wrote them.
    flip: int = 1  # -1 if those reverse the strategy. Sides and prices here are the strategy's.
    side: int
    qty: int
    limit: int | None  # None for a market order.
    tif: str
    origin: str
    kind: str = "order"  # order, standard (quote) or equote
    route: bool = False
    auction: bool = False
    ixabbo: bool = False
    protection_mpvs: int | str | None = None
    received_ts: int = 0
    updated_ts: int = 0

    priority: int = 0  # Arrival order.
    bound: int = 0  # The effective limit: the limit, or as far as any market order can go.
    band: Band | None = None
    reference: int | None = None  # The opposite market that its protections were measured from.
    protection_limit: int | None = None  # For a complex order, its strategy protection price.
    collar: int | None = None
    auctioned: bool = False

    status: str = "waiting"
    reason: str | None = None
    filled: int = 0
    routes: list[Route] = field(default_factory=list)
    route_price: int | None = None
    ending: Verdict | None = None  # A cancel that waits for routes to return.
    resting: int = 0
    book_price: int | None = None
    display_price: int | None = None
    counted: int = 0  # What the member's open contracts include for it.

    @property
    def key(self) -> Key:
        return self.member, self.id

    @property
    def series(self) -> Series:
        """For code that handles only simple orders."""
        return cast("Series", self.instrument)

    @property
    def strategy(self) -> Strategy:
        return cast("Strategy", self.instrument)

    @property
    def is_live(self) -> bool:
        return self.status in ("open", "waiting")

    @property
    def is_immediate(self) -> bool:
        """Whether it trades when it can and never rests."""
        return self.tif in ("ioc", "aoc", "opg")

    @property
    def routed(self) -> int:
        return sum(route.qty for route in self.routes) if self.routes else 0

    @property
    def free(self) -> int:
        """What may still trade here. A replace can leave less than is out on routes."""
        if self.ending or not self.is_live:
            return 0
        return max(0, self.qty - self.filled - self.routed) if self.routes else self.qty - self.filled

    @property
    def leaves(self) -> int:
        return self.free + self.routed

    def as_written(self, price: int | None) -> str | None:
        """A price in the member's own direction."""
        return None if price is None else dollars(self.flip * price)

    def terms(self) -> Record:
        """What the member asked for, other than the instrument and the side."""
        return {
            "qty": self.qty,
            "price": self.as_written(self.limit),
            "tif": self.tif,
            "origin": self.origin,
            "kind": self.kind,
        }

    def record(self) -> Record:
        """The order as it stands, in plain data."""
        return {
            "member": self.member,
            "id": self.id,
            "underlying": self.instrument.option_class.underlying,
            "symbol": self.series.symbol if self.legs is None else None,
            "legs": None if self.legs is None else plain_legs(self.legs),
            "side": SIDE_NAMES[self.flip * self.side],
            **self.terms(),
            "status": self.status,
            "filled": self.filled,
            "leaves": self.leaves,
            "book_price": self.as_written(self.book_price),
            "display_price": self.as_written(self.display_price),
            "protection_limit": self.as_written(self.protection_limit),
            "reason": self.reason,
            "received_ts": self.received_ts,
            "updated_ts": self.updated_ts,
            "fingerprint": self.fingerprint,
        }


def plain_legs(legs: Legs) -> list[dict[str, Any]]:
    return [{"symbol": symbol, "ratio": ratio} for symbol, ratio in legs]
