"""Runs the benchmarks named on the command line, or all of them, and prints a Markdown table."""

import sys
import tempfile
from pathlib import Path

from benchmarks import engine, live, memory, replay

BENCHMARKS = {
    "replay": replay.against_peer,
    "live": live.throughput_and_latency,
    "depth": engine.depth,
    "memory": memory.million_series,
    "restart": live.restart,
    "orders": engine.orders,
    "tools": engine.tools,
}


def main(names: list[str]) -> None:
    if unknown := [name for name in names if name not in BENCHMARKS]:
        sys.exit(f"No benchmark is called {unknown[0]}. There are: {', '.join(BENCHMARKS)}.")
    print("| Measure | Result | Target |\n|---|---|---|")
    for name in names or BENCHMARKS:
        with tempfile.TemporaryDirectory() as folder:
            for row in BENCHMARKS[name](Path(folder)):
                print(f"| {' | '.join(row)} |", flush=True)


main(sys.argv[1:])
