"""The curve that is worked out afterwards must be what the exchange would have said at the time."""

import json
from decimal import Decimal

import pytest

from daemon.ledger.equity import MINUTE_NS, EquityHistory
from daemon.ledger.pipeline import Pipeline
from daemon.ledger.reports import member_reports
from exchange.answers import views
from exchange.recovery.edition import EDITION
from exchange.terms.prices import DOLLAR
from feeds import wire
from store.reader import Reader
from tests.daemon.ledger.test_released import every_database, every_release, unpack
from tests.processes import paperpit

PUT, LOWER = "XYZ261218P00050000", "XYZ261218P00045000"


def quote(when, symbol, bid, ask):
    sizes = {"bid_size": 500 * bool(bid), "ask_size": 500}
    return {
        "type": "quote",
        "ts": f"2026-12-{when}",
        "symbol": symbol,
        "venue": "C",
        "bid": bid,
        "ask": ask,
        **sizes,
    }


def order(id, side, qty, price, symbol=PUT):
    return {
        "type": "order",
        "member": "a",
        "id": id,
        "symbol": symbol,
        "side": side,
        "qty": qty,
        "price": price,
    }


# Each step's inputs, and the profit and loss after them, by hand. Two puts are sold at 2.00 for 1.30 in fees.
STORY = [
    (
        [
            {"type": "member", "member": "a", "starting_cash": "20000", "fee_per_contract": "0.65"},
            quote("17T10:00:10", "XYZ", "52", "52"),
            quote("17T10:00:10", PUT, "2.00", "2.10"),
            quote("17T10:00:10", LOWER, "1.00", "1.10"),
            order("1", "sell", 2, "2.00"),
        ],
        "-11.30",
    ),
    ([quote("17T10:01:10", PUT, "2.50", "2.60"), quote("17T10:01:50", PUT, "3.00", "3.10")], "-211.30"),
    # The stub keeps the mark of the quote just before it, which no step ended on.
    ([quote("17T10:02:10", PUT, "2.80", "2.90"), quote("17T10:02:11", PUT, "0.05", "20.00")], "-171.30"),
    ([{"type": "clock", "ts": "2026-12-17T10:03:10"}, order("2", "buy", 1, "1.10", LOWER)], "-176.95"),
    # A long with no bid is worth nothing.
    ([quote("17T15:59:00", LOWER, 0, "0.20")], "-281.95"),
    ([quote("17T18:00:00", PUT, "0.10", "0.20")], "-281.95"),
    ([quote("18T15:58:30", "XYZ", "47", "47"), quote("18T15:58:30", PUT, "2.90", "3.30")], "-331.95"),
    # Assigned 200 shares at 50.
    ([{"type": "clock", "ts": "2026-12-18T16:00:00"}], "-311.95"),
    ([quote("21T10:00:10", "XYZ", "49.00", "49.02")], "90.05"),
    ([quote("21T10:01:10", "XYZ", "49.00", "49.02"), order("3", "sell", 200, "market", "XYZ")], "88.05"),
]


def in_dollars(curve):
    return [f"{Decimal(point.pnl) / DOLLAR:.2f}" for point in curve]


async def tell(pipeline, steps):
    for messages, pnl in steps:
        for message in messages:
            pipeline.submit(wire.decode(message))
            await pipeline.commit()
        assert views.of_account(pipeline.exchange.floor, "a")["pnl"] == pnl


async def test_a_put_from_sale_to_assignment_whole_and_a_commit_at_a_time(tmp_path):
    growing, hurried = EquityHistory(["a", "idle"]), EquityHistory(["a"])
    async with Pipeline.open(tmp_path / "run.db") as pipeline:
        for messages, pnl in STORY:
            for message in messages:
                pipeline.submit(wire.decode(message))
                await pipeline.commit()
                assert growing.update(pipeline.reader)
            assert in_dollars(growing.curve("a"))[-1] == pnl
        calls = 1
        while not hurried.update(pipeline.reader, timeout_s=0):
            calls += 1
        [report] = member_reports(pipeline.reader, step_ns=MINUTE_NS)

    assert in_dollars(growing.curve("a")) == [pnl for _, pnl in STORY]
    assert (hurried.curve("a"), calls > 10) == (growing.curve("a"), True)
    assert (growing.curve("idle"), growing.starting_cash("a")) == ([], 20_000 * DOLLAR)
    assert [point["pnl"] for point in report["curve"]] == ["0.00", *(pnl for _, pnl in STORY)]
    assert (report["drawdown"]["amount"], report["totals"]["equity"]) == ("331.95", "20088.05")


