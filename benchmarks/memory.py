"""Memory at a million series, on `paperpit replay`."""

import subprocess
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from pathlib import Path
from random import Random

import orjson
import zstandard

from benchmarks.workload import VENUES, Row
from exchange.prices import CENT
from feeds import wire
from tests.processes import PAPERPIT

CLASSES, EXPIRIES, STRIKES = 1_000, 10, 50
_LETTERS = "ABCDEHIJNPQTUWXZ"


def _kilobytes(pid: int, file: str, name: str) -> int:
    lines = Path(f"/proc/{pid}/{file}").read_text().splitlines()
    return next((int(line.split()[1]) for line in lines if line.startswith(name)), 0)


def _with_children(pid: int) -> int:
    """Shared pages count once. The snapshot's child copies each page that it touches."""
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return sum(_kilobytes(int(each), "smaps_rollup", "Pss:") for each in (pid, *children)) if children else 0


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


def _lap() -> bytes:
    """One quote from every venue in every series, as a zstd frame."""
    dice, compressor, parts = Random(1), zstandard.ZstdCompressor().compressobj(), []
    roots = ["".join(chr(ord("A") + int(digit)) for digit in f"{n:04d}").encode() for n in range(CLASSES)]
    for venue in _LETTERS[:VENUES]:
        chain = _chain(dice).replace(b"?", venue.encode())
        parts += [compressor.compress(chain.replace(b"ROOT", root)) for root in roots]
    return b"".join([*parts, compressor.flush()])


def _peaks_gb(feed: Path) -> tuple[float, float]:
    """Of the replay's own process, and of that with the child that writes its last snapshot."""
    own = both = 0
    command = [*PAPERPIT, "replay", feed, "--db", feed.with_suffix(".db")]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as replay:
        while replay.poll() is None:
            with suppress(OSError):
                own = max(own, _kilobytes(replay.pid, "status", "VmHWM"))
                both = max(both, _with_children(replay.pid))
            time.sleep(0.5)
    assert replay.returncode == 0
    return own * 1024 / 1e9, both * 1024 / 1e9


def million_series(folder: Path) -> Iterator[Row]:
    lap, start = _lap(), zstandard.compress(b'{"type":"clock","ts":"2026-03-10T10:00:00"}\n')
    peaks = []
    for laps in (1, 10):
        feed = folder / f"{laps}.jsonl.zst"
        feed.write_bytes(start + lap * laps)
        peaks.append(_peaks_gb(feed))
    (short, _), (long, snapshotting) = peaks
    yield (
        "Memory at 1,000,000 series of 16 venues",
        f"**{short:.2f} GB** for 16 million quotes, {long:.2f} GB for 160 million;"
        f" {snapshotting:.2f} GB with the process that writes a snapshot",
        "2 GB or less, and flat",
    )
