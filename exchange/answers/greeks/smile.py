"""The series of one root and expiry, fitted together: their carry, and a volatility for each."""

from collections.abc import Iterator
from datetime import date
from functools import cached_property
from math import prod
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from exchange.answers.greeks import american, black
from exchange.answers.greeks.black import Flags, Floats, Greeks
from exchange.answers.greeks.carry import Carry, Dividend, Dividends, present_value
from exchange.answers.greeks.implied import Pairs, american_carry, european_carry
from exchange.answers.greeks.parity import Parity, parity
from exchange.market.series import OptionClass, Series
from exchange.terms import calendar
from exchange.terms.prices import DOLLAR
from exchange.terms.symbols import Contract

Places = NDArray[np.intp]

_YEAR_NS = black.DAYS_PER_YEAR * 86_400 * calendar.SECOND_NS
_LEAST_NS = 60 * calendar.SECOND_NS
_MOST_DOUBT = 0.005  # Of the underlying's price, which is the better forward when parity is vaguer.
_NEIGHBOURS_ASKED = 3
_NO_VOLATILITY = 1e-6
_HALF_CENT = 0.00501
_LEAST_TIME_VALUE = 0.001  # Of the underlying's price. With less, a cent moves the volatility too far.
_PRICED_ON_FUTURES = {"VIX"}


def contract_of(series: Series) -> Contract:
    assert series.contract is not None
    return series.contract


def smiles(option_class: OptionClass, expiry: date, now: int) -> Iterator["Smile"]:
    """One for each root, since roots can differ in what they deliver and in when they settle."""
    by_root: dict[str, list[Series]] = {}
    for series in sorted(option_class.options(expiry), key=attrgetter("symbol")):
        by_root.setdefault(series.symbol[:-15], []).append(series)
    return (Smile(listed, now) for listed in by_root.values())


def years_left(series: Series, now: int) -> float:
    """Calendar time to the price that it settles on. The last minute lasts until it has gone."""
    day = calendar.trading_day_on_or_before(contract_of(series).expiry)
    settles = calendar.open_of(day) if series.last_trading_day < day else calendar.close_of(day)
    return max(settles - now, _LEAST_NS) / _YEAR_NS


