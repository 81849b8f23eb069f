"""Memory at a million series, on `paperpit replay` reading standard input."""

import subprocess
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from pathlib import Path
from random import Random

import orjson

from benchmarks.workload import VENUES, Row
from exchange.prices import CENT
from feeds import wire
from tests.processes import PAPERPIT

CLASSES, EXPIRIES, STRIKES = 1_000, 10, 50
LAPS = 10
_LETTERS = "ABCDEHIJNPQTUWXZ"


def _kilobytes(pid: int, file: str, name: str) -> int:
    lines = Path(f"/proc/{pid}/{file}").read_text().splitlines()
    return next((int(line.split()[1]) for line in lines if line.startswith(name)), 0)


def _with_children(pid: int) -> int:
    """Shared pages count once. The snapshot's child copies each page that it touches."""
    with suppress(OSError):
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        return sum(_kilobytes(int(each), "smaps_rollup", "Pss:") for each in (pid, *children))
    return 0


def _chain(dice: Random) -> bytes:
    """One venue's quotes in one class, with ROOT and ? to fill in."""
    lines = []
    for month, right, strike in product(range(1, EXPIRIES + 1), "CP", range(1, STRIKES + 1)):
        symbol, bid = f"ROOT27{month:02d}15{right}{strike * 5_000:08d}", dice.randrange(5, 5_000, 5) * CENT
        quote = (0, symbol, "?", bid, dice.randint(1, 900), bid + 10 * CENT, dice.randint(1, 900), "")
        message = wire.encode_quote(quote)
        del message["ts"]
        lines.append(orjson.dumps(message, option=orjson.OPT_APPEND_NEWLINE))
    return b"".join(lines)


def million_series(folder: Path) -> Iterator[Row]:
    dice = Random(1)
    chains = [_chain(dice).replace(b"?", letter.encode()) for letter in _LETTERS[:VENUES]]
    roots = ["".join(chr(ord("A") + int(digit)) for digit in f"{n:04d}").encode() for n in range(CLASSES)]
    command = [*PAPERPIT, "replay", "-", "--db", folder / "memory.db"]
    peaks = []
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL) as replay:
        for lap in range(LAPS):
            replay.stdin.write(b'{"type":"clock","ts":"2026-03-10T10:%02d:00"}\n' % lap)
            for root in roots:
                replay.stdin.writelines(chain.replace(b"ROOT", root) for chain in chains)
            peaks.append(_kilobytes(replay.pid, "status", "VmHWM") / 1e6)
        replay.stdin.close()
        snapshotting = 0
        while replay.poll() is None:
            snapshotting = max(snapshotting, _with_children(replay.pid))
            time.sleep(0.2)
    assert replay.returncode == 0
    yield (
        "Memory at 1,000,000 series of 16 venues",
        f"**{peaks[0]:.2f} GB** after 16 million quotes, {peaks[-1]:.2f} GB after 160 million;"
        f" {snapshotting / 1e6:.2f} GB with the process that writes a snapshot",
        "2 GB or less, and flat",
    )
