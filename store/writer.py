"""Writes a database, as its only writer. Statements run in order on aiosqlite's thread."""

import asyncio
import sqlite3
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Self

import aiosqlite
import orjson
import zstandard

from exchange.recovery import edition
from exchange.terms.events import Event, Json
from exchange.terms.inputs import PastBars
from exchange.terms.quotes import Quotes
from store import files, schema
from store.batch import Entry, packer
from store.errors import StoreError, WriteFailed
from store.numbering import SymbolNumbering

_BUSY_TIMEOUT_S = 30  # Someone may hold a write lock from an SQL shell.
_WAL_KEPT_BYTES = 64 << 20  # The WAL grows while a reader holds an old view, and is cut back after.
_TRANSIENT_ERRORS = (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_FULL, sqlite3.SQLITE_BUSY)  # A restart may help.
_ROWS_PER_DELETE = {"journal": 100, "symbols": 100, "snapshot_parts": 4}  # Small deletes delay no commit.
_MANY_QUOTES = 100_000
# A new stretch starts at either limit, so that expired series' names do not fill memory.
_MAX_SYMBOLS, _LONGEST_STRETCH_S = 4_000_000, 7 * 86_400


class Commit(NamedTuple):
    batch: int
    first_ts: int
    last_ts: int
    last_seq: int
    inputs: Sequence[Entry | orjson.Fragment]
    events: Sequence[Event]
    orders: Sequence[Json]
    rebuilt: bool = False  # It ends a rebuild from the record. Only a writer's first commit can.
    past: Sequence[PastBars] = ()  # These are among the inputs too.


class _Compressed(NamedTuple):
    """This SQL parameter compresses itself when it is bound, which is on the writer's thread."""

    compressor: zstandard.ZstdCompressor
    data: bytes | Callable[[], bytes]

    def __conform__(self, protocol: object) -> bytes:
        return self.compressor.compress(self.data() if callable(self.data) else self.data)


def _start_now(coroutine: Coroutine[Any, Any, None]) -> asyncio.Future[None]:
    """Starts a coroutine that waits once, without a turn of the loop. Python 3.11 has no eager tasks."""
    outcome: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    def resume(_: object) -> None:
        try:
            coroutine.send(None)
        except StopIteration:
            outcome.set_result(None)
        except Exception as error:
            outcome.set_exception(error)

    coroutine.send(None).add_done_callback(resume)
    return outcome


