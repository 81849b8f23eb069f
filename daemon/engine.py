"""Runs the loop that feeds the exchange: orders first, then a slice of quotes, with commits grouped.

While one commit is being written the next is evaluated. An event starts a commit at once; quotes that
cause none are batched for a few milliseconds. If the disk falls behind, evaluating stops and the inbox fills.
"""

import asyncio
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from daemon import alerts
from daemon.config import DaemonSettings
from daemon.gaps import Gaps
from daemon.host import Health, Unavailable
from daemon.ledger.pipeline import Pipeline
from daemon.mqtt import markets, topics
from daemon.mqtt.feed_decoder import Sync
from daemon.mqtt.feed_gate import FeedGate
from daemon.mqtt.history_requests import HistoryRequest
from daemon.mqtt.inbox import Arrival, Inbox, LocalRequest
from daemon.mqtt.large_accounts import LargeAccounts
from daemon.mqtt.order_gate import RequestGate, Resend
from daemon.mqtt.reporter import Reporter, Subscriber
from daemon.tasks import in_background
from exchange.core import Exchange
from exchange.terms.calendar import MILLISECOND_NS, SECOND_NS
from exchange.terms.events import Json, Output, recorded
from exchange.terms.inputs import Clock, FeedLoss, Input, Watch
from exchange.terms.quotes import Quotes
from feeds.counts import count_rows

_REQUESTS_SLICE_S = 0.008
_SHORTEST_FEED_SLICE_S = 0.002  # An order and its report each wait for the current slice.
_LONGEST_FEED_SLICE_S = 0.012  # Long slices are more efficient, so they grow with the backlog.
_FEED_BATCH_S = 0.003  # Batch a busy feed for up to this long, since each run has a fixed cost.
_MOST_FEED_BYTES = 1 << 20
_SHORTEST_READ_S = 0.001
_LONGEST_READ_S = 0.020
_LINGER_S = 0.010
_HOUSEKEEPING_S = 0.25
_MAX_COMMITS_IN_FLIGHT = 2
_MAX_UNCOMMITTED = 50_000  # This counts inputs and events.
_SMALL_BACKLOG_BYTES = 16 << 10
_MAX_CALLS_WAITING = 100_000
_MAX_HISTORY_REQUESTS = 1_000
_QUIET_TURNS = 3
_FEWEST_TURNS = 6  # A finished commit needs about this many turns of the loop to become a report.
_LAST_REQUESTS_S = 0.5


