"""Hands a sweep's runs to an executor, and gathers their outcomes in order."""

import inspect
import pickle
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, as_completed
from contextlib import ExitStack
from datetime import timedelta
from typing import Any

from paperpit.client.backtests import File, Simulator
from paperpit.client.child import log
from paperpit.client.errors import BadInput
from paperpit.client.sweeps import worker
from paperpit.client.sweeps.figures import Run
from paperpit.client.sweeps.grid import Grid, absolute, combinations, divided
from paperpit.client.sweeps.results import Sweep

_BAR_WIDTH = 30


def _pickled(name: str, value: object) -> bytes:
    try:
        return worker.pickled(value)
    except Exception as error:
        raise BadInput(
            f"{name}: it, or something that it uses, cannot be sent to another process ({error}). "
            "Open files, connections and sessions inside the bot"
        ) from error


def _executor(given: Any, workers: int | None, stack: ExitStack) -> Executor:
    if given is None:
        from paperpit.client.sweeps.cores import Cores

        if workers is not None and (type(workers) is not int or workers < 1):
            raise BadInput(f"workers: {workers!r:.60} is not a whole number above zero")
        stack.callback((cores := Cores(workers)).stop)
        return cores
    if workers is not None:
        raise BadInput("workers: an executor has its own, so give one or the other")
    if hasattr(given, "get_executor"):
        given = given.get_executor(pure=False)  # Dask would take equal tasks for one, even if a file changed.
    if not isinstance(given, Executor):
        raise BadInput(f"executor: {given!r:.60} is neither a concurrent.futures.Executor nor a Dask client")
    stack.callback(worker.exchanges.end_idle)  # Its threads may have left some in this process.
    return given


def _with_bar(finished: Iterable[object], total: int) -> Iterator[None]:
    """Draws a bar with only a carriage return, which a notebook honours as a terminal does."""
    began_s = time.monotonic()

    def draw(done: int) -> None:
        bar = ("█" * (_BAR_WIDTH * done // total)).ljust(_BAR_WIDTH, "·")
        spent_s = time.monotonic() - began_s
        left = (
            f", {timedelta(seconds=round(spent_s * (total - done) / done))} left" if 0 < done < total else ""
        )
        line = f"{bar} {done:,} of {total:,} runs in {timedelta(seconds=round(spent_s))}{left}"
        print(f"\r{line:78}", end="", file=sys.stderr, flush=True)

    try:
        draw(0)
        for done, _ in enumerate(finished, 1):
            draw(done)
            yield
    finally:
        print(file=sys.stderr)


def _outcome(future: Future[bytes]) -> worker.Outcome:
    try:
        outcome: worker.Outcome = pickle.loads(future.result())
    except (Exception, CancelledError) as error:  # The executor lost the run, as when its worker died.
        return worker.Outcome(None, error)
    return outcome


def sweep(
    bot: Callable[..., object],
    *files: File | Simulator,
    grid: Grid,
    executor: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Sweep:
    """Calls `bot(pit, **params)` on a backtest of its own for each set of parameters, and returns the runs.

    `grid` is a dict of lists, for every combination, or a list of dicts. `options` are those of `backtest`,
    except `db`, and the grid may name them too. The runs use `workers` processes, by default one for each
    core, or else `executor`: any `concurrent.futures.Executor`, or a Dask client. `progress` turns the bar
    on or off. By default it shows in a terminal or a notebook.
    """
    if not callable(bot) or inspect.iscoroutinefunction(bot):
        raise BadInput(f"bot: {bot!r:.60} is not a plain function that takes a session")
    sets, paths, pickled_bot = combinations(grid), list(map(absolute, files)), _pickled("bot", bot)
    tasks = [_pickled("grid", worker.Task(paths, *divided(bot, params, options))) for params in sets]
    if progress is None:
        progress = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    futures: list[Future[bytes]] = []
    with ExitStack() as stack:
        chosen = _executor(executor, workers, stack)
        stack.callback(lambda: [future.cancel() for future in futures])
        for task in tasks:
            futures.append(chosen.submit(worker.run, pickled_bot, task))
        finished = as_completed(futures)
        for _ in _with_bar(finished, len(futures)) if progress else finished:
            pass
    outcomes = list(map(_outcome, futures))
    for notice in dict.fromkeys(notice for outcome in outcomes for notice in outcome.notices):
        log.warning("%s", notice)
    if all(isinstance(outcome.error, BadInput) and not outcome.opened for outcome in outcomes):
        raise BadInput(str(outcomes[0].error))  # A missing file, say, is no result.
    # An option that only some rows name is shown in the others too.
    named = {name: options[name] for params in sets for name in params if name in options}
    sets = [params | {name: value for name, value in named.items() if name not in params} for params in sets]
    return Sweep([Run(params, one.report, one.error) for params, one in zip(sets, outcomes, strict=True)])
