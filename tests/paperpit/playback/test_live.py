"""simulate, replay --broker and record, against real brokers and daemons."""

import json
import signal
import time
from collections import Counter
from types import SimpleNamespace
from unittest.mock import AsyncMock

import pytest
from paho.mqtt import publish

from daemon.ledger.journal import inputs_of
from exchange.terms.inputs import FeedLoss
from exchange.terms.quotes import Quotes
from feeds import binary, values, wire
from feeds.files.output.writer import Recording
from paperpit.playback.lockstep import Daemons
from paperpit.playback.publisher import Publisher
from paperpit.playback.recorder import Recorder
from store.reader import Reader
from tests.feeds.simulator.helpers import quotes_in
from tests.paperpit.study.helpers import (
    OPEN,
    SMALL_MARKET,
    events_of,
    inputs_in,
    order,
    quote,
    refusal,
    started,
    succeed,
    write_lines,
)
from tests.processes import PATIENCE_S, free_port, paperpit, wait_until

FEED_CLOCK = {"config": "[settings]\nstale_after_ms = 0\n"}


def journalled(db):
    with Reader(db) as reader:
        return [item for batch in reader.batches() for item in inputs_of(batch)]


def recorded(db):
    with Reader(db) as reader:
        return list(reader.events())


def fates(events):
    return Counter((e["type"], e.get("id"), e.get("reason"), e.get("price"), e.get("qty")) for e in events)


@pytest.mark.parametrize("embedded", [True, False], ids=["embedded", "mosquitto"])
def test_at_full_speed_a_daemon_gets_everything_in_order(request, make_daemon, busy_minutes, embedded):
    broker = None if embedded else request.getfixturevalue("mosquitto").url
    daemon = make_daemon("--clock", "feed", broker=broker, **FEED_CLOCK).start()
    one_class = (busy_minutes, "--underlyings", "AAPL")  # Several share the clock, and shift its timers.
    succeed("replay", *one_class, "--broker", daemon.broker_url, "--speed", "max")
    inputs = journalled(daemon.db)
    assert quotes_in(inputs) == [row for row in quotes_in(inputs_in(busy_minutes)) if "AAPL" in row[1]]
    assert not any(isinstance(item, FeedLoss) for item in inputs)
    assert fates(recorded(daemon.db)) == fates(e for e in events_of(*one_class) if "seq" in e)
    assert "start later" in refusal("replay", busy_minutes, "--broker", daemon.broker_url)


def test_sales_reach_a_daemon_and_its_export_but_not_its_quote_history(tmp_path, make_daemon):
    daemon = make_daemon("--clock", "feed", **FEED_CLOCK).start()
    first = quote(ts=OPEN)
    of_it = {"ts": OPEN, "symbol": first["symbol"], "qty": 3}
    sales = [{"type": "open_interest", **of_it}, {"type": "last_sale", "price": "1.05", **of_it}]
    path = write_lines(tmp_path / "day.jsonl", first, *sales)
    done = paperpit("replay", path, "--broker", daemon.broker_url, "--speed", "max")
    assert "Published 1 quote, 1 sale, 1 open interest figure and" in done.stderr
    succeed("export", "--db", daemon.db, "--output", exported := tmp_path / "day.parquet")
    rows = quotes_in(inputs_in(path))
    assert quotes_in(inputs_in(exported)) == rows
    with Reader(daemon.db) as reader:
        assert quotes_in(reader.quote_runs()) == rows[:1]
        assert quotes_in(reader.quote_runs(with_sales=True)) == rows


async def test_a_daemon_that_takes_no_sales_gets_the_quotes_without_a_gap():
    daemons = Daemons(None, [SimpleNamespace(address="XYZ", clock="wall", takes=("binary1",))])
    publisher = Publisher(client := AsyncMock(), daemons, float("inf"), lambda: False)
    row = wire.decode_quote(quote(ts=OPEN))
    await publisher._add_quotes(Quotes.of([row, (*row[:3], 100, 1, 0, 0, "regular"), row]))
    await publisher._flush()
    (sent,) = client.publish.call_args_list
    assert binary.header_of(sent.args[1], 10) == (2, 1)
    assert publisher.left_out_sales


