"""Keeps files' inputs on disk, read and sorted, so that the next run on the same files starts at once.

An entry is named by a digest of the files' names and content, the reading options and the readers' source,
so it cannot be stale. It holds all times, and each run selects its own. Its pages are mapped into memory:
each has a pickled list of run lengths and other inputs, and then the quotes' rows. A `_Summary` ends it.
"""

import fcntl
import hashlib
import mmap
import os
import pickle
import time
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from exchange.terms import quotes
from exchange.terms.inputs import Input
from exchange.terms.quotes import ROW, Quotes, Symbols
from feeds.files.containers.folders import MAX_FILES, files_of
from feeds.files.merged import Merged
from feeds.files.options import ReadOptions, Selection
from feeds.files.source import Problem, Refused, Source
from feeds.files.timeline.actions import Actions
from feeds.files.timeline.selection import Selector
from feeds.files.timeline.sorting import MAX_RUN_ROWS, Segment

DEFAULT_GB = 10

_SUFFIX = ".inputs"
_PAGE_ITEMS = 4_000
_PROBLEMS_KEPT = 20
_LENGTH_BYTES = 8
_COARSEST_CLOCK_NS = 3 * 10**9  # A file changed this lately may change again, and keep the same times.


class _NotKept(Exception):
    """The inputs cannot be cached. The text says why."""


class _Page(NamedTuple):
    start: int
    rows_start: int
    rows: int


class _Summary(NamedTuple):
    pages: list[_Page]
    symbols: Symbols
    sources: list[Source]
    problems: list[Problem]
    actions: Actions


def _folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    return Path(os.path.expanduser(os.environ.get("PAPERPIT_CACHE") or f"{home}/paperpit"))  # noqa: PTH111


def _limit_bytes() -> int:
    text = os.environ.get("PAPERPIT_CACHE_GB") or str(DEFAULT_GB)
    with suppress(ValueError, OverflowError):
        if (limit := int(float(text) * 10**9)) >= 0:
            return limit
    raise Refused(f"PAPERPIT_CACHE_GB: {text!r:.40} is not a number of gigabytes")


@lru_cache(MAX_FILES)
def _content_digest(path: Path, _version: tuple[int, ...]) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def _digest(path: Path) -> bytes:
    """Returns the digest of a file's content. A process reads it again only if it may have changed."""
    if not path.is_file():
        raise _NotKept(f"{path} is not a regular file")
    status, now_ns = path.stat(), time.time_ns()
    lately = now_ns * (now_ns - status.st_ctime_ns < _COARSEST_CLOCK_NS)
    version = status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns, lately
    return _content_digest(path, version)


@cache
def _readers_digest() -> bytes:
    folders = Path(__file__).parents[1], Path(quotes.__file__).parent
    return b"".join(_digest(path) for folder in folders for path in sorted(folder.rglob("*.py")))


def _key(paths: Sequence[str], options: ReadOptions) -> str:
    underlyings = sorted(options.selection.underlyings or ())
    files = [[(file, _digest(Path(file))) for file in files_of(path) or [path]] for path in paths]
    described = paths, files, replace(options, selection=Selection()), underlyings
    return hashlib.sha256(_readers_digest() + ascii(described).encode()).hexdigest()


def _make_room(folder: Path, room_bytes: int) -> None:
    """Removes the entries unused for longest, until the rest fit. One that is open stays readable."""
    entries = sorted(
        ((path.stat(), path) for path in folder.glob(f"*{_SUFFIX}")), key=lambda e: -e[0].st_mtime
    )
    for status, path in entries:
        if (room_bytes := room_bytes - status.st_size) < 0:
            path.unlink()


def _keep(problems: list[Problem], problem: Problem) -> None:
    if len(problems) < _PROBLEMS_KEPT:
        problems.append(problem)


def _paged(items: Iterable[Input]) -> Iterator[list[Input]]:
    page, rows = list[Input](), 0
    for item in items:
        page.append(item)
        rows += len(item) if isinstance(item, Quotes) else 0
        if rows >= MAX_RUN_ROWS or len(page) >= _PAGE_ITEMS:
            yield page
            page, rows = [], 0
    yield page


