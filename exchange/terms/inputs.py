"""Declares every input to the exchange. `feeds.wire` builds these and checks their shape.

`ts` is nanoseconds since the epoch. Time never goes backward, so 0 means "at the current time".
Symbols are compact, prices are integers (`exchange.terms.prices`), and a price of None is "market".
"""

from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

from exchange.terms.codes import QuoteKind, State
from exchange.terms.order_terms import OrderTerms
from exchange.terms.quotes import Quotes
from exchange.terms.symbols import underlying_of


class Leg(NamedTuple):
    symbol: str
    ratio: int


Legs = tuple[Leg, ...]


@dataclass(frozen=True, slots=True, kw_only=True)
class Timed:
    ts: int = 0


@dataclass(slots=True, kw_only=True)
class NewOrder(OrderTerms):
    ts: int = 0
    member: str
    id: str
    symbol: str | None = None
    legs: Legs | None = None
    side: int
    qty: int
    price: int | None


@dataclass(frozen=True, slots=True, kw_only=True)
class MakerQuote(Timed):
    member: str
    id: str
    symbol: str | None = None
    legs: Legs | None = None
    bid: int | None = None
    bid_size: int = 0
    ask: int | None = None
    ask_size: int = 0
    kind: QuoteKind = "standard"


@dataclass(frozen=True, slots=True, kw_only=True)
class Cancel(Timed):
    member: str
    id: str


@dataclass(frozen=True, slots=True, kw_only=True)
class Replace(Timed):
    member: str
    id: str
    new_id: str
    qty: int
    price: int | None
    stop_price: int | None = None  # None leaves it as it is.


@dataclass(frozen=True, slots=True, kw_only=True)
class MassCancel(Timed):
    member: str
    underlying: str | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Exercise(Timed):
    member: str
    id: str
    symbol: str
    qty: int | None = None  # None is all that is held.


@dataclass(frozen=True, slots=True, kw_only=True)
class DoNotExercise(Timed):
    """Lets a long option expire unexercised, or takes that instruction back."""

    member: str
    symbol: str
    active: bool = True


@dataclass(frozen=True, slots=True, kw_only=True)
class ResetProtection(Timed):
    member: str
    legs: Legs
    side: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Watch(Timed):
    """Keeps a strategy's cNBBO published while it has no orders."""

    member: str
    legs: Legs
    active: bool = True


@dataclass(frozen=True, slots=True, kw_only=True)
class Query(Timed):
    """Asks about a series, a strategy, a chain, an order, trades or, with a member alone, its account."""

    tag: str | int | None = None
    member: str | None = None
    id: str | None = None
    trade: str | None = None
    trades: bool = False
    symbol: str | None = None
    legs: Legs | None = None
    chain: str | None = None
    expiry: date | None = None
    dte: int | None = None
    greeks: bool = False


@dataclass(frozen=True, slots=True, kw_only=True)
class SetMember(Timed):
    member: str
    changes: dict[str, Any]  # Fields of MemberSettings; the others keep their values.


@dataclass(frozen=True, slots=True, kw_only=True)
class SetClass(Timed):
    underlying: str
    changes: dict[str, Any]  # Fields of ClassSettings.


@dataclass(frozen=True, slots=True, kw_only=True)
class SetSettings(Timed):
    changes: dict[str, Any]  # Fields of Settings.


@dataclass(frozen=True, slots=True, kw_only=True)
class Session(Timed):
    state: State
    underlying: str | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class ListSeries(Timed):
    symbol: str
    weekly: bool = False


@dataclass(frozen=True, slots=True, kw_only=True)
class SettlementPrice(Timed):
    underlying: str
    expiry: date
    price: int
    root: str | None = None  # None is every root but the adjusted ones.


@dataclass(frozen=True, slots=True, kw_only=True)
class Split(Timed):
    """Each `old` shares become `new` at the start of the ex-date."""

    underlying: str
    ex_date: date
    new: int
    old: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Dividend(Timed):
    underlying: str
    ex_date: date
    amount: int  # This is for one share, after any split on the same date.


class DailyBar(NamedTuple):
    day: date
    open: int
    high: int
    low: int
    close: int
    volume: int | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class PastBars(Timed):
    """Gives daily bars from before the feed. They are kept for those who ask, and no rule reads them."""

    symbol: str
    bars: tuple[DailyBar, ...]


@dataclass(frozen=True, slots=True, kw_only=True)
class Clock(Timed):
    pass


@dataclass(frozen=True, slots=True, kw_only=True)
class FeedLoss(Timed):
    """Quotes were lost, so the underlying is stale for `stale_after_loss_ms`."""

    underlying: str


@dataclass(frozen=True, slots=True, kw_only=True)
class Recall(Timed):
    """Hands back the record of a finished order that has left memory, ahead of an input that names it."""

    record: dict[str, Any]


MemberInput = (
    NewOrder
    | MakerQuote
    | Cancel
    | Replace
    | MassCancel
    | Exercise
    | DoNotExercise
    | ResetProtection
    | Watch
    | Query
)
AdminInput = (
    SetMember | SetClass | SetSettings | Session | ListSeries | SettlementPrice | Split | Dividend | PastBars
)
InternalInput = Clock | FeedLoss | Recall
Input = Quotes | MemberInput | AdminInput | InternalInput


def class_named_by(item: Input) -> str | None:
    if isinstance(item, Recall):
        return item.record.get("underlying")
    legs = getattr(item, "legs", None)
    symbol = legs[0].symbol if legs else getattr(item, "symbol", None) or getattr(item, "chain", None)
    return underlying_of(symbol) if symbol else getattr(item, "underlying", None)
