"""Declares each event's fields, once. docs/messages.md says what they mean.

An event is a plain dict, ready for JSON. Test its `type`, and mypy then knows its fields.
Prices and money are decimal strings, in the direction in which the member wrote its order.
"""

from typing import Any, Literal, NotRequired, TypedDict, TypeGuard, final, get_args, get_type_hints

from exchange.terms.codes import (
    Assumption,
    AuctionKind,
    OrderKind,
    Origin,
    Reason,
    Side,
    State,
    Status,
    Tif,
    Trigger,
)

Json = dict[str, Any]  # This is any other JSON object: a message, a view or a stored record.
Dollars = str


# Parts


class Stamp(TypedDict):
    ts: int
    seq: int


class Leg(TypedDict):
    symbol: str
    ratio: int


class PrintedLeg(Leg):
    price: Dollars


class FilledLeg(Leg):
    side: Side
    qty: int
    price: Dollars
    venue: str


class Why(TypedDict, total=False):
    reason: Reason
    rule: str
    detail: dict[str, Any]


class Standing(TypedDict):
    """Says how an order stands once the event has happened."""

    status: Status
    filled: int
    leaves: int
    average_price: Dollars | None


class OrderKey(Stamp):
    member: str
    id: str
    underlying: str
    side: Side


class AboutOrder(OrderKey, Standing):
    symbol: NotRequired[str]


class WithLegs(AboutOrder):
    legs: NotRequired[list[Leg]]


class Terms(TypedDict):
    """Says what the member asked for. The fields from `tif` on are the reported ones of `OrderTerms`."""

    qty: int
    price: Dollars | None
    kind: OrderKind
    triggered: NotRequired[bool]
    parent: NotRequired[str]  # An exit has the id of the order whose fills made it.
    tif: Tif
    origin: Origin
    stop_price: NotRequired[Dollars]
    oco: NotRequired[str]
    label: NotRequired[str]
    trade: NotRequired[str]
    reduce_only: NotRequired[bool]
    take_profit: NotRequired[Dollars]
    stop_loss: NotRequired[Dollars]
    stop_loss_limit: NotRequired[Dollars]
    trail: NotRequired[Dollars]
    trail_percent: NotRequired[Dollars]


class Request(TypedDict, total=False):
    request: Literal["replace"]
    replaces: str


class FillExtras(TypedDict, total=False):
    legs: list[FilledLeg]
    quote_ts: int
    assumption: Assumption  # Without this setting, there would have been no fill at this price.
    quoted_price: Dollars | None  # With `assumption`, what the away market was asking.
    fee: Dollars
    multiplier: int  # The options have this one since a split, and their symbols do not say so.
    label: str
    trade: str
    full_size: Literal[True]  # Edition 1 charged a mini at its class's multiplier.


class AboutAuction(TypedDict):
    member: str
    id: str
    underlying: str
    legs: list[Leg]
    side: Side
    auction: int
    kind: AuctionKind
    trigger: Trigger | None
    price: Dollars
    qty: int
    ends_ts: int


class MaybeStanding(TypedDict, total=False):
    status: Status
    filled: int
    leaves: int
    average_price: Dollars | None


class SettledExtras(MaybeStanding, total=False):
    id: str  # An early exercise has its request's id and standing.
    fee: Dollars
    early: Literal[True]  # It was assigned before expiry.
    unexercised: Literal[True]  # It was in the money, and its holder had sent `do_not_exercise`.


class AboutPosition(Stamp):
    member: str
    underlying: str
    symbol: str
    qty: int


class Sides(TypedDict):
    bid: Dollars | None
    bid_size: int
    ask: Dollars | None
    ask_size: int


# An order's life


@final
class Accepted(WithLegs, Terms):
    type: Literal["accepted"]
    protection_limit: Dollars | None


@final
class Rejected(WithLegs, Terms, Request, Why):
    """Reports an order that failed a check. If it was to replace another, that one stands."""

    type: Literal["rejected"]
    refused: Literal[False]


@final
class Triggered(WithLegs, Why):
    type: Literal["triggered"]
    stop_price: Dollars


@final
class Booked(WithLegs, Why):
    type: Literal["booked"]
    book_price: Dollars | None
    display_price: Dollars | None


@final
class Held(WithLegs, Why):
    type: Literal["held"]


@final
class Converted(WithLegs, Why):
    type: Literal["converted"]
    price: Dollars


@final
class Routed(WithLegs, Why):
    type: Literal["routed"]
    venue: str
    qty: int
    price: Dollars


@final
class RouteReturned(WithLegs, Why):
    type: Literal["route_returned"]
    venue: str
    qty: int
    price: Dollars


@final
class Fill(AboutOrder, FillExtras):
    type: Literal["fill"]
    qty: int
    price: Dollars
    venue: str
    exec_id: int
    midpoint: Dollars | None


