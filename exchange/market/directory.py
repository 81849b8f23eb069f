"""Holds every class, series and strategy that the exchange knows.

Looking one up changes nothing: an unknown name gets a blank object, which stays only if it is
passed to `keep`. So queries and rejected orders leave no trace here.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from exchange.market.away import AwayQuotes
from exchange.market.board import BLANK, PICKS_ALL, PICKS_NONE, Board, Numbers
from exchange.market.series import OptionClass, Series
from exchange.market.series_table import SeriesTable
from exchange.market.strategy import Strategy, StrategyLeg, canonical, strategy_name
from exchange.terms.codes import State
from exchange.terms.inputs import Legs
from exchange.terms.settings import ClassSettings, class_defaults
from exchange.terms.symbols import by_chain, parse_contract, underlying_of


class Directory:
    def __init__(self) -> None:
        self.classes: dict[str, OptionClass] = {}
        self.series = SeriesTable(self.find_series)
        self.in_use: dict[str, Series] = {}  # The listed series that have been looked up.
        self.strategies: dict[str, Strategy] = {}
        self.board = Board()
        # The session state of classes not seen yet.
        self.regular_state: State = "preopen"
        self.late_state: State = "preopen"

    def find_class(self, underlying: str, settings: ClassSettings | None = None) -> OptionClass:
        if known := self.classes.get(underlying):
            return known
        settings = settings or class_defaults(underlying)
        return OptionClass(
            underlying, settings, self.late_state if settings.late_close else self.regular_state
        )

    def find_series(self, symbol: str) -> Series:
        if known := self.in_use.get(symbol):
            return known
        owner, slot = self.find_class(underlying_of(symbol)), self.series.slots.get(symbol, BLANK)
        series = Series(symbol, owner, parse_contract(symbol), AwayQuotes(self.board, slot))
        if slot != BLANK:
            series.is_quoted, self.in_use[symbol] = True, series
        return series

    def find_strategy(self, legs: Legs) -> tuple[Strategy, int]:
        """Returns the strategy, and -1 if `legs` are its reverse (else 1)."""
        held, flip = canonical(legs)
        name = strategy_name(held)
        if known := self.strategies.get(name):
            return known, flip
        return Strategy(name, tuple(StrategyLeg(self.find_series(s), ratio) for s, ratio in held)), flip

    def keep_class(self, option_class: OptionClass) -> OptionClass:
        if option_class.underlying not in self.classes:
            option_class.series = SeriesTable(self.find_series)
        return self.classes.setdefault(option_class.underlying, option_class)

    def declare(self, underlying: str, settings: ClassSettings | None = None) -> OptionClass:
        """Returns the class, creating it if need be, and marks it never to be dropped."""
        option_class = self.keep_class(self.find_class(underlying, settings))
        option_class.declared = True
        return option_class

    def keep(self, instrument: Series | Strategy) -> None:
        if isinstance(instrument, Series):
            if instrument.symbol not in self.series.slots:
                self._keep_series(instrument)
        elif instrument.name not in self.strategies:
            for series, _ in instrument.legs:
                self.keep(series)
                series.strategies += (instrument,)
            self.strategies[instrument.name] = instrument
            instrument.option_class.strategies[instrument.name] = instrument

    def _keep_series(self, series: Series) -> None:
        series.option_class = owner = self.keep_class(series.option_class)
        series.away.slot = self._list([series.symbol], PICKS_ALL)[series.symbol]
        self.in_use[series.symbol], owner.filtered[series] = series, None

    def keep_quoted(self, symbols: Sequence[str]) -> set[OptionClass]:
        """Lists series that the feed has just quoted, and on which nothing rests. Returns their classes."""
        owners = {self.declare(underlying_of(chain[0])) for chain in by_chain(symbols)}
        self._list(symbols, PICKS_NONE)
        return owners

    def _list(self, symbols: Sequence[str], picks: int) -> dict[str, int]:
        slots = self.board.take_up(symbols, picks)
        self.series.add(slots)
        for chain in by_chain(symbols):
            owner, its_own = self.classes[underlying_of(chain[0])], {one: slots[one] for one in chain}
            owner.series.add(its_own)
            if contract := parse_contract(chain[0]):
                table = owner.expiries.setdefault(contract.expiry, SeriesTable(self.find_series))
                table.add(its_own)
                table.roots.add(contract.root)
        return slots

    def slots_for(self, symbols: Sequence[str]) -> list[int]:
        """Returns the slots of some different symbols, and reserves one for each that has none."""
        listed = self.series.slots
        if listed.keys().isdisjoint(symbols):
            return self.board.reserve(symbols)
        reserved = iter(self.board.reserve([symbol for symbol in symbols if symbol not in listed]))
        return [listed.get(symbol) or next(reserved) for symbol in symbols]

    def slots_of(self, owner: OptionClass) -> Numbers:
        stock = np.array([owner.series.slots.get(owner.underlying, BLANK)])
        return np.concatenate([stock[stock != BLANK], *map(SeriesTable.slot_array, owner.expiries.values())])

    def in_listing_order(self, series: Iterable[Series]) -> list[Series]:
        return sorted(series, key=lambda one: self.board.listed_as.item(one.away.slot))

    def drop_series(self, series: Series) -> None:
        series.option_class.filtered.pop(series, None)
        del self.in_use[series.symbol]
        self.drop_unused(series.option_class, [series.symbol])
        series.away = AwayQuotes(self.board)

    def drop_unused(self, owner: OptionClass, symbols: Sequence[str]) -> None:
        """Forgets series of one expiry that are not `in_use`, with their away quotes."""
        self.board.release(symbols, list(map(self.series.slots.__getitem__, symbols)))
        self.series.remove(symbols)
        owner.series.remove(symbols)
        if contract := parse_contract(symbols[0]):
            owner.expiries[contract.expiry].remove(symbols)
            if not owner.expiries[contract.expiry]:
                del owner.expiries[contract.expiry]

    def drop_strategy(self, strategy: Strategy) -> None:
        del self.strategies[strategy.name], strategy.option_class.strategies[strategy.name]
        for series, _ in strategy.legs:
            series.strategies = tuple(other for other in series.strategies if other is not strategy)

    def drop_if_unwanted(self, series: Series) -> None:
        """Drops a series, and then its class, that existed only for orders, as after a mistyped symbol."""
        wanted = series.is_quoted or series.is_listed or series.strategies or not series.book.is_empty
        if not wanted and series.away.slot != BLANK:
            self.drop_series(series)
            if not (series.option_class.series or series.option_class.declared):
                del self.classes[series.option_class.underlying]
