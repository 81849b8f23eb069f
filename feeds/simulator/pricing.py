"""Option values: Black-Scholes on an SSVI smile (Gatheral and Jacquier), which admits no static arbitrage."""

from math import erfc, exp, log, sqrt
from typing import NamedTuple

INTEREST_RATE = 0.04
SESSIONS_PER_YEAR = 252
SESSION_S = 23_400

_ROOT_HALF = sqrt(0.5)


class Smile(NamedTuple):
    volatility: float  # At the money, for a year.
    skew: float  # From -1 to 1. Below zero, low strikes cost more.
    wings: float  # How fast volatility rises away from the money. Free of arbitrage up to 1.4.


def option_value(spot: float, strike: float, years: float, is_call: bool, smile: Smile) -> float:
    """The European value, in the units of `spot` and `strike`. There are no dividends."""
    volatility, skew, wings = smile
    present_strike = strike * exp(-INTEREST_RATE * years)
    moneyness = log(present_strike / spot)
    at_the_money = volatility * sqrt(years)
    tilt = wings * moneyness / at_the_money
    deviation = at_the_money * sqrt((1 + skew * tilt + sqrt(tilt * (tilt + 2 * skew) + 1)) / 2)
    d1 = deviation / 2 - moneyness / deviation
    call = (spot * erfc(-d1 * _ROOT_HALF) - present_strike * erfc((deviation - d1) * _ROOT_HALF)) / 2
    return call if is_call else call - spot + present_strike