def test_speed_paces_a_day_and_the_night_is_skipped(tmp_path, make_daemon):
    daemon = make_daemon("--clock", "feed", **FEED_CLOCK).start()
    path = write_lines(
        tmp_path / "days.jsonl",
        quote(ts=OPEN),
        order(price="0.50"),
        order("2", price="0.50"),
        {"type": "cancel", "member": "ann", "id": "2"},
        quote(ts="2026-12-14T10:20:00"),
        quote("2.00", "2.10", ts="2026-12-15T09:31:00"),
    )
    began = time.monotonic()
    succeed("replay", path, "--broker", daemon.broker_url, "--speed", 600)
    assert time.monotonic() - began > 2
    assert quotes_in(journalled(daemon.db)) == quotes_in(inputs_in(path))
    assert [e["reason"] for e in recorded(daemon.db) if e["type"] == "cancelled"] == ["requested", "expired"]


def test_simulate_feeds_a_daemon_on_the_wall_clock_until_ctrl_c(tmp_path, make_daemon):
    daemon, log = make_daemon().start(), tmp_path / "log"
    with started(log, "simulate", "--broker", daemon.broker_url, *SMALL_MARKET, "--order-rate", 5) as process:
        wait_until(lambda: any(event["type"] == "fill" for event in recorded(daemon.db)), "a fill")
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE_S) == 0
    sent = int(log.read_text().split("Published ")[1].split()[0].replace(",", ""))
    wait_until(lambda: len(quotes_in(journalled(daemon.db))) == sent, "every quote")


def test_what_is_recorded_is_what_was_simulated(tmp_path, mosquitto):
    log, tape, direct = tmp_path / "log", tmp_path / "tape.jsonl.zst", tmp_path / "direct.jsonl"
    market = (*SMALL_MARKET, "--start", "2026-03-10", "--minutes", 1, "--seed", 9)
    succeed("simulate", *market, "-o", direct)
    expected = [row for row in quotes_in(inputs_in(direct)) if row[1].startswith(("SPY", "XYZ"))]
    with started(log, "record", tape, "--broker", mosquitto.url, "--underlyings", "SPY,XYZ") as process:
        wait_until(lambda: "Recording" in log.read_text())
        succeed("simulate", *market, "--broker", mosquitto.url, "--speed", 30)
        wait_until(lambda: tape.stat().st_size > 1000 and len(quotes_in(inputs_in(tape))) == len(expected))
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE_S) == 0
    assert sorted(quotes_in(inputs_in(tape))) == sorted(expected)
    assert f"Recorded {len(expected):,} quotes, " in log.read_text() and ". 0 were missed" in log.read_text()
    assert "--overwrite" in refusal("record", tape, "--broker", mosquitto.url)


def test_a_recording_outlives_junk_gaps_and_the_broker(tmp_path, mosquitto):
    log, tape = tmp_path / "log", tmp_path / "tape.jsonl"

    def send(*payloads):
        messages = [("paperpit/feed/XYZ", p if isinstance(p, str) else json.dumps(p), 1) for p in payloads]
        publish.multiple(messages, "127.0.0.1", mosquitto.port)

    with started(log, "record", tape, "--broker", mosquitto.url) as process:
        wait_until(lambda: "Recording" in log.read_text())
        first = quote(ts=OPEN, seq=1)
        send("{oops", [first, quote(bid="x"), order()], first, quote("1.01", ts=OPEN, seq=4))
        wait_until(lambda: "1.01" in tape.read_text())
        paid = {"type": "dividend", "underlying": "XYZ", "ex_date": "2026-12-15", "amount": "0.47"}
        publish.single("paperpit/admin", json.dumps(paid), 1, hostname="127.0.0.1", port=mosquitto.port)
        wait_until(lambda: "0.47" in tape.read_text())
        mosquitto.stop()
        mosquitto.start()
        wait_until(lambda: log.read_text().count("Recording") == 2)
        send(quote("1.02"))
        wait_until(lambda: "1.02" in tape.read_text())
        process.terminate()
        assert process.wait(PATIENCE_S) == 0
    assert "Recorded 3 quotes. 2 were missed, 1 came twice, and 3 messages made no sense" in log.read_text()
    assert "bid: 'x' is not a price" in log.read_text()
    assert any(isinstance(item, FeedLoss) for item in inputs_in(tape))
    assert all(row[0] for row in quotes_in(inputs_in(tape)))


