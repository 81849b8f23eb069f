"""Publishes the latest changed NBBOs and cNBBOs, within a fixed share of the daemon's time.

When more changes than the budget covers, each series simply comes round less often.
"""

import time
from collections.abc import Callable, Iterator

import numpy as np

from exchange.answers import views
from exchange.core import Exchange
from exchange.terms.events import Event, Json
from exchange.terms.quotes import Quotes, Symbols

INTERVAL_S = 0.025
LONGEST_DELAY_S = 0.2  # A daemon that is behind the feed publishes less often, by as much as it is behind.
_BUDGET_S = 0.000_6  # In each interval, series get this long and so do strategies.


class Markets:
    def __init__(self, exchange: Exchange) -> None:
        self._exchange = exchange
        self._touched = set[str]()  # These symbols' markets may have changed.
        self._symbols = Symbols()
        self._quoted = np.zeros(0, bool)  # So may these, indexed by number in `_symbols`.
        self._any_quoted = False
        self._series_round = list[str]()
        self._strategy_round = list[str]()
        self._strategies_touched = True
        self._shown_series: dict[str, int] = {}  # Only hashes are kept, as there can be a million.
        self._shown_strategies: dict[str, tuple[object, ...]] = {}

    @property
    def waiting(self) -> bool:
        rounds = self._series_round or self._strategy_round
        return bool(self._any_quoted or self._touched or rounds or self._strategies_touched)

    def touch_strategies(self) -> None:
        self._strategies_touched = True

    def notice_quotes(self, quotes: Quotes) -> None:
        if quotes.has_sales and not len(quotes := quotes.split()[0]):
            return
        if quotes.symbols is not self._symbols or len(quotes.symbols) > len(self._quoted):
            self._touched.update(self._take_quoted())
            self._symbols, self._quoted = quotes.symbols, np.zeros(2 * len(quotes.symbols), bool)
        self._quoted.put(quotes.columns["series"], True)
        self._any_quoted = self._strategies_touched = True

    def _take_quoted(self) -> list[str]:
        numbers = self._quoted.nonzero()[0]
        self._quoted[numbers] = self._any_quoted = False
        return list(map(self._symbols.names.__getitem__, numbers.tolist()))

    def notice(self, events: list[Event]) -> None:
        for event in events:
            if isinstance(symbol := event.get("symbol"), str):
                self._touched.add(symbol)
            elif isinstance(legs := event.get("legs"), list):
                self._touched.update(leg["symbol"] for leg in legs)
            elif event["type"] == "session":
                owner = self._exchange.floor.directory.find_class(event["underlying"])
                self._touched.update(owner.listed.symbols_at(owner.slots()))

    def take(self) -> list[Json]:
        directory = self._exchange.floor.directory
        self._strategies_touched |= bool(self._touched)
        if not self._series_round:
            self._series_round += [*self._take_quoted(), *self._touched]
            self._touched.clear()
            if len(self._shown_series) > 2 * len(directory.series):  # Most have expired.
                self._shown_series.clear()
        if not self._strategy_round and self._strategies_touched:
            self._strategy_round, self._strategies_touched = list(directory.strategies), False
            for name in self._shown_strategies.keys() - directory.strategies.keys():
                del self._shown_strategies[name]
        return [
            *_within_budget(self._series_round, self._nbbo),
            *_within_budget(self._strategy_round, self._cnbbo),
        ]

    def _nbbo(self, symbol: str) -> Json | None:
        series = self._exchange.floor.directory.series.get(symbol)
        if series is None or self._shown_series.get(symbol) == (digest := hash(nbbo := series.nbbo())):
            return None
        self._shown_series[symbol] = digest
        subject = {"underlying": series.option_class.underlying, "symbol": symbol}
        return {"type": "nbbo", "ts": self._exchange.now, **subject, **views.series_bbo(nbbo)}

    def _cnbbo(self, name: str) -> Json | None:
        strategy = self._exchange.floor.directory.strategies.get(name)
        if strategy is None:
            return None
        cnbbo = views.published_cnbbo(self._exchange.floor, strategy)
        shown = (cnbbo, *strategy.watchers)  # A new watcher is told the market, changed or not.
        if self._shown_strategies.get(name) == shown:
            return None
        self._shown_strategies[name] = shown
        legs = [{"symbol": series.symbol, "ratio": ratio} for series, ratio in strategy.legs]
        subject = {"underlying": strategy.option_class.underlying, "strategy": name, "legs": legs}
        return {"type": "cnbbo", "ts": self._exchange.now, **subject, **views.net_bbo(cnbbo)}


def _within_budget(names: list[str], update_of: Callable[[str], Json | None]) -> Iterator[Json]:
    deadline_s = time.perf_counter() + _BUDGET_S
    while names:
        if update := update_of(names.pop()):
            yield update
        if time.perf_counter() > deadline_s:
            return
