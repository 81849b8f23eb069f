"""Commit, recovery, `verify` and `backup`."""

import os
import sqlite3
import time
from contextlib import closing

import pytest

from daemon.ledger import snapshots
from daemon.ledger.pipeline import Pipeline
from exchange.recovery.snapshot import state_hash
from feeds import values, wire
from store.backup import back_up
from store.errors import StoreError
from tests.daemon.helpers import order, quote, sql
from tests.processes import paperpit

NOW = values.timestamp("2025-03-03T10:00:00")


def submit(pipeline, *messages):
    for message in messages:
        pipeline.submit(wire.decode(message))


def buy(id, price="1.20"):
    return order(id, price, member="alice")


async def trade(pipeline, first):
    submit(pipeline, quote(ts=NOW + first), buy(f"o{first}"), buy(f"o{first + 1}", "1.10"))
    return await pipeline.commit()


@pytest.fixture
async def finished(tmp_path):
    """Two batches, with a snapshot after each."""
    async with Pipeline.open(path := tmp_path / "a.db") as pipeline:
        await trade(pipeline, 0)
        await pipeline.snapshot()
        await trade(pipeline, 2)
    return path


async def test_a_commit_is_written_while_the_caller_is_still_busy(tmp_path):
    async with Pipeline.open(path := tmp_path / "a.db") as pipeline:
        submit(pipeline, quote(ts=NOW), buy("a"), {"type": "query", "member": "alice", "id": "a"})
        pending, deadline = pipeline.commit(), time.monotonic() + 60
        while not sql(path, "SELECT * FROM fills"):
            assert time.monotonic() < deadline
        assert [event["type"] for event in await pending] == ["accepted", "routed", "fill", "order_status"]
        assert await pipeline.commit() == []


async def test_recovery_is_a_snapshot_and_the_journal_after_it(tmp_path):
    async with Pipeline.open(path := tmp_path / "a.db") as pipeline:
        submit(pipeline, quote(ts=NOW), buy("early"))
        await pipeline.snapshot()
        assert (await trade(pipeline, 0))[0]["id"] == "early"
        back_up(pipeline.reader, tmp_path / "crashed.db")  # As a crash would leave it.
        expected = state_hash(pipeline.exchange)
    sql(tmp_path / "crashed.db", "UPDATE journal SET inputs = x'00' WHERE batch = 1")  # It is not needed.
    for db in (path, tmp_path / "crashed.db"):
        async with Pipeline.open(db) as recovered:
            assert state_hash(recovered.exchange) == expected


@pytest.mark.parametrize("part_bytes", [1, 2, 3, 100, 1 << 20])
async def test_a_snapshot_restores_wherever_its_parts_end(tmp_path, monkeypatch, part_bytes):
    monkeypatch.setattr(snapshots, "_PART_BYTES", part_bytes)
    async with Pipeline.open(path := tmp_path / "a.db") as pipeline:
        await trade(pipeline, 0)
    assert sql(path, "SELECT part FROM snapshot_parts WHERE NOT length(data)") == []
    async with Pipeline.open(path) as recovered:
        assert state_hash(recovered.exchange) == state_hash(pipeline.exchange)


async def test_an_empty_last_part_is_no_damage(finished):
    async with Pipeline.open(finished) as before:
        sql(finished, "INSERT INTO snapshot_parts SELECT batch, 1, x'' FROM snapshots")
    async with Pipeline.open(finished) as after:
        assert state_hash(after.exchange) == state_hash(before.exchange)


async def test_a_retry_finds_an_order_that_memory_has_dropped_wherever_its_record_is():
    async with Pipeline.open(None) as pipeline:
        submit(pipeline, {"type": "settings", "finished_orders_kept": 1}, quote(ts=NOW), buy("on disk"))
        await pipeline.commit()
        submit(pipeline, buy("in flight"))
        pending = pipeline.commit()
        submit(pipeline, buy("buffered"), buy("last"))
        for id in ("on disk", "in flight", "buffered"):
            (answer,) = pipeline.submit(wire.decode(buy(id)))
            assert (answer["type"], answer["id"], answer["status"]) == ("order_status", id, "filled")
        await pending
    assert not pipeline.db_path.exists()


