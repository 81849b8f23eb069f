"""Spares a temporary database the quotes that a cache already has on disk.

The journal gets a small stand-in for each run, which `batches` turns back into the run. Only a search of
the journal by symbol needs the quotes themselves, and most backtests make none.
"""

from collections.abc import Iterator
from pathlib import Path

from exchange.terms.events import Json
from exchange.terms.quotes import Quotes
from store.batch import Entry
from store.reader import Batch, Reader

_STAND_IN = "deferred"


class DeferringReader(Reader):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._wholes: list[Quotes] = []

    def stand_in(self, run: Quotes) -> Json:
        if not self._wholes or self._wholes[-1] is not run.whole:
            self._wholes.append(run.whole)
        return {"type": _STAND_IN, "place": [len(self._wholes) - 1, run.start, run.start + len(run)]}

    def batches(self, after: int = 0) -> Iterator[Batch]:
        for batch in super().batches(after):
            yield batch._replace(entries=list(map(self._restored, batch.entries)))

    def _restored(self, entry: Entry) -> Entry:
        if isinstance(entry, Quotes) or entry["type"] != _STAND_IN:
            return entry
        whole, start, end = entry["place"]
        run: Quotes = self._wholes[whole][start:end]
        return run
