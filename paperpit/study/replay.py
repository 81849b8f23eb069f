"""Runs files through an exchange of their own."""

import asyncio
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import orjson

from daemon.errors import BadUsage
from daemon.ledger.pipeline import Pipeline
from exchange.terms.events import Output
from exchange.terms.inputs import Input
from feeds.files import ReadOptions, Refused
from feeds.files.containers.folders import files_of
from feeds.files.output.writer import is_parquet, open_output
from feeds.files.timeline.actions import Actions
from paperpit.study import console
from paperpit.study.console import Stop, new_york_time, say
from paperpit.study.input_files import describe_files, open_files
from paperpit.study.overrides import values_set, without
from paperpit.study.run import Run
from paperpit.study.summary import Summary
from store import files


@dataclass(frozen=True, slots=True)
class Outputs:
    db: Path | None
    if_db_exists: str | None  # It is "append", "overwrite", or None to refuse.
    events: str | None


def replay(
    paths: Sequence[str], options: ReadOptions, config: list[Input], fixed: list[Input], outputs: Outputs
) -> None:
    """The `fixed` settings override the config and the files."""
    started = time.monotonic()
    with console.plain_failures():
        every_file = [file for path in paths for file in files_of(path) or [path]]
    console.check_output(outputs.events, [*every_file, outputs.db])
    console.check_not_an_input(outputs.db, paths)  # A database inside an input folder is skipped.
    if outputs.events and is_parquet(outputs.events):
        raise BadUsage("--events writes JSON Lines, and not Parquet")
    summary = list[str]()
    with console.plain_failures(outputs.events), open_files(paths, options) as merged, Stop() as stop:
        has_a_run = outputs.db is not None and not files.is_blank(outputs.db)
        if outputs.db and has_a_run and not outputs.if_db_exists:
            prepare_database(outputs.db, None)
        items = without(values_set(fixed), stop.guard(merged))
        with console.progress_bar(
            "Replaying", merged.progress, hidden=console.writes_to_terminal(outputs.events)
        ):
            opening = list(islice(items, 1))  # This reads every file. If one is refused, nothing is touched.
            if not stop.signal:
                if outputs.db and has_a_run:
                    prepare_database(outputs.db, outputs.if_db_exists)
                items = chain(config, fixed, opening, items)
                summary = asyncio.run(_run(items, merged.actions, outputs, stop, started))
    if stop.signal:
        covered = (
            "What follows covers the inputs up to that point." if summary else "Nothing has been replayed."
        )
        say(f"Interrupted. {covered}")
    say("\n".join([*describe_files(merged.sources), "", *summary]))
    stop.exit_if_asked()


def prepare_database(db: Path, choice: str | None) -> None:
    """Deletes the run in `db` for "overwrite", keeps it for "append", and raises BadUsage for None."""
    if choice is None:
        raise BadUsage(
            f"{db} already holds a run, and has not been touched. Give --append to carry on from it,"
            " --overwrite to replace it, or another --db"
        )
    if choice == "overwrite":
        real = db.resolve()
        with files.sole_writer(db):
            for suffix in ("-wal", "-shm", ""):
                real.with_name(real.name + suffix).unlink(missing_ok=True)


@contextmanager
def _event_writer(name: str | None) -> Iterator[Callable[[list[Output]], None]]:
    if name is None:
        yield lambda events: None
        return
    with open_output(name) as out:

        def write(events: list[Output]) -> None:
            out.write(b"".join([orjson.dumps(event, option=orjson.OPT_APPEND_NEWLINE) for event in events]))
            out.flush()

        yield write


async def _run(
    items: Iterator[Input], actions: Actions, outputs: Outputs, stop: Stop, started: float
) -> list[str]:
    async with Pipeline.open(outputs.db) as pipeline:
        items = actions.without_past(items, pipeline.exchange.now)
        items, summary = _not_before(pipeline, items), Summary(pipeline)
        with _event_writer(outputs.events) as write:  # Open it only now, when the run cannot be refused.

            def report(events: list[Output]) -> None:
                summary.count(events)
                write(events)

            run = Run(pipeline, report)
            try:
                for item in items:
                    summary.expect(item)
                    await run.submit(item)
            except Refused:
                await run.finish()  # The events agree with the database, however far it got.
                raise
            if not stop.signal:
                run.close_the_day()
            await run.finish()
        return list(summary.lines(time.monotonic() - started))


def _not_before(pipeline: Pipeline, items: Iterator[Input]) -> Iterator[Input]:
    """Returns the inputs, or raises BadUsage if they start before the time that the database has reached."""
    resumed_at, untimed = pipeline.exchange.now, []
    for item in items:
        untimed.append(item)
        if 0 < item.ts < resumed_at:
            raise BadUsage(
                f"{pipeline.db_path} has reached {new_york_time(resumed_at)}, and the files start earlier,"
                f" at {new_york_time(item.ts)}: give later files, or --from"
            )
        if item.ts or not resumed_at:
            break
    return chain(untimed, items)
