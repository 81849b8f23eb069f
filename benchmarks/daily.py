"""Three years of daily SPX-size chains, against optopsy. Both are timed as whole processes, on one file.

There are two workloads, each of 5,000 series a day. In the plain one both sides do the same job: the file has
weekly expiries and only the columns that optopsy uses, and our bot holds each 45-day put spread to expiry.
The full one adds ten daily expiries, volume and open interest, and our bot also sets both exits. optopsy
runs `short_puts`, and our bot prints its report.
"""

import statistics
import sys
from collections.abc import Iterator
from datetime import date, timedelta
from itertools import islice
from math import erf
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.programs import OPTOPSY, install, timed
from benchmarks.workload import ROUNDS, Row, scaled
from exchange.terms import calendar

DAYS, EXPIRIES, DAILIES, STRIKES = 756, 25, 10, 100
_FIRST_DAY = date(2021, 1, 4)
_NORMAL_AT = np.linspace(-8, 8, 16_001)
_NORMAL = np.array([(1 + erf(x / 2**0.5)) / 2 for x in _NORMAL_AT])

STRATEGY = """
IS_FULL = sys.argv[1].endswith("full.parquet")

def trade(pit, delta=-0.25, dte=45):
    for now in pit.every(86_400):
        if not pit.trades():
            puts = pit.chain("SPX", dte=dte).puts
            short, long = puts.nearest("put", delta=delta), puts.nearest("put", delta=delta / 2)
            legs = {short.symbol: 1, long.symbol: -1}
            credit = pit.quote(legs).bid
            exits = dict(take_profit=round(credit / 2, 2), stop_loss=credit * 3) if IS_FULL else {}
            pit.sell(legs, 1, credit, tif="ioc", **exits)
"""
BOT = f"""
import sys, paperpit
{STRATEGY}
with paperpit.backtest(sys.argv[1], cash=100_000) as pit:
    trade(pit)
    print(pit.report())
"""
SWEEP = f"""
import os, sys, tempfile, paperpit
{STRATEGY}
grid = {{"delta": [-0.15, -0.2, -0.25, -0.3, -0.35], "dte": [30, 45, 60, 75]}}
with tempfile.TemporaryDirectory() as os.environ["PAPERPIT_CACHE"]:  # So the one reading is timed too.
    print(runs := paperpit.sweep(trade, sys.argv[1], grid=grid, cash=100_000))
assert len(runs) == 20 and not any(run.error for run in runs), runs
"""
TURN = """
import statistics, sys, time, paperpit

with paperpit.backtest(sys.argv[1], cash=100_000, end="2021-03-01") as pit:
    puts = pit.chain("SPX", dte=90).puts
    legs = {puts.nearest("put", delta=-0.25).symbol: 1, puts.nearest("put", delta=-0.1).symbol: -1}
    assert pit.sell(legs, 1, pit.quote(legs).bid).filled
    calls = [lambda: pit.chain("SPX", dte=45), lambda: pit.quote(legs), pit.account]
    times = [[] for _ in calls]
    for now in pit.every(86_400):
        pit.quote("SPX")  # A turn's first query is answered along with the wake, so it cannot be timed.
        for call, its_times in zip(calls, times):
            started = time.perf_counter()
            call()
            its_times.append(time.perf_counter() - started)
print(*map(statistics.median, times))
"""
THEIRS = """
import sys, optopsy, pandas
print(optopsy.short_puts(pandas.read_parquet(sys.argv[1])))
"""


def _trading_days(day: date = _FIRST_DAY) -> Iterator[date]:
    while True:
        yield (day := calendar.trading_day_on_or_after(day))
        day += calendar.ONE_DAY


