"""Quotes, chains and Greeks."""

import math
from collections.abc import Iterator, Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import Any, Literal, Self, overload

import msgspec

from paperpit.client import tables
from paperpit.client.arguments import Json, Price, compact, day, number
from paperpit.client.errors import BadInput, NoMatch, warn_once
from paperpit.client.times import datetime_of

_RIGHTS = {"call": "call", "calls": "call", "c": "call", "put": "put", "puts": "put", "p": "put"}
_SHOWN = ("symbol", "expiry", "strike", "right", "bid", "ask", "iv", "delta", "gamma", "theta", "vega")
_TRADED = ("last", "volume", "open_interest")


class Quote(msgspec.Struct, frozen=True):
    """The national best bid and offer. A spread's is net, and made from those of its legs.

    A series with no bid has a bid of 0. Any other price that is not there is None.
    """

    bid: Decimal | None
    ask: Decimal | None
    mid: Decimal | None
    bid_size: int
    ask_size: int
    last: Decimal | None = None  # These three are None for a spread, and where the feed has none.
    volume: int | None = None
    open_interest: int | None = None

    @classmethod
    def of(cls, market: Json) -> Self:
        best = market.get("cnbbo") or market["nbbo"]
        bid, ask = (None if best[side] is None else Decimal(best[side]) for side in ("bid", "ask"))
        mid = None if bid is None or ask is None else (bid + ask) / 2
        last = msgspec.convert(market.get("last"), Decimal | None)
        sizes = best["bid_size"], best["ask_size"]
        return cls(bid, ask, mid, *sizes, last, market.get("volume"), market.get("open_interest"))


class Greeks(msgspec.Struct, frozen=True):
    """Each is None where no volatility fits. Only a single option has an `iv`."""

    delta: float | None = None
    gamma: float | None = None
    theta: float | None = None
    vega: float | None = None
    rho: float | None = None
    iv: float | None = None


class Option(msgspec.Struct, frozen=True, gc=False):
    """A chain's row can be passed wherever a symbol can. Greeks are None where no volatility fits."""

    symbol: str
    expiry: date
    strike: Decimal
    right: Literal["call", "put"]
    bid: Decimal | None
    bid_size: int
    ask: Decimal | None
    ask_size: int
    mid: Decimal | None
    iv: float | None
    delta: float | None
    gamma: float | None
    theta: float | None
    vega: float | None
    rho: float | None
    last: Decimal | None = None  # These three are None where the feed has none.
    volume: int | None = None
    open_interest: int | None = None


def _right(word: object) -> str:
    if (right := _RIGHTS.get(str(word).lower())) is None:
        raise BadInput(f"right: {word!r:.60} is neither 'call' nor 'put'")
    return right


class Chain(Sequence[Option]):
    """Holds a class's options as of `time`, by expiry and strike. Index it by position or by symbol."""

    def __init__(
        self, underlying: str, time: datetime, price: Decimal | None, expiries: list[date], rows: list[Option]
    ) -> None:
        self.underlying = underlying
        self.time = time
        self.price = price  # This is the underlying's price, if it has been quoted.
        self.expiries = expiries  # These are all the class's expiries, whichever were asked for.
        self.rows = rows

    @classmethod
    def of(cls, answer: Json) -> Self:
        return cls(
            answer["underlying"],
            datetime_of(answer["ts"]),
            msgspec.convert(answer["price"], Decimal | None),
            msgspec.convert(answer["expiries"], list[date]),
            msgspec.convert(answer["rows"], list[Option]),
        )

    def _with(self, rows: list[Option]) -> "Chain":
        return Chain(self.underlying, self.time, self.price, self.expiries, rows)

    @property
    def expiry(self) -> date | None:
        """The expiry that all its rows share, or None if they have several or there are no rows."""
        expiries = {row.expiry for row in self.rows}
        return expiries.pop() if len(expiries) == 1 else None

    @property
    def calls(self) -> "Chain":
        return self._with([row for row in self.rows if row.right == "call"])

    @property
    def puts(self) -> "Chain":
        return self._with([row for row in self.rows if row.right == "put"])

    def nearest(
        self,
        right: str,
        *,
        delta: float | None = None,
        strike: Price | None = None,
        mid: Price | None = None,
        expiry: date | str | None = None,
    ) -> Option:
        """Returns the call or put nearest to a delta, a strike or a price, or by default to the money.

        A delta's sign does not matter. A tie goes to the earlier expiry, and then to the lower strike.
        An adjusted root is a last resort, and so, by delta or price, is an option with no bid. Raises
        NoMatch if no row has such a value.
        """
        right = _right(right)
        asked = {"delta": delta, "strike": strike, "mid": mid}
        targets = {name: number(name, value) for name, value in asked.items() if value is not None}
        if len(targets) > 1:
            raise BadInput(f"give one of delta, strike and mid, not {' and '.join(targets)}")
        at_the_money = ("delta", Decimal("0.5")) if self.price is None else ("strike", self.price)
        field, wanted = targets.popitem() if targets else at_the_money
        if field == "delta" and abs(wanted) > 1:
            warn_once(
                f"nearest: a delta runs from 0 to 1, so {wanted} gives the deepest strike. "
                f"Did you mean delta={wanted / 100}?"
            )
        target = math.copysign(wanted, 1 if right == "call" else -1) if field == "delta" else wanted
        rows = [row for row in self.rows if row.right == right and getattr(row, field) is not None]
        if expiry is not None:
            rows = [row for row in rows if str(row.expiry) == str(day(expiry))]
        if field != "strike":  # A lone offer can be anywhere, and so can the delta that is made from it.
            rows = [row for row in rows if row.bid] or rows
        rows = [row for row in rows if not row.symbol[:-15][-1].isdigit()] or rows
        if not rows:
            which = f"{right} of {expiry}" if expiry else right
            lack = f"no {which} has a {field} in" if self.rows else "the chain is empty:"
            raise NoMatch(f"{lack} {self._title()}")
        return min(rows, key=lambda row: (abs(getattr(row, field) - target), row.expiry, row.strike))

    def to_pandas(self) -> Any:
        """Returns a DataFrame with a row for each option, and prices as floats."""
        return tables.as_frame(self.rows, Option.__struct_fields__)

    @overload
    def __getitem__(self, key: int | str) -> Option: ...
    @overload
    def __getitem__(self, key: slice) -> "Chain": ...
    def __getitem__(self, key: int | str | slice) -> "Option | Chain":
        if isinstance(key, slice):
            return self._with(self.rows[key])
        if not isinstance(key, str):
            return self.rows[key]
        symbol = compact(key)
        if found := [row for row in self.rows if row.symbol == symbol]:
            return found[0]
        raise NoMatch(f"{symbol} is not in {self._title()}")

    def __contains__(self, what: object) -> bool:
        if isinstance(what, str):
            return compact(what) in {row.symbol for row in self.rows}
        return what in self.rows

    def __iter__(self) -> Iterator[Option]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Chain) and vars(self) == vars(other)

    def _title(self) -> str:
        price = "" if self.price is None else f" at {self.price}"
        count = f"{len(self):,} option{'' if len(self) == 1 else 's'}"
        return f"{self.underlying}{price}, {self.time:%Y-%m-%d %H:%M:%S}: {count}"

    def _columns(self) -> list[str]:
        known = (name for name in _TRADED if any(getattr(row, name) is not None for row in self.rows))
        return [*_SHOWN, *known]

    def __repr__(self) -> str:
        return tables.as_text(self._title(), self.rows, self._columns())

    def _repr_html_(self) -> str:
        return tables.as_html(self._title(), self.rows, self._columns())
