"""Holds the exchange's state, and enters, places, fills and ends orders.

The rules are functions over a `Floor`, in the folders beside this file. They change orders only
through these methods, which keep books, totals and events in step. Whatever a change may affect is
passed to `queue_review`, and `run_reviews` reviews it before the input is done.
"""

from collections import Counter, defaultdict
from typing import NamedTuple, cast

from exchange.market import clearing, fees, marks
from exchange.market.account import Account
from exchange.market.book import NO_ORDERS, Book, by_arrival
from exchange.market.directory import Directory
from exchange.market.margin_bounds import MarginBounds
from exchange.market.members import Member
from exchange.market.orders import Order, Route, plain_legs
from exchange.market.postings import Posted
from exchange.market.quote_filter import ALWAYS, NEVER, QuoteFilter
from exchange.market.reduce_only import shrink_adjustments, shrink_exits
from exchange.market.registry import Registry
from exchange.market.series import OptionClass, Series
from exchange.market.strategy import Strategy
from exchange.market.timers import Timers
from exchange.market.trades import Trades
from exchange.terms import events
from exchange.terms.calendar import MILLISECOND_NS
from exchange.terms.codes import Assumption, Reason, Status
from exchange.terms.events import Event
from exchange.terms.prices import SIDE_NAMES, dollars
from exchange.terms.settings import ClassSettings, Settings
from exchange.terms.symbols import underlying_of
from exchange.terms.verdict import HOUSE, Verdict, explained, why

LOCAL = "local"


class Assumed(NamedTuple):
    """Names the setting that a fill rests on, and the away price that the order would have needed."""

    setting: Assumption
    quoted_price: int | None


