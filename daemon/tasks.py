"""Runs groups of tasks that end together, and long jobs on threads of their own."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, contextmanager
from typing import Any

_Job = Coroutine[Any, Any, None]


async def race(*jobs: _Job) -> None:
    """Runs until the first ends, cancels the others, and raises what the first raised."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()
    finally:
        await _end(tasks)


async def _end(tasks: list[asyncio.Task[None]]) -> None:
    """Cancels tasks repeatedly, since aiomqtt uses Python 3.11's wait_for, which can swallow a cancellation.

    If this call is itself cancelled, it still ends its tasks before it raises.
    """
    interruption = None
    while running := [task for task in tasks if task.cancel()]:
        try:
            await asyncio.wait(running, timeout=1.5)
        except asyncio.CancelledError as error:
            interruption = error
    for task in tasks:
        if not task.cancelled():
            task.exception()  # Otherwise asyncio logs it as never retrieved.
    if interruption:
        raise interruption


@asynccontextmanager
async def in_background(*jobs: _Job) -> AsyncIterator[None]:
    """Runs jobs beside the body. If one fails, the body is cancelled and that error is raised, ungrouped."""
    try:
        async with asyncio.TaskGroup() as group:
            task = group.create_task(race(*jobs))
            yield
            task.cancel()
    except BaseExceptionGroup as failures:
        failure = failures.exceptions[0]
    else:
        return
    raise failure


@contextmanager
def own_thread() -> Iterator[Callable[[Callable[[], Any]], Awaitable[Any]]]:
    """Yields a function that runs steps on one new thread. Leaving blocks until the last step has ended.

    The C library keeps freed memory for each living thread, so each of a shared pool's would keep its peak.
    """
    with ThreadPoolExecutor(1, "upkeep") as thread:
        yield lambda step: asyncio.get_running_loop().run_in_executor(thread, step)
