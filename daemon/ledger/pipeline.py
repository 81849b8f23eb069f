"""Applies inputs, commits them, and only then releases their events, for live running and replay alike."""

import asyncio
import gc
import logging
import sys
import tempfile
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple, Self

import orjson

from daemon.ledger import journal
from daemon.ledger.snapshots import SnapshotFailed, forked_dump
from daemon.ledger.used_ids import UsedIds
from exchange.recovery.rebuild import wind_up
from exchange.terms.events import Json, Output
from exchange.terms.inputs import Input, PastBars, Recall
from exchange.terms.quotes import Quotes
from feeds import wire
from store.deferred import DeferringReader
from store.errors import WriteFailed
from store.reader import Reader
from store.writer import Commit, Writer

log = logging.getLogger(__name__)


@contextmanager
def _tuned_interpreter() -> Iterator[None]:
    """Makes garbage collection rarer and thread switches quicker, so the writer soon gets the GIL.

    Young collections must stay short, though: paho leaves a cycle behind for each message.
    """
    thresholds, interval_s = gc.get_threshold(), sys.getswitchinterval()
    gc.set_threshold(5_000, 5, 2_000)
    sys.setswitchinterval(0.000_5)
    try:
        yield
    finally:
        gc.unfreeze()
        gc.set_threshold(*thresholds)
        sys.setswitchinterval(interval_s)


class Committed(NamedTuple):
    """Holds the exchange's time and last event number as of the latest commit."""

    ts: int
    seq: int