class Engine:
    """Implements `daemon.host.Host` for a live exchange."""

    read_only = False

    def __init__(self, pipeline: Pipeline, settings: DaemonSettings, health: Health) -> None:
        self.exchange: Exchange = pipeline.exchange
        self.db_path: Path = pipeline.db_path
        self.inbox = Inbox(health, settings.feed_queue_mb << 20)
        self.reporter = Reporter(pipeline, health, on_commit=self.inbox.wakeup.set)
        self.reporter.pending.events += pipeline.rebuild_events
        self.history_requests = asyncio.Queue[HistoryRequest](_MAX_HISTORY_REQUESTS)
        self.work_s = 0.0  # Time spent evaluating estimates how long a replay of the journal would take.
        self.longest_lag_s = 0.0
        self._pipeline = pipeline
        self._health = health
        self._follows_feed = settings.clock == "feed"
        self._markets = markets.Markets(self.exchange)
        self._feed = FeedGate(health, settings.clock)
        self._gaps = Gaps(self.exchange.floor)
        self._feed_bytes = _SMALL_BACKLOG_BYTES  # This adapts to what one slice can process.
        self._requests = RequestGate(health, settings.underlyings, settings.max_order_rate)
        self._large_accounts = LargeAccounts(self.exchange, self.answer)
        self._inverted_before = self.exchange.floor.inverted_quotes
        self._sale_subscribers: list[Callable[[Quotes], None]] = []
        self._uncommitted = 0
        self._commit_at_s: float | None = None  # It is None if nothing is uncommitted.
        self._feed_at_s = self._markets_at_s = 0.0
        self._housekeeping_at_s = 0.0
        self._turned_s = time.monotonic()
        self._tick_until_ts = 0
        self._stop_at_s: float | None = None
        self._stopped = asyncio.Event()
        self.apply_settings(settings)

    def apply_settings(self, settings: DaemonSettings) -> None:
        self.settings = settings
        self.inbox.feed_limit_bytes = settings.feed_queue_mb << 20
        self._requests.rate.per_second = settings.max_order_rate
        self._feed.time_guard.max_skew_s = settings.max_feed_skew_s

    # The Host protocol

    async def submit(self, item: Input) -> list[Output]:
        self._requests.check_call(item)
        if self.inbox.closed or len(self.inbox.requests) >= _MAX_CALLS_WAITING:
            raise Unavailable("the daemon is stopping" if self.inbox.closed else "the daemon is too busy")
        try:
            (events,) = await self.call([item])
        except Exception as error:
            raise Unavailable("the daemon is stopping") from error
        return events

    async def committed(self) -> None:
        reporter = self.reporter
        if self._commit_at_s is None and not reporter.in_flight and not reporter.failure:
            return
        if self._stopped.is_set() or reporter.failure:
            raise Unavailable("the daemon is stopping")
        pending = reporter.in_flight[-1] if self._commit_at_s is None else reporter.pending
        pending.answers.append((written := asyncio.get_running_loop().create_future(), []))
        self.inbox.wakeup.set()
        try:
            await written
        except Exception as error:
            raise Unavailable("the daemon is stopping") from error

    def throttle(self, member: str, kind: str) -> None:
        self._requests.rate.take(member, kind)

    def subscribe(self, callback: Subscriber) -> Callable[[], None]:
        subscribers = self.reporter.subscribers
        subscribers.append(callback)
        return lambda: subscribers.remove(callback) if callback in subscribers else None

    def subscribe_to_sales(self, callback: Callable[[Quotes], None]) -> Callable[[], None]:
        self._sale_subscribers.append(callback)
        return lambda: self._sale_subscribers.remove(callback)

    def health(self) -> Health:
        health = self._health
        problems = {
            f"Not connected to the broker at {health.broker}.": not health.broker_connected,
            "A commit has been waiting on the disk for seconds.": self.stalled_s() > 2,
            "The daemon is stopping.": self.inbox.closed,
        }
        found = [problem for problem, present in problems.items() if present]
        stale = alerts.stale_classes(self.exchange.floor)
        return replace(
            health,
            warnings=tuple(
                filter(None, (alerts.of_feed(self.exchange.floor, stale, self.now()), alerts.of_disk(health)))
            ),
            stale_classes=len(stale),
            problems=tuple(filter(None, (*found, *health.problems, self._feed.time_guard.problem()))),
            feed_inverted=self.exchange.floor.inverted_quotes - self._inverted_before,
            feed_queue_bytes=self.inbox.feed_bytes,
            order_queue=len(self.inbox.requests),
            report_queue=len(self.reporter.reports) + len(self.reporter.public),
        )

    # Running and stopping

    async def call(self, items: list[Input]) -> list[list[Output]]:
        """Queues inputs and returns each one's events once committed. Raises whatever stopped the engine."""
        calls = [LocalRequest(item, asyncio.get_running_loop().create_future()) for item in items]
        for call in calls:
            self.inbox.add_call(call)
        return await asyncio.gather(*(call.answer for call in calls))

    def stalled_s(self) -> float:
        """Returns how long the loop or the writer has gone without progress."""
        return time.monotonic() - min(
            [self._turned_s, *(pending.commit_began_s for pending in self.reporter.in_flight)]
        )

    async def stop(self) -> None:
        """Refuses new inputs, answers the orders that have arrived, and returns when all is committed."""
        self.inbox.closed = True
        self.inbox.feed.clear()
        self._stop_at_s = time.monotonic() + _LAST_REQUESTS_S
        self.inbox.wakeup.set()
        await self._stopped.wait()

    async def run(self) -> None:
        """Runs until `stop`, then waits to be cancelled. Raises WriteFailed, or what the exchange raised."""
        cause: Exception = Unavailable("the daemon is stopping")
        try:
            async with in_background(self._large_accounts.answer_forever()):
                while not self._is_finished():
                    fed = self._has_room() and self._is_feed_due()
                    self._turn()
                    if fed or self._has_work():
                        await self._read_sockets()
                    else:
                        await self._idle()
        except Exception as error:
            cause = error
            raise
        finally:
            self.inbox.closed = True
            self._stopped.set()
            self._fail_calls(cause)
        await asyncio.Future()

    def _is_finished(self) -> bool:
        if self.reporter.failure:
            raise self.reporter.failure
        if self._stop_at_s is None or self.reporter.in_flight or self.reporter.pending.urgent:
            return False
        return not self.inbox.requests or time.monotonic() > self._stop_at_s

    def _fail_calls(self, cause: Exception) -> None:
        queued = [request.answer for request in self.inbox.requests if isinstance(request, LocalRequest)]
        for answer in queued + self.reporter.unanswered():
            if not answer.done():
                answer.set_exception(cause)

    def _turn(self) -> None:
        self._turned_s = started_s = time.monotonic()
        if self._has_room():
            self._serve_requests(started_s + _REQUESTS_SLICE_S)
            if self._is_feed_due():
                self._take_feed(self._feed_bytes)
            self._keep_time(started_s)
            if (
                started_s >= self._markets_at_s
                and self._markets.waiting
                and not self.reporter.pending.markets
            ):
                delay_s = min(self._lag_s(), markets.LONGEST_DELAY_S)
                self._markets_at_s = started_s + markets.INTERVAL_S + delay_s
                self.reporter.pending.markets = self._markets.take()
        self._commit_if_due(started_s)

    def _serve_requests(self, deadline_s: float) -> None:
        # Apply a small feed backlog first, so an order sees a quote that was sent just before it.
        if self.inbox.requests and self.inbox.feed_bytes <= _SMALL_BACKLOG_BYTES:
            self._take_feed(_SMALL_BACKLOG_BYTES)
        self._take_requests(deadline_s)
        self._commit_if_due(self._turned_s)

    def _has_work(self) -> bool:
        return self._has_room() and (self._is_feed_due() or bool(self.inbox.requests))

    def _lag_s(self) -> float:
        return time.monotonic() - self.inbox.feed[0].monotonic_s if self.inbox.feed else 0.0

    def _is_feed_due(self) -> bool:
        waiting_bytes = self.inbox.feed_bytes
        return waiting_bytes > (self._feed_bytes if time.monotonic() < self._feed_at_s else 0)

    def _has_room(self) -> bool:
        overtime = self._stop_at_s is not None and self._turned_s > self._stop_at_s
        return self._uncommitted < _MAX_UNCOMMITTED and not overtime

    async def _read_sockets(self) -> None:
        """Yields to the event loop so that it reads the sockets, and serves any orders that arrive.

        It goes on while data comes, for about as long as the last turn took. A backlog then forms here,
        where it is bounded and its loss is counted, and not in the broker.
        """
        inbox, now_s = self.inbox, time.monotonic()
        deadline_s = now_s + min(max(now_s - self._turned_s, _SHORTEST_READ_S), _LONGEST_READ_S)
        turns = quiet = 0
        while turns < _FEWEST_TURNS or (quiet < _QUIET_TURNS and time.monotonic() < deadline_s):
            before = inbox.arrivals
            await asyncio.sleep(0)
            turns, quiet = turns + 1, quiet + 1 if inbox.arrivals == before else 0
            if self._has_room() and not self.reporter.failure:
                self._serve_requests(now_s + _REQUESTS_SLICE_S)

    async def _idle(self) -> None:
        wakeup = self.inbox.wakeup
        wakeup.clear()
        alarm = asyncio.get_running_loop().call_later(self._idle_s(), wakeup.set)
        await wakeup.wait()
        alarm.cancel()

    def _idle_s(self) -> float:
        if not self._has_room():
            return _LINGER_S
        alarms_s = (
            [self._housekeeping_at_s, self._feed_at_s] if self.inbox.feed else [self._housekeeping_at_s]
        )
        if not self.reporter.in_flight:
            if self._commit_at_s is not None:
                alarms_s.append(self._commit_at_s)
            if self._markets.waiting:
                alarms_s.append(self._markets_at_s)
        idle_s = min(alarms_s) - time.monotonic()
        if not self._follows_feed and (due := self.exchange.next_due):
            idle_s = min(idle_s, (due - time.time_ns()) / SECOND_NS)
        return max(idle_s, 0.001)

    def now(self) -> int:
        return self.exchange.now if self._follows_feed else max(self.exchange.now, time.time_ns())

    def _apply(self, item: Input) -> list[Output]:
        if self._commit_at_s is None:
            self._commit_at_s = self._turned_s + _LINGER_S
        started_s, before_ts = time.monotonic(), self.exchange.now
        events = self._pipeline.submit(item)
        self.work_s += time.monotonic() - started_s
        if isinstance(item, Quotes):
            count_rows(self._health, item)
            self._uncommitted += len(item)
            self._markets.notice_quotes(item)
            if self._sale_subscribers and item.has_sales:
                _, sales = item.not_before(before_ts).split()
                for callback in self._sale_subscribers:
                    callback(sales)
        elif isinstance(item, FeedLoss):
            self._gaps.notice(item)
        self._uncommitted += 1 + len(events)
        if events:
            self.reporter.pending.events += events
            self._markets.notice(recorded(events))
        return events

    def _apply_all(self, items: Iterable[Input | Sync]) -> None:
        for item in items:
            if isinstance(item, Sync):
                self.answer({"type": "synced", "member": topics.PUBLISHER, "tag": item.tag})
            else:
                self._apply(item)

    def _renew_gaps(self, now: int) -> None:
        if not self._follows_feed:  # A recording that is played brings its own losses.
            self._apply_all(self._gaps.renewals(now))

    def answer(self, answer: Json) -> None:
        """Queues an answer that comes from the daemon and not from the exchange."""
        self.reporter.pending.events.append({**answer, "ts": self.now()})
        self._uncommitted += 1
        self.inbox.wakeup.set()

    def _apply_request(self, item: Input) -> list[Output]:
        """Applies a request at the current time, whatever its `ts`, and charges the member's order rate."""
        assert not isinstance(item, Quotes)
        self._health.inputs += 1
        if isinstance(item, Watch):
            self._markets.touch_strategies()
        self._renew_gaps(now := self.now())
        events = self._apply(replace(item, ts=now))
        for event in events:
            self._requests.rate.charge_for(event)
        return events

    def _take_requests(self, deadline_s: float) -> None:
        while self.inbox.requests and time.monotonic() < deadline_s and not self.reporter.reports.backed_up:
            request = self.inbox.next_request()
            if isinstance(request, LocalRequest):
                self.reporter.pending.answers.append((request.answer, events := list[Output]()))
                events += self._apply_request(request.item)
            else:
                self._take_payload(request)

    def _take_payload(self, arrival: Arrival) -> None:
        for asked in self._requests.admit(arrival.topic, arrival.payload):
            if isinstance(asked, dict):
                self.answer(asked)
            elif isinstance(asked, Resend):
                self.reporter.pending.resends.append(asked)
            elif isinstance(asked, HistoryRequest):
                if self.history_requests.full():
                    self._health.throttled += 1
                    self.answer(asked.refusal("too many requests for bars and sales are waiting"))
                else:
                    self.history_requests.put_nowait(asked)
            elif member := self._large_accounts.take(asked):
                self._health.inputs += 1
                account = self.exchange.floor.accounts.get(member)
                self._requests.rate.charge(member, len(account.positions) if account else 0)
            else:
                self._apply_request(asked)

    def _take_feed(self, wanted_bytes: int) -> None:
        inbox = self.inbox
        if not inbox.feed:
            return
        started_s, waiting_bytes = time.monotonic(), inbox.feed_bytes
        lag_s = self._lag_s()
        self.longest_lag_s = max(self.longest_lag_s, lag_s)
        if inbox.lost_topics:
            self._apply_all(self._feed.losses(inbox.lost_topics, self.now()))
            inbox.lost_topics.clear()
        self._apply_all(self._feed.admit(inbox.next_feed(wanted_bytes), self.now()))
        self._renew_gaps(self.exchange.now)
        # A quote that causes a review costs 1,000 times more, so size the next slice by this one's time.
        slice_s = min(max(lag_s / 16, _SHORTEST_FEED_SLICE_S), _LONGEST_FEED_SLICE_S)
        if (spent_s := time.monotonic() - started_s) > slice_s:
            fitting = int((waiting_bytes - inbox.feed_bytes) * slice_s / spent_s)
            self._feed_bytes = max(fitting, self._feed_bytes // 2, 1)
        elif inbox.feed:
            self._feed_bytes = min(self._feed_bytes * 5 // 4 + 1, _MOST_FEED_BYTES)
        self._feed_at_s = 0.0 if inbox.feed else started_s + min(4 * spent_s, _FEED_BATCH_S)
        self._tick_until_ts = self.exchange.now + self._stale_within_ns()

    def _stale_within_ns(self) -> int:
        settings = self.exchange.floor.settings
        return max(settings.stale_after_ms, settings.stale_after_loss_ms) * MILLISECOND_NS

    def _keep_time(self, now_s: float) -> None:
        exchange, now = self.exchange, self.now()
        if not self._follows_feed:
            # Time moves only with inputs. After the last quote, move it on until the market shows as stale.
            ticking = exchange.now <= self._tick_until_ts and now >= exchange.now + SECOND_NS
            if ticking or now >= (exchange.next_due or now + 1):
                self._renew_gaps(now)
                self._apply(Clock(ts=now))
        if now_s >= self._housekeeping_at_s:
            self._housekeeping_at_s = now_s + _HOUSEKEEPING_S
            self._requests.rate.forget_idle()
            if self._follows_feed:
                self._apply_all(self._feed.after_leap(now))
                if stale_after_ms := exchange.floor.settings.stale_after_ms:
                    self._apply_all(self._feed.silences(stale_after_ms / 1000, exchange.now))

    def _commit_if_due(self, now_s: float) -> None:
        reporter = self.reporter
        if reporter.pending.urgent:
            due = len(reporter.in_flight) < _MAX_COMMITS_IN_FLIGHT
        else:
            lingered = self._commit_at_s is not None and now_s >= self._commit_at_s
            due = not reporter.in_flight and (lingered or bool(reporter.pending.markets))
        if due:
            reporter.commit()
            self._uncommitted, self._commit_at_s = 0, None
