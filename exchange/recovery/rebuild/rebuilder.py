"""Follows the record from a snapshot to its end.

The orders are taken out first, so quotes and settings can take their usual path and trade nothing. Whatever
the current rules do meanwhile, such as ring a bell, is not reported, and gives way to the record at the end.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from copy import deepcopy

import numpy as np

from exchange.core import Exchange
from exchange.market import clearing
from exchange.market.bbo import NO_MARKET
from exchange.market.floor import LOCAL
from exchange.market.postings import is_posted, legs_filled
from exchange.market.series import Series
from exchange.market.strategy import Auction, Strategy
from exchange.market.trades import Trades, note_trades
from exchange.recovery.rebuild.bookkeeping import post
from exchange.recovery.rebuild.order_copies import OrderCopies
from exchange.recovery.rebuild.recorded import legs_of, set_class_as_recorded
from exchange.recovery.rebuild.reinstate import reinstate_accounts, reinstate_orders
from exchange.tape.filters import update_filter
from exchange.terms import inputs
from exchange.terms.events import (
    AuctionStarted,
    Event,
    FilledLeg,
    Json,
    ProtectionReset,
    ProtectionTriggered,
    Settled,
)
from exchange.terms.prices import SIGNS, amount
from exchange.terms.quotes import Quotes

_MOVES_NO_ORDER = inputs.AdminInput | inputs.Watch | inputs.Clock | inputs.FeedLoss


class Rebuilder:
    def __init__(self, exchange: Exchange) -> None:
        floor = exchange.floor
        self._exchange, self._floor = exchange, floor
        self._seq = floor.seq
        self._pending = deque[Event]()
        self._accounts = deepcopy(floor.accounts)
        self._trades, floor.trades = floor.trades, defaultdict(Trades)
        self._copies = OrderCopies(floor)
        self._auctions = {
            s.auction.number: s.auction for s in floor.directory.strategies.values() if s.auction
        }
        self._states = {name: known.state for name, known in floor.directory.classes.items()}
        self._opened_ts: dict[str, int] = {}  # When each class, or late-opening instrument, opened.
        self._closed_ts = 0
        self._unsettled: set[str] = set()
        self._take_orders_out()

    def _take_orders_out(self) -> None:
        floor = self._floor
        for order in list(floor.orders.live.values()):
            if not order.is_past_opening:
                self._opened_ts[_name(order.instrument)] = floor.now + 1
            order.routes.clear()
            floor.finish(order, "cancelled", None)
            del floor.orders.finished[order.key]
        for strategy in floor.directory.strategies.values():
            strategy.auction = None
        floor.routes.clear()
        self._pass_time(0)

    def _pass_time(self, ts: int) -> None:
        """Advances time as an order would. A `Clock` would also run a close that is due at that instant."""
        self._exchange.apply(inputs.SetSettings(ts=ts, changes={}))

    def follow(self, items: Sequence[inputs.Input], events: Sequence[Event]) -> None:
        """Applies one commit. At equal times its quotes go first, so that size we took stays taken."""
        self._copies.start_batch(items, events)
        self._pending.extend(events)
        for item in items:
            if isinstance(item, Quotes):
                self._follow_quotes(item)
                continue
            self._note_events_before(item.ts)
            if isinstance(item, inputs.SetClass):
                set_class_as_recorded(self._exchange, item, events)
            elif isinstance(item, _MOVES_NO_ORDER):
                self._exchange.apply(item)
            elif item.ts > self._floor.now:
                self._pass_time(item.ts)
        while self._pending:
            self._note(self._pending.popleft())
        note_trades(self._trades, events, self._floor.directory)

    def _follow_quotes(self, run: Quotes) -> None:
        times, start = np.maximum.accumulate(run.columns["ts"]), 0
        while self._pending and (ts := self._pending[0]["ts"]) < times[-1]:
            if self._pending[0]["type"] == "fill" and (end := int(times.searchsorted(ts, "right"))) > start:
                self._exchange.apply(run[start:end])
                start = end
            self._note(self._pending.popleft())
        self._exchange.apply(run[start:])

    def _note_events_before(self, ts: int) -> None:
        while self._pending and self._pending[0]["ts"] < ts:
            self._note(self._pending.popleft())

    def _note(self, event: Event) -> None:
        floor = self._floor
        self._seq = event["seq"]
        if is_posted(event):
            post(self._accounts, event, floor.directory)
        self._copies.note(event)
        match event["type"]:
            case "fill":
                floor.last_exec_id = max(floor.last_exec_id, event["exec_id"])
                for leg in legs_filled(event):
                    self._note_traded(event["member"], leg, event.get("assumption") != "fill_on_sales")
            case "trade" if series := floor.directory.series.get(event.get("symbol", "")):
                series.last_trade = amount(event["price"]), self._copies.last_priority
            case "session":
                self._states[event["underlying"]] = event["state"]
                self._opened_ts[event["underlying"]] = event["ts"]
                self._closed_ts = event["ts"] if event["state"] == "close" else self._closed_ts
            case "settled":
                self._note_settled(event)
            case "unsettled":
                self._unsettled.add(event["symbol"])
            case "do_not_exercise":
                self._accounts[event["member"]].instruct(event["symbol"], event["active"])
            case "auction_started":
                self._auctions[event["auction"]] = self._auction(event)
                floor.timers.count = max(floor.timers.count, event["auction"])
            case "auction_ended":
                self._auctions.pop(event["auction"], None)
            case "protection_triggered" | "protection_reset":
                self._note_block(event)

    def _note_traded(self, member: str, leg: FilledLeg, met_a_quote: bool) -> None:
        side, qty, price, venue = SIGNS[leg["side"]], leg["qty"], amount(leg["price"]), leg["venue"]
        series = self._floor.directory.find_series(leg["symbol"])
        self._floor.directory.keep(series)
        # This is only for the mark, since `post` has the money.
        clearing.clear(self._floor, member, series, side * qty, price)
        if venue == LOCAL or not met_a_quote:
            return
        # A leg names only the first of the venues that shared it, and need not be priced at their quote.
        named = series.away.of(venue, -side)
        others = series.away.at(-side, price) + (series.away.at(-side, named.price) if named else [])
        for sharer in dict.fromkeys(filter(None, [named, *others])):
            series.away.use_up(sharer.venue, -side, share := min(sharer.size, qty))
            qty -= share

    def _note_settled(self, event: Settled) -> None:
        floor, member = self._floor, event["member"]
        if event["symbol"] in floor.accounts[member].positions:
            clearing.clear(floor, member, floor.directory.find_series(event["symbol"]), -event["qty"], 0)
            clearing.clear(
                floor, member, floor.directory.find_series(event["underlying"]), event["shares"], 0
            )

    def _auction(self, started: AuctionStarted) -> Auction:
        legs = legs_of(started["legs"])
        _, flip = self._floor.directory.find_strategy(legs)
        return Auction(
            kind=started["kind"],
            trigger=started["trigger"],
            qty=started["qty"],
            member=started["member"],
            id=started["id"],
            ends_ts=started["ends_ts"],
            number=started["auction"],
            price=flip * amount(started["price"]),
            side=flip * SIGNS[started["side"]],
            flip=flip,
            legs=legs,
            priority=0,  # It will be ended with no trade, which needs no initiator.
        )

    def _note_block(self, event: ProtectionTriggered | ProtectionReset) -> None:
        floor = self._floor
        strategy, flip = floor.directory.find_strategy(legs_of(event["legs"]))
        block, blocked = (strategy.name, flip * SIGNS[event["side"]]), floor.member(event["member"]).blocked
        if event["type"] == "protection_triggered":
            blocked.add(block)
        else:
            blocked.discard(block)

    def finish(self, live_records: Iterable[Json]) -> Exchange:
        """Returns the exchange as the record leaves it. Raises KeyError for an order that has no events."""
        floor, directory = self._floor, self._floor.directory
        self._pass_time(0)
        if self._closed_ts == floor.now and floor.timers.close_at(floor.now):
            self._exchange.apply(inputs.Clock(ts=floor.now))
        floor.seq, floor.last_priority = self._seq, self._copies.last_priority
        floor.orders.has_forgotten = True  # The store has those that finished on the way.
        floor.trades = self._trades
        reinstate_accounts(floor, self._accounts, self._unsettled)
        orders = reinstate_orders(floor, live_records, self._copies)
        for auction in self._auctions.values():
            strategy, _ = directory.find_strategy(auction.legs)
            directory.keep(strategy)
            strategy.auction = auction
        for underlying, option_class in directory.classes.items():
            option_class.state = self._states.get(underlying, option_class.state)
        for series in {order.series: None for order in orders if not (order.legs or order.is_stock)}:
            self._resume_series(series)
        for strategy in directory.strategies.values():
            self._resume_strategy(strategy)
        for series in directory.series.values():
            update_filter(floor, series)
        floor.orders.take_changes()
        return self._exchange

    def _last_opening_ts(self, instrument: Series | Strategy) -> int:
        names = _name(instrument), instrument.option_class.underlying
        return max(self._opened_ts.get(name, 0) for name in names)

    def _resume_series(self, series: Series) -> None:
        book, abbo, opened_ts = series.book, series.abbo(), self._last_opening_ts(series)
        carried_over = all(order.received_ts < opened_ts for order in book.orders)
        unopened = bool(book.unplaced) or (carried_over and (abbo == NO_MARKET or abbo.crossed))
        series.awaits_opening = series.option_class.state == "open" and bool(book.orders) and unopened
        was_held = any("crossed_market" in order.holds for order in book.orders)
        series.awaits_uncrossing = was_held and series.away.quoted().crossed

    def _resume_strategy(self, strategy: Strategy) -> None:
        orders, opened_ts = strategy.book.orders, self._last_opening_ts(strategy)
        seen_open = any(order.status == "open" and order.updated_ts >= opened_ts for order in orders)
        is_open = all(leg.series.is_open for leg in strategy.legs) and (seen_open or strategy.auction)
        strategy.phase = "open" if is_open else "closed"
        strategy.rip_met = [order.priority for order in orders if order.auction]
        strategy.bounds = None  # Any quote in a leg now causes a review.


def _name(instrument: Series | Strategy) -> str:
    return instrument.symbol if isinstance(instrument, Series) else instrument.name
