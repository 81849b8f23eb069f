"""Answers each line of standard input with one on standard output, until the client quits."""

import asyncio
import os
import select
import signal
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import chain, islice
from pathlib import Path
from typing import TypeVar

import orjson

from daemon.errors import BadUsage
from daemon.ledger.pipeline import Pipeline
from daemon.mqtt.payloads import MAX_REQUEST_MESSAGES, Outgoing, messages_of
from exchange.terms.events import Json
from exchange.terms.inputs import Input
from feeds.files import ReadOptions
from feeds.wire import BadInput
from paperpit.study import console
from paperpit.study.console import Stop
from paperpit.study.overrides import values_set, without
from paperpit.study.pipe.requests import Requests, refusal
from paperpit.study.pipe.sources import Data, open_data
from paperpit.study.pipe.stepper import Stepper
from paperpit.study.replay import prepare_database
from paperpit.study.run import Run
from store import files

MAX_LINE_BYTES = 64 << 20  # A live member's whole history may come in one, to be reported on.

_Item = TypeVar("_Item")


@dataclass(frozen=True, slots=True, kw_only=True)
class Setup:
    member: str
    config: list[Input]
    fixed: list[Input]  # These settings override the config and the files.
    start_ts: int  # Only a sandbox uses this.
    db: Path | None
    overwrite: bool
    cache: bool = False


class _Stopped(Exception):
    """A signal has cut the data short, which must not be taken for its end."""


def serve(
    paths: Sequence[str], options: ReadOptions, simulation: Json | None, setup: Setup
) -> list[str] | None:
    """Returns the arguments of the next run, if the client asked for a restart."""
    arguments = None
    console.check_not_an_input(setup.db, paths)
    if setup.db and not setup.overwrite and not _is_blank(setup.db):
        raise BadUsage(
            f"{setup.db} already holds a run, and has not been touched. "
            "Give --overwrite to replace it, or another --db"
        )
    with console.plain_failures(), Stop() as stop, suppress(_Stopped):
        _watch_for_hangup()
        with open_data(paths, options, simulation, setup.start_ts, setup.cache) as data:
            if data.items is not None:
                items = without(values_set(setup.fixed), _until(stop, data.items))
                # Files are refused at the first read, which must come before an old run is overwritten.
                data = data._replace(items=chain(list(islice(items, 1)), items))
            lines, ending = _until(stop, _lines()), "reset"
            while ending == "reset":
                if setup.db and not _is_blank(setup.db):
                    prepare_database(setup.db, "overwrite")
                ending, arguments = asyncio.run(_session(data, setup, lines))
    stop.exit_if_asked()
    return arguments


def _is_blank(db: Path) -> bool:
    with console.plain_failures():
        return files.is_blank(db)


def _until(stop: Stop, items: Iterable[_Item]) -> Iterator[_Item]:
    yield from stop.guard(items)
    if stop.signal:
        raise _Stopped


@cache
def _watch_for_hangup() -> None:
    threading.Thread(target=_stop_on_hangup, daemon=True).start()


def _stop_on_hangup() -> None:
    """Stops the process when standard output closes, as when the bot is killed during a long advance."""
    watch = select.poll()
    watch.register(sys.stdout, 0)  # Errors and hang-ups are reported unasked.
    if any(flags & (select.POLLERR | select.POLLHUP) for _, flags in watch.poll()):
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)


def _lines() -> Iterator[bytes]:
    """Yields the lines of standard input. One that is too long is cut to a byte over the limit."""
    read = sys.stdin.buffer.readline
    while line := read(MAX_LINE_BYTES + 1):
        rest = line
        while rest and not rest.endswith(b"\n"):
            rest = read(1 << 20)
        if not line.isspace():
            yield line


async def _session(data: Data, setup: Setup, lines: Iterable[bytes]) -> tuple[str, list[str] | None]:
    """Serves one exchange until the client ends it. Returns "reset" or "quit", and a restart's arguments."""
    async with Pipeline.open(setup.db, on_cache=data.is_cached) as pipeline:
        run = Run(pipeline, lambda events: None)
        stepper = Stepper(run, setup.member, data.items)
        for item in (*setup.config, *setup.fixed):
            await stepper.submit(item)
        await stepper.start()
        await stepper.advance(data.start_ts)
        if not stepper.now:
            raise BadUsage("there is no time to start from: the files have none, or no row was selected")
        requests = Requests(stepper, data)
        for line in lines:
            events = await _answer(requests, line, stepper.now)
            if setup.db and any("seq" in event for event in events):
                await run.finish()  # Nothing is reported before it is on disk.
            _write(orjson.dumps(events, option=orjson.OPT_APPEND_NEWLINE))
            if requests.ending:
                break
        await stepper.close_last_session()
        await run.finish()
        return requests.ending or "quit", requests.next_arguments


async def _answer(requests: Requests, line: bytes, now: int) -> list[Outgoing]:
    try:
        messages = messages_of(line, MAX_LINE_BYTES, MAX_REQUEST_MESSAGES)
    except BadInput as error:
        return [{**refusal(None, error), "ts": now}]
    return [event for message in messages for event in await requests.answer(message)]


def _write(line: bytes) -> None:
    rest = memoryview(line)
    while rest:
        rest = rest[os.write(sys.stdout.fileno(), rest) :]
