"""Defines the trade object that a bot holds, with its calls to close it, roll it and set its exits."""

import math
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Any, Self

import msgspec

from paperpit.client import arguments
from paperpit.client.account import ClosingOrder, GroupLeg, TradeState
from paperpit.client.arguments import MARKET, Json, Price, Symbol, compact, is_option
from paperpit.client.errors import BadInput, NoMatch
from paperpit.client.markets import Greeks, Quote
from paperpit.client.orders import Order
from paperpit.client.times import datetime_of

if TYPE_CHECKING:
    from paperpit.client.session import Session


class Trade:
    """A position as it was opened, with its rolls. Its figures are from when it was last fetched.

    A price is that of the trade as it was opened, so a spread that was sold for 0.90 closes at 0.45.
    """

    id: str
    label: str | None
    kind: str
    underlying: str
    legs: tuple[GroupLeg, ...]
    cash: Decimal
    fees: Decimal
    value: Decimal
    pnl: Decimal

    def __init__(self, session: "Session", state: TradeState) -> None:
        self._session = session
        self._take(state)

    def _take(self, state: TradeState) -> None:
        self._state = state
        for name in Trade.__annotations__:
            setattr(self, name, getattr(state, name))

    def _ask(self, **fields: object) -> Json:
        answer = self._session._ask(self.underlying, trade=self.id, **fields)[0]
        if answer["trade"] is None:
            raise NoMatch(f"the trade {self.id!r} has ended")
        self._take(msgspec.convert(answer["trade"], TradeState))
        return answer

    @property
    def opened(self) -> datetime:
        return datetime_of(self._state.opened_ts)

    @property
    def exits(self) -> list[Order]:
        """The live `reduce_only` orders that would close any of it."""
        return [self._session.order(name) for name in self._state.exit_ids]

    def refresh(self) -> Self:
        """Fetches its figures again. This and every call below raise NoMatch if the trade has ended."""
        self._ask()
        return self

    def greeks(self) -> Greeks:
        """Returns its delta and gamma in shares, and the other Greeks in dollars."""
        return msgspec.convert(self._ask(greeks=True)["greeks"], Greeks)

    def quote(self) -> Quote:
        """Returns the market in what it holds, at the prices that `close` and `set_exits` take."""
        return self._session.quote(self._as_one_order().instrument)

    def _as_one_order(self) -> ClosingOrder:
        if len(orders := self.refresh()._state.closing) > 1:
            raise BadInput(f"the legs of the trade {self.id!r} make no one spread, so it has no one price")
        return orders[0]

    def close(self, /, price: Price | None = MARKET, qty: int | None = None, **order_fields: Any) -> Order:
        """Closes it, or `qty` of it, at a limit or at market. Its exits shrink or end as it fills.

        Legs that make no one spread are closed in several market orders, of which this returns the last.
        """
        fields = {"trade": self.id, "reduce_only": True, **order_fields}
        return self._session._close_all_of(self.refresh()._state.closing, price, qty, fields)

    def roll(
        self,
        /,
        to: Symbol | Mapping[Any, Symbol] | None = None,
        *,
        expiry: date | str | None = None,
        credit: Price | None = MARKET,
        **order_fields: Any,
    ) -> Order:
        """Closes options and opens others in their place, in one order, as the same trade.

        `to` is the new option of a trade that has one, or a dict of old options to new. `expiry` instead
        moves the options that expire first, at the same strikes. `credit` is the least to take in for each
        unit of the order, negative to pay. Without it the order is at market. `take_profit` and `stop_loss`
        set the exits of what the trade then holds.
        """
        for name in order_fields.keys() & {"qty", "price", "trade"}:
            raise BadInput(f"{name}: a roll takes none. It moves the whole of each leg, for `credit`")
        if not (held := {leg.symbol: leg.qty for leg in self.refresh().legs if is_option(leg.symbol)}):
            raise NoMatch(f"the trade {self.id!r} holds no option to roll")
        sold = Counter[str]()
        for old, new in self._moves(held, to, expiry).items():
            if old not in held:
                raise NoMatch(f"the trade {self.id!r} holds no {old}")
            sold[new] -= held[old]
            sold[old] += held[old]
        if not (units := math.gcd(*sold.values())):
            raise BadInput("that would roll the trade into what it already holds")
        left = sum(abs(held.get(symbol, 0) - sold[symbol]) for symbol in {*held, *sold})
        if left < sum(map(abs, held.values())):
            raise BadInput("that would put a long and a short in one option, and close them both")
        legs = {symbol: qty // units for symbol, qty in sold.items() if qty}
        return self._session.sell(legs, units, credit, trade=self.id, **order_fields)

    def _moves(self, held: dict[str, int], to: Any, expiry: date | str | None) -> dict[str, str]:
        if (to is None) == (expiry is None):
            raise BadInput("give either the new options or an expiry")
        if isinstance(to, Mapping):
            return {compact(old): compact(new) for old, new in to.items()}
        if to is not None:
            if len(held) != 1:
                raise BadInput(f"the trade has {len(held)} options, so give a dict of old options to new")
            return dict.fromkeys(held, compact(to))
        try:
            day = date.fromisoformat(str(arguments.day(expiry)))
        except ValueError:
            raise BadInput(f"expiry: {expiry!r:.60} is not a date") from None
        # An index's monthly and weekly series have different roots, so the chain is asked for each.
        listed = [row.symbol for row in self._session.chain(self.underlying, day)]
        first, *later = sorted({symbol[-15:-9] for symbol in held})
        if later and f"{day:%y%m%d}" > later[0]:
            raise BadInput("expiry: that is after the trade's later options, so give a dict of old to new")
        moves = {}
        for old in (symbol for symbol in held if symbol[-15:-9] == first):
            if not (alike := [symbol for symbol in listed if symbol[-9:] == old[-9:]]):
                raise NoMatch(f"{day} has no option with the strike and right of {old}")
            moves[old] = next((symbol for symbol in alike if symbol[:-15] == old[:-15]), alike[0])
        return moves

    def set_exits(
        self, take_profit: Price | None = None, stop_loss: Price | None = None, *, trail: Price | None = None
    ) -> list[Order]:
        """Replaces its exits with GTC orders that cancel each other. With no prices it only cancels them.

        If the exchange rejects a new one, the old ones stand, and the list holds just the rejected order.
        """
        wanted: list[Json] = [] if take_profit is None else [{"price": take_profit}]
        wanted += [] if stop_loss is None and trail is None else [{"stop_price": stop_loss, "trail": trail}]
        old = self.refresh().exits
        if take_profit is not None and stop_loss is not None:
            self._check_exits(take_profit, stop_loss)
        shared: Json = {"tif": "gtc", "reduce_only": True, "trade": self.id, "oco": self._session._new_id()}
        new: list[Order] = []
        for fields in wanted:
            closing = self._as_one_order()
            send = self._session.buy if closing.side == "buy" else self._session.sell
            new.append(order := send(closing.instrument, closing.qty, **fields, **shared))
            if order.is_done:  # It was rejected, or the market was already there.
                break
        is_refused = bool(new) and new[-1].status == "rejected"
        for order in new[:-1] if is_refused else old:
            order.cancel()
        return new[-1:] if is_refused else new

    def _check_exits(self, take_profit: Price, stop_loss: Price) -> None:
        with suppress(ArithmeticError):  # The exchange says what is wrong with a price that is no number.
            gap, buys = (
                Decimal(str(stop_loss)) - Decimal(str(take_profit)),
                self._as_one_order().side == "buy",
            )
            if (gap if buys else -gap) <= 0:
                worse = "above" if buys else "below"
                raise BadInput(f"stop_loss: {stop_loss} must be {worse} take_profit {take_profit}")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trade) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[str, str, int]:
        return self._session.member, self.id, self._state.opened_ts

    def __repr__(self) -> str:
        legs = " ".join(f"{leg.qty:+,} {leg.symbol}" for leg in self.legs)
        label = f" ({self.label})" if self.label else ""
        return f"<Trade {self.id}{label}: {self.kind}, {legs}; pnl {self.pnl:+,}>"