class Writer:
    def __init__(self, path: Path, db: aiosqlite.Connection) -> None:
        self._path = path
        self._db = db
        self._compressor = zstandard.ZstdCompressor(level=1, write_checksum=True)
        self._numbering = SymbolNumbering()
        self._stretch_ends_s: float | None = None

    @classmethod
    @asynccontextmanager
    async def open(cls, path: Path, *, durable: bool = True) -> AsyncIterator[Self]:
        """Creates the database if there is none. Raises StoreError, having changed nothing."""
        files.is_blank(path)  # Refuse a foreign file before putting a lock beside it.
        async with AsyncExitStack() as stack:
            stack.enter_context(files.sole_writer(path))
            blank = files.is_blank(path)
            try:
                db = await aiosqlite.connect(path.resolve(), isolation_level=None, timeout=_BUSY_TIMEOUT_S)
                stack.push_async_callback(lambda: asyncio.shield(db.close()))
                await db.executescript(f"""
                    PRAGMA synchronous = {"FULL" if durable else "OFF"};
                    {schema.CREATE if blank else ""}
                    PRAGMA journal_mode = WAL;
                    PRAGMA journal_size_limit = {_WAL_KEPT_BYTES};
                    PRAGMA cache_size = -4000;
                    PRAGMA temp_store = MEMORY;
                    DELETE FROM snapshot_parts WHERE batch NOT IN (SELECT batch FROM snapshots);
                    {schema.COMMIT_VIEW}
                    {schema.MERGE_VIEW}
                """)
            except sqlite3.Error as error:
                transient = getattr(error, "sqlite_errorcode", 0) & 0xFF in _TRANSIENT_ERRORS
                kind = WriteFailed if transient else StoreError
                raise kind(f"cannot open {path} for writing: {error}") from None
            yield cls(path, db)

    @contextmanager
    def _as_store_error(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            name = getattr(error, "sqlite_errorname", type(error).__name__)
            raise WriteFailed(f"cannot write to {self._path}: {error} ({name})") from None

    async def _run(self, sql: str, parameters: Sequence[object] = ()) -> list[Any]:
        with self._as_store_error():
            return list(await self._db.execute_fetchall(sql, parameters))

    async def migrate(self) -> None:
        """Upgrades an older format. The paperpit that wrote it will then refuse it."""
        ((version,),) = await self._run("PRAGMA user_version")
        if version < schema.FORMAT:
            with self._as_store_error():
                await self._db.executescript(schema.migration(version))

    @asynccontextmanager
    async def transaction(self) -> AsyncIterator[None]:
        """Makes the writes inside one transaction. After a failure, close the writer."""
        await self._run("BEGIN IMMEDIATE")
        yield
        await self._run("COMMIT")

    def commit(self, commit: Commit) -> asyncio.Future[None]:
        """Starts a write, and returns a future that must not be cancelled. It fails if the last one did."""
        stretch: tuple[int | None, bool] = None, False
        named, now_s = len(self._numbering.symbols), time.monotonic()
        if self._stretch_ends_s is None or named > _MAX_SYMBOLS or (named and now_s >= self._stretch_ends_s):
            self._stretch_ends_s = now_s + _LONGEST_STRETCH_S
            self._numbering, stretch = SymbolNumbering(), (edition.EDITION, commit.rebuilt)
        runs = [len(entry) for entry in commit.inputs if isinstance(entry, Quotes)]
        pack = packer(commit.inputs, self._numbering)
        # Each numpy call on the writer's thread has to win back the GIL, so only a large batch is left to it.
        inputs = pack if sum(runs) >= _MANY_QUOTES else pack()
        past = [{"symbol": one.symbol, **bar._asdict()} for one in commit.past for bar in one.bars]
        parameters = [
            *(commit.batch, commit.first_ts, commit.last_ts, commit.last_seq),
            *(sum(runs), len(commit.inputs) - len(runs)),
            _Compressed(self._compressor, inputs),
            orjson.dumps(commit.events).decode(),
            orjson.dumps(commit.orders).decode(),
            self._new_names(),
            *stretch,
            orjson.dumps(past).decode(),
        ]

        async def insert() -> None:
            await self._run("INSERT INTO commits VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", parameters)

        return _start_now(insert())

    async def rewrite(self, batch: int, inputs: Sequence[Entry]) -> None:
        """Replaces a batch's inputs. No later batch may have quotes yet, since names are numbered in turn."""
        runs = [len(entry) for entry in inputs if isinstance(entry, Quotes)]
        packed = _Compressed(self._compressor, packer(inputs, self._numbering))
        sql = "UPDATE journal SET quotes = ?, others = ?, inputs = ? WHERE batch = ?"
        await self._run(sql, (sum(runs), len(inputs) - len(runs), packed, batch))
        if names := self._new_names():
            await self._run("INSERT INTO symbols VALUES (?, ?)", (batch, names))

    def _new_names(self) -> _Compressed | None:
        names = self._numbering.take_new_names()
        return _Compressed(self._compressor, "\n".join(names).encode()) if names else None

    async def set_note(self, name: str, body: Json) -> None:
        await self._run("REPLACE INTO notes VALUES (?, ?)", (name, orjson.dumps(body).decode()))

    async def set_pruned_bars(self, rows: Sequence[Sequence[str | int]]) -> None:
        await self._run(schema.SET_PRUNED_BARS, [orjson.dumps(rows).decode()])

    async def add_snapshot(self, batch: int, ts: int, seq: int, parts: AsyncIterator[bytes]) -> None:
        """Writes a snapshot. If `parts` raises, the partial one is ignored and cleared at the next start."""
        if await self._run("SELECT 1 FROM snapshots WHERE batch = ?", (batch,)):
            return  # An earlier call was cancelled as its last statement ran.
        await self._delete("snapshot_parts", "batch NOT IN (SELECT batch FROM snapshots)")
        number = 0
        async for data in parts:
            await self._run("INSERT INTO snapshot_parts VALUES (?, ?, ?)", (batch, number, data))
            number += 1
        await self._run(
            "INSERT INTO snapshots SELECT batch, ?, ? FROM journal WHERE batch = ?", (ts, seq, batch)
        )

    async def merge(self, row: Sequence[object], last_batch: int) -> None:
        """Puts a merged row in the place of the journal's rows from its number to `last_batch`."""
        await self._run("INSERT INTO merges VALUES (?, ?, ?, ?, ?, ?, ?, ?)", (*row, last_batch))

    async def drop_snapshot(self, batch: int) -> None:
        await self._run("DELETE FROM snapshots WHERE batch = ?", (batch,))
        await self._delete("snapshot_parts", "batch = ?", batch)

    async def drop_journal_before(self, batch: int) -> None:
        await self._delete("journal", "batch < ?", batch)
        first_in_use = "SELECT max(first_batch) FROM stretches WHERE first_batch <= ?"
        await self._delete("symbols", f"batch < ({first_in_use})", batch)

    async def _delete(self, table: str, condition: str, *parameters: object) -> None:
        some = f"SELECT rowid FROM {table} WHERE {condition} ORDER BY batch LIMIT {_ROWS_PER_DELETE[table]}"
        while await self._run(some, parameters):
            await self._run(f"DELETE FROM {table} WHERE rowid IN ({some})", parameters)