class Pipeline:
    """Joins an exchange to its database, which `reader` and `writer` both use."""

    def __init__(self, writer: Writer, reader: Reader) -> None:
        self.writer = writer
        self.reader = reader
        self.db_path = reader.path
        self._deferring = reader if isinstance(reader, DeferringReader) else None
        self.exchange, self._why_rebuilt = journal.recovered(reader)
        self.rebuild_events: list[Output] = []  # A rebuild caused these. The first `commit` returns them too.
        self.committed = Committed(self.exchange.now, self.exchange.seq)
        self._batch = reader.extent().last_batch
        self._snapshot_batch = max((snapshot.batch for snapshot in reader.snapshots()), default=0)
        self._batch_start_ts = self.exchange.now
        self._entries: list[Quotes | Json | orjson.Fragment] = []
        self._past: list[PastBars] = []
        self._ids = UsedIds(reader)
        self._events: list[Output] = []
        self._orders: dict[tuple[str, str], Json] = {}
        self._unreported: list[Output] = []  # These are being written, and `commit` has yet to return them.
        self._orders_in_flight: dict[int, dict[tuple[str, str], Json]] = {}
        self._written: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._written.set_result(None)
        self._is_consistent = True

    @classmethod
    @asynccontextmanager
    async def open(
        cls, db_path: Path | None, *, last_snapshot_s: float | None = None, on_cache: bool = False
    ) -> AsyncIterator[Self]:
        """Creates or recovers a database, or a temporary one if the path is None. Raises StoreError.

        On exit it commits what is buffered and takes a snapshot, with a timeout of `last_snapshot_s`.
        A temporary one `on_cache` journals no quotes until `write_deferred` is called.
        """
        async with AsyncExitStack() as stack:
            stack.enter_context(_tuned_interpreter())
            path = db_path or Path(stack.enter_context(tempfile.TemporaryDirectory()), "paperpit.db")
            writer = await stack.enter_async_context(Writer.open(Path(path), durable=db_path is not None))
            reader = DeferringReader(path) if on_cache and db_path is None else Reader(path)
            pipeline = cls(writer, stack.enter_context(reader))
            await writer.migrate()  # This comes after recovery, so a refused database is left unchanged.
            if pipeline._why_rebuilt:
                await pipeline._record_rebuild()
            gc.freeze()
            try:
                yield pipeline
            finally:
                await pipeline._finish(last_snapshot_s, keep=db_path is not None)

    async def _record_rebuild(self) -> None:
        """Commits a rebuild's events and snapshot in one transaction, so a crash cannot repeat it."""
        self.rebuild_events = wind_up(self.exchange)
        self._events += self.rebuild_events
        async with self.writer.transaction():
            self._write_batch(rebuilt=True)
            await self._written
            try:
                await self.snapshot()
            except SnapshotFailed as error:
                raise WriteFailed(f"cannot save the rebuilt state of {self.db_path}: {error}") from None
        log.warning(
            "Rebuilt %s from its record, because %s. Orders, positions and cash are as they were reported.",
            self.db_path,
            self._why_rebuilt,
        )

    async def _finish(self, last_snapshot_s: float | None, keep: bool) -> None:
        await asyncio.wait([self._written])
        if not self._is_consistent or self._written.exception():
            return
        await self.commit()
        if keep:
            try:
                await asyncio.wait_for(self.snapshot(), last_snapshot_s)
            except (TimeoutError, SnapshotFailed, WriteFailed) as error:
                cause = str(error) or "it took too long"
                log.warning("No last snapshot (%s). The next start will replay the journal instead.", cause)

    @property
    def buffered(self) -> bool:
        """True if `commit` has anything to write or to return."""
        return bool(self._entries or self._unreported)

    @property
    def snapshot_is_behind(self) -> bool:
        return self._batch > self._snapshot_batch

    def submit(self, item: Input) -> list[Output]:
        """Applies an input and returns its events, which must not be reported until they are committed."""
        if not isinstance(item, Quotes):
            for key in self.exchange.forgotten(item):
                if self._ids.may_hold(key) and (record := self._last_record(*key)):
                    self._apply(Recall(record=record))
        return self._apply(item)

    def _apply(self, item: Input) -> list[Output]:
        if not self._is_consistent:
            raise RuntimeError("the exchange failed on an earlier input")
        self._is_consistent = False  # If this is cut short, the state no longer matches any journal.
        events: list[Output] = self.exchange.apply(item)
        if isinstance(item, Quotes):
            self._entries.append(self._deferring.stand_in(item) if self._deferring else item)
        else:  # Encoding now, while the input is in the CPU cache, avoids a pause at a large commit.
            self._entries.append(orjson.Fragment(orjson.dumps(wire.encode(item)[0])))
            if isinstance(item, PastBars):
                self._past.append(item)
        if events:
            self._events += events
            self._ids.learn(events)
        if not self._batch_start_ts:
            self._batch_start_ts = item.ts or self.exchange.now
        self._is_consistent = True
        return events

    def _take_orders(self) -> None:
        for record in self.exchange.take_changed_orders():
            self._orders[record["member"], record["id"]] = record

    def _last_record(self, member: str, id: str) -> Json | None:
        self._take_orders()
        for orders in (self._orders, *reversed(self._orders_in_flight.values())):
            if record := orders.get((member, id)):
                return record
        return self.reader.order(member, id)

    def _write(self) -> None:
        if self._entries:
            self._write_batch()

    def _write_batch(self, *, rebuilt: bool = False) -> None:
        if not self._is_consistent:
            raise RuntimeError("the exchange failed on an earlier input")
        self._take_orders()
        entries, events, orders, exchange = self._entries, self._events, self._orders, self.exchange
        self._entries, self._events, self._orders = [], [], {}
        self._batch = batch = self._batch + 1
        self._is_consistent = False
        self._written = self.writer.commit(
            Commit(
                batch=batch,
                first_ts=self._batch_start_ts,
                last_ts=exchange.now,
                last_seq=exchange.seq,
                inputs=entries,
                events=[event for event in events if "seq" in event],
                orders=list(orders.values()),
                rebuilt=rebuilt,
                past=self._past,
            )
        )
        self._past = []
        self._is_consistent = True
        self._batch_start_ts = exchange.now
        self._unreported += events
        self._orders_in_flight[batch] = orders
        self._written.add_done_callback(partial(self._note_written, batch, exchange.now, exchange.seq))

    def _note_written(self, batch: int, ts: int, seq: int, written: asyncio.Future[None]) -> None:
        del self._orders_in_flight[batch]
        if not written.exception():
            self.committed = Committed(ts, seq)

    def commit(self) -> asyncio.Future[list[Output]]:
        """Starts a write, and returns a future of all events since the last call, set once they are on disk.

        Raises WriteFailed if this or any earlier commit failed.
        """
        self._write()
        events, self._unreported = self._unreported, []
        reportable: asyncio.Future[list[Output]] = asyncio.get_running_loop().create_future()

        def resolve(written: asyncio.Future[None]) -> None:
            error = written.exception()
            if reportable.cancelled():
                return
            if error:
                reportable.set_exception(error)
                reportable.exception()  # The first failure stops the caller, who may never await the rest.
            else:
                reportable.set_result(events)

        self._written.add_done_callback(resolve)
        return reportable

    async def write_deferred(self) -> None:
        """Puts the deferred quotes in the journal, and defers no more. Call it just after a commit."""
        if reader := self._deferring:
            self._deferring = None
            for batch in list(reader.batches()):
                await self.writer.rewrite(batch.number, batch.entries)

    async def snapshot(self, niceness: int = 0) -> None:
        """Saves the current state while inputs continue. Calls must not overlap. Raises SnapshotFailed."""
        self._write()
        batch, exchange = self._batch, self.exchange
        if self.snapshot_is_behind and self._is_consistent:
            with forked_dump(exchange, niceness) as parts:
                await self.writer.add_snapshot(batch, exchange.now, exchange.seq, parts)
            self._snapshot_batch = batch