@pytest.mark.parametrize("step_ns", [MINUTE_NS, 1_440 * MINUTE_NS])
@pytest.mark.parametrize("root", ["XYZ", "SPY"], ids=["closes at four", "closes late"])
async def test_a_hedge_that_goes_unquoted_makes_no_gain_or_loss(tmp_path, root, step_ns):
    """The put costs 5.10 with the stock at 45, and is never quoted again. With the shares it is worth 50."""
    put = root + PUT[3:]
    messages = [quote("14T16:00", root, "45", "45"), quote("14T16:00", put, "4.90", "5.10")]
    messages += [order("1", "buy", 2, "5.10", put), order("2", "buy", 200, "market", root)]
    messages += [
        quote(f"{day}T16:00", root, price, price) for day, price in ((15, 40), (16, 43), (17, 38), (18, 47))
    ]
    async with Pipeline.open(tmp_path / "run.db") as pipeline:
        await tell(pipeline, [([*messages, quote("21T16:00", root, 60, 60)], "-20.00")])
        [report] = member_reports(pipeline.reader, step_ns=step_ns)
    assert {point["pnl"] for point in report["curve"][1:]} == {"-20.00"}


async def test_an_option_unquoted_on_its_last_day_is_worth_its_exercise_value_at_the_close(tmp_path):
    put = "SPY" + PUT[3:]
    messages = [quote("17T16:00", "SPY", "45", "45"), quote("17T16:00", put, "5.90", "6.10")]
    messages += [order("1", "buy", 2, "6.10", put), order("2", "buy", 200, "market", "SPY")]
    last_day = [quote("18T16:00", "SPY", "48", "48"), {"type": "clock", "ts": "2026-12-18T16:05"}]
    async with Pipeline.open(tmp_path / "run.db") as pipeline:
        await tell(
            pipeline,
            [(messages, "-20.00"), (last_day, "-220.00"), ([quote("21T16:00", "SPY", 60, 60)], "-220.00")],
        )
        [report] = member_reports(pipeline.reader, step_ns=MINUTE_NS)
    assert report["drawdown"]["amount"] == "220.00"


@pytest.mark.parametrize(
    ("root", "closes", "quoted", "marks"),
    [
        ("XYZ", (51, 46, 51), "3.00", ("4.00", "3.00")),  # A raised mark goes back to the quoted one.
        ("XYZ", (30, 40, 55), "20.50", ("10.50", "0.50")),  # It keeps its time value on the way down.
        ("XYZ", (30, 40, 29), "20.50", ("10.50", "21.00")),
        ("XSP", (51, 30, 45), "2.00", ("20.00", "5.00")),
        ("XSP", (30, 25, 45), "19.00", ("24.00", "4.00")),  # A European put stays as far below its value.
    ],
)
async def test_the_mark_of_a_put_that_goes_unquoted(tmp_path, root, closes, quoted, marks):
    put = root + PUT[3:]
    first = [quote("14T16:00", root, closes[0], closes[0]), quote("14T16:00", put, quoted, quoted)]
    steps = [([*first, order("1", "buy", 3, quoted, put)], "0.00")]
    for day, close, mark in zip((15, 16), closes[1:], marks, strict=True):
        inputs = [quote(f"{day}T16:00", root, close, close), {"type": "clock", "ts": f"2026-12-{day}T16:00"}]
        steps.append((inputs, f"{(Decimal(mark) - Decimal(quoted)) * 300:.2f}"))
    async with Pipeline.open(tmp_path / "run.db") as pipeline:
        await tell(pipeline, steps)
        [report] = member_reports(pipeline.reader)
    assert [point["pnl"] for point in report["curve"][1:]] == [pnl for _, pnl in steps]
    assert Decimal(report["performance"]["peak_margin"]) == 300 * max(map(Decimal, (quoted, *marks)))
    assert report["notes"][0].startswith("At 2 closes, an option that was held had no quote")


@pytest.mark.parametrize("between", ["a day with no rows", "a split"])
async def test_an_unquoted_mark_follows_the_stock_from_its_last_quote(tmp_path, between):
    messages = [quote("14T16:00", "XYZ", 30, 30), quote("14T16:00", PUT, "20.50", "20.50")]
    messages += [order("1", "buy", 3, "20.50"), order("2", "buy", 300, "market", "XYZ")]
    if between == "a split":
        messages += [{"type": "split", "underlying": "XYZ", "ex_date": "2026-12-15", "new": 2, "old": 1}]
    last = quote("15T16:00", "XYZ", 17, 17) if between == "a split" else quote("16T16:00", "XYZ", 34, 34)
    async with Pipeline.open(tmp_path / "run.db") as pipeline:
        await tell(pipeline, [([*messages, last, {"type": "clock", "ts": "2026-12-17T09:00"}], "0.00")])
        [report] = member_reports(pipeline.reader)
    assert {point["pnl"] for point in report["curve"]} == {"0.00"}


