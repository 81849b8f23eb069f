"""Publishes inputs to a broker, each on its topic and at its time.

A daemon takes orders ahead of quotes, and drops quotes when it is swamped. So with one that follows
the feed's clock, we wait for it to catch up around each order and after every so many quotes.

A clock for the very time of a close triggers it, while quotes and orders of that time belong to the
session. So the clocks that we add stop just short of a close, until the input has passed it or has ended.
"""

import asyncio
import time
from collections import OrderedDict
from collections.abc import Callable, Iterable
from dataclasses import replace

import orjson

from daemon.errors import BadUsage
from daemon.mqtt import topics
from daemon.mqtt.feed_time import LONGEST_LEAP_NS, MIN_LEAP_TIMES
from daemon.tasks import race
from exchange.terms import calendar, inputs
from exchange.terms.calendar import SECOND_NS
from exchange.terms.inputs import Input
from exchange.terms.quotes import Quotes
from feeds import wire
from feeds.counts import RowCounts, count_rows
from paperpit.playback.batches import Batches
from paperpit.playback.lockstep import Daemons
from paperpit.playback.receipts import Receipts
from paperpit.playback.uplink import Uplink
from paperpit.study.console import new_york_time, say

_BATCH_QUOTES = 4_000
_TICK_S = 0.01  # Quotes that fall due this close together share a payload.
_LONGEST_SLEEP_S = 0.1
_STRIDE_NS = 60 * SECOND_NS  # A daemon doubts a feed whose time leaps, so clocks cross a gap in steps.
_STRIDES_PER_PAYLOAD = 2_000
_LONGEST_WALK_NS = 100 * 86_400 * SECOND_NS
_LONGEST_WAIT_NS = 3_600 * SECOND_NS  # A longer gap is a night, and is skipped.
_QUOTES_IN_FLIGHT = 40_000
_PAYLOADS_IN_FLIGHT = 400  # Mosquitto queues 1,000 for a subscriber.
_REQUEST_GAP_S = 0.001  # This is half of a daemon's default order rate.
_ORDERS_REMEMBERED = 100_000  # A request about an older one goes to every shard.


def _before_any_close(ts: int) -> int:
    day = calendar.date_of(ts)
    return ts - (ts in (calendar.close_of(day), calendar.close_of(day, late=True)))