class Smile:
    """`series` are in the order of their symbols: calls and then puts, each by rising strike."""

    def __init__(self, series: list[Series], now: int) -> None:
        self.series = series
        self.now = now
        self.option_class = series[0].option_class
        self.is_american = self.option_class.settings.style == "american"
        self.years = years_left(series[0], now)
        self.contracts = [contract_of(one) for one in series]
        # As quoted, like a mark, so that a member's own orders and fills move no Greek.
        markets = [one.away.quoted() if one.is_quoted else one.nbbo() for one in series]
        self.strike = np.array([contract.strike for contract in self.contracts]) / DOLLAR
        self.right = np.array([1.0 if contract.right == "C" else -1.0 for contract in self.contracts])
        bid = np.array([market.bid or 0 for market in markets]) / DOLLAR
        ask = np.array([market.ask or np.nan for market in markets]) / DOLLAR
        self.has_bid = bid > 0
        self.width = ask - bid
        self.mid: Floats = np.where((self.width >= 0) & (self.strike > 0), (bid + ask) / 2, np.nan)
        calls = int(np.count_nonzero(self.right > 0))
        _, self._calls, puts = np.intersect1d(self.strike[:calls], self.strike[calls:], True, True)
        self._puts = puts + calls

    @cached_property
    def own_parity(self) -> Parity | None:
        strike, call, put, width = self._pairs
        return parity(strike, call - put, width, self.years)

    @cached_property
    def spot(self) -> float | None:
        """The price of what the series deliver, if that is known."""
        series, price = self.series[0], self.option_class.underlying_price
        return series.underlying_at(price) / DOLLAR if price and not series.has_unknown_deliverable else None

    @cached_property
    def shares_per_point(self) -> float:
        """How far what the series deliver moves when the stock moves by 1.00. Only a split changes it."""
        adjusted = self.series[0].deliverable
        return adjusted.shares / adjusted.multiplier if adjusted else 1.0

    @cached_property
    def dividends(self) -> Dividends:
        """Those with an ex-date after today and no later than the last trading day."""
        today, last = calendar.date_of(self.now), self.series[0].last_trading_day
        found = []
        for day, cash in sorted(self.option_class.dividends.items()):
            if today < day <= last:
                splits = prod(ratio for on, ratio in self.option_class.splits.items() if today < on <= day)
                paid = cash * float(splits) * self.shares_per_point / DOLLAR
                found.append(Dividend((calendar.open_of(day) - self.now) / _YEAR_NS, paid))
        return tuple(found)

    @cached_property
    def carry(self) -> Carry | None:
        """From the expiry's own prices; failing that the underlying's, and failing that a nearby expiry's."""
        own, spot, years, dividends = self.own_parity, self.spot, self.years, self.dividends
        if spot:
            if (stock := spot - present_value(dividends, 0.0)) <= 0:
                return None  # The price or the dividends must be wrong.
            if not own or own.doubt > max(_MOST_DOUBT * stock, abs(own.forward - stock) / 2):
                return Carry(years, stock, dividends=dividends)
        if self.option_class.underlying in _PRICED_ON_FUTURES:
            spot = None
        if own and self.is_american:
            return american_carry(own, years, spot, dividends, self._pairs)
        if own:
            return european_carry(own, years, spot, dividends)
        contract = self.contracts[0]
        others = sorted(self.option_class.expiries, key=lambda day: (abs(day - contract.expiry), day))
        for expiry in others[1 : 1 + _NEIGHBOURS_ASKED]:
            for other in smiles(self.option_class, expiry, self.now):
                if other.contracts[0].root == contract.root and other.own_parity and (near := other.carry):
                    stock = near.spot - present_value(dividends, near.rate)
                    return near._replace(years=years, stock=stock, dividends=dividends) if stock > 0 else None
        return None

    @cached_property
    def _pairs(self) -> Pairs:
        calls, puts = self._calls, self._puts
        usable = np.isfinite(self.mid[calls] - self.mid[puts]) & (self.has_bid[calls] | self.has_bid[puts])
        calls, puts = calls[usable], puts[usable]
        return Pairs(
            self.strike[calls], self.mid[calls], self.mid[puts], self.width[calls] + self.width[puts]
        )

    @cached_property
    def _twins(self) -> tuple[Places, Places]:
        """The series in the money that have the other right at their strike, and those others."""
        assert self.carry is not None
        above = self.strike[self._calls] > (self.carry.spot if self.is_american else self.carry.forward)
        return np.where(above, self._puts, self._calls), np.where(above, self._calls, self._puts)

    @cached_property
    def _time_value(self) -> Floats:
        assert self.carry is not None
        return self.mid - american.exercise_value(self.carry, self.strike, self.right)

    @cached_property
    def vol(self) -> Floats:
        """Each series' own. One in the money whose price says too little takes that of the other right."""
        if (carry := self.carry) is None:
            return np.full(len(self.series), np.nan)
        inside, outside = self._twins
        if self.is_american:
            vague = self._time_value < np.maximum(self.width / 2, _LEAST_TIME_VALUE * carry.stock)
            price = self.mid.copy()
            price[inside[vague[inside] & self.has_bid[outside] & np.isfinite(price[outside])]] = np.nan
            vol = american.implied_vol(carry, price, self.strike, self.right)
        else:
            vol = black.implied_vol(carry, self.mid, self.strike, self.right)
        vol[inside] = np.where(np.isnan(vol[inside]), vol[outside], vol[inside])
        return vol

    def vol_everywhere(self) -> Floats:
        """For adding up positions: gaps are filled from the strikes beside them."""
        vol, known = self.vol, np.flatnonzero(np.isfinite(self.vol))
        if self.carry is None:
            return vol
        if not len(known):  # What is priced at no more than its intrinsic value moves as shares do.
            intrinsic = self.right * (self.carry.forward - self.strike)
            return np.where(self.mid <= intrinsic + 1 / DOLLAR, _NO_VOLATILITY, np.nan)
        known = known[np.argsort(self.strike[known], kind="stable")]
        return np.where(np.isnan(vol), np.interp(self.strike, self.strike[known], vol[known]), vol)

    @cached_property
    def _at_exercise_value(self) -> Flags:
        """A midpoint under the exercise value may be noise, so a bid for the other right outranks it."""
        inside, outside = self._twins
        found = (self._time_value <= _HALF_CENT) & (self.mid > 2 * _HALF_CENT)
        found[inside[self.has_bid[outside] & np.isfinite(self.vol[outside])]] = False
        if self.spot:
            found |= (np.abs(self.mid - self.right * (self.spot - self.strike)) <= _HALF_CENT) & self.has_bid
        return found

    def greeks(self, vol: Floats, places: list[int] | slice = slice(None)) -> Floats:
        """Returns a row for each Greek, and a column for each of the series at `places`."""
        strike, right, vol = np.maximum(self.strike[places], 1e-9), self.right[places], vol[places]
        if self.carry is None:
            return np.full((len(Greeks._fields), len(vol)), np.nan)
        if not self.is_american:
            return np.array(black.greeks(self.carry, strike, right, vol))
        done = self._at_exercise_value[places]
        held = american.greeks(self.carry, strike, right, np.where(done, np.nan, vol))
        return np.where(done, american.exercised(right), held)