def _chain(
    day: date, index: float, listed: dict[date, np.ndarray], dice: np.random.Generator, dailies: int
) -> pa.Table:
    fridays = (day + timedelta((4 - day.weekday()) % 7 + 7 * week) for week in range(EXPIRIES + 1))
    weeklies = (one for one in map(calendar.trading_day_on_or_before, fridays) if one >= day)
    expiries = sorted({*islice(_trading_days(day), dailies), *weeklies})[:EXPIRIES]
    for expiry in expiries:
        listed.setdefault(expiry, index // 25 * 25 + 25.0 * np.arange(-65, STRIKES - 65))
    strike = np.tile(np.concatenate([listed[expiry] for expiry in expiries]), 2)
    expiration = np.tile(np.repeat(np.array(expiries, "M8[D]"), STRIKES), 2)
    sign = np.repeat([1, -1], len(strike) // 2)
    years = np.maximum((expiration - np.datetime64(day)).astype(float), 0.001) / 365
    moneyness = np.log(index / strike)
    deviation = np.maximum(0.17 + 0.35 * moneyness, 0.1) * np.sqrt(years)
    d1 = moneyness / deviation + deviation / 2
    in_shares, in_cash = (np.interp(sign * d, _NORMAL_AT, _NORMAL) for d in (d1, d1 - deviation))
    worth = sign * (index * in_shares - strike * in_cash)
    half_width = np.minimum(0.05 + worth / 200, 2)
    return pa.table(
        {
            "underlying_symbol": pa.repeat("SPX", len(strike)),
            "underlying_price": np.full(len(strike), index),
            "option_type": np.where(sign > 0, "call", "put"),
            "expiration": expiration.astype("M8[us]"),
            "quote_date": np.full(len(strike), np.datetime64(day, "us")),
            "strike": strike,
            "bid": np.floor(np.maximum(worth - half_width, 0) * 10) / 10,
            "ask": np.ceil((worth + half_width) * 10) / 10,
            "delta": (sign * in_shares).round(4),
            "volume": dice.poisson(500 * np.exp(-d1 * d1)),
            "open_interest": dice.integers(0, 20_000, len(strike)),
        }
    )


def write_file(folder: Path, workload: str) -> Path:
    """Writes the chains in optopsy's columns."""
    dice, listed, days = np.random.default_rng(1), {}, max(60, scaled(DAYS))
    closes = (4_000 * np.exp(dice.normal(0.0003, 0.009, days).cumsum())).round(2)
    dailies, left_out = (DAILIES, []) if workload == "full" else (0, ["volume", "open_interest"])
    chains = (
        _chain(*day, listed, dice, dailies) for day in zip(islice(_trading_days(), days), closes, strict=True)
    )
    pq.write_table(pa.concat_tables(chains).drop_columns(left_out), path := folder / f"{workload}.parquet")
    return path


def _compared(folder: Path, script: str, rounds: int, title: str, target: str) -> Iterator[Row]:
    python = install(OPTOPSY)
    for workload in ("plain", "full"):
        path, ours, theirs = write_file(folder, workload), [], []
        for number in range(ROUNDS):
            theirs.append(timed(python, "-c", THEIRS, path).seconds)
            if number >= ROUNDS - rounds:
                ours.append(timed(sys.executable, "-c", script, path).seconds)
        our_s, their_s = statistics.median(ours), statistics.median(theirs)
        yield (
            f"{title}: {workload}",
            f"**{our_s / their_s:.1f}x** the time of one optopsy run: {our_s:.1f} against {their_s:.2f} s",
            target if workload == "plain" else "",
        )


def against_optopsy(folder: Path) -> Iterator[Row]:
    return _compared(
        folder, BOT, ROUNDS, "Three years of daily chains, with a bot and its report", "1.5x or less"
    )


def sweep_against_optopsy(folder: Path) -> Iterator[Row]:
    return _compared(folder, SWEEP, 1, "Twenty such runs on every core, from an empty cache", "8x or less")


def turn(folder: Path) -> Iterator[Row]:
    printed = timed(sys.executable, "-c", TURN, write_file(folder, "full")).done.stdout
    chain, quote, account = (float(seconds) * 1e3 for seconds in printed.split())
    yield (
        "A bot's calls, as it makes them once a day on those chains",
        f"`chain` of 200 options {chain:.1f} ms; `quote` {quote:.2f} ms; `account` {account:.2f} ms",
        "",
    )