def _write(file: IO[bytes], paths: Sequence[str], options: ReadOptions, limit_bytes: int) -> bool:
    """Writes an entry, removing others as it grows. Returns False if it would pass the limit by itself."""
    pages, symbols, problems = list[_Page](), Symbols(), list[Problem]()

    def put(*parts: bytes) -> bool:
        if (room_bytes := limit_bytes - file.tell() - sum(map(len, parts))) < 0:
            return False
        _make_room(Path(file.name).parent, room_bytes)
        file.writelines(parts)
        return True

    with Merged(paths, options, partial(_keep, problems)) as merged:
        for items in _paged(merged.without_actions()):
            runs = [item for item in items if isinstance(item, Quotes)]
            symbols = runs[0].symbols if runs else symbols
            listed = pickle.dumps([len(item) if isinstance(item, Quotes) else item for item in items])
            listed += bytes(-len(listed) % ROW.itemsize)  # This aligns the rows.
            pages.append(_Page(file.tell(), file.tell() + len(listed), sum(map(len, runs))))
            if not put(listed, *(run.columns.tobytes() for run in runs)):
                return False
        summary = pickle.dumps(_Summary(pages, symbols, merged.sources, problems, merged.actions))
        return put(summary, len(summary).to_bytes(_LENGTH_BYTES))


class _Entry:
    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            if os.fstat(file.fileno()).st_uid != os.geteuid():  # Unpickling it could run that user's code.
                raise _NotKept(f"{path} belongs to another user")
            self._data = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
        length = int.from_bytes(self._data[-_LENGTH_BYTES:])
        summary = pickle.loads(self._data[-_LENGTH_BYTES - length : -_LENGTH_BYTES])
        if not isinstance(summary, _Summary):
            raise ValueError("the entry has no summary")
        self.summary = summary

    @staticmethod
    def found(path: Path) -> "_Entry | None":
        """Returns the entry, or None if it is missing or cut short."""
        try:
            entry = _opened(path, (status := path.stat()).st_ino, status.st_size)
            os.utime(path)
            return entry
        except _NotKept:
            raise
        except Exception:
            return None

    def inputs(self, selection: Selection) -> Iterator[Input]:
        """Returns what `Merged` would give for this selection."""
        selector = Selector(selection)
        return self.summary.actions.ahead_of(selector.select(self._thinned(selector)))

    def _thinned(self, selector: Selector) -> Iterator[Input]:
        symbols = self.summary.symbols
        for page in self.summary.pages:
            batch, end = Quotes(np.frombuffer(self._data, ROW, page.rows, page.rows_start), symbols), 0
            for item in pickle.loads(self._data[page.start : page.rows_start]):
                if not isinstance(item, int):
                    yield item
                    continue
                run = batch[end : (end := end + item)]
                if len(kept := selector.thin(Segment(run.columns, []), symbols).rows):
                    yield run if len(kept) == len(run) else Quotes(kept, symbols)


@lru_cache(maxsize=1)  # A sweep's next run most often wants the same one.
def _opened(path: Path, _inode: int, _size: int) -> _Entry:
    return _Entry(path)


def _entry(paths: Sequence[str], options: ReadOptions, limit_bytes: int) -> _Entry:
    """Finds the entry, or makes it. One process writes at a time, and the others wait and then find it."""
    folder, key = _folder(), _key(paths, options)
    path, unfinished = folder / f"{key}{_SUFFIX}", folder / "unfinished"
    if entry := _Entry.found(path):
        return entry
    folder.mkdir(0o700, parents=True, exist_ok=True)
    # The lock holds the key of the last entry that was too large, so that a sweep tries it only once.
    with (folder / "lock").open("a+") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if entry := _Entry.found(path):
            return entry
        lock.seek(0)
        too_large = f"{key} {limit_bytes}\n"
        if lock.read() != too_large:
            try:
                with unfinished.open("wb") as file:
                    if _write(file, paths, options, limit_bytes):
                        if _key(paths, options) != key:
                            raise _NotKept("a file changed while it was read")
                        file.flush()
                        os.fsync(file.fileno())
                        return _Entry(unfinished.replace(path))
            finally:
                unfinished.unlink(missing_ok=True)
            lock.truncate(0)
            lock.write(too_large)
    raise _NotKept(f"they take more than {limit_bytes / 10**9:g} GB, which PAPERPIT_CACHE_GB sets")


def cached_inputs(
    paths: Sequence[str], options: ReadOptions, sources: list[Source], problems: list[Problem]
) -> Generator[Input, None, None]:
    """Yields what `Merged` would, and fills `sources` and the first `problems`. Raises Refused.

    Files that cannot be cached are read as usual, with a notice that says why.
    """
    all_times = replace(options.selection, start=None, end=None)
    limit_bytes, notice = _limit_bytes(), None
    try:
        entry = _entry(paths, replace(options, selection=all_times), limit_bytes)
    except (_NotKept, OSError) as error:
        notice = f"the sorted inputs are not cached: {error}"
    except Refused:
        if all_times == options.selection:  # Otherwise the fault may lie outside the selected times.
            raise
    else:
        sources += (replace(source, is_cached=True) for source in entry.summary.sources)
        problems += entry.summary.problems
        yield from entry.inputs(options.selection)
        return
    with Merged(paths, options, partial(_keep, problems)) as merged:
        sources += merged.sources
        if notice:
            sources[0].notice(notice)
        yield from merged
