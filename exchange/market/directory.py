"""Holds every class, series and strategy that the exchange knows.

Looking one up changes nothing: an unknown name gets a blank object, which stays only if it is
passed to `keep`. So queries and rejected orders leave no trace here. Only the exchange's own thread may
look a series up, though, since that can make its object.
"""

from collections.abc import Sequence
from datetime import date

import numpy as np

from exchange.market.away import AwayQuotes
from exchange.market.board import PICKS_ALL, PICKS_NONE, UNLISTED, Board
from exchange.market.listed import Expiry, Listed
from exchange.market.series import OptionClass, Series
from exchange.market.slots import BLANK, Numbers
from exchange.market.strategy import Strategy, StrategyLeg, canonical, strategy_name
from exchange.terms.codes import State
from exchange.terms.inputs import Legs
from exchange.terms.settings import ClassSettings, class_defaults
from exchange.terms.symbols import Contract, by_chain, parse_contract, underlying_of


class Directory:
    def __init__(self) -> None:
        self.classes: dict[str, OptionClass] = {}
        self.board = Board()
        self.series = Listed(self.board, self._new_series)
        self.strategies: dict[str, Strategy] = {}
        # The session state of classes not seen yet.
        self.regular_state: State = "preopen"
        self.late_state: State = "preopen"

    def find_class(self, underlying: str, settings: ClassSettings | None = None) -> OptionClass:
        if known := self.classes.get(underlying):
            return known
        settings = settings or class_defaults(underlying)
        state = self.late_state if settings.late_close else self.regular_state
        return OptionClass(underlying, settings, state, self.series)

    def find_series(self, symbol: str) -> Series:
        return self.series.in_use.get(symbol) or self.series.get(symbol) or self._new_series(symbol, BLANK)

    def terms_of(self, symbol: str) -> Series:
        """Returns a series that is good only for its contract, class and multiplier. Any thread may ask."""
        return self.series.in_use.get(symbol) or self._new_series(symbol, BLANK)

    def _new_series(self, symbol: str, slot: int) -> Series:
        owner = self.find_class(underlying_of(symbol))
        return Series(symbol, owner, parse_contract(symbol), AwayQuotes(self.board, slot))

    def find_strategy(self, legs: Legs) -> tuple[Strategy, int]:
        """Returns the strategy, and -1 if `legs` are its reverse (else 1)."""
        held, flip = canonical(legs)
        name = strategy_name(held)
        if known := self.strategies.get(name):
            return known, flip
        return Strategy(name, tuple(StrategyLeg(self.find_series(s), ratio) for s, ratio in held)), flip

    def keep_class(self, option_class: OptionClass) -> OptionClass:
        return self.classes.setdefault(option_class.underlying, option_class)

    def declare(self, underlying: str, settings: ClassSettings | None = None) -> OptionClass:
        """Returns the class, creating it if need be, and marks it never to be dropped."""
        option_class = self.keep_class(self.find_class(underlying, settings))
        option_class.declared = True
        return option_class

    def keep(self, instrument: Series | Strategy) -> None:
        if isinstance(instrument, Series):
            if instrument.symbol not in self.series:
                self._keep_series(instrument)
        elif instrument.name not in self.strategies:
            for series, _ in instrument.legs:
                self.keep(series)
                series.strategies += (instrument,)
            self.strategies[instrument.name] = instrument
            instrument.option_class.strategies[instrument.name] = instrument

    def _keep_series(self, series: Series) -> None:
        series.option_class = owner = self.keep_class(series.option_class)
        self.board.take_up(slots := self.board.reserve([series.symbol]), PICKS_ALL)
        _add_to_expiry(owner, series.contract, slots)
        series.away.slot = slots.item()
        self.series.in_use[series.symbol], owner.filtered[series] = series, None

    def keep_quoted(self, symbols: Sequence[str]) -> set[OptionClass]:
        """Lists series that the feed has just quoted, and on which nothing rests. Returns their classes."""
        owners = set()
        self.board.take_up(self.board.slots.array(symbols), PICKS_NONE)
        for chain in by_chain(symbols):
            owners.add(owner := self.declare(underlying_of(chain[0])))
            _add_to_expiry(owner, parse_contract(chain[0]), self.board.slots.array(chain))
        return owners

    def drop_series(self, series: Series) -> None:
        expiry = series.contract.expiry if series.contract else None
        self.drop_slots(series.option_class, expiry, np.array([series.away.slot]))

    def drop_slots(self, owner: OptionClass, expiry: date | None, slots: Numbers) -> None:
        """Forgets some series of one expiry, or the stock, with their away quotes."""
        for symbol in self.series.in_use.keys() & self.board.slots.names(slots):
            series = self.series.in_use.pop(symbol)
            series.away = AwayQuotes(self.board)
            owner.filtered.pop(series, None)
        self.board.release(slots)
        if expiry:
            left = owner.expiries[expiry]
            left.slots = left.slots[self.board.picks[left.slots] != UNLISTED]
            if not len(left.slots):
                del owner.expiries[expiry]

    def drop_strategy(self, strategy: Strategy) -> None:
        del self.strategies[strategy.name], strategy.option_class.strategies[strategy.name]
        for series, _ in strategy.legs:
            series.strategies = tuple(other for other in series.strategies if other is not strategy)

    def drop_if_unwanted(self, series: Series) -> None:
        """Drops a series, and then its class, that existed only for orders, as after a mistyped symbol."""
        wanted = series.is_quoted or series.is_listed or series.strategies or not series.book.is_empty
        if not wanted and series.away.slot != BLANK:
            self.drop_series(series)
            if not ((owner := series.option_class).expiries or owner.stock or owner.declared):
                del self.classes[owner.underlying]


def _add_to_expiry(owner: OptionClass, contract: Contract | None, slots: Numbers) -> None:
    if contract:
        expiry = owner.expiries.setdefault(contract.expiry, Expiry())
        expiry.slots = np.concatenate([expiry.slots, slots])
        expiry.roots.add(contract.root)
