"""Parses compact OSI option symbols and stock tickers, and finds the class of each."""

import re
from collections.abc import Iterable
from datetime import date
from functools import lru_cache
from itertools import groupby
from operator import itemgetter
from sys import intern
from typing import NamedTuple

from exchange.terms.products import PRODUCTS

_OSI = re.compile(r"([A-Z0-9]{1,6})([0-9]{2})([0-9]{2})([0-9]{2})([CP])([0-9]{8})")
_PRICE_UNITS_PER_OSI_UNIT = 10


class Contract(NamedTuple):
    root: str
    expiry: date
    right: str  # "C" or "P"
    strike: int

    @property
    def symbol(self) -> str:
        return f"{self.root}{self.expiry:%y%m%d}{self.right}{self.strike // _PRICE_UNITS_PER_OSI_UNIT:08d}"


@lru_cache(maxsize=4096)
def _expiry(year: str, month: str, day: str) -> date:
    return date(2000 + int(year), int(month), int(day))


@lru_cache(maxsize=1 << 15)
def _strike(digits: str) -> int:
    return int(digits) * _PRICE_UNITS_PER_OSI_UNIT


@lru_cache(maxsize=1_024)
def parse_contract(symbol: str) -> Contract | None:
    """Returns a compact OSI symbol's contract, or None for a stock. Raises ValueError on a bad date."""
    match = _OSI.fullmatch(symbol)
    if match is None:
        return None
    root, year, month, day, right, strike = match.groups()
    # Shared, since there can be a million series and few roots, dates and strikes.
    return Contract(intern(root), _expiry(year, month, day), right, _strike(strike))


@lru_cache(maxsize=1 << 14)
def underlying_of_root(root: str) -> str:
    """Returns a root's class, ignoring the digit that ends an adjusted root or starts a FLEX one."""
    plain = root.strip("0123456789") or root
    return PRODUCTS[plain].underlying if plain in PRODUCTS else plain


def root_of(symbol: str) -> str:
    """Returns an option's root, or a ticker as it is. Fifteen characters follow the root."""
    return symbol[:-15] or symbol


def underlying_of(symbol: str) -> str:
    """Returns the class of a ticker or a compact option symbol, which has 15 characters after its root."""
    return underlying_of_root(root_of(symbol))


def by_chain(symbols: Iterable[str]) -> Iterable[list[str]]:
    """Groups options by their root and expiry, which are all but nine characters. A stock is by itself."""
    chains: dict[str, list[str]] = {}
    for start, alike in groupby(symbols, itemgetter(slice(-9))):
        if start:
            chains.setdefault(start, []).extend(alike)
        else:
            chains |= {ticker: [ticker] for ticker in alike}
    return chains.values()
