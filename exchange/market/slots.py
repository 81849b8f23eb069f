"""Gives each symbol its slot, which is its place in the board's arrays.

A symbol gets one as soon as a batch names it, listed or not. Slots are reused, so nothing that is reported
may depend on them.
"""

from collections.abc import Sequence
from itertools import compress
from operator import not_
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from exchange.terms.quotes import Symbols

Numbers = NDArray[np.intp]

BLANK = 0  # The slot of every series that the exchange does not hold. Nothing is ever written to it.
DISCARD = 1  # Quotes that the exchange ignores are written to this slot, which nothing reads.


class Slots:
    def __init__(self) -> None:
        self.of: dict[str, int] = {}
        self.symbols = ["", ""]  # By slot. A free slot has no symbol.
        self.by_source = WeakKeyDictionary[Symbols, Numbers]()  # By a source's own numbers, or else BLANK.
        self._free: list[int] = []

    def assign(self, symbols: Sequence[str]) -> list[str]:
        """Gives a slot to each of some different symbols that has none, and returns those."""
        if new := list(compress(symbols, map(not_, map(self.of.get, symbols)))):
            if (more := len(new) - len(self._free)) > 0:
                self._free[:0] = range(len(self.symbols), len(self.symbols) + more)
                self.symbols += [""] * more
            for symbol, slot in zip(new, self._free[-len(new) :], strict=True):
                self.of[symbol], self.symbols[slot] = slot, symbol
            del self._free[-len(new) :]
        return new

    def array(self, symbols: Sequence[str]) -> Numbers:
        return np.fromiter(map(self.of.__getitem__, symbols), np.intp, len(symbols))

    def names(self, slots: Numbers) -> list[str]:
        return list(map(self.symbols.__getitem__, slots.tolist()))

    def free(self, is_unwanted: NDArray[np.bool_]) -> None:
        """Takes back the marked slots. No prepared batch may be played afterwards."""
        for slot in is_unwanted[: len(self.symbols)].nonzero()[0].tolist():
            if symbol := self.symbols[slot]:
                del self.of[symbol]
                self.symbols[slot] = ""
                self._free.append(slot)
        for known in self.by_source.values():
            named = known.astype(np.bool_).nonzero()[0]
            known[named[is_unwanted[known[named]]]] = BLANK
