"""What a daemon and its publishers keep does not grow with the days. These tests count, and weigh nothing."""

import asyncio
import gc
import json
import threading
import weakref
from datetime import date, timedelta
from types import SimpleNamespace

import pytest

from daemon import maintenance
from daemon.host import Health
from daemon.mqtt.feed_gate import FeedGate
from daemon.mqtt.inbox import Arrival
from daemon.tasks import own_thread
from exchange.core import Exchange
from exchange.terms import prices
from exchange.terms.inputs import Cancel, SetSettings
from exchange.terms.quotes import Quotes
from feeds import values, wire
from paperpit.playback.publisher import Publisher
from store import writer
from tests.daemon.helpers import binary_payload, order, quote, sql

SERIES_A_DAY = 40


def test_expired_series_leave_no_names_or_slots_behind():
    exchange, gate = Exchange(), FeedGate(Health(), "wall")
    for week in range(30):
        day = date(2025, 1, 7) + timedelta(weeks=week)
        symbols = [f"XYZ{day:%y%m%d}C{strike + 1:05d}000" for strike in range(SERIES_A_DAY)]
        exchange.apply(SetSettings(ts=(now := values.timestamp(f"{day}T11:00:00")), changes={}))
        payload = json.dumps([quote(symbol=symbol, venue="CX"[week % 2]) for symbol in symbols]).encode()
        (quotes,) = gate.admit([Arrival("paperpit/feed/XYZ", payload)], now)
        exchange.apply(quotes)
        directory = exchange.floor.directory
        assert quotes.symbols.names == list(directory.series) == symbols
        assert all(len(list(series.away)) == 1 for series in directory.series.values())
    assert len(directory.board.current) < 4 * SERIES_A_DAY


@pytest.mark.parametrize("encode", [binary_payload, lambda quotes: json.dumps(quotes).encode()])
def test_a_past_days_table_of_symbols_is_freed_without_the_garbage_collector(encode):
    gate, arrival = FeedGate(Health(), "wall"), Arrival("paperpit/feed/XYZ", encode([quote()]))
    gc.disable()  # A daemon's full collections can be months apart.
    try:
        tables = [weakref.ref(gate.admit([arrival], day * 86_400 * 10**9)[0].symbols) for day in range(1, 6)]
        assert [table() is None for table in tables] == [True] * 4 + [False]
    finally:
        gc.enable()


async def test_the_journal_forgets_its_names_each_week(tmp_path, monkeypatch):
    async with writer.Writer.open(path := tmp_path / "a.db") as out:
        for day in range(20):
            monkeypatch.setattr(writer, "time", SimpleNamespace(monotonic=lambda day=day: day * 86_400))
            quotes = Quotes.of([(1, f"S{day}", "C", 1, 1, 2, 1, "")])
            await out.commit(writer.Commit(day + 1, 0, 0, 0, [quotes], [], []))
        assert len(out._numbering.symbols) == 6
    assert sql(path, "SELECT first_batch FROM stretches") == [(1,), (8,), (15,)]


def test_sums_of_cash_fill_only_a_small_cache():
    assert all(prices.amount(prices.dollars(cash)) == cash for cash in range(5_000))
    assert max(cached.cache_info().currsize for cached in (prices.dollars, prices.amount)) < 5_000


async def test_a_long_job_uses_one_thread_and_leaves_none():
    with own_thread() as on_thread:
        (thread,) = set(await asyncio.gather(*(on_thread(threading.current_thread) for _ in range(20))))
    assert not thread.is_alive()


@pytest.mark.parametrize(("classes", "kept", "address"), [(["ALL"], 0, "ALL"), (["SPY", "ABC"], 1, "XYZ")])
def test_a_publisher_remembers_orders_only_for_shards(classes, kept, address):
    publisher = Publisher(None, SimpleNamespace(classes=classes, take_binary=True), 1, lambda: False)
    assert publisher._topics(wire.decode(order("1", member="ann"))) == ["paperpit/orders/ann/XYZ"]
    assert publisher._topics(Cancel(member="ann", id="1")) == [f"paperpit/orders/ann/{address}"]
    assert len(publisher._class_of_order) == kept


@pytest.mark.parametrize("has_glibc", [True, False])
async def test_freed_pages_go_back_once_an_hour_where_the_c_library_can(monkeypatch, has_glibc):
    calls = []
    library = SimpleNamespace(malloc_trim=calls.append) if has_glibc else SimpleNamespace()
    monkeypatch.setattr(maintenance.ctypes, "CDLL", lambda _: library)
    monkeypatch.setattr(maintenance, "_TRIM_POLL_S", 0)
    trimming = asyncio.create_task(maintenance._trim_forever(exchange := SimpleNamespace(now=0)))
    for minutes in range(0, 170, 10):
        exchange.now = minutes * 60 * 10**9
        await asyncio.sleep(0)
    assert trimming.cancel() and len(calls) == 2 * has_glibc
