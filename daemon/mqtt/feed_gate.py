"""Admits only the feed's quotes that are well formed, of their topic's class, timely and new.

The payloads that are waiting are judged together, a column at a time, and reach the exchange as one run.
If anything is amiss they are judged one by one, and the culprit quote by quote. The inputs are the same.
"""

import logging
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from daemon.host import Health
from daemon.logs import RateLimitedLog
from daemon.mqtt import topics
from daemon.mqtt.feed_decoder import CleanPayloads, FeedDecoder, Single, Sync
from daemon.mqtt.feed_time import TimeGuard
from daemon.mqtt.inbox import Arrival
from daemon.mqtt.sequence import SequenceTracker
from exchange.terms.calendar import SECOND_NS
from exchange.terms.inputs import Clock, FeedLoss, Input
from exchange.terms.quotes import Quotes
from exchange.terms.symbols import underlying_of
from feeds import values
from feeds.binary import is_binary
from feeds.classes import Classes
from feeds.wire import BadInput

MAX_TOPICS = 20_000

_DAY_NS = 86_400 * SECOND_NS  # Such a day starts in New York's evening, when the feed is quiet.

log = RateLimitedLog(logging.getLogger(__name__))


@dataclass(slots=True)
class _Line(SequenceTracker):
    """Tracks one feed topic. Its `received_s` goes back to 0 once a silence has been reported."""

    topic: str
    underlying: str


_Message = tuple[_Line, Single | Clock | Sync]


