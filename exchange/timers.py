"""What is due when. Timers are plain data, so that a snapshot can hold them."""

from heapq import heappop, heappush
from typing import NamedTuple


class Timer(NamedTuple):
    due_ts: int
    number: int  # Breaks ties in the order they were set, and names the route or auction.
    kind: str  # bell, route or auction
    subject: str


class Timers:
    def __init__(self) -> None:
        self.heap: list[Timer] = []
        self.count = 0

    def set(self, due_ts: int, kind: str, subject: str = "") -> int:
        self.count += 1
        heappush(self.heap, Timer(due_ts, self.count, kind, subject))
        return self.count

    @property
    def next_due(self) -> int:
        """Zero before time starts, when the first input with a time has work to do."""
        return self.heap[0].due_ts if self.heap else 0

    def pop_due(self, ts: int) -> Timer | None:
        return heappop(self.heap) if self.heap and self.heap[0].due_ts <= ts else None