class Floor:
    def __init__(self) -> None:
        self.now = 0
        self.started_ts = 0
        self.rung_ts = 0  # The latest close whose bell has rung.
        self.settings = Settings()
        self.least_mark_width = ClassSettings().mark_width  # The least of any class, for the filters.
        self.directory = Directory()
        self.members: dict[str, Member] = {}
        self.orders = Registry()
        self.accounts: defaultdict[str, Account] = defaultdict(Account)
        self.trades: defaultdict[str, Trades] = defaultdict(Trades)
        self.margin_bounds = MarginBounds()
        self.routes: dict[int, Route] = {}
        self.timers = Timers()
        self.seq = 0
        self.last_priority = 0
        self.last_exec_id = 0
        self.ignored_quotes = 0  # For expired series, or past `max_series`.
        self.inverted_quotes = 0  # With a bid above their own offer.
        self.spare_book: Book | None = None  # The last to be emptied. It saves making the next.
        self.events: list[events.Output] = []
        self.series_to_review: dict[Series, None] = {}
        self.series_to_refilter: dict[Series, None] = {}  # Reviewed, and yet to be given new bounds.
        # The rest wait for the end of a moment.
        self.strategies_to_review: dict[Strategy, None] = {}
        self.brokerage_to_review: dict[Series, None] = {}  # Series with stops or stock orders.
        self.deferred_series: dict[Series, None] = {}
        self.members_settled: dict[str, None] = {}  # Their trades and exits need updating.
        self.exits_due: dict[Order, int] = {}  # By entry, the filled quantity with no exits yet.
        self.marks_noted: set[Series] = set()  # Their marks were saved before this moment's quotes.

    def member(self, name: str) -> Member:
        return self.members.get(name) or Member(name)

    def starting_cash(self, name: str) -> int | None:
        """Returns a member's starting cash, or None if its buying power is not checked."""
        own = self.member(name).settings
        if own.starting_cash is None and not own.market_maker:
            return self.settings.starting_cash
        return own.starting_cash

    def is_stale(self, option_class: OptionClass) -> bool:
        if self.now < option_class.lost_until_ts:
            return True
        if not self.settings.stale_after_ms:
            return False
        heard_ts = self.directory.board.last_quote_of(option_class.underlying) or self.started_ts
        return self.now - heard_ts >= self.settings.stale_after_ms * MILLISECOND_NS

    def has_closed(self, close_ts: int) -> bool:
        """True if the close at `close_ts` has happened. An input stamped exactly then comes before it."""
        return self.now > close_ts or self.rung_ts >= close_ts

    # Reviews and filters

    def queue_review(self, instrument: Series | Strategy) -> None:
        if isinstance(instrument, Series):
            self.series_to_review[instrument] = None
        else:
            self.strategies_to_review[instrument] = None

    @property
    def awaits_moment(self) -> bool:
        reviews = self.strategies_to_review or self.brokerage_to_review or self.deferred_series
        return bool(reviews or self.marks_noted or self.members_settled or self.exits_due)

    def set_filter(self, series: Series, quote_filter: QuoteFilter = ALWAYS) -> None:
        """Sets which quotes need a review. By default the next one does, and it works out a new filter."""
        board, slot = self.directory.board, series.away.slot
        if slot and quote_filter != board.filter_of[slot]:
            board.set_filter(slot, quote_filter)
            if quote_filter == NEVER:
                del series.option_class.filtered[series]
            else:
                series.option_class.filtered[series] = None

    # Events

    def stamp(self) -> events.Stamp:
        return {"ts": self.now, "seq": self.seq + 1}

    def about(self, order: Order) -> events.WithLegs:
        """Returns the fields that the next event starts with, if it is about this order."""
        about: events.WithLegs = {
            "ts": self.now,
            "seq": self.seq + 1,
            "member": order.member,
            "id": order.id,
            "underlying": order.underlying,
            "side": SIDE_NAMES[order.flip * order.side],
            "status": order.status,
            "filled": order.filled,
            "leaves": order.leaves,
            "average_price": order.as_written(order.average_price) if order.filled else None,
        }
        if order.legs is None:
            about["symbol"] = order.series.symbol
        else:
            about["legs"] = plain_legs(order.legs)
        return about

    def about_position(self, member: str, symbol: str, qty: int) -> events.AboutPosition:
        return {
            **self.stamp(),
            "member": member,
            "underlying": underlying_of(symbol),
            "symbol": symbol,
            "qty": qty,
        }

    def record(self, event: Event) -> None:
        self.seq += 1
        assert event["seq"] == self.seq
        self.events.append(event)

    def record_for_trades(self, event: Posted | events.Replaced) -> None:
        self.record(event)
        self.trades[event["member"]].note(event, self.directory)

    def refuse(self, subject: events.Subject, verdict: Verdict) -> None:
        refused: events.Refused = {
            "type": "rejected",
            **self.stamp(),
            "refused": True,
            **subject,
            **verdict.fields(),
        }
        self.record(refused)

    def answer(self, kind: events.AnswerType, fields: events.Json) -> None:
        """Replies with something that changes nothing, and so has no place in the record."""
        self.events.append(cast(events.Answer, {"type": kind, "ts": self.now, **fields}))

    def print_trade(self, series: Series, qty: int, price: int) -> None:
        series.last_trade = price, self.last_priority
        trade: events.Print = {
            "type": "trade",
            "ts": self.now,
            "seq": self.seq + 1,
            "underlying": series.option_class.underlying,
            "symbol": series.symbol,
            "qty": qty,
            "price": dollars(price),
            "exec_id": self.last_exec_id,
        }
        self.record(trade)

    # An order's life

    def enter(self, order: Order) -> None:
        """Makes an order live. It is not on the book until it is placed."""
        instrument = order.instrument
        self.directory.keep(instrument)
        if instrument.book is NO_ORDERS:
            instrument.book, self.spare_book = self.spare_book or Book(), None
        instrument.book.add(order)
        instrument.option_class.orders[order] = None
        for series, _ in instrument.ratios() if order.is_stop else ():
            series.option_class.stop_legs[series.symbol] += 1
            self.set_filter(series)
        self.orders.live[order.key] = order
        member = self.members[order.member] = self.member(order.member)
        member.add(order)
        self.update(order)

    def update(self, order: Order) -> None:
        """Queues a changed order's record, voids its margin bound and recounts its open contracts."""
        order.updated_ts = self.now
        self.orders.note_change(order)
        self.margin_bounds.void(order.member, order.underlying)
        if order.kind == "order":
            contracts = order.leaves * order.contracts_per_unit
            self.members[order.member].open_contracts += contracts - order.counted
            order.counted = contracts

    def place(
        self, order: Order, price: int, display: int | None, verdict: Verdict | None, *, managed: bool
    ) -> None:
        """Rests an order that is off the book. If its prices are new, reports them and queues a review."""
        book = order.instrument.book
        moved = (price, display) != (order.book_price, order.display_price)
        order.book_price, order.display_price, order.status = price, display, "open"
        book.side(order.side).resize(order, order.free)
        if managed:
            book.managed[order] = None
        if moved:
            self.report_booked(order, verdict)
            self.queue_review(order.instrument)

    def report_booked(self, order: Order, verdict: Verdict | None) -> None:
        booked: events.Booked = {
            "type": "booked",
            **self.about(order),
            "book_price": order.as_written(order.book_price),
            "display_price": order.as_written(order.display_price),
            **why(verdict, order.flip),
        }
        self.record(booked)
        self.update(order)

    def hold(self, order: Order, verdict: Verdict) -> None:
        """Records a `held` event that says what keeps an order from trading, once for each reason."""
        if verdict.reason not in order.holds:
            order.holds += (verdict.reason,)
            held: events.Held = {"type": "held", **self.about(order), **verdict.fields()}
            self.record(held)

    def take_off_book(self, order: Order) -> None:
        """Takes an order off the book to evaluate it. It remembers its prices until it is placed again."""
        book = order.instrument.book
        book.side(order.side).resize(order, 0)
        book.managed.pop(order, None)
        book.unplaced.pop(order, None)

    def next_exec_id(self) -> int:
        self.last_exec_id += 1
        return self.last_exec_id

    def fill(
        self,
        order: Order,
        qty: int,
        price: int,
        venue: str,
        *,
        legs: list[events.FilledLeg] | None = None,
        quote_ts: int | None = None,
        assumed: Assumed | None = None,
        was_out: bool = False,
    ) -> None:
        """Records a fill and its fee, and adjusts `oco` groups and exits. `clearing` moves positions."""
        fee = fees.to_fill(order, qty, self.members[order.member], self.settings)
        order.filled += qty
        order.paid = None if order.paid is None else order.paid + qty * price
        order.qty = max(order.qty, order.filled)  # A route can fill more than a replace has left.
        order.status = "open"
        if order.resting:
            order.instrument.book.side(order.side).resize(order, order.free)
        if not order.free:
            order.book_price = order.display_price = None
        if order.filled == order.qty and not order.routes:
            self.finish(order, "filled", None)
        else:
            self.update(order)
            self.queue_review(order.instrument)
        extras: events.FillExtras = {"legs": legs} if legs else {}
        if quote_ts is not None:
            extras["quote_ts"] = quote_ts
        if assumed:
            extras["assumption"] = assumed.setting
            extras["quoted_price"] = order.as_written(assumed.quoted_price)
        if fee or self.members[order.member].limit("fee_per_contract", self.settings):
            extras["fee"] = dollars(fee)
            clearing.charge(self, order.member, fee)
        if adjusted := order.instrument.ratios()[-1][0].deliverable:
            extras["multiplier"] = adjusted.multiplier
        if order.label is not None:
            extras["label"] = order.label
        if order.trade is not None:
            extras["trade"] = order.trade
        fill: events.Fill = {
            "type": "fill",
            **cast(events.AboutOrder, self.about(order)),
            "qty": qty,
            "price": dollars(order.flip * price),
            "venue": venue,
            "exec_id": self.last_exec_id,
            "midpoint": order.as_written(marks.away_midpoint(order.instrument)),
            **extras,
        }
        self.record_for_trades(fill)
        if not was_out:
            self.reduce_others(order, qty)
        if (member := self.members[order.member]).exits:
            shrink_exits(self, member.exits_in(series.symbol for series, _ in order.instrument.ratios()))
        if member.adjustments:
            shrink_adjustments(self, member, order, qty)
        if order.has_exits:
            self.exits_due[order] = self.exits_due.get(order, 0) + qty

    def tradable(self, first: Order, second: Order, qty: int) -> int:
        """Returns how much of `qty` may still trade. Cancels `second` if one's fill could end the other."""
        adjustments = self.members[first.member].adjustments
        if adjustments and first.member == second.member and (first in adjustments or second in adjustments):
            self.cancel(second, explained("self_cross", HOUSE, f"it would have traded with your {first.id}"))
        if first.oco is not None and (first.member, first.oco) == (second.member, second.oco) and first.free:
            self.cancel(second, Verdict("oco", HOUSE, facts={"oco": first.oco, "other_id": first.id}))
        return min(qty, first.free, second.free)

    def fill_simple(self, order: Order, qty: int, price: int, venue: str) -> None:
        clearing.clear(self, order.member, order.series, order.side * qty, price)
        self.fill(order, qty, price, venue)

    def reduce_others(self, order: Order, qty: int) -> None:
        """Reduces or cancels the rest of an order's `oco` group by the quantity that it has traded."""
        if order.oco is not None:
            group = self.members[order.member].groups[order.oco]
            group.traded += qty
            verdict = Verdict("oco", HOUSE, facts={"oco": order.oco, "other_id": order.id, "traded": qty})
            for other in by_arrival(group.orders):
                if other is not order:
                    self.reduce(other, qty, verdict)

    def reduce(self, order: Order, qty: int, verdict: Verdict) -> None:
        if qty >= order.free:
            self.cancel(order, verdict)
        else:
            self.resize(order, -qty, verdict)

    def resize(self, order: Order, change: int, verdict: Verdict) -> None:
        order.qty += change
        if order.resting:
            order.instrument.book.side(order.side).resize(order, order.free)
        resized: events.Resized = {
            "type": "reduced" if change < 0 else "increased",
            **self.about(order),
            "qty": order.qty,
            **verdict.fields(),
        }
        self.record(resized)
        self.update(order)
        self.queue_review(order.instrument)

    def cancel(self, order: Order, verdict: Verdict) -> None:
        """Cancels an order. If a route is out, it leaves the book now and ends when the route returns."""
        if not order.is_live:
            return  # Another of its group ended it, after the caller had made its list.
        if not order.routes:
            self.finish(order, "cancelled", verdict.reason)
            cancelled: events.Cancelled = {
                "type": "cancelled",
                **self.about(order),
                "qty": order.qty - order.filled,
                **verdict.fields(order.flip),
            }
            self.record(cancelled)
        elif order.ending is None:
            self.take_off_book(order)
            order.ending, order.book_price, order.display_price = verdict, None, None
            pending: events.CancelPending = {
                "type": "cancel_pending",
                **self.about(order),
                **verdict.fields(order.flip),
            }
            self.record(pending)
            self.update(order)
            self.queue_review(order.instrument)

    def finish(self, order: Order, status: Status, reason: Reason | None) -> None:
        self.take_off_book(order)
        order.instrument.book.remove(order)
        del order.instrument.option_class.orders[order]
        self.members[order.member].remove(order)
        for series, _ in order.instrument.ratios() if order.is_stop else ():
            series.option_class.stop_legs -= Counter([series.symbol])
            marks.forget_if_unneeded(series)
        order.status, order.reason, order.book_price, order.display_price = status, reason, None, None
        self.update(order)
        self.orders.retire(order)
        self.queue_review(order.instrument)

    def reject(self, order: Order, verdict: Verdict, replaces: str | None = None) -> None:
        if self.orders.live.get(order.key) is order:  # A stop is checked again when it is triggered.
            self.finish(order, "rejected", verdict.reason)
        else:
            self.record_ended(order, "rejected", verdict.reason)
        request: events.Request = {} if replaces is None else {"request": "replace", "replaces": replaces}
        rejected: events.Rejected = {
            "type": "rejected",
            **self.about(order),
            "refused": False,
            **order.terms(),
            **request,
            **verdict.fields(order.flip),
        }
        self.record(rejected)

    def record_ended(self, order: Order, status: Status, reason: Reason | None) -> None:
        """Keeps the record of an order that was never live, so that its id stays taken."""
        order.status, order.reason, order.updated_ts = status, reason, self.now
        self.orders.note_change(order)
        self.orders.retire(order)
