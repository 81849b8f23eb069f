"""Moves an exchange through its data, as far as a bot asks and no further.

When time stands at T, every input stamped T or earlier has been applied, and none later. A close at T has
not happened yet, so the bot can still trade on that instant's quotes.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from daemon.mqtt.payloads import rows_in
from exchange.market.orders import Key
from exchange.terms import calendar
from exchange.terms.calendar import SECOND_NS
from exchange.terms.events import Event, Output, recorded
from exchange.terms.inputs import Clock, Input
from exchange.terms.quotes import CONDITIONS, Quotes, Symbols
from feeds.files.source import OPTION_SUFFIX, is_option
from paperpit.client.times import next_step_ts
from paperpit.study.pipe.upcoming import QuoteFilter, UpcomingInputs, is_a_close
from paperpit.study.run import Run

_MAX_ROWS_HELD = 20_000  # The pipeline keeps the rows of chains and accounts in memory until it commits.
_REGULAR_CLOSE_HOUR = 16
_LONGEST_BREAK_NS = 10 * 86_400 * SECOND_NS  # With no data, a market that is shut for longer stays shut.


class _OptionQuotes:
    """Selects the quotes that show that trading has begun: options', or stocks' if there is no option."""

    def __init__(self) -> None:
        self._symbols: Symbols | None = None
        self._is_option: NDArray[np.bool_] = np.empty(0, bool)

    def __call__(self, run: Quotes) -> NDArray[np.bool_]:
        if run.symbols is not self._symbols:
            self._symbols, self._is_option = run.symbols, np.empty(0, bool)
        if new := run.symbols.names[len(self._is_option) :]:
            self._is_option = np.append(self._is_option, np.fromiter(map(len, new), int) > OPTION_SUFFIX)
        quoted = run.is_quote
        return quoted & self._is_option.take(run.columns["series"]) if self._is_option.any() else quoted

    def last_ts(self, run: Quotes) -> int:
        """Returns the time of the last quote that is selected, or 0. It is nearly always the last of all."""
        last = len(run) - 1 - (int(run.is_quote[::-1].argmax()) if run.has_sales else 0)
        ts, *_, number, _, kind, _, _ = run.columns.item(last)
        if kind < len(CONDITIONS) and is_option(run.symbols.names[number]):
            return int(ts)
        return int(run.columns["ts"][self(run)][-1:].sum())


def _timed_quotes(run: Quotes) -> NDArray[np.bool_]:
    return run.is_quote & (run.columns["ts"] > 0)


def _quotes_in(symbols: set[str]) -> QuoteFilter:
    def wanted(run: Quotes) -> NDArray[np.bool_]:
        numbers = run.symbols.numbers
        return np.isin(run.columns["series"], [numbers[name] for name in symbols if name in numbers])

    return wanted


def _midnight_before(ts: int) -> int:
    return calendar.ts_of(calendar.date_of(ts))


class Stepper:
    """Moves an exchange through `items`. With None it is a sandbox, whose data never ends."""

    def __init__(self, run: Run, member: str, items: Iterator[Input] | None) -> None:
        self.run = run
        self.exchange = run.pipeline.exchange
        self.member = member
        self.has_data = items is not None
        self.now = 0
        self.has_traded = False  # True once `wake` has found a market open.
        self._upcoming = UpcomingInputs(items or iter(()))
        self._options = _OptionQuotes()
        self._options_ts = 0  # This is the time of the latest quote that `_options` selected.
        self._has_begun = False  # True once a quote with a time has been applied.
        self._data_ts = 0  # This is the time of the latest input from the data.
        self._rows_held = 0
        self._reports: list[Event] = []

    @property
    def is_at_end(self) -> bool:
        return self.has_data and self._upcoming.next_ts is None

    def take_reports(self) -> list[Event]:
        """Returns the member's recorded events since the last call."""
        reports, self._reports = self._reports, []
        return reports

    async def submit(self, item: Input) -> list[Output]:
        """Applies an input at the current time, and returns its answers, which are not recorded."""
        item = item.replacing(ts=self.now) if isinstance(item, Quotes) else replace(item, ts=self.now)
        # A refused admin input is recorded under no member, so only this can tell its sender.
        answers = [
            event
            for event in await self._apply(item)
            if "seq" not in event or (event["type"] == "rejected" and not event.get("member"))
        ]
        self._rows_held += sum(map(rows_in, answers))
        if self._rows_held > _MAX_ROWS_HELD:
            self._rows_held = 0
            await self.run.finish()
        return answers

    async def _apply(self, item: Input) -> list[Output]:
        events = await self.run.submit(item)
        self._reports += [event for event in recorded(events) if event.get("member") == self.member]
        if isinstance(item, Quotes):
            self._has_begun = self._has_begun or bool(_timed_quotes(item).any())
            self._options_ts = max(self._options_ts, self._options.last_ts(item))
        return events

    async def _apply_through(self, ts: int) -> None:
        while (item := self._upcoming.take(ts)) is not None:
            await self._apply(item)
            self._data_ts = self.exchange.now
        self.now = max(self.now, self.exchange.now)

    async def start(self) -> None:
        """Applies everything up to the first quote that has a time, and the rest of that instant."""
        while (ts := self._upcoming.next_ts) is not None:
            if ts and isinstance(self._upcoming.peek(), Quotes):
                await self._apply_through(self._upcoming.quiet_until(_timed_quotes) or ts)
                if self._has_begun:
                    return
            elif (item := self._upcoming.take(ts)) is not None:
                await self._apply(item)
        self.now = self.exchange.now

    async def advance(self, ts: int) -> None:
        await self._apply_through(ts)
        self.now = max(self.now, ts)
        if self.now > self.exchange.now and (clock_ts := self.now - is_a_close(self.now)) > self.exchange.now:
            await self._apply(Clock(ts=clock_ts))

    async def close_last_session(self) -> None:
        """Closes the last session if the data has reached its close, late-closing classes included."""
        if not self.is_at_end:
            return
        day = calendar.date_of(self.now)
        classes = self.exchange.floor.directory.classes.values()
        is_late = any(each.state == "open" and each.settings.late_close for each in classes)
        close_ts = calendar.close_of(day, is_late)
        if calendar.is_trading_day(day) and calendar.close_of(day) <= self._data_ts and self.now <= close_ts:
            self.now = close_ts
            await self._apply(Clock(ts=close_ts))

    async def _advance_to_next(self, wanted: QuoteFilter, limit_ts: int | None = None) -> None:
        """Advances, at most as far as the next timer, wanted quote or other input."""
        timer_ts = self.exchange.next_due and max(self.exchange.next_due, self.now + 1)
        stops = [timer_ts, limit_ts]
        if not timer_ts or timer_ts > (self._upcoming.next_ts or 0):  # Otherwise no quote need be searched.
            stops.append(self._upcoming.quiet_until(wanted))
        await self.advance(min(ts for ts in stops if ts is not None))

    # To an order's end

    async def advance_until_done(self, key: Key, limit_ts: int | None) -> None:
        """Advances until the order ends or `limit_ts`, or else until the data, routes and auctions end."""
        floor = self.exchange.floor
        while key in floor.orders.live:
            if limit_ts is None:
                pending = any(timer.kind in ("route", "auction") for timer in floor.timers.heap)
                if self._upcoming.next_ts is None and not pending:
                    await self.close_last_session()
                    return
            elif self.now >= limit_ts:
                return
            await self._advance_to_next(_quotes_in(self._symbols_ordered()), limit_ts)

    def _symbols_ordered(self) -> set[str]:
        """Returns the symbols in all the member's live orders, since a fill of one can end another."""
        orders = [order for order in self.exchange.floor.orders.live.values() if order.member == self.member]
        return {series.symbol for order in orders for series, _ in order.instrument.ratios()}

    # To a bot's next turn

    async def wake(self, step_ns: int, anchor_ts: int | None, after_ts: int) -> int | None:
        """Moves to the first step (beat) after `after_ts` with a market open. None means the data ended.

        It returns the beat's time, which is later than `now` if a close came first: a session with no beat
        is visited at its close. Without an anchor, the first beat is when trading starts.
        """
        if anchor_ts is None:
            if not self._is_trading():
                await self._find_trading()
            anchor_ts = self.now
        beat_ts = next_step_ts(anchor_ts, step_ns, max(self.now, after_ts + 1))
        due_ts = self._before_an_early_close(beat_ts, after_ts)
        while True:
            await self._apply_through(due_ts)
            if self.is_at_end and self._data_ts < due_ts:
                unvisited = after_ts < _midnight_before(due_ts) <= self.now == self._data_ts
                if not (unvisited and self._is_trading()):
                    break
            else:
                await self.advance(due_ts)
            if self._is_trading():
                self.has_traded = True
                return beat_ts
            if not await self._find_trading():
                break
            close_ts = max(self.now, calendar.close_of(calendar.date_of(self.now)))
            beat_ts = due_ts = min(next_step_ts(anchor_ts, step_ns, self.now), close_ts)
        await self.close_last_session()
        return None

    def _before_an_early_close(self, beat_ts: int, after_ts: int) -> int:
        day = calendar.date_of(beat_ts)
        close_ts = calendar.close_of(day)
        missed = self.now <= close_ts < beat_ts <= calendar.ts_of(day, _REGULAR_CLOSE_HOUR)
        return close_ts if missed and after_ts < calendar.ts_of(day) else beat_ts

    def _is_trading(self) -> bool:
        """Returns True if a class is open and quoted today. Out of hours, it must still be quoting."""
        directory = self.exchange.floor.directory
        open_classes = [each for each in directory.classes.values() if each.state == "open"]
        if not self.has_data:
            return bool(open_classes) or directory.regular_state == "open"
        day = calendar.date_of(self.now)
        began_ts = calendar.ts_of(day)
        quoted_ts = max((directory.board.last_quote_of(each.underlying) for each in open_classes), default=0)
        if min(self._options_ts, quoted_ts) < began_ts:
            return False
        if self._options_ts == self.now or (
            calendar.is_trading_day(day) and self.now <= calendar.close_of(day)
        ):
            return True
        return (ts := self._upcoming.next_ts) is not None and calendar.date_of(ts) == day

    async def _find_trading(self) -> bool:
        give_up_ts = self.now + _LONGEST_BREAK_NS
        while not (self.is_at_end if self.has_data else self.now > give_up_ts):
            quoted_today = self._options_ts >= _midnight_before(self.now)
            await self._advance_to_next(_quotes_in(set()) if quoted_today else self._options)
            if self._is_trading():
                return True
        return False
