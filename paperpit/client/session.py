"""Defines the calls that a bot makes, which are the same in a backtest, in a sandbox and live."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import count
from typing import Any, Self, cast
from weakref import WeakValueDictionary

import msgspec

from paperpit.client import arguments, pricing
from paperpit.client.account import Account, ClosingOrder, Group, TradeState
from paperpit.client.arguments import MARKET, Instrument, Json, Price, Symbol, message, subject, underlying_of
from paperpit.client.blotter import Blotter, OrderState
from paperpit.client.errors import BadInput, NoMatch, warn_once
from paperpit.client.events import Event
from paperpit.client.history import Bar, History, Sale
from paperpit.client.markets import Chain, Greeks, Quote
from paperpit.client.orders import Order, OrderSender
from paperpit.client.report import Report
from paperpit.client.times import SECOND_NS, Step, datetime_of, duration_ns, time_of_day, ts_of
from paperpit.client.trades import Trade

_SHARES_PER_LOT = 100
_OPEN, _CLOSE = time(9, 30), time(16)
_BEFORE_AN_EARLY_CLOSE_NS = 15 * 60 * SECOND_NS


class Session(OrderSender):
    """Connects one member to an exchange. `backtest`, `connect` and `sandbox` each return one.

    Prices and money come as Decimal, and are taken as Decimal, str, int or float. Any thread may call.
    """

    def __init__(self, member: str, id_prefix: str) -> None:
        self.member = member
        self._blotter = Blotter(member)
        self._handles = WeakValueDictionary[OrderState, Order]()
        self._id_prefix = id_prefix
        self._id_numbers = count(1)

    @abstractmethod
    def _now_ts(self) -> int: ...

    @abstractmethod
    def _known_ts(self) -> int:
        """Returns the last known exchange time, without asking the exchange."""

    @abstractmethod
    def _advance(self, ts: int) -> None: ...

    @abstractmethod
    def _step_times(self, step_ns: int) -> Iterator[int]: ...

    @abstractmethod
    def _trading_from(self, ts: int) -> int | None:
        """Moves to the first time from `ts` on at which something trades. None means that the data ended."""

    def _close_ts(self) -> int:
        """Returns the time of today's regular close, which is the same for any symbol."""
        return int(self._ask(symbol="SPY")[0]["close_ts"])

    @abstractmethod
    def _load_history(self) -> None:
        """Loads the member's orders from before this session into the blotter."""

    @abstractmethod
    def report(self) -> Report:
        """Returns the equity curve, drawdown, round trips, fees, slippage and protections' actions so far."""

    @abstractmethod
    def close(self) -> None:
        """Ends the session, as leaving its `with` block does. It cancels no order."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    # Time

    @property
    def now(self) -> datetime:
        """The exchange's time, in New York."""
        return datetime_of(self._now_ts())

    def every(self, step: Step) -> Iterator[datetime]:
        """Yields the time now and after each `step`, in seconds or as a timedelta, while something trades.

        It skips nights and ends with the data. Live, it waits, and never ends.
        """
        if not (step_ns := duration_ns("step", step)):
            raise BadInput("step: it must be a microsecond or more")
        return map(datetime_of, self._step_times(step_ns))

    def daily(self, at: time | str) -> Iterator[datetime]:
        """Yields once each trading day, at a time such as "15:45", or as soon after as something trades.

        If a half day has closed by then, its turn is 15 minutes before the close. It ends as `every` does.
        """
        if (clock := time_of_day(at)) is None or not _OPEN <= clock <= _CLOSE:
            raise BadInput(f"at: {at!r:.60} is not a time of day from 09:30 to 16:00, such as '15:45'")
        return map(datetime_of, self._daily_times(clock))

    def _daily_times(self, at: time) -> Iterator[int]:
        def on_day_of(ts: int, clock: time, days_later: int = 0) -> int:
            return ts_of(datetime.combine(datetime_of(ts).date() + timedelta(days_later), clock))

        from_ts = self._now_ts()
        # A file of closes starts at one, and its first day gets a turn as the others do.
        if from_ts > on_day_of(from_ts, at) and from_ts != on_day_of(from_ts, _CLOSE):
            from_ts = on_day_of(from_ts, time(), 1)
        while (ts := self._trading_from(from_ts)) is not None:
            due_ts, close_ts = on_day_of(ts, at), self._close_ts()
            if on_day_of(ts, _CLOSE) > close_ts <= due_ts:
                due_ts = close_ts - _BEFORE_AN_EARLY_CLOSE_NS
            if ts < due_ts:
                from_ts = due_ts
            else:
                yield ts
                from_ts = on_day_of(ts, time(), 1)

    def advance(self, step: Step) -> datetime:
        """Lets `step` pass, in seconds or as a timedelta, and gives the new time. Live, it waits."""
        step_ns = duration_ns("step", step)
        self._advance(self._now_ts() + step_ns)
        return self.now

    def advance_to(self, when: datetime | time | str) -> datetime:
        """Lets time pass until `when`, which is in New York unless it says otherwise.

        A time of day, such as "15:45", is today's. If `when` has passed, no time passes.
        """
        if (clock := time_of_day(when)) is not None:
            when = datetime.combine(self.now.date(), clock)
        try:
            ts = ts_of(when if isinstance(when, datetime) else datetime.fromisoformat(cast(str, when)))
        except (TypeError, ValueError):
            raise BadInput(f"when: {when!r:.60} is neither a datetime nor an ISO 8601 time") from None
        if ts > self._now_ts():
            self._advance(ts)
        return self.now

    # Markets

    def _ask(self, underlying: str | None = None, /, **fields: object) -> list[Json]:
        """Sends a query, and returns the answer of each shard that it concerns."""
        query = message("query", **fields)
        received = self._request([query], underlying or arguments.class_named_by(query))
        answers = [answer for answer in received if answer.get("tag") is not None]
        if answers[0]["type"] == "rejected":
            raise BadInput(self._sentences([Event(answers[0])])[0])
        return answers

    def quote(self, what: Instrument) -> Quote:
        """Returns the market in an option or a stock, or the net market in legs like `{near: 1, far: -1}`."""
        market = self._ask(**subject(what))[0]
        if market.get("known") is False:
            warn_once("quote: that symbol is unknown: nothing has quoted it. `pit.chain` lists the options.")
        return Quote.of(market)

    def chain(
        self,
        underlying: str,
        expiry: date | str | None = None,
        *,
        dte: int | None = None,
        exact: bool = False,
    ) -> Chain:
        """Returns a class's options and Greeks, for `expiry`, for the expiry nearest `dte` days, or all.

        With `exact`, the chain is empty unless an expiry is just `dte` days away.
        """
        chain = self._chain(underlying, expiry, dte)
        if (
            dte is not None
            and chain
            and (chain[0].expiry - chain.time.date()).days != (days := arguments.number("dte", dte))
        ):
            if exact:
                return chain[:0]
            if not days:
                warn_once(
                    f"chain: {chain.underlying} has no expiry today, so dte=0 gave a later one. "
                    "With exact=True the chain is empty on such a day."
                )
        return chain

    def _chain(self, underlying: str, expiry: date | str | None, dte: int | None) -> Chain:
        return Chain.of(self._ask(chain=underlying, expiry=arguments.day(expiry), dte=dte)[0])

    def round_price(self, what: Instrument, price: Price, side: str | None = None) -> Decimal:
        """Returns the nearest price that an order may have, or with `side` the nearest that is no worse.

        An option or a stock gets at least its lowest price.
        """
        return pricing.on_tick(self._ask(**subject(what))[0], arguments.number("price", price), side)

    def greeks(self, what: Instrument | None = None) -> Greeks:
        """Returns the Greeks of an option, the net Greeks of legs, or by default those of the account."""
        found = [
            answer["greeks"] for answer in self._ask(greeks=True, **({} if what is None else subject(what)))
        ]
        if len(found) > 1:
            columns = {name: [each.get(name) for each in found] for name in Greeks.__struct_fields__}
            found = [{name: None if None in column else sum(column) for name, column in columns.items()}]
        return msgspec.convert(found[0] or {}, Greeks)

    def history(
        self,
        what: Symbol,
        step: Step,
        count: int | None = None,
        *,
        start: date | str | None = None,
        end: date | str | None = None,
        partial: bool = False,
    ) -> History[Bar]:
        """Returns the last `count` finished bars of a symbol, or the first after `start`.

        `step` is whole minutes up to a day, in seconds or as a timedelta, and a day is the regular session.
        `partial` adds the bar that is still forming. No bar holds anything later than `now`.
        """
        step_ns = duration_ns("step", step)
        if step_ns % (60 * SECOND_NS) or not 0 < step_ns <= 86_400 * SECOND_NS:
            raise BadInput(f"step: {step!r} is not whole minutes, from 60 seconds to a day")
        span = {"count": count, "start": start, "end": end}
        return History(Bar, *self._rows("bars", what, step_s=step_ns // SECOND_NS, partial=partial, **span))

    def sales(
        self,
        what: Symbol,
        count: int | None = None,
        *,
        start: date | str | None = None,
        end: date | str | None = None,
    ) -> History[Sale]:
        """Returns the last `count` sales that the feed has reported today, or the first after `start`."""
        return History(Sale, *self._rows("sales", what, count=count, start=start, end=end))

    def _rows(self, kind: str, what: Symbol, **fields: object) -> tuple[str, list[Json]]:
        request = message(kind, symbol=arguments.compact(what), **fields)
        answer = self._request([request], arguments.class_named_by(request))[-1]
        return answer["symbol"], answer["rows"]

    # Orders

    def buy(self, /, what: Instrument, qty: int, price: Price | None = MARKET, **order_fields: Any) -> Order:
        """Buys contracts, shares or spreads, and gives the order once the exchange has reported on it.

        No price is a market order. `order_fields` are those of the `order` message, such as `tif="gtc"`,
        `take_profit`, `stop_loss` and `id`. A rejection is a status, and bad input raises BadInput.
        """
        return self._order("buy", what, qty, price, order_fields)

    def sell(self, /, what: Instrument, qty: int, price: Price | None = MARKET, **order_fields: Any) -> Order:
        """Sells, with the same arguments as `buy`. Selling legs trades each of them the other way."""
        return self._order("sell", what, qty, price, order_fields)

    def work(
        self,
        /,
        side: str,
        what: Instrument,
        qty: int,
        *,
        limit: Price | None = None,
        steps: int = 4,
        pause: Step = 5,
        **order_fields: Any,
    ) -> Order:
        """Buys or sells at the midpoint, and moves the price to the other side of the market in `steps`.

        It waits `pause` at each price, never goes past `limit`, and cancels what is left at the end.
        Raises NoMatch if the market has no midpoint.
        """
        if side not in ("buy", "sell"):
            raise BadInput(f"side: {side!r:.60} is neither 'buy' nor 'sell'")
        if type(steps) is not int or not 1 <= steps <= pricing.MOST_STEPS:
            raise BadInput(f"steps: {steps!r:.60} is not a whole number from 1 to {pricing.MOST_STEPS}")
        if order_fields.get("tif", "day") not in ("day", "gtc"):
            raise BadInput("tif: an order must rest to be worked, so it is day or gtc")
        worst = None if limit is None else arguments.number("limit", limit)
        return pricing.work(self, side, what, qty, worst, steps, duration_ns("pause", pause), order_fields)

    def _order(self, side: str, what: Instrument, qty: int, price: Price | None, fields: Json) -> Order:
        terms = {**subject(what), "side": side, "qty": qty, "price": MARKET if price is None else price}
        for name in fields.keys() & {*terms, "type", "symbol", "legs"}:
            raise BadInput(f"{name}: the call itself gives this")
        if price is None:
            warn_once(
                "A price of None makes a market order, and a quote has None for a side with no price. "
                'If you mean a market order, leave the price out or give "market".'
            )
        order = self._enter(message("order", **terms, **fields))
        if order.reason == "off_tick":
            warn_once("An order was rejected as off_tick. `pit.round_price` gives a price that is allowed.")
        return order

    def exercise(self, what: Symbol, qty: int | None = None) -> Order:
        """Exercises a long American option early: all of it, unless `qty` is given."""
        return self._enter(message("exercise", **subject(what), qty=qty))

    def _enter(self, request: Json) -> Order:
        order_id = request["id"] = str(request["id"]) if "id" in request else self._new_id()
        received = self._request([request, message("query", id=order_id)], arguments.class_named_by(request))
        for report in received:
            if report.get("id") == order_id and report.get("reason") == "duplicate_id":
                # The earlier order keeps this id, so the refused one stays out of the blotter.
                refused = OrderState(id=order_id, symbol=request.get("symbol"), side=request.get("side", ""))
                refused.status, refused.reason, refused.events = "rejected", report["reason"], [Event(report)]
                return self._handle(refused)
        return self.order(order_id)

    def close_position(
        self,
        /,
        what: Instrument | Group,
        price: Price | None = MARKET,
        qty: int | None = None,
        **order_fields: Any,
    ) -> Order:
        """Closes what is held of a symbol, of legs or of one of the account's groups, or `qty` of it.

        A spread is closed in one order, whose price is that of the legs as you wrote them. A group's legs
        are taken as held, so closing a credit spread has a negative price. A group that is no spread, such as
        a mini covered call, is closed in several market orders. Raises NoMatch if none is held.
        The order is `reduce_only`, so it ends if something else closes the position first.
        """
        order_fields = {"reduce_only": True} | order_fields
        if isinstance(what, Group):
            return self._close_all_of(what.closing, price, qty, order_fields)
        named = message("order", **subject(what))
        account = self.account(arguments.class_named_by(named))
        units = []
        for leg in named.get("legs") or [named | {"ratio": 1}]:
            held = account.position(leg["symbol"])
            lot = _SHARES_PER_LOT if "legs" in named and held and not arguments.is_option(held.symbol) else 1
            if not isinstance(leg["ratio"], int) or not leg["ratio"]:
                raise BadInput(f"legs: the ratio {leg['ratio']!r} is not a whole number other than 0")
            units.append(math.trunc(held.qty / (leg["ratio"] * lot)) if held else 0)
        if not (min(units) > 0 or max(units) < 0):
            raise NoMatch(f"{self.member} holds no {named.get('symbol') or 'such spread'}")
        most = min(map(abs, units))
        if isinstance(qty, int) and qty > most:
            raise BadInput(f"qty: {qty:,} is more than the {most:,} held")
        legs = [(leg["symbol"], leg["ratio"]) for leg in named.get("legs", ())]
        trade = self.sell if units[0] > 0 else self.buy
        return trade(legs or named["symbol"], most if qty is None else qty, price, **order_fields)

    def _close_all_of(
        self, orders: Sequence[ClosingOrder], price: Price | None, qty: int | None, order_fields: Json
    ) -> Order:
        """Sends the orders in turn, and returns the last one, or the first that does not fill."""
        if orders[1:] and (price not in (None, MARKET) or qty is not None or "id" in order_fields):
            raise BadInput(
                f"these positions make no one spread, so they close in {len(orders)} market orders: "
                "give no price, qty or id, or close each by itself"
            )
        for one in orders:
            order = self.close_position(
                one.instrument, price, one.qty if qty is None else qty, **order_fields
            )
            if order.status != "filled":
                break
        return order

    def cancel_all(self, underlying: str | None = None) -> None:
        """Cancels all the member's orders, or those in one class."""
        request = message("mass_cancel", underlying=underlying)
        self._request([request], arguments.class_named_by(request))

    def send(self, request: Mapping[str, Any], underlying: str | None = None) -> list[Event]:
        """Sends any message of docs/messages.md, and gives the reports and answers that came back.

        Live, one that names no class goes to every shard, unless `underlying` chooses one.
        """
        if not isinstance(sent := arguments.plain(request), dict):
            raise BadInput(f"{request!r:.60} is not a message")
        shard = underlying_of(underlying) if underlying else arguments.class_named_by(sent)
        return [Event(report) for report in self._request([sent], shard)]

    def _new_id(self) -> str:
        while self._blotter.find(order_id := f"{self._id_prefix}-{next(self._id_numbers)}"):
            pass
        return order_id

    def _handle(self, state: OrderState) -> Order:
        return self._handles.setdefault(state, Order(self, state))

    # The member's account and orders

    def account(self, underlying: str | None = None) -> Account:
        """Returns cash, buying power and positions, summed over shards or from the one with `underlying`."""
        return Account.of(self._ask(underlying and underlying_of(underlying)))

    def trades(self) -> list[Trade]:
        """Returns the member's open trades, oldest first."""
        listed = [trade for answer in self._ask(trades=True) for trade in answer["trades"]]
        states = msgspec.convert(listed, list[TradeState])
        return [Trade(self, state) for state in sorted(states, key=lambda state: state.opened_ts)]

    def trade(self, opened_by: str | OrderState) -> Trade:
        """Returns the open trade that an order, or the order with this id, opened. Raises NoMatch."""
        name = opened_by.id if isinstance(opened_by, OrderState) else str(opened_by)
        for answer in self._ask(trade=name):
            if answer["trade"]:
                return Trade(self, msgspec.convert(answer["trade"], TradeState))
        raise NoMatch(f"{self.member} has no open trade {name!r}")

    def orders(self) -> list[Order]:
        """Returns all the member's orders, oldest first."""
        self._load_history()
        return [self._handle(state) for state in self._blotter.orders()]

    def open_orders(self) -> list[Order]:
        """Returns the member's orders that are open or waiting."""
        self._load_history()
        return [self._handle(state) for state in self._blotter.orders() if not state.is_done]

    def order(self, id: str) -> Order:
        """Returns the order that has this id, or had it before it was replaced. Raises NoMatch."""
        if not self._blotter.find(id := str(id)):
            self._load_history()
        if (state := self._blotter.find(id)) is None:
            raise NoMatch(f"{self.member} has no order {id!r}")
        return self._handle(state)

    def events(self) -> list[Event]:
        """Returns the member's events since the last call: fills, repricings, settlements and the rest."""
        return self._blotter.take_events()