class Publisher:
    """Publishes inputs. With `receipts`, it also tracks what becomes of members' and admin inputs."""

    def __init__(
        self,
        uplink: Uplink,
        daemons: Daemons,
        speed: float,
        stopped: Callable[[], object],
        receipts: Receipts | None = None,
    ) -> None:
        self.rows = RowCounts()
        self.left_out_sales = False
        self.other_inputs = 0
        self._uplink = uplink
        self._daemons = daemons
        self._speed = speed
        self._stopped = stopped
        self._receipts = receipts
        self._in_step = False
        self._class_of_order: OrderedDict[tuple[str, str], str] = OrderedDict()
        self._batches = Batches(daemons.take_binary)
        # This pairs a feed time with the monotonic time when it fell due.
        self._origin: tuple[int, float] | None = None
        self._now = self._batch_until_ts = self._sent_ts = self._reached_ts = 0
        self._quotes_in_flight = self._payloads_in_flight = self._requests_in_flight = 0
        self._last_request_s = 0.0

    async def publish(self, items: Iterable[Input]) -> None:
        """Publishes the inputs, and returns once the broker has them all or a stop was asked for."""
        on_report = self._receipts.on_report if self._receipts else lambda _: None
        await race(self._publish(items), self._daemons.listen(on_report))

    async def _publish(self, items: Iterable[Input]) -> None:
        if self._daemons.follow_feed:
            self._uplink.waits = True  # The daemon's time stands still meanwhile, so nothing need be lost.
            self._in_step = None not in [await self._daemons.time(name) for name in self._daemons.classes]
            if not self._in_step:
                say("The daemon does not answer queries from here, so nothing keeps this feed to its pace.")
        for item in items:
            if isinstance(item, Quotes):
                await self._add_quotes(item)
            elif isinstance(item, inputs.FeedLoss):
                await self._flush()
                self._batches.skip_one(item.underlying)  # The daemon finds the gap, as the recorder did.
            elif not isinstance(item, inputs.Recall):  # A daemon makes those for itself.
                await self._advance(item.ts)
                await self._send(item)
            if self._stopped():
                break
        await self._catch_up()
        await self._catch_up_with_requests()
        if self._receipts and self._daemons.classes:
            await self._receipts.wait_for_reports()
        if _before_any_close(self._now) < self._now and not self._stopped():
            await self._send(inputs.Clock(ts=self._now))
        await self._uplink.drain()

    def _due_ts(self) -> float:
        if self._origin is None or self._speed == float("inf"):
            return float("inf")
        return self._origin[0] + (time.monotonic() - self._origin[1]) * self._speed * SECOND_NS

    async def _advance(self, ts: int) -> None:
        """Waits until `ts` falls due."""
        if ts <= self._now:
            return
        if self._origin is None:
            await self._check_not_past(ts)
        if self._origin is None or ts - self._now > _LONGEST_WAIT_NS:
            self._origin = ts, time.monotonic()
        while (early_ns := ts - self._due_ts()) > 0 and not self._stopped():
            await self._flush()
            await asyncio.sleep(min(max(early_ns / SECOND_NS / self._speed, _TICK_S), _LONGEST_SLEEP_S))
            if self._daemons.follow_feed and (due_ts := self._due_ts()) < ts:
                await self._step_clocks_to(int(due_ts), SECOND_NS // 10)  # Timers fire in a silence too.
        if self._stopped():
            return
        if self._daemons.follow_feed:
            if ts > (self._now + _LONGEST_WALK_NS if self._now else time.time_ns()):
                await self._leap_to(ts)
            elif self._now:
                await self._step_clocks_to(ts, _STRIDE_NS)
        self._now = max(self._now, ts)

    async def _leap_to(self, ts: int) -> None:
        """Brings the daemons to just before a far time, which they believe once several clocks agree."""
        if self._now and ts > max(self._now, time.time_ns()) + LONGEST_LEAP_NS:
            raise BadUsage(
                f"the daemon's time is {new_york_time(self._now)}, and it will not leap as far into the"
                f" future as {new_york_time(ts)}: start earlier, or run the daemon on a new --db"
            )
        await self._catch_up()
        await self._catch_up_with_requests()
        await self._send_clocks([*range(ts - MIN_LEAP_TIMES, ts)])
        await self._sync_to(ts - 1)

    async def _check_not_past(self, ts: int) -> None:
        for underlying in self._daemons.classes if self._in_step else ():
            if (now := await self._daemons.time(underlying) or 0) > ts + _STRIDE_NS:
                raise BadUsage(
                    f"the daemon's time is already {new_york_time(now)}, and this feed starts at"
                    f" {new_york_time(ts)}: start later, or run the daemon on a new --db"
                )
            self._now = self._now or (now if now < ts else 0)

    async def _step_clocks_to(self, ts: int, least_ns: int) -> None:
        if least_ns <= ts - self._now <= _LONGEST_WALK_NS:
            await self._flush()
            await self._catch_up_with_requests()
            times = [*range(self._now + _STRIDE_NS, ts, _STRIDE_NS), _before_any_close(ts)]
            for start in range(0, len(times), _STRIDES_PER_PAYLOAD):
                await self._send_clocks(times[start : start + _STRIDES_PER_PAYLOAD])
            self._now = ts

    async def _send_clocks(self, times: list[int]) -> None:
        clocks = orjson.dumps([{"type": "clock", "ts": ts} for ts in times])
        for underlying in self._daemons.classes:
            await self._uplink.publish(topics.feed(underlying), clocks)
        await self._count_in_flight(len(self._daemons.classes), len(times), times[-1])

    async def _add_quotes(self, quotes: Quotes) -> None:
        """Batches quotes up to the next whole second, so no batch spans a close and classes stay in step."""
        if not self._daemons.take_sales and quotes.has_sales:
            quotes, self.left_out_sales = quotes.split()[0], True
        start, times = 0, quotes.columns["ts"].copy()
        while start < len(times):
            await self._advance(int(times[start]))
            if self._stopped():
                return
            await self._catch_up_with_requests()
            if self._now > self._batch_until_ts:
                await self._flush()
                self._batch_until_ts = -(-self._now // SECOND_NS) * SECOND_NS
            full_ts = int(times[min(start + _BATCH_QUOTES, len(times)) - 1])
            until = max(self._now, int(min(self._due_ts(), self._batch_until_ts, full_ts)))
            end = int(times.searchsorted(until, "right"))
            self._batches.add(due := quotes[start:end])
            count_rows(self.rows, due)
            self._now, start = max(self._now, int(times[end - 1])), end
            if self._batches.waiting >= _BATCH_QUOTES:
                await self._flush()

    async def _flush(self) -> None:
        for payload in self._batches.take(time.time_ns() if self._daemons.follow_wall else None):
            await self._uplink.publish(topics.feed(payload.underlying), payload.body)  # Waits for the socket.
            await self._count_in_flight(1, payload.quotes, payload.last_ts)

    async def _count_in_flight(self, payloads: int, quotes: int, last_ts: int) -> None:
        self._payloads_in_flight += payloads
        self._quotes_in_flight += quotes
        self._sent_ts = max(self._sent_ts, last_ts)
        if self._quotes_in_flight >= _QUOTES_IN_FLIGHT or self._payloads_in_flight >= _PAYLOADS_IN_FLIGHT:
            await self._sync_to(_before_any_close(self._sent_ts))

    async def _sync_to(self, ts: int) -> None:
        if self._in_step and ts and (self._payloads_in_flight or ts > self._reached_ts):
            await self._daemons.advance_to(ts, self._stopped)
            self._reached_ts = ts
        self._quotes_in_flight = self._payloads_in_flight = 0

    async def _catch_up(self) -> None:
        await self._flush()
        ts = _before_any_close(self._now)
        if self._payloads_in_flight or ts > self._reached_ts:
            await self._catch_up_with_requests()
            await self._sync_to(ts)

    async def _catch_up_with_requests(self) -> None:
        if self._in_step and self._requests_in_flight:
            for underlying in self._daemons.classes:
                await self._daemons.time(underlying)
        self._requests_in_flight = 0

    async def _send(self, item: inputs.MemberInput | inputs.AdminInput | inputs.Clock) -> None:
        if self._stopped():
            return
        await self._catch_up()
        if isinstance(item, inputs.Clock):
            if self._daemons.follow_feed:
                await self._catch_up_with_requests()
                await self._send_clocks([item.ts])
                await self._sync_to(item.ts)
            return
        if self._receipts:
            await self._receipts.expect(item)
        await asyncio.sleep(self._last_request_s + _REQUEST_GAP_S - time.monotonic())
        self._last_request_s = time.monotonic()
        payload = orjson.dumps(wire.encode(replace(item, ts=0))[0])
        for topic in self._topics(item):
            await self._uplink.publish(topic, payload, qos=1)
        self._requests_in_flight += 1
        self.other_inputs += 1

    def _topics(self, item: inputs.MemberInput | inputs.AdminInput) -> list[str]:
        if isinstance(item, inputs.AdminInput):
            return [topics.ADMIN]
        member, order_id = item.member or topics.PUBLISHER, getattr(item, "id", "") or ""
        known = self._class_of_order
        underlying = inputs.class_named_by(item) or known.get((member, order_id))
        # It may be a quote's side.
        underlying = underlying or known.get((member, order_id.rpartition(".")[0]))
        if underlying is None:
            return [topics.orders(member, name) for name in self._daemons.classes or [topics.ANY_CLASS]]
        if order_id and self._daemons.classes != [topics.ANY_CLASS]:  # A sole daemon hears every class.
            known[member, getattr(item, "new_id", order_id)] = underlying
            if len(known) > _ORDERS_REMEMBERED:
                known.popitem(last=False)
        return [topics.orders(member, underlying)]
