"""A rebuild from the record, against the exchange that wrote it. PAPERPIT_SEEDS=500 searches longer."""

import os
import random
from dataclasses import asdict

import pytest

from daemon.ledger import journal
from daemon.ledger.pipeline import Pipeline
from daemon.ledger.verify import verify
from exchange.day import sessions
from exchange.market.account import Account, is_venue
from exchange.market.book import by_arrival
from exchange.recovery import edition
from exchange.terms.prices import SIDES
from feeds import wire
from store.backup import back_up
from store.reader import Reader
from tests.daemon.helpers import order, quote
from tests.exchange.properties.test_trades import with_exits
from tests.exchange.properties.walk import LOW, MID, SOON, Walk

SEEDS = range(int(os.environ.get("PAPERPIT_SEEDS", "6")))
TERMS = ("route", "auction", "ixabbo", "protection_mpvs", "bound", "resting", "route_price", "holds", "paid")


def orders_of(exchange):
    return [
        (
            one.record(),
            {name: getattr(one, name) for name in TERMS},
            [(route.venue, route.price, route.qty) for route in one.routes],
            one.ending and one.ending.fields(),
        )
        for one in by_arrival(exchange.floor.orders.live.values())
    ]


def members_of(exchange):
    accounts = {name: held for name, held in exchange.floor.accounts.items() if not is_venue(name)}
    members = exchange.floor.members.values()
    return (
        {name: held for name, held in accounts.items() if held != Account()},
        {m.name: (m.open_orders, m.open_contracts) for m in members if m.open_orders},
        {name: list(map(asdict, trades)) for name, trades in exchange.floor.trades.items() if trades},
        {m.name: m.blocked for m in members if m.blocked},
        {(m.name, oco): (g.joined, g.traded, len(g.orders)) for m in members for oco, g in m.groups.items()},
        {name: (c.holders, c.unsettled) for name, c in exchange.floor.directory.classes.items() if c.holders},
    )


def actions_of(exchange):
    classes = exchange.floor.directory.classes.values()
    return {c.underlying: (c.splits, c.dividends, c.deliverables, c.doubts) for c in classes if c.dividends}


def auctions_of(exchange):
    strategies = exchange.floor.directory.strategies.values()
    return {s.auction.number: (s.name, s.auction.price, s.auction.side) for s in strategies if s.auction}


def size_of(series, venue, side):
    return shown.size if (shown := series.away.of(venue, side)) else 0


def with_brokerage(messages, rng):
    """The same session, with fees, buying power, stops, groups, stock orders and early exercises."""
    for number, message in enumerate(messages):
        if message["type"] == "order" and message["tif"] in ("day", "gtc"):
            roll = rng.random()
            if roll < 0.25:
                message["oco"] = rng.choice("xy")
            if 0.15 < roll < 0.4 and message["price"] != "market":
                message["stop_price"] = message["price"]
                message["price"] = rng.choice([message["price"], "market"])
        yield message
        if number == 0:
            yield {"type": "member", "member": "A", "starting_cash": 150_000, "fee_per_contract": "0.65"}
        extra = {"member": rng.choice("AC"), "id": f"e{number}"}
        if (roll := rng.random()) < 0.02:
            yield {"type": "exercise", **extra, "symbol": rng.choice([LOW, MID, SOON]), "qty": 1}
        elif roll < 0.04:
            terms = {"side": rng.choice(["buy", "sell"]), "qty": 500, "price": rng.choice(["50.90", "51.10"])}
            yield {"type": "order", **extra, "symbol": "XYZ", **terms}


def with_actions(messages, rng):
    """The same session, with a dividend on every day and a split on some."""
    yield next(messages)
    yield {"type": "settings", "early_assignment": rng.choice(["dividends", "parity"])}
    for day in range(15, 25):
        told = {"underlying": "XYZ", "ex_date": f"2026-12-{day}"}
        yield {"type": "dividend", **told, "amount": rng.choice(["0.05", "0.90"])}
        if rng.random() < 0.4:
            new, old = rng.choice([(2, 1), (3, 2), (4, 3), (1, 3), (11, 10)])
            yield {"type": "split", **told, "new": new, "old": old}
    yield from messages


def assert_rebuilt(rebuilt, true):
    assert (rebuilt.now, rebuilt.seq, rebuilt.floor.settings) == (true.now, true.seq, true.floor.settings)
    assert rebuilt.floor.last_exec_id == true.floor.last_exec_id
    assert orders_of(rebuilt) == orders_of(true)
    assert members_of(rebuilt) == members_of(true)
    assert actions_of(rebuilt) == actions_of(true)
    assert auctions_of(rebuilt) == auctions_of(true)
    assert sum(held.cash for held in rebuilt.floor.accounts.values()) == 0
    for key, one in true.floor.orders.live.items():
        ours = rebuilt.floor.orders.live[key]
        assert (one in one.instrument.book.managed) <= (ours in ours.instrument.book.managed)
        if None not in (one.collar, ours.collar) and one.collar_reference == one.reference:
            assert one.side * ours.collar <= one.side * one.collar
    for symbol, series in true.floor.directory.series.items():
        ours = rebuilt.floor.directory.find_series(symbol)
        assert ours.option_class.state == series.option_class.state
        for shown in series.away:
            for side in SIDES:  # Never more on offer than there was.
                assert size_of(ours, shown.venue, side) <= size_of(series, shown.venue, side)


