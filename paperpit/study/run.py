"""Puts inputs through a pipeline as fast as it will go."""

import asyncio
import gc
from collections.abc import Callable

from daemon.ledger.pipeline import Pipeline
from exchange.terms.events import Output
from exchange.terms.inputs import Input
from exchange.terms.quotes import Quotes

_BATCH_COST = 250_000  # This many quotes take 8 MB, and make a commit's sync cheap by comparison.
_COST_OF_OTHER_INPUT = 100
_YOUNG_OBJECTS = 200_000  # Nobody waits on a pause here, and most events are gone before a collection.


class Run:
    """Groups inputs into commits, evaluates each group while the last is written, and then reports it."""

    def __init__(self, pipeline: Pipeline, report: Callable[[list[Output]], None]) -> None:
        self.pipeline = pipeline
        self._report = report
        self._cost = 0
        self._writing: asyncio.Future[list[Output]] | None = None
        gc.set_threshold(_YOUNG_OBJECTS, *gc.get_threshold()[1:])  # The pipeline restores it.

    async def submit(self, item: Input) -> list[Output]:
        """Applies an input and returns its events at once. They are reported when they are committed."""
        events = self.pipeline.submit(item)
        self._cost += len(item) if isinstance(item, Quotes) else _COST_OF_OTHER_INPUT
        if self._cost >= _BATCH_COST:
            await self._commit()
        return events

    def close_the_day(self) -> None:
        """Applies the close, if the input ended exactly at one and so has not triggered it."""
        if clock := self.pipeline.exchange.closing_input():
            self.pipeline.submit(clock)

    async def _commit(self) -> None:
        self._cost = 0
        earlier, self._writing = self._writing, self.pipeline.commit()
        if earlier:
            self._report(await earlier)

    async def finish(self) -> None:
        """Commits and reports all so far. More may be submitted afterwards."""
        await self._commit()
        writing, self._writing = self._writing, None
        assert writing
        self._report(await writing)
