"""Runs the benchmarks named on the command line, or all of them, and prints a Markdown table."""

import compileall
import sys
import tempfile
from pathlib import Path

from benchmarks import accounts, daily, engine, library, live, memory, replay, soak, trading

BENCHMARKS = {
    "trading": trading.against_peer,
    "daily": daily.against_optopsy,
    "sweep": daily.sweep_against_optopsy,
    "turn": daily.turn,
    "replay": replay.vendor_files_against_peer,
    "busy": replay.busy_markets,
    "live": live.throughput_and_latency,
    "depth": engine.depth,
    "memory": memory.million_series,
    "restart": live.restart,
    "soak": soak.month,
    "accounts": accounts.checks_stops_and_valuing,
    "library": library.backtest_and_fixture,
}


def _processor_ticks() -> tuple[int, int]:
    """Those that this machine has had work for, and those of them that its host gave to others."""
    user, nice, system, _, _, irq, softirq, stolen = map(int, Path("/proc/stat").read_text().split()[1:9])
    return user + nice + system + irq + softirq + stolen, stolen


def main(names: list[str]) -> None:
    if {"-h", "--help"} & set(names):
        print(f"{__doc__}\nThere are: {', '.join(BENCHMARKS)}.")
        return
    if unknown := [name for name in names if name not in BENCHMARKS]:
        sys.exit(f"No benchmark is called {unknown[0]}. There are: {', '.join(BENCHMARKS)}.")
    for package in ("daemon", "exchange", "feeds", "paperpit", "store"):
        compileall.compile_dir(package, quiet=1)  # As pip does, even if Python is set to keep none.
    print("| Measure | Result | Target |\n|---|---|---|")
    for name in names or BENCHMARKS:
        wanted, stolen = _processor_ticks()
        with tempfile.TemporaryDirectory() as folder:
            for row in BENCHMARKS[name](Path(folder)):
                print(f"| {' | '.join(row)} |", flush=True)
        wanted_after, stolen_after = _processor_ticks()
        share = (stolen_after - stolen) / (wanted_after - wanted)
        print(f"The host withheld {share:.0%} of the processor during `{name}`.", file=sys.stderr)


main(sys.argv[1:])