@pytest.mark.parametrize("trouble", [lambda _: os._exit(9), lambda _: time.sleep(60)], ids=["dies", "slow"])
async def test_a_snapshot_that_fails_loses_nothing(tmp_path, monkeypatch, caplog, trouble):
    monkeypatch.setattr(snapshots, "dump", trouble)
    async with Pipeline.open(path := tmp_path / "a.db", last_snapshot_s=0.3) as pipeline:
        await trade(pipeline, 0)
    assert "No last snapshot" in caplog.text
    assert sql(path, "SELECT * FROM snapshots") == []
    monkeypatch.undo()
    async with Pipeline.open(path) as recovered:
        assert state_hash(recovered.exchange) == state_hash(pipeline.exchange)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        ("DELETE FROM snapshot_parts", "cut short"),
        ("DELETE FROM snapshots; DELETE FROM journal WHERE batch = 1", "batch 1 of the journal is missing"),
        ("DELETE FROM snapshots; UPDATE journal SET last_seq = 99", "event 11, of batch 1, is missing"),
        ("DELETE FROM snapshots; UPDATE journal SET inputs = substr(inputs, 1, 30)", "cannot read"),
    ],
)
async def test_recovery_refuses_what_it_cannot_trust(finished, damage, cause):
    for statement in damage.split(";"):
        sql(finished, statement)
    with pytest.raises(StoreError, match=cause):
        async with Pipeline.open(finished):
            pass


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        ("UPDATE event_records SET body = replace(body, '1.20', '1.19') WHERE seq = 3", "event 3 differs"),
        ("DELETE FROM event_records WHERE seq = 10", "event 10 differs"),
        ("INSERT INTO event_records (seq, ts, type, body) VALUES (11, 0, 'x', '{}')", "event 11 differs"),
        ("UPDATE order_records SET body = replace(body, 'open', 'filled')", "order 'o1' of alice differs"),
        (
            "UPDATE snapshot_parts SET data = (SELECT data FROM snapshot_parts WHERE batch = 1)",
            "its snapshot",
        ),
        ("UPDATE event_records SET member = 'bob' WHERE seq = 3", "row 3 of event_records"),
        (
            "INSERT INTO order_records (member, id, status, body) VALUES ('x', 'y', 'open', json_object("
            "'member', 'x', 'id', 'y', 'status', 'open'))",
            "order 'y' of x differs",
        ),
        ("DELETE FROM journal WHERE batch = 2", "before the latest snapshot"),
    ],
)
def test_verify_finds_the_first_difference(finished, damage, cause):
    sql(finished, damage)
    run = paperpit("verify", "--db", finished)
    assert run.returncode == 1
    assert cause in run.stderr


def test_verify_passes_a_sound_database_and_refuses_a_missing_one(finished):
    run = paperpit("verify", finished)
    assert (run.returncode, run.stderr) == (0, "")
    assert "Batches 2, events 10, snapshots 2." in run.stdout
    run = paperpit("verify", finished.with_name("none.db"))
    assert (run.returncode, "does not exist" in run.stderr) == (2, True)


async def test_a_backup_of_an_open_database_is_whole_and_overwrites_nothing(tmp_path):
    (folder := tmp_path / "backups").mkdir()
    async with Pipeline.open(path := tmp_path / "a.db") as pipeline:
        await trade(pipeline, 0)
        with closing(sqlite3.connect(path, isolation_level=None)) as writing:
            writing.execute("BEGIN IMMEDIATE")
            writing.execute("DELETE FROM event_records")
            assert paperpit("backup", path, folder).returncode == 0
        expected = state_hash(pipeline.exchange)
    (copy,) = folder.iterdir()
    assert expected in paperpit("verify", copy).stdout
    again = paperpit("backup", "--db", path, copy)
    assert (again.returncode, "exists already" in again.stderr) == (2, True)


async def test_a_snapshot_that_was_saved_as_its_task_was_cancelled_is_not_an_error(tmp_path, caplog):
    async with Pipeline.open(tmp_path / "a.db") as pipeline:
        pipeline.submit(wire.decode({"type": "clock", "ts": "2025-03-03T10:00:00"}))
        await pipeline.snapshot()
        pipeline._snapshot_batch = 0
    assert "No last snapshot" not in caplog.text
