"""Checks quotes' times, because one bad timestamp must not close the market or fill an order.

On the wall clock, a quote far from now is ignored. On the feed's clock the same holds of the feed's own
time, except that a feed may leap, as from a close to the next open. So quotes from far ahead are held
back, and accepted if the feed keeps to their time and has stopped sending the old one.
"""

import logging
import time
from collections import deque
from datetime import datetime
from math import inf
from typing import Generic, TypeVar

from daemon.host import Health
from daemon.logs import RateLimitedLog
from exchange.terms.calendar import NEW_YORK, SECOND_NS

_DEFAULT_SKEW_S = {"wall": 10, "feed": 300}
LONGEST_LEAP_NS = 5 * 86_400 * SECOND_NS  # This covers a long weekend.
_LEAP_WAIT_S = 1.0
MIN_LEAP_TIMES = 3  # A leap needs this many different times, close together.
_MAX_HELD = 100_000
_STRAY_S = 5.0  # A quote that is ignored this soon after an accepted one is not a health problem.
_PROBLEM_S = 30.0
_ADVICE = {
    "wall": "For a simulated or recorded feed, run the daemon with --clock feed; else check both clocks.",
    "feed": "Time never goes back, nor leaps more than five days: to play another day, use a new --db.",
}

_Held = TypeVar("_Held")

log = RateLimitedLog(logging.getLogger(__name__))


class NewYorkTime(int):
    """This timestamp is formatted only if it does get logged."""

    def __str__(self) -> str:
        return f"{datetime.fromtimestamp(self // SECOND_NS, NEW_YORK):%a %Y-%m-%d %H:%M:%S %Z}"


class TimeGuard(Generic[_Held]):
    def __init__(self, health: Health, clock: str) -> None:
        self.max_skew_s: float | None = None
        self._health = health
        self._clock = clock
        self._follows_feed = clock == "feed"
        self.now = 0
        self._last_accepted_s = 0.0  # Only the feed's clock updates this.
        self._last_taken_s = self._last_ignored_s = -inf
        self._last_ignored_ts = 0
        self._held = deque[tuple[float, int, _Held]]()

    @property
    def _skew_ns(self) -> int:
        return round((self.max_skew_s or _DEFAULT_SKEW_S[self._clock]) * SECOND_NS)

    def move_to(self, now: int) -> None:
        self.now = max(self.now, now) if self._follows_feed else now

    def _window(self) -> tuple[int, int]:
        skew_ns = self._skew_ns
        if not self.now:  # A new exchange may start on any day in the past.
            return 1, time.time_ns() + skew_ns
        return self.now - skew_ns, self.now + skew_ns

    def accepts_all(self, earliest: int, latest: int) -> bool:
        """Returns True if the whole range of times is acceptable, and then advances. 0 means now."""
        if latest:
            low, high = self._window()
            if self._follows_feed:
                low = max(low, latest - self._skew_ns)  # The latest may come first, and move the window.
            if not (low <= earliest and latest <= high and (self.now or earliest == latest)):
                return False
            if self._follows_feed:
                self.move_to(latest)
                self._last_accepted_s = time.monotonic()
        self._last_taken_s = time.monotonic()
        return True

    def problem(self) -> str | None:
        """Returns a health problem if a feed is arriving and all of it is being ignored."""
        ignored_s, ts = self._last_ignored_s, self._last_ignored_ts
        if ignored_s <= self._last_taken_s + _STRAY_S or time.monotonic() > ignored_s + _PROBLEM_S:
            return None
        now = self.now or time.time_ns()
        return (
            f"Every quote is being ignored as {'too old' if ts < now else 'too far ahead'}: the last was "
            f"stamped {NewYorkTime(ts)}, and it is now {NewYorkTime(now)}. {_ADVICE[self._clock]}"
        )

    def accepts(self, ts: int, topic: str, held: _Held) -> bool:
        """Returns True if the time is acceptable. Otherwise counts it, and may keep `held` for `leap`."""
        if self.accepts_all(ts, ts):
            return True
        if ts < self.now:
            self._health.feed_old += 1
        else:
            self._health.feed_future += 1
            if self._follows_feed and len(self._held) < _MAX_HELD and self._within_a_leap(ts):
                self._held.append((time.monotonic(), ts, held))
                return False
        self._last_ignored_s, self._last_ignored_ts = time.monotonic(), ts
        times = NewYorkTime(ts), NewYorkTime(self.now or time.time_ns())
        log.warning(
            "Ignored a quote on %s stamped %s, as it is now %s. %s", topic, *times, _ADVICE[self._clock]
        )
        return False

    def _within_a_leap(self, ts: int) -> bool:
        return not self.now or ts <= max(self.now, time.time_ns()) + LONGEST_LEAP_NS

    def leap(self) -> list[_Held]:
        """If the feed has really leapt, moves `now` and returns the held messages, to be checked again."""
        held = self._held
        while held and held[0][0] < self._last_accepted_s - _LEAP_WAIT_S:
            held.popleft()
        if not held or time.monotonic() < max(held[0][0], self._last_accepted_s) + _LEAP_WAIT_S:
            return []
        times = {ts for _, ts, _ in held}
        landing, skew_ns = min(times), self._skew_ns
        if sum(ts <= landing + skew_ns for ts in times) < MIN_LEAP_TIMES and len(held) < _MAX_HELD:
            if len(times) > 10 * MIN_LEAP_TIMES:  # The earliest is a stray, and hides the others.
                self._held = deque(entry for entry in held if entry[1] != landing)
            log.warning("Holding back quotes stamped %s until more agree.", NewYorkTime(landing))
            return []
        self.now, self._held = landing, deque()
        return [item for _, _, item in held]