def test_a_quote_without_a_time_that_comes_twice_is_recorded_once(tmp_path):
    with Recording(tmp_path / "tape.jsonl") as out:
        recorder = Recorder(out)
        for seq in (1, 2, 3, 2, 4):
            recorder.take("paperpit/feed/XYZ", json.dumps([quote(seq=seq)]).encode())
    assert (recorder.rows.quotes, recorder.repeats, recorder.missed) == (4, 1, 0)


def test_a_recorded_loss_reaches_a_live_daemon(tmp_path, make_daemon):
    loss = {"type": "feed_loss", "underlying": "XYZ"}
    day = write_lines(tmp_path / "day.jsonl", quote(ts=OPEN), loss, quote(), order(price="market"))
    daemon = make_daemon("--clock", "feed", **FEED_CLOCK).start()
    succeed("replay", day, "--broker", daemon.broker_url, "--speed", "max")
    assert recorded(daemon.db)[-1]["reason"] == "stale_market"


def test_an_end_of_day_file_trades_at_each_close_and_the_last_bell_rings(tmp_path, make_daemon):
    days = ("2026-11-25T16:00:00", "2026-11-27T13:00:00", "2026-12-07T16:00:00")
    lines = []
    for number, close in enumerate(days, 1):
        lines += [
            quote(f"{number}.00", f"{number}.10", ts=close),
            order(f"fills{number}", price=f"{number}.10"),
        ]
        lines += [order(f"rests{number}", price="0.50")]
    path = write_lines(tmp_path / "days.jsonl", *lines)
    daemon = make_daemon("--clock", "feed", config="").start()
    succeed("replay", path, "--broker", daemon.broker_url)
    events = recorded(daemon.db)
    ends = [
        (e["id"], e["ts"], e.get("reason") or e["price"])
        for e in events
        if e["type"] in ("fill", "cancelled")
    ]
    assert ends == [
        (f"{name}{number}", values.timestamp(close), end)
        for number, close in enumerate(days, 1)
        for name, end in (("fills", f"{number}.10"), ("rests", "expired"))
    ]


def test_errors_rejections_and_silence_are_all_told(tmp_path, make_daemon):
    config = FEED_CLOCK["config"] + "[daemon]\nmax_order_rate = 1"
    daemon = make_daemon("--underlyings", "XYZ", config=config).start()
    call = "XYZ991218C00050000"  # This daemon is on the wall clock, by which it must not have expired.
    prices = {"odd": "0.505"} | {f"n{number}": "0.50" for number in range(30)}
    orders = [order(id, symbol=call, price=price) for id, price in prices.items()]
    astray = order("astray", symbol="ABC991218C00050000")
    path = write_lines(tmp_path / "day.jsonl", quote(symbol=call, ts=OPEN), *orders, astray)
    said = succeed("replay", path, "--broker", daemon.broker_url, "--speed", "max").stderr
    taken = sum(event["type"] == "accepted" for event in recorded(daemon.db))
    assert f"answered {30 - taken} inputs with an error (order_rate {30 - taken})" in said
    assert "which the daemon refused: over the limit of 1 inputs a second" in said
    assert "rejected 1 input (off_tick 1)" in said
    assert "No report came for 1 order, such as ann's 'astray'" in said