@pytest.mark.parametrize("seed", SEEDS)
async def test_a_rebuild_finds_what_was_there_and_trading_goes_on(tmp_path, monkeypatch, seed):
    rng = random.Random(seed)
    messages = Walk(seed, spreads=seed % 4).messages(400)
    if seed % 2:
        messages = with_actions(messages, rng)
    items = [
        wire.decode(message)
        for message in (messages, with_brokerage(messages, rng), with_exits(messages, rng))[seed % 3]
    ]
    cuts = sorted(rng.sample(range(10, len(items)), 4))
    for life, (start, end) in enumerate(zip([0, *cuts], cuts, strict=False)):
        async with Pipeline.open(tmp_path / f"{life}.db") as pipeline:
            for item in items[start:end]:
                pipeline.submit(item)
                if rng.random() < 0.1:
                    await pipeline.commit()
                elif rng.random() < 0.005:
                    await pipeline.snapshot()
            pipeline.submit(wire.decode({"type": "settings"}))
            await pipeline.commit()
            back_up(pipeline.reader, crashed := tmp_path / f"{life + 1}.db")
            assert verify(pipeline.reader).batches
        monkeypatch.setattr(edition, "EDITION", edition.EDITION + 1)
        with Reader(crashed) as reader:
            rebuilt, why = journal.recovered(reader)
            assert "another edition" in why
            assert_rebuilt(rebuilt, pipeline.exchange)
            assert verify(reader).audited.last_seq == pipeline.exchange.seq


async def test_a_series_that_other_rules_let_trade_past_its_end_settles_at_the_rebuild(tmp_path, monkeypatch):
    call = "SPXW261214C06000000"
    monkeypatch.setattr(sessions, "expire_with_the_index", lambda *_: None)
    async with Pipeline.open(tmp_path / "a.db") as pipeline:
        for message in (
            quote("10.00", "10.50", call, ts="2026-12-14T15:00:00"),
            order("bought", "10.50", qty=2, symbol=call, member="ann"),
            quote("6012", "6012", "SPX", ts="2026-12-14T15:59:59"),
            order("late", "12.50", "sell", 2, call, member="ann", ts="2026-12-14T16:05:00"),
        ):
            pipeline.submit(wire.decode(message))
        await pipeline.commit()
        back_up(pipeline.reader, crashed := tmp_path / "crashed.db")
    monkeypatch.undo()
    async with Pipeline.open(crashed) as rebuilt:
        (cancelled,) = rebuilt.rebuild_events
        settled, *_ = rebuilt.submit(rebuilt.exchange.closing_input())
        assert (cancelled["id"], cancelled["reason"]) == ("late", "expired")
        assert (settled["qty"], settled["cash"]) == (2, "2400.00")  # 2 x 12 points x 100.
        assert verify(rebuilt.reader).audited


@pytest.mark.parametrize("has_expired", [False, True])
@pytest.mark.parametrize("is_rebuilt", [False, True])
async def test_do_not_exercise_outlasts_a_crash(tmp_path, monkeypatch, caplog, is_rebuilt, has_expired):
    call = "XYZ261218C00100000"
    day = [
        quote("3.00", "3.10", call, ts="2026-12-18T15:00:00"),
        order("long", "3.10", qty=2, symbol=call, member="ann"),
        order("short", "3.00", "sell", 3, call, member="al"),
        {"type": "do_not_exercise", "member": "ann", "symbol": call},
        quote("103", "103", "XYZ", ts="2026-12-18T15:59:00"),
        {"type": "clock", "ts": "2026-12-18T17:00:00"},
    ]
    before, after = (day, []) if has_expired else (day[:4], day[4:])
    async with Pipeline.open(tmp_path / "a.db") as pipeline:
        for message in before:
            pipeline.submit(wire.decode(message))
        await pipeline.commit()
        back_up(pipeline.reader, crashed := tmp_path / "crashed.db")
    monkeypatch.setattr(edition, "EDITION", edition.EDITION + is_rebuilt)
    async with Pipeline.open(crashed) as resumed:
        assert ("Rebuilt" in caplog.text) == is_rebuilt
        for message in after:
            resumed.submit(wire.decode(message))
        await resumed.commit()
        accounts = resumed.exchange.floor.accounts
        assert (accounts["ann"].positions, accounts["ann"].cash) == ({}, -620 * 10_000)
        assert accounts["al"].positions["XYZ"].qty == -300
        assert sum(qty for one in accounts.values() for qty, _ in one.positions.values()) == 0
        assert bool(verify(resumed.reader).audited) == is_rebuilt


@pytest.mark.parametrize(("was_behind", "price"), [(False, "1.06"), (True, "1.30")])
async def test_an_order_from_an_outage_still_waits_for_the_feed(
    tmp_path, monkeypatch, caplog, was_behind, price
):
    async with Pipeline.open(tmp_path / "a.db") as pipeline:
        for message in (
            {"type": "settings", "ts": "2026-12-14T10:00:00", "stale_after_ms": 60_000},
            quote(None, None, bid_size=0, ask_size=0),
            order("1", "1.30", qty=2, member="ann", ts="2026-12-14T10:02:00"),
            *[quote("1.30", "1.35")] * was_behind,
        ):
            pipeline.submit(wire.decode(message))
        assert "held" in [event["type"] for event in await pipeline.commit()]
        back_up(pipeline.reader, crashed := tmp_path / "crashed.db")
    monkeypatch.setattr(edition, "EDITION", edition.EDITION + 1)
    async with Pipeline.open(crashed) as rebuilt:
        events = rebuilt.submit(wire.decode(quote("1.00", "1.06", ts="2026-12-14T10:02:01")))
    assert "Rebuilt" in caplog.text
    assert [(event["qty"], event["price"]) for event in events if event["type"] == "fill"] == [(2, price)]
