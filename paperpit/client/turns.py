"""Saves a backtest one round trip at each turn, since most bots begin every turn with the same query.

Once two turns running have begun alike, that query is sent along with the next wake. A query changes
nothing, so its answer stands until the bot sends something else, and a wrong guess only wastes it.
"""

import threading

from paperpit.client.arguments import Json
from paperpit.client.child import Child


class Turns:
    def __init__(self, child: Child) -> None:
        self._child = child
        self._lock = threading.Lock()  # Another thread's order must not slip in behind an early answer.
        self._has_asked = True  # This is False from a wake until the next request.
        self._opening: list[Json] = []  # The last turn began with this query, if it began with one.
        self._is_habit = False  # So did the turn before it.
        self._early_answer: list[Json] = []

    def wake(self, request: Json) -> Json:
        """Sends a `wake`, and returns its answer."""
        with self._lock:
            guess = self._opening if self._is_habit and self._has_asked else []
            self._early_answer, self._has_asked = [], False
            received = self._child.request([request, *guess])
            at = [report["type"] for report in received].index("woken")
            self._early_answer = received[at + 1 :]
            return received[at]

    def request(self, messages: list[Json]) -> list[Json]:
        with self._lock:
            early, self._early_answer = self._early_answer, []
            received = early if early and messages == self._opening else self._child.request(messages)
            if not self._has_asked:
                self._has_asked, self._is_habit = True, messages == self._opening
                self._opening = messages if [each.get("type") for each in messages] == ["query"] else []
            return received
