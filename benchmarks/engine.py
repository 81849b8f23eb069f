"""The cost of a quote as the book deepens, through the same pipeline and journal as the daemon.

The same million quotes in 1,000 series meet 1,000 resting orders, and then 100,000. They rest from 40% to 60%
behind the market. The time is to apply and commit the quotes, as the median of three rounds.
"""

import asyncio
import gc
import statistics
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from benchmarks.workload import ROUNDS, Row, Workload, runs, scaled
from daemon.ledger.pipeline import Pipeline
from exchange.terms.inputs import Input
from paperpit.study.run import Run


async def _timed(db: Path, before: Iterable[Input], measured: list[Input]) -> float:
    """Returns the seconds to apply and commit `measured`."""
    async with Pipeline.open(db) as pipeline:
        run = Run(pipeline, lambda events: None)
        for item in before:
            await run.submit(item)
        await run.finish()
        started = time.perf_counter()
        for item in measured:
            await run.submit(item)
        await run.finish()
        return time.perf_counter() - started


def depth(folder: Path) -> Iterator[Row]:
    deepest = max(2_000, scaled(100_000))
    work = Workload(series=1_000, quotes=scaled(1_000_000), rate=20_000)
    orders, quotes = work.resting(deepest, nearest=0.4), list(runs(work.quotes))
    gc.freeze()
    seconds = {1_000: [], deepest: []}
    for number in range(ROUNDS):
        for count, times in seconds.items():
            before = [*work.opening, *orders[:count]]
            times.append(asyncio.run(_timed(folder / f"{count}-{number}.db", before, quotes)))
    few, many = (statistics.median(times) / len(work.quotes) * 1e9 for times in seconds.values())
    yield (
        f"Cost of a quote with {deepest:,} orders resting, against 1,000",
        f"**{many / few:.2f}x**: {many:,.0f} against {few:,.0f} ns, journalled",
        "1.3x or less",
    )
