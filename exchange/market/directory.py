"""Every class, series and strategy that the exchange knows.

Looking one up changes nothing: an unknown name gets a blank object, which stays only if it is
passed to `keep`. So queries and rejected orders leave no trace here.
"""

from exchange.inputs import Legs
from exchange.market.series import OptionClass, Series
from exchange.market.strategy import Strategy, StrategyLeg, canonical, strategy_name
from exchange.settings import ClassSettings, class_defaults
from exchange.symbols import parse_contract, underlying_of


class Directory:
    def __init__(self) -> None:
        self.classes: dict[str, OptionClass] = {}
        self.series: dict[str, Series] = {}
        self.strategies: dict[str, Strategy] = {}
        # The session state of classes not seen yet.
        self.regular_state = "preopen"
        self.late_state = "preopen"

    def find_class(self, underlying: str, settings: ClassSettings | None = None) -> OptionClass:
        if known := self.classes.get(underlying):
            return known
        settings = settings or class_defaults(underlying)
        return OptionClass(
            underlying, settings, self.late_state if settings.late_close else self.regular_state
        )

    def find_series(self, symbol: str) -> Series:
        if known := self.series.get(symbol):
            return known
        return Series(symbol, self.find_class(underlying_of(symbol)), parse_contract(symbol))

    def find_strategy(self, legs: Legs) -> tuple[Strategy, int]:
        """The strategy, and -1 if `legs` are its reverse (else 1)."""
        held, flip = canonical(legs)
        name = strategy_name(held)
        if known := self.strategies.get(name):
            return known, flip
        return Strategy(name, tuple(StrategyLeg(self.find_series(s), ratio) for s, ratio in held)), flip

    def keep_class(self, option_class: OptionClass) -> OptionClass:
        return self.classes.setdefault(option_class.underlying, option_class)

    def keep(self, instrument: Series | Strategy) -> None:
        if isinstance(instrument, Series):
            if instrument.symbol not in self.series:
                instrument.option_class = self.keep_class(instrument.option_class)
                self.series[instrument.symbol] = instrument.option_class.series[instrument.symbol] = (
                    instrument
                )
                instrument.set_wake_prices()
        elif instrument.name not in self.strategies:
            for series, _ in instrument.legs:
                self.keep(series)
                series.strategies += (instrument,)
                series.set_wake_prices()
            self.strategies[instrument.name] = instrument.option_class.strategies[instrument.name] = (
                instrument
            )

    def drop_series(self, series: Series) -> None:
        del self.series[series.symbol], series.option_class.series[series.symbol]

    def drop_strategy(self, strategy: Strategy) -> None:
        del self.strategies[strategy.name], strategy.option_class.strategies[strategy.name]
        for series, _ in strategy.legs:
            series.strategies = tuple(other for other in series.strategies if other is not strategy)
            series.set_wake_prices()
