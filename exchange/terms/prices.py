"""Prices are integers in ten-thousandths of a dollar, and a side is the sign of its contracts.

Multiplying a price by a side makes "more aggressive" mean "greater" for buys and sells alike,
so each rule is written once.
"""

from dataclasses import dataclass
from decimal import Context, Decimal
from functools import lru_cache

from exchange.terms.codes import Side

SHARES_PER_LOT = 100

DOLLAR = 10_000
CENT = 100
HIGHEST_PRICE = 200_000 * DOLLAR  # Away quotes are stored in 32 bits.
_EXACT = Context(prec=60)

BUY = 1
SELL = -1
SIDES = (BUY, SELL)
SIDE_NAMES: dict[int, Side] = {BUY: "buy", SELL: "sell"}
SIGNS = {name: side for side, name in SIDE_NAMES.items()}

_RECENT = 4_096  # Prices recur, but sums of cash do not, and would take months to fill a large cache.


@lru_cache(maxsize=_RECENT)
def dollars(price: int) -> str:
    """Formats a price as a decimal string with two to four places."""
    whole, fraction = divmod(abs(price), DOLLAR)
    digits = f"{fraction:04d}".rstrip("0").ljust(2, "0")
    return f"{'-' if price < 0 else ''}{whole}.{digits}"


@lru_cache(maxsize=_RECENT)
def amount(text: str | None) -> int:
    """Reads back what `dollars` wrote. A missing amount is 0."""
    return int(Decimal(text).scaleb(4, _EXACT)) if text else 0


def dollars_or_none(price: int | None) -> str | None:
    return None if price is None else dollars(price)


@dataclass(frozen=True, slots=True)
class Grid:
    """Holds the minimum price variations (Rule 510): one step below 3.00, and another from there up."""

    low_step: int
    high_step: int

    def _step_at(self, price: int) -> int:
        return self.low_step if price < 3 * DOLLAR else self.high_step

    def holds(self, price: int) -> bool:
        return price % self._step_at(price) == 0

    def floor(self, price: int) -> int:
        return price - price % self._step_at(price)

    def ceil(self, price: int) -> int:
        return price + -price % self._step_at(price)

    def passive(self, price: int, side: int) -> int:
        """Returns the nearest grid price that is no more aggressive for `side`."""
        return self.floor(price) if side == BUY else self.ceil(price)

    def walk(self, price: int, steps: int) -> int:
        """Returns the price `steps` MPVs up (down if negative). Reaching the grid counts as a step."""
        return _walk(self.low_step, self.high_step, price, steps)


@lru_cache(maxsize=_RECENT)
def _walk(low_step: int, high_step: int, price: int, steps: int) -> int:
    grid = Grid(low_step, high_step)
    for _ in range(abs(steps)):
        price = grid.ceil(price + 1) if steps > 0 else grid.floor(price - 1)
    return price


GRIDS = {
    "penny_all": Grid(CENT, CENT),
    "penny": Grid(CENT, 5 * CENT),
    "standard": Grid(5 * CENT, 10 * CENT),
}
NET_PRICE_GRID = Grid(CENT, CENT)


def within(side: int, price: int, limit: int) -> bool:
    """True if an order on `side` with this limit may trade at `price`."""
    return side * price <= side * limit