@final
class Replaced(WithLegs, Terms):
    """Reports a replace. The terms and the standing are those of the new order."""

    type: Literal["replaced"]
    new_id: str
    book_price: Dollars | None
    display_price: Dollars | None
    protection_limit: Dollars | None


@final
class Resized(WithLegs, Why):
    type: Literal["reduced", "increased"]
    qty: int


@final
class CancelPending(WithLegs, Why):
    type: Literal["cancel_pending"]


@final
class Cancelled(WithLegs, Why):
    type: Literal["cancelled"]
    qty: int


@final
class ProtectionTriggered(WithLegs, Why):
    type: Literal["protection_triggered"]


@final
class AuctionStarted(Stamp, AboutAuction, Standing, Why):
    type: Literal["auction_started"]


# Everything else that is recorded


class Subject(TypedDict, total=False):
    member: str
    id: str
    request: str
    underlying: str | None
    symbol: str
    legs: list[Leg]
    interval: Dollars | None


@final
class Refused(Stamp, Subject, Why):
    """Reports a refused request, or an order whose id is taken. Any order that it names stands."""

    type: Literal["rejected"]
    refused: Literal[True]


@final
class AuctionEnded(Stamp, AboutAuction, MaybeStanding, Why):
    """Reports an auction's end. It has a standing only if the order that began it is still live."""

    type: Literal["auction_ended"]
    traded: int
    clearing_price: Dollars | None


@final
class ProtectionReset(Stamp):
    type: Literal["protection_reset"]
    member: str
    underlying: str
    legs: list[Leg]
    side: Side


@final
class Settled(AboutPosition, SettledExtras, Why):
    type: Literal["settled"]
    shares: int
    cash: Dollars
    price_ts: int | None


@final
class Unsettled(AboutPosition, Why):
    type: Literal["unsettled"]


@final
class ExerciseInstruction(AboutPosition):
    type: Literal["do_not_exercise"]
    active: bool


@final
class Adjusted(AboutPosition, Why):
    """A split has turned a position into another, which keeps its cost."""

    type: Literal["adjusted"]
    new_symbol: str
    new_qty: int
    cash: Dollars  # This is for a fraction of a share.
    price: Dollars | None  # A new share's, if the position is in shares.


@final
class DividendPaid(AboutPosition):
    type: Literal["dividend"]
    amount: Dollars
    cash: Dollars


@final
class Warned(AboutPosition, Why):
    """The prices suggest a corporate action that the exchange has not been told of."""

    type: Literal["warning"]


@final
class Deposit(Stamp):
    """Reports a change to a member's starting cash. A withdrawal has a negative amount."""

    type: Literal["deposit"]
    member: str
    amount: Dollars
    starting_cash: Dollars | None


@final
class Print(Stamp):
    """Reports a trade on this exchange to the public."""

    type: Literal["trade"]
    underlying: str
    symbol: NotRequired[str]
    legs: NotRequired[list[PrintedLeg]]
    qty: int
    price: Dollars
    exec_id: int


@final
class Session(Stamp):
    type: Literal["session"]
    underlying: str
    state: State


@final
class SeriesListed(Stamp, Why):
    type: Literal["series_listed"]
    underlying: str
    symbol: str
    interval: Dollars | None


OrderEvent = (
    Accepted
    | Rejected
    | Triggered
    | Booked
    | Held
    | Converted
    | Routed
    | RouteReturned
    | Fill
    | Replaced
    | Resized
    | CancelPending
    | Cancelled
    | ProtectionTriggered
    | AuctionStarted
)
Event = (
    OrderEvent
    | Refused
    | AuctionEnded
    | ProtectionReset
    | Settled
    | Unsettled
    | ExerciseInstruction
    | Adjusted
    | DividendPaid
    | Warned
    | Deposit
    | Print
    | Session
    | SeriesListed
)
AnswerType = Literal[
    "order_status", "market", "account", "trade_status", "trades", "chain", "acknowledged", "rejected"
]


@final
class Answer(TypedDict):
    """Carries a reply that changes nothing and is not recorded. `exchange.answers` adds its other fields."""

    type: AnswerType
    ts: int
    member: NotRequired[str]
    id: NotRequired[str]
    tag: NotRequired[str | int | None]


Output = Event | Answer


def types_of(kinds: object) -> tuple[str, ...]:
    return tuple(
        dict.fromkeys(name for kind in get_args(kinds) for name in get_args(get_type_hints(kind)["type"]))
    )


_ORDER_EVENTS = frozenset(types_of(OrderEvent))


def is_about_order(event: Event) -> TypeGuard[OrderEvent]:
    """True if the event says how an order now stands. A refused request leaves its order as it was."""
    return not event["refused"] if event["type"] == "rejected" else event["type"] in _ORDER_EVENTS


def recorded(outputs: list[Output]) -> list[Event]:
    return [output for output in outputs if "seq" in output]
