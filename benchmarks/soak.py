"""A month of simulated days through one live daemon, to see that its memory and restart time level off.

The daemon has its own broker, follows the feed's clock, and keeps everything. Each day is the first minutes
of a real session, and the clock then runs on through the close, any expiry and the night. After each day,
visitors come over MQTT, HTTP and WebSockets, trade or look, and leave, some without saying goodbye.
"""

import asyncio
import os
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import aiohttp
import uvloop

from benchmarks.workload import Row, scaled
from daemon.mqtt.broker import Broker
from exchange.terms import calendar
from feeds.simulator import Scenario, Simulator, timetable
from paperpit.playback.lockstep import Daemons
from paperpit.playback.player import connected
from paperpit.playback.publisher import Publisher
from store.backup import back_up
from store.reader import Reader
from tests.daemon.helpers import Client, order, raw_connection, sql
from tests.processes import Daemon

DAYS, DAYS_A_READING = scaled(21), 3
SESSION_S = 180
VISITORS = 4
SCENARIO = Scenario(underlyings=("SPY", "XYZ"), series=120, venues=4, rate=100, orders_per_s=0.4, halts=0)
# A busy daemon fills the default of 20,000 finished orders in a day, and this one must fill its own as soon.
_CONFIG = "[settings]\nfinished_orders_kept = 500\n[daemon]\nsnapshot_every_s = 1\n"


class _Reading(NamedTuple):
    memory_mb: float
    descriptors: int
    series: int
    restart_s: float


def _processor_s(daemon: Daemon) -> float:
    user, system = Path(f"/proc/{daemon.process.pid}/stat").read_text().split()[13:15]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _restart_s(daemon: Daemon, folder: Path) -> float:
    """Starts another daemon on a copy of the database as it is now, which is what a crash would leave."""
    copy = Daemon(folder, "--clock", "feed", config=_CONFIG)
    with Reader(daemon.db) as reader:
        back_up(reader, copy.db)
    try:
        return _processor_s(copy.start())
    finally:
        copy.kill()


def _visit_by_mqtt(daemon: Daemon, name: str, id: str, symbol: str) -> None:
    client = Client(daemon.broker_port, name, [f"paperpit/reports/{name}", f"paperpit/market/+/{id}"])
    client.send(order(id, "0.05", symbol=symbol), "SPY")
    client.expect(id=id)
    client.ask("SPY")
    client.close()
    raw_connection(daemon.broker_port).close()


async def _visit(daemon: Daemon, day: int) -> int:
    """Returns the number of series that the daemon holds."""
    async with aiohttp.ClientSession(daemon.http_url, raise_for_status=True) as http:

        async def get(path: str, name: str = "") -> dict:
            async with http.get(path, headers={"APCA-API-KEY-ID": name}) as response:
                return await response.json()

        for number in range(VISITORS):
            name, symbol = f"visitor{number}", f"SPY991218C00{100 + number}000"
            await asyncio.to_thread(_visit_by_mqtt, daemon, name, f"d{day}", symbol)
            for path in (
                "/api/chain?underlying=SPY",
                "/api/members",
                "/api/events",
                "/v2/account",
                "/v2/orders",
            ):
                await get(path, name)
            for path in ("/stream", "/v2/iex"):
                async with http.ws_connect(path) as socket:
                    await socket.send_json({"action": "auth", "key": name, "secret": "any"})
                    await socket.receive()
                    if number % 2:
                        socket._response.close()
        return (await get("/api/status"))["series"]


async def _month(daemon: Daemon, folder: Path) -> tuple[list[_Reading], int]:
    days = islice(timetable.trading_days(calendar.ts_of(timetable.DEFAULT_DAY)), DAYS)
    sessions = [next(timetable.cut([hours], SESSION_S)) for hours in days]
    inputs, readings, process = iter(Simulator(SCENARIO, sessions)), [], Path(f"/proc/{daemon.process.pid}")
    waiting = next(inputs, None)
    most_pages = 0  # Merging the journal takes 8 MB for a while, so a reading is the most of its days.

    def until(ts: int) -> Iterator:
        nonlocal waiting
        while waiting is not None and waiting.ts <= ts:
            yield waiting
            waiting = next(inputs, None)

    async with connected(Broker.from_url(daemon.broker_url)) as client:
        publisher = Publisher(client, await Daemons.find(client), float("inf"), lambda: False)
        for day, hours in enumerate(sessions, 1):
            await publisher.publish(until(hours.late_close + timetable.HOUR_NS))
            series = await _visit(daemon, day)
            most_pages = max(most_pages, int((process / "statm").read_text().split()[1]))
            if day % DAYS_A_READING == 0 or day == DAYS:
                restart_s = await asyncio.to_thread(_restart_s, daemon, folder / f"copy{day}")
                descriptors = len(list((process / "fd").iterdir()))
                readings.append(
                    _Reading(most_pages * os.sysconf("SC_PAGESIZE") / 1e6, descriptors, series, restart_s)
                )
                most_pages = 0
    return readings, publisher.rows.quotes


def month(folder: Path) -> Iterator[Row]:
    daemon, started = (
        Daemon(folder / "daemon", "--clock", "feed", config=_CONFIG, http=True),
        time.monotonic(),
    )
    try:
        readings, quotes = uvloop.run(_month(daemon.start(), folder))
        assert daemon.stop() == 0 and "Traceback" not in daemon.log, daemon.log
    finally:
        daemon.kill()
    counts = dict(sql(daemon.db, "SELECT type, count(*) FROM events GROUP BY 1"))
    yield (
        f"A soak of {DAYS} trading days, read every {DAYS_A_READING}",
        f"{quotes:,} quotes, {counts['accepted']:,} orders, {counts.get('fill', 0):,} fills and"
        f" {counts.get('settled', 0):,} settlements in {time.monotonic() - started:.0f} s",
        "",
    )
    titles = ("Memory, MB", "Open descriptors", "Series held", "Restart, seconds of processor")
    for title, places, figures in zip(titles, (1, 0, 0, 2), zip(*readings, strict=True), strict=True):
        yield title, ", ".join(f"{figure:.{places}f}" for figure in figures), "levels off"
