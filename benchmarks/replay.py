"""`paperpit replay`, file to SQLite, against NautilusTrader on the same quotes and orders."""

import json
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.workload import Row, Workload, runs
from feeds.files.writer import Recording
from tests.processes import PAPERPIT

PEER = "nautilus-trader==1.221.0"
PEER_PYTHON = Path(".venv-peer/bin/python")
ROUNDS = 3


def _install_peer() -> None:
    if not PEER_PYTHON.exists():
        subprocess.run([sys.executable, "-m", "venv", PEER_PYTHON.parents[1]], check=True)
    subprocess.run([PEER_PYTHON, "-m", "pip", "install", "--quiet", PEER], check=True, capture_output=True)


def write_day(path: Path) -> Workload:
    work = Workload(series=200, quotes=4_000_000, rate=2_000)
    with Recording(path) as out:
        for item in (*work.opening, *work.resting(2_000), *runs(work.quotes)):
            out.write(item)
    return work


def against_peer(folder: Path) -> Iterator[Row]:
    _install_peer()
    day = folder / "day.jsonl"
    work = write_day(day)
    ours, theirs = [], []
    for number in range(ROUNDS):
        started = time.perf_counter()
        subprocess.run(
            [*PAPERPIT, "replay", day, "--db", folder / f"{number}.db"], check=True, capture_output=True
        )
        seconds = time.perf_counter() - started
        script = Path(__file__).with_name("peer.py")
        peer = json.loads(subprocess.run([PEER_PYTHON, script, day], check=True, capture_output=True).stdout)
        ours.append(peer["quotes"] / seconds)
        theirs.append(peer["quotes"] / peer["seconds"])
    rate, peer_rate = statistics.median(ours), statistics.median(theirs)
    yield (
        "Replay, file to SQLite: 200 series, 2,000 resting orders",
        f"**{rate / peer_rate:.1f}x** the peer: {rate:,.0f} against {peer_rate:,.0f} quotes/s"
        f" (it had {peer['accepted']:,} orders accepted)",
        "3x or more",
    )
    yield "Database size", f"{(folder / '0.db').stat().st_size / peer['quotes']:.0f} bytes a quote", ""
    prices, anything = work.shares_moving_the_nbbo()
    yield "Quotes that move the NBBO", f"{prices:.0%} its price, {anything:.0%} its price or size", ""