@pytest.mark.parametrize(("side", "price", "pnl"), [("sell", "0.30", "-200.00"), ("buy", "0.40", "-400.00")])
async def test_an_option_with_no_bid_keeps_its_marks_when_it_goes_unquoted(tmp_path, side, price, pnl):
    first = [quote("14T16:00", PUT, "0.30", "0.40"), order("1", side, 10, price)]
    days = [[quote(f"{day}T16:00", "XYZ", 60, 60)] for day in (15, 16, 17)]
    async with Pipeline.open(tmp_path / "run.db") as pipeline:
        await tell(pipeline, [([*first, *days[0], quote("15T16:00", PUT, 0, "0.50")], pnl)])
        await tell(pipeline, [(day, pnl) for day in days[1:]])


async def test_a_pruned_journal_keeps_its_trades_and_says_what_it_lost(tmp_path):
    async with Pipeline.open(tmp_path / "run.db") as pipeline:
        await tell(pipeline, STORY[:3])
        await pipeline.snapshot()
        await tell(pipeline, STORY[3:])
        await pipeline.writer.drop_journal_before(pipeline.reader.snapshots()[0].batch)
        history = EquityHistory(["a"])
        history.update(pipeline.reader)
        [report] = member_reports(pipeline.reader)
    assert in_dollars(history.curve("a")) == ["-1.30", *(pnl for _, pnl in STORY[2:])]
    assert history.starting_cash("a") == 20_000 * DOLLAR
    assert "pruned into 2026-12-17" in report["notes"][0]


async def test_a_class_with_its_own_multiplier(tmp_path):
    async with Pipeline.open(tmp_path / "run.db") as pipeline:
        messages = [{"type": "class", "underlying": "XYZ", "multiplier": 7}, *STORY[0][0][1:]]
        await tell(pipeline, [(messages, "-0.70"), (STORY[1][0], "-14.70")])
        [report] = member_reports(pipeline.reader, step_ns=MINUTE_NS)
    assert [point["pnl"] for point in report["curve"]] == ["0.00", "-0.70", "-14.70"]
    assert report["round_trips"][0]["opening_cash"] == "28.00"


@every_release
@every_database
def test_a_released_database(tmp_path, release, name):
    with Reader(unpack(name, tmp_path, release)) as reader:
        reports = member_reports(reader)
        history = EquityHistory([report["member"] for report in reports])
        history.update(reader)
    assert sum(report["totals"]["fills"] for report in reports) > 0
    for report in reports:
        assert report["totals"]["realized"] == release.told(name)[report["member"]]["realized"]
        assert sum(Decimal(trip["pnl"]) for trip in report["round_trips"]) == Decimal(report["totals"]["pnl"])
        assert ("An earlier paperpit" in " ".join(report["notes"])) == (release.edition < EDITION)


async def test_simulated_members_agree_with_the_exchange_every_minute(tmp_path):
    """Over an expiry and a weekend, with spreads, halts and trades between members."""
    feed = tmp_path / "day.jsonl"
    market = ("--underlyings", "XYZ", "--series", 60, "--venues", 3, "--rate", 1, "--members")
    paperpit("simulate", "-o", feed, *market, "--start", "2026-03-20T15:50:00", "--minutes", 35)
    lines, told, step = feed.read_text().splitlines(), {}, 0
    async with Pipeline.open(tmp_path / "run.db") as pipeline:
        floor = pipeline.exchange.floor
        for item in [wire.decode(json.loads(line)) for line in lines if not line.startswith("#")]:
            if step != (step := -(-item.ts // MINUTE_NS)) and floor.now:
                told[floor.now] = {member: views.of_account(floor, member)["pnl"] for member in floor.members}
                await pipeline.commit()
            pipeline.submit(item)
        await pipeline.commit()
        reports = member_reports(pipeline.reader, None, pipeline.exchange, MINUTE_NS)

    assert len(reports) > 3 and len(told) > 15
    for report in reports:
        assert sum(Decimal(trip["pnl"]) for trip in report["round_trips"]) == pytest.approx(
            Decimal(report["totals"]["pnl"]), abs=Decimal("0.01")
        )
        for ts, accounts in told.items():
            if earlier := [point for point in report["curve"] if point["ts"] <= ts]:
                assert earlier[-1]["pnl"] == accounts.get(report["member"], "0.00"), (report["member"], ts)
