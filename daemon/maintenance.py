"""Takes snapshots, prunes and merges the journal, and returns freed memory, in the background.

A restart replays the journal since the last snapshot, so one is taken after a few seconds
of evaluating, however long that took to arrive. The journal is only ever cut at a snapshot that is
kept, so what remains can always be verified.
"""

import asyncio
import ctypes
import logging
import time

from daemon.config import DaemonSettings
from daemon.engine import Engine
from daemon.growth import Growth
from daemon.host import Health
from daemon.ledger.journal import last_unreplayable
from daemon.ledger.merging import merge_journal
from daemon.ledger.pipeline import Pipeline
from daemon.ledger.pruned_bars import save_daily_bars
from daemon.ledger.snapshots import SnapshotFailed
from daemon.tasks import race
from exchange.core import Exchange
from exchange.terms.calendar import SECOND_NS
from store.errors import StoreError, WriteFailed
from store.reader import Snapshot

_REPLAY_BUDGET_S = 5.0
_WORK_PER_SNAPSHOT = 4  # Between snapshots, evaluate for this many times as long as one takes.
_NICENESS = 5  # Orders come first when cores are short.
_RETRY_S = 30.0
_POLL_S = 0.1
_TRIM_POLL_S, _TRIM_EVERY_NS = 10.0, 3_600 * SECOND_NS
_MERGE_STEPS = 500  # An old backlog is merged a part at a time, so that pruning gets its turns.
_DAY_NS = 86_400 * SECOND_NS

log = logging.getLogger(__name__)


def plan(snapshots: list[Snapshot], retention_ns: int, pinned_batch: int = 0) -> tuple[int, list[Snapshot]]:
    """Returns the first batch of the journal to keep, and the snapshots to drop.

    The latest two snapshots stay. So do some older ones, spaced out, as places to cut the journal later, and
    the one after `pinned_batch`, where the present rules took over and a replay can start.
    """
    spacing_ns = min(retention_ns // 4 or _DAY_NS, _DAY_NS)
    expired = [s for s in snapshots if retention_ns and s.ts <= snapshots[-1].ts - retention_ns]
    first_batch = expired[-1].batch if expired else 0
    kept = list[Snapshot]()
    for snapshot in snapshots:
        spaced = not kept or snapshot.ts >= kept[-1].ts + spacing_ns
        needed = snapshot in snapshots[-2:] or snapshot.batch == pinned_batch
        if snapshot.batch >= first_batch and (spaced or needed):
            kept.append(snapshot)
    return first_batch, [snapshot for snapshot in snapshots if snapshot not in kept]


async def prune(pipeline: Pipeline, settings: DaemonSettings) -> None:
    retention_ns = round(settings.quote_retention_hours * 3_600 * SECOND_NS)
    reader = pipeline.reader
    first_batch, surplus = plan(reader.snapshots(), retention_ns, last_unreplayable(reader))
    try:
        await save_daily_bars(pipeline, first_batch)
    except WriteFailed:
        raise
    except StoreError as error:
        log.warning("Some daily bars are lost with the journal that is being pruned: %s.", error)
    await pipeline.writer.drop_journal_before(first_batch)
    for snapshot in surplus:
        await pipeline.writer.drop_snapshot(snapshot.batch)


async def maintain(pipeline: Pipeline, engine: Engine, health: Health) -> None:
    saved, growth = asyncio.Event(), Growth(pipeline, health)

    async def tidy_forever() -> None:  # Saving the bars can take minutes, and snapshots must not wait.
        while await saved.wait():
            saved.clear()
            await prune(pipeline, engine.settings)
            try:
                await merge_journal(pipeline, _MERGE_STEPS)
            except WriteFailed:
                raise
            except StoreError as error:
                log.warning("Could not merge the journal's small rows: %s.", error)
            await growth.sample()

    snapshots = _snapshot_forever(pipeline, engine, health, saved)
    await race(snapshots, tidy_forever(), growth.watch_disk(), _trim_forever(pipeline.exchange))


async def _trim_forever(exchange: Exchange) -> None:
    """Has glibc give back the free pages between blocks in use, which it would keep as its heap fragments.

    That holds up orders, so it is done only once in each period of the exchange's time.
    """
    trim, period = getattr(ctypes.CDLL(None), "malloc_trim", None), exchange.now // _TRIM_EVERY_NS
    while True:
        await asyncio.sleep(_TRIM_POLL_S)
        if trim and period != (period := exchange.now // _TRIM_EVERY_NS):
            trim(ctypes.c_size_t(0))


async def _snapshot_forever(pipeline: Pipeline, engine: Engine, health: Health, saved: asyncio.Event) -> None:
    # Save at once what recovery replayed, or repeated crashes would make each restart slower.
    saved_at_s, saved_work_s = -float("inf") if pipeline.snapshot_is_behind else time.monotonic(), 0.0
    while True:
        await asyncio.sleep(_POLL_S)
        started_s = time.monotonic()
        budget_s = max(_REPLAY_BUDGET_S, _WORK_PER_SNAPSHOT * health.snapshot_seconds)
        due = (
            engine.work_s - saved_work_s >= budget_s
            or started_s - saved_at_s >= engine.settings.snapshot_every_s
        )
        if not (due and pipeline.snapshot_is_behind):
            continue
        saved_work_s = engine.work_s
        try:
            await pipeline.snapshot(_NICENESS)
        except SnapshotFailed as error:
            health.snapshot_failures += 1
            log.warning("Could not take a snapshot: %s. Nothing is lost, but restarts get slower.", error)
            await asyncio.sleep(_RETRY_S)
            continue
        saved_at_s = time.monotonic()
        health.snapshots += 1
        health.snapshot_seconds = saved_at_s - started_s
        saved.set()