class FeedGate:
    def __init__(self, health: Health, clock: str) -> None:
        self.time_guard = TimeGuard[_Message](health, clock)
        self._health = health
        self._follows_feed = clock == "feed"
        self._decoder = FeedDecoder()
        self._day = 0
        self._classes = Classes()
        self._lines: dict[str, _Line] = {}

    def admit(self, arrivals: list[Arrival], now: int) -> list[Input | Sync]:
        self.time_guard.move_to(now)
        if self._day != (day := now // _DAY_NS):  # This forgets the symbols of expired series.
            self._day = day
            self._decoder.start_numbering()
        admitted = list[Input | Sync]()
        for _, alike in groupby(arrivals, lambda arrival: is_binary(arrival.payload)):
            admitted += self._admit_alike(list(alike), now)
        return _joined(admitted)

    def after_leap(self, now: int) -> list[Input | Sync]:
        return self._admit_each(self.time_guard.leap(), now)

    def losses(self, lost_topics: set[str], now: int) -> list[Input]:
        """Returns a FeedLoss for each topic whose payloads were dropped unread."""
        lost = list[Input]()
        for topic in sorted(lost_topics):
            with suppress(BadInput):
                lost.append(FeedLoss(ts=now, underlying=self._line(topic).underlying))
        return lost

    def silences(self, after_s: float, now: int) -> list[Input]:
        """Returns a FeedLoss for each newly silent topic. On the feed's clock, the exchange cannot tell."""
        cutoff_s = time.monotonic() - after_s
        silent = {topic for topic, line in self._lines.items() if 0 < line.received_s < cutoff_s}
        for topic in silent:
            self._lines[topic].received_s = 0.0
        return self.losses(silent, now)

    def _refuse(self, topic: str, error: BadInput) -> None:
        self._health.malformed += 1
        log.warning("Refused a message on %.80s: %s.", topic, error)

    def _line(self, topic: str) -> _Line:
        if known := self._lines.get(topic):
            return known
        if len(self._lines) >= MAX_TOPICS:
            raise BadInput("topic", f"there are {MAX_TOPICS:,} feed topics already")
        try:
            line = _Line(topic, values.underlying(topic.removeprefix(f"{topics.FEED}/")))
        except ValueError as error:
            raise BadInput("topic", str(error)) from None
        self._lines[topic] = line
        return line

    def _admit_alike(self, arrivals: list[Arrival], now: int) -> Iterable[Input | Sync]:
        try:
            lines = [self._line(arrival.topic) for arrival in arrivals]
        except BadInput as error:
            if len(arrivals) == 1:
                self._refuse(arrivals[0].topic, error)
                return []
        else:
            clean = self._decoder.clean([arrival.payload for arrival in arrivals])
            if clean and _are_new(clean, lines) and self._belong(clean, lines) and self._are_timely(clean):
                return self._admit_clean(clean, lines, now)
            if len(arrivals) == 1:
                return self._admit_each(self._messages(lines[0], arrivals[0].payload), now)
        return [item for arrival in arrivals for item in self._admit_alike([arrival], now)]

    # A column at a time

    def _belong(self, clean: CleanPayloads, lines: list[_Line]) -> bool:
        found, numbers = self._classes.of(clean.quotes), self._classes.underlyings.numbers
        wanted = np.array([numbers.get(line.underlying, -1) for line in lines], np.int32)
        edges = np.array(clean.edges)
        return bool((found == wanted.repeat(edges[1:] - edges[:-1])).all())

    def _are_timely(self, clean: CleanPayloads) -> bool:
        ts = clean.quotes.columns["ts"]
        earliest, latest = int(ts.min()), int(ts.max())
        if latest and not earliest:  # Some have no time, which is always accepted.
            earliest = int(ts[ts > 0].min())
        return self.time_guard.accepts_all(earliest, latest)

    def _admit_clean(self, clean: CleanPayloads, lines: list[_Line], now: int) -> list[Input]:
        quotes, edges, first_seqs = clean
        ts = quotes.columns["ts"]
        latest = np.maximum.reduceat(ts, edges[:-1]).tolist()
        if not self._follows_feed:
            ts[:] = now
        admitted, cut = list[Input](), 0
        for number, line in enumerate(lines):
            start = edges[number]
            if missed := line.advance(first_seqs[number], latest[number], edges[number + 1] - start):
                admitted += [quotes[cut:start]] if start > cut else []
                admitted.append(self._gap(line, missed, int(ts[start])))
                cut = start
        return [*admitted, quotes[cut:] if cut else quotes]

    # Message by message

    def _messages(self, line: _Line, payload: bytes) -> Iterator[_Message]:
        for found in self._decoder.messages(payload):
            if isinstance(found, Single) and (home := underlying_of(found.quote[1])) != line.underlying:
                found = BadInput("symbol", f"{found.quote[1]} belongs on {topics.feed(home)}")
            elif isinstance(found, Clock) and not self._follows_feed:
                found = BadInput("type", "a feed topic takes a clock only under --clock feed")
            if isinstance(found, BadInput):
                self._refuse(line.topic, found)
            else:
                yield line, found

    def _admit_each(self, messages: Iterable[_Message], now: int) -> list[Input | Sync]:
        admitted = list[Input | Sync]()
        stamp = None if self._follows_feed else now
        for are_quotes, found in groupby(self._checked(messages, stamp), lambda it: isinstance(it, Single)):
            if are_quotes:
                admitted.append(self._decoder.gathered([it for it in found if isinstance(it, Single)], stamp))
            else:
                admitted += [it for it in found if not isinstance(it, Single)]
        return admitted

    def _checked(self, messages: Iterable[_Message], stamp: int | None) -> Iterator[Single | Input | Sync]:
        accepts = self.time_guard.accepts
        for line, found in messages:
            if isinstance(found, Sync):
                yield found
            elif isinstance(found, Clock):
                # A late clock would count as now, and could trigger a close that it stopped short of.
                if accepts(found.ts, line.topic, (line, found)) and found.ts >= self.time_guard.now:
                    yield found
            elif accepts(ts := found.quote[0], line.topic, (line, found)):
                if (missed := line.advance(found.seq, ts)) is None:
                    self._health.feed_duplicates += 1
                    log.warning("Ignored quote %d on %s, which has been seen before.", found.seq, line.topic)
                    continue
                if missed:
                    yield self._gap(line, missed, ts if stamp is None else stamp)
                yield found

    def _gap(self, line: _Line, missed: int, ts: int) -> FeedLoss:
        self._health.feed_gaps += 1
        self._health.feed_missed += missed
        log.warning("Missed %d quotes on %s, so it is stale.", missed, line.topic)
        return FeedLoss(ts=ts, underlying=line.underlying)


def _are_new(clean: CleanPayloads, lines: list[_Line]) -> bool:
    next_seqs: dict[str, int] = {}
    for number, (line, seq) in enumerate(zip(lines, clean.first_seqs, strict=True)):
        if seq is not None:
            if seq < next_seqs.get(line.topic, line.next_seq or 0):
                return False
            next_seqs[line.topic] = seq + clean.edges[number + 1] - clean.edges[number]
    return True


def _joined(items: list[Input | Sync]) -> list[Input | Sync]:
    """Joins adjacent runs of quotes, since each call to the exchange costs more than 100 quotes do."""
    if len(items) < 2:
        return items
    joined = list[Input | Sync]()
    for are_quotes, found in groupby(items, lambda item: isinstance(item, Quotes)):
        if are_quotes:
            joined.append(Quotes.joined([run for run in found if isinstance(run, Quotes)]))
        else:
            joined += found
    return joined