def test_a_feed_that_is_all_ignored_fails_the_status(daemon):
    publish.single(
        "paperpit/feed/XYZ",
        json.dumps(quote(ts="2020-01-02T10:00")),
        1,
        port=daemon.broker_port,
        hostname="127.0.0.1",
    )
    daemon.wait_for_log("Ignored a quote")
    status = paperpit("status", "--http", daemon.http_url)
    assert status.returncode == 1 and "Every quote is being ignored as too old" in status.stderr
    assert "Ignored 1 quotes as too old" in status.stdout


def test_no_broker_is_one_line_and_no_file(tmp_path):
    url = f"mqtt://127.0.0.1:{free_port()}"
    assert f"cannot use the broker at {url}" in refusal("simulate", "--broker", url, status=1)
    assert f"cannot use the broker at {url}" in refusal("record", tmp_path / "t", "--broker", url, status=1)
    assert not list(tmp_path.iterdir())


def test_an_impossible_market_is_refused_and_leaves_no_file(tmp_path):
    assert "--venues: 0 is not between" in refusal("simulate", "-o", tmp_path / "f", "--venues", 0)
    flags = ("--underlyings", "INTC", "--series", 50_000)
    assert "name more underlyings" in refusal("simulate", "-o", tmp_path / "f", *flags)
    assert not list(tmp_path.iterdir())


def test_a_publisher_that_may_not_ask_says_so_and_goes_on(tmp_path, make_mosquitto, make_daemon):
    acl = write_lines(
        tmp_path / "acl", "topic deny paperpit/orders/publisher/#", "topic readwrite paperpit/#"
    )
    broker = make_mosquitto(f"allow_anonymous true\nacl_file {acl}").start()
    daemon = make_daemon("--clock", "feed", broker=broker.url, **FEED_CLOCK).start()
    path = write_lines(tmp_path / "day.jsonl", quote(ts=OPEN), quote("1.01", ts="2026-12-14T11:00:00"))
    assert "does not answer" in succeed("replay", path, "--broker", broker.url, "--speed", "max").stderr
    wait_until(lambda: quotes_in(journalled(daemon.db)) == quotes_in(inputs_in(path)), "both quotes")


@pytest.mark.parametrize("clock", ["wall", "feed"])
def test_the_simulator_rides_out_a_restart_of_the_broker(tmp_path, mosquitto, make_daemon, clock):
    daemon, log = make_daemon("--clock", clock, broker=mosquitto.url).start(), tmp_path / "log"

    def quotes():
        return len(quotes_in(journalled(daemon.db)))

    with started(log, "simulate", *SMALL_MARKET, "--order-rate", 5, "--broker", mosquitto.url) as process:
        wait_until(quotes, "quotes")
        mosquitto.stop()
        wait_until(lambda: "Lost the broker" in log.read_text())
        mosquitto.start()
        wait_until(lambda: "The broker is back" in log.read_text())
        before = quotes()
        wait_until(lambda: quotes() > before, "more quotes")
        process.terminate()
        assert process.wait(PATIENCE_S) == 0
    assert clock == "wall" or "lost while" not in log.read_text()


def test_a_new_daemon_follows_a_simulation_into_the_future_and_a_used_one_says_why_not(make_daemon):
    daemon = make_daemon("--clock", "feed", **FEED_CLOCK).start()
    brief = ("--broker", daemon.broker_url, "--series", 20, "--rate", 20, "--minutes", 0.1, "--speed", "max")
    succeed("simulate", "--start", "2080-03-01", *brief)
    rows = quotes_in(journalled(daemon.db))
    assert len(rows) > 20 and rows[0][0] == values.timestamp("2080-03-01T09:30:00")
    assert "will not leap" in refusal("simulate", "--start", "2081-03-03", *brief)
