"""A run's report. `paperpit report` makes the same one from a database."""

import os
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import Any, Self

import msgspec

from paperpit.client import tables
from paperpit.client.account import GroupLeg
from paperpit.client.arguments import Json
from paperpit.client.errors import NoMatch
from paperpit.client.times import datetime_of


class Point(msgspec.Struct, frozen=True):
    ts: int
    equity: Decimal
    pnl: Decimal
    drawdown: Decimal

    @property
    def time(self) -> datetime:
        return datetime_of(self.ts)


class RoundTrip(msgspec.Struct, frozen=True):
    """A position, or a whole spread, from its opening to its end."""

    kind: str
    underlying: str
    legs: tuple[GroupLeg, ...]
    opened_ts: int
    closed_ts: int | None
    ended: str
    fees: Decimal
    pnl: Decimal
    id: str = ""
    label: str | None = None


class Month(msgspec.Struct, frozen=True):
    month: str  # It is written as 2026-01.
    pnl: Decimal
    return_: float | None = msgspec.field(name="return")
    benchmark: float | None


class Benchmark(msgspec.Struct, frozen=True):
    """What holding the underlying would have made over the same time, with dividends reinvested."""

    symbol: str
    return_: float = msgspec.field(name="return")
    annual_return: float | None
    volatility: float | None
    sharpe: float | None
    sortino: float | None


class Report:
    """Print it, or show it in a notebook. `json` has every figure, as `paperpit report --json` gives them."""

    def __init__(self, json: Json, text: str, html: str) -> None:
        self.json = json
        self.text = text
        self.html = html  # This is a whole page, with charts.
        totals = json["totals"]
        self.pnl = Decimal(totals["pnl"])
        self.equity = Decimal(totals["equity"])
        self.fees = Decimal(totals["fees"])
        self.max_drawdown = Decimal(json["drawdown"]["amount"])
        self.slippage = Decimal(json["slippage"]["total"])
        self.curve = msgspec.convert(json["curve"], list[Point])
        self.round_trips = msgspec.convert(json["round_trips"], list[RoundTrip])
        # Ratios are fractions, so 0.25 is 25%. Each is None where docs/report.md says that it is left out.
        performance, trades = json["performance"], json["trades"]
        self.annual_return: float | None = performance["annual_return"]
        self.volatility: float | None = performance["volatility"]
        self.sharpe: float | None = performance["sharpe"]
        self.sortino: float | None = performance["sortino"]
        self.win_rate: float | None = trades["win_rate"]
        self.profit_factor: float | None = trades["profit_factor"]
        self.peak_margin: Decimal | None = msgspec.convert(performance["peak_margin"], Decimal | None)
        self.return_on_margin: float | None = performance["return_on_margin"]
        self.monthly = msgspec.convert(json["monthly"], list[Month])
        self.benchmark: Benchmark | None = msgspec.convert(json["benchmark"], Benchmark | None)

    @classmethod
    def of(cls, answer: Json) -> Self:
        return cls(answer["report"], answer["text"], answer["html"])

    def __reduce__(self) -> tuple[type[Self], tuple[Json, str, str]]:
        return type(self), (self.json, self.text, self.html)  # The rest is slow to pickle, and quick to make.

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the report as HTML or JSON if the name ends in .html or .json, and otherwise as text."""
        forms = {".html": self.html, ".htm": self.html, ".json": msgspec.json.encode(self.json).decode()}
        Path(path).write_text(forms.get(Path(path).suffix.lower(), self.text) + "\n", encoding="utf-8")

    def to_pandas(self) -> Any:
        """Returns the equity curve as a DataFrame, indexed by time."""
        return tables.as_frame(self.curve, ("time", "equity", "pnl", "drawdown")).set_index("time")

    def returns(self, *, benchmark: bool = False) -> Any:
        """Returns the daily returns, or the benchmark's, as the pandas Series that quantstats takes."""
        if benchmark and not self.benchmark:
            raise NoMatch(
                "there is no benchmark: it needs a fill, and the underlying's price on the first day"
            )
        if not benchmark and self.json["totals"]["starting_cash"] is None:
            raise NoMatch("there are no returns without starting cash: give the backtest cash=")
        key, name = (
            ("benchmark", self.json["benchmark"]["symbol"]) if benchmark else ("return", self.json["member"])
        )
        return tables.as_daily_series(name, {day["date"]: day[key] for day in self.json["daily"]})

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        return self.html
