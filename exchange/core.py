"""Defines `Exchange.apply`, which turns an input into events. The same inputs give the same events."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import assert_never

from exchange.answers import queries
from exchange.complex import review as complex_review
from exchange.day import actions, assignment, sessions, settlement
from exchange.entry import amendments, arrival, exercise, ids
from exchange.listing.requests import on_list_series
from exchange.market import marks
from exchange.market.floor import Floor
from exchange.market.orders import Key
from exchange.simple import managed
from exchange.tape.feed import Feed
from exchange.tape.reviews import run_reviews
from exchange.terms import inputs
from exchange.terms.calendar import MILLISECOND_NS, close_of, date_of
from exchange.terms.events import Deposit, Json, Output, Subject
from exchange.terms.prices import dollars, dollars_or_none
from exchange.terms.quotes import Quotes
from exchange.terms.settings import class_defaults
from exchange.terms.verdict import HOUSE, explained


class Exchange:
    def __init__(self, floor: Floor | None = None) -> None:
        self.floor = floor or Floor()
        self._feed = Feed(self.floor, self._advance)

    @property
    def now(self) -> int:
        return self.floor.now

    @property
    def seq(self) -> int:
        return self.floor.seq

    @property
    def next_due(self) -> int | None:
        return self.floor.timers.next_due or None

    def apply(self, item: inputs.Input) -> list[Output]:
        if isinstance(item, Quotes):
            if len(item):
                self._feed.play(item)
        else:
            self._advance(item.ts)
            self._dispatch(item)
            run_reviews(self.floor)
        if not isinstance(item, inputs.Recall):
            # Forget only between inputs, so that an order found in memory stays until it is used.
            self.floor.orders.forget_all_but(self.floor.settings.finished_orders_kept)
        events, self.floor.events = self.floor.events, []
        return events

    def closing_input(self) -> inputs.Clock | None:
        """Returns the input that ends a replay, if one is needed to run a close that is due.

        Data that reaches 16:00 goes on to the late close if a position settles or may be assigned there.
        """
        today, classes = date_of(self.now), self.floor.directory.classes.values()
        if any(map(settlement.awaits_official_close, classes)):
            return inputs.Clock(ts=close_of(today, late=True))
        if not self.floor.timers.close_at(self.now):
            return None
        late = (owner for owner in classes if owner.settings.late_close or owner.settings.kind == "index")
        held = (owner.listed.get(symbol) for owner in late for symbol in owner.holders)
        expires = any(one and one.last_trading_day == today for one in held)
        assigns = any(
            one.settings.late_close and assignment.may_assign(self.floor, one, today) for one in classes
        )
        return inputs.Clock(ts=close_of(today, late=True) if expires or assigns else self.now)

    def take_changed_orders(self) -> list[Json]:
        """Returns the record of each order that has changed since the last call, and clears that list."""
        return self.floor.orders.take_changes()

    def forgotten(self, item: inputs.Input) -> list[Key]:
        """Returns the keys of the orders that `item` names and that may have finished and left memory."""
        orders = self.floor.orders
        return [key for key in ids.named_by(item) if key not in orders] if orders.has_forgotten else []

    def _advance(self, ts: int) -> None:
        """Moves time forward, firing each timer on the way at its own time."""
        floor = self.floor
        if ts and not floor.now:
            floor.now = ts
            sessions.start(floor)
            run_reviews(floor)
        while timer := floor.timers.pop_due(ts):
            floor.now = timer.ts
            if timer.kind in ("bell", "close"):
                sessions.on_bell(floor, timer.subject)
            elif timer.kind == "route":
                managed.on_route_return(floor, timer.number)
            else:
                complex_review.on_auction_end(floor, timer.subject, timer.number)
            run_reviews(floor)
        floor.now = max(floor.now, ts)

    def _dispatch(self, item: inputs.MemberInput | inputs.AdminInput | inputs.InternalInput) -> None:
        floor = self.floor
        match item:
            case inputs.NewOrder():
                arrival.on_order(floor, item)
            case inputs.MakerQuote():
                arrival.on_maker_quote(floor, item)
            case inputs.Cancel():
                amendments.on_cancel(floor, item)
            case inputs.Replace():
                amendments.on_replace(floor, item)
            case inputs.MassCancel():
                amendments.on_mass_cancel(floor, item)
            case inputs.Exercise():
                exercise.on_exercise(floor, item)
            case inputs.DoNotExercise():
                exercise.on_do_not_exercise(floor, item)
            case inputs.ResetProtection():
                amendments.on_reset_protection(floor, item)
            case inputs.Watch():
                queries.on_watch(floor, item)
            case inputs.Query():
                queries.on_query(floor, item)
            case inputs.Session():
                sessions.on_session(floor, item)
            case inputs.ListSeries():
                on_list_series(floor, item)
            case inputs.SettlementPrice():
                settlement.on_settlement_price(floor, item)
            case inputs.Split() | inputs.Dividend():
                actions.on_announcement(floor, item)
            case inputs.SetMember():
                with self._noting_deposits([item.member]):
                    member = floor.members[item.member] = floor.member(item.member)
                    member.settings = replace(member.settings, **item.changes)
                floor.margin_bounds.members.pop(item.member, None)
                self._reset_filters(item.member)
            case inputs.SetClass():
                self._set_class(item)
            case inputs.SetSettings():
                schedule = floor.settings.schedule
                with self._noting_deposits(floor.members):
                    floor.settings = replace(floor.settings, **item.changes)
                floor.margin_bounds.void_all()
                self._reset_filters(*floor.members)
                if floor.settings.schedule != schedule:
                    sessions.follow_schedule(floor)
            case inputs.FeedLoss():
                lost_until_ts = floor.now + floor.settings.stale_after_loss_ms * MILLISECOND_NS
                floor.directory.declare(item.underlying).lost_until_ts = lost_until_ts
            case inputs.Recall():
                floor.orders.recall(item.record)
            case inputs.Clock():
                if not 0 < item.ts < floor.now and (bell := floor.timers.close_at(floor.now)):
                    floor.timers.remove(bell)
                    sessions.on_bell(floor, bell.subject)
            case inputs.PastBars():
                pass
            case _:
                assert_never(item)

    @contextmanager
    def _noting_deposits(self, names: Iterable[str]) -> Iterator[None]:
        """Records a deposit for each change in starting cash, except in a member's first setup."""
        floor = self.floor
        before = {name: floor.starting_cash(name) for name in names if name in floor.members}
        yield
        for name, old in before.items():
            new = floor.starting_cash(name)
            has_past = name in floor.accounts or (old is not None and floor.now > floor.started_ts)
            if has_past and (change := (new or 0) - (old or 0)):
                deposit: Deposit = {
                    "type": "deposit",
                    **floor.stamp(),
                    "member": name,
                    "amount": dollars(change),
                    "starting_cash": dollars_or_none(new),
                }
                floor.record(deposit)

    def _reset_filters(self, *members: str) -> None:
        """Resets the filters under these members' orders, since new settings may have made them too wide."""
        floor = self.floor
        by_class = (orders for name in members for orders in floor.members[name].orders.values())
        for order in (order for orders in by_class for order in orders):
            if order.legs:
                order.strategy.bounds = None
            for series, _ in order.instrument.ratios():
                floor.set_filter(series)

    def _set_class(self, item: inputs.SetClass) -> None:
        floor = self.floor
        known = floor.directory.classes.get(item.underlying)
        settings = replace(known.settings if known else class_defaults(item.underlying), **item.changes)
        if known and known.holders and settings.multiplier != (multiplier := known.settings.multiplier):
            cause = f"members have positions in {item.underlying}, so its multiplier stays {multiplier}"
            subject: Subject = {"request": "class", "underlying": item.underlying}
            floor.refuse(subject, explained("positions_open", HOUSE, cause))
            settings = replace(settings, multiplier=multiplier)
        option_class = floor.directory.declare(item.underlying, settings)
        marks.remember_all(option_class)
        option_class.settings = settings
        floor.least_mark_width = min(floor.least_mark_width, settings.mark_width)
        floor.margin_bounds.void_class(item.underlying)
        # Any of them may have become too wide, or stopped being so.
        needed = {order.series.symbol for order in option_class.orders if not order.legs}
        needed |= {item.underlying, *option_class.holders, *option_class.stop_legs}
        for series in floor.directory.series.in_order(filter(None, map(option_class.listed.get, needed))):
            floor.queue_review(series)
        for strategy in option_class.strategies.values():
            floor.queue_review(strategy)
