"""Assigns the journal's own numbers to symbols.

Each source of quotes numbers them its own way. The journal numbers them afresh in each stretch, and writes
a name once, with the first batch that uses it.
"""

from collections.abc import Callable, Iterable
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from exchange.terms.quotes import Symbols

UNWANTED = -1
_UNSEEN = -1

Numbers = NDArray[np.int32]
SymbolFilter = Callable[[str], bool]


class SymbolNumbering:
    def __init__(self) -> None:
        self.symbols = Symbols()
        self._written = 0
        self._by_source = WeakKeyDictionary[Symbols, Numbers]()

    def of(self, source: Symbols, series: Numbers) -> Numbers:
        """Converts a source's symbol numbers to the journal's, and assigns new ones as needed."""
        known = self._by_source.get(source)
        if known is None or len(known) < len(source):
            room = np.full(2 * len(source), _UNSEEN, np.int32)  # Doubling keeps copies rare.
            if known is not None:
                room[: len(known)] = known
            known = self._by_source[source] = room
        ours = known.take(series)
        if ours.min() == _UNSEEN:
            new, names = source.among(series[ours == _UNSEEN])
            known[new] = self.symbols.number_all(names)
            ours = known.take(series)
        return ours

    def take_new_names(self) -> list[str]:
        names, self._written = self.symbols.names[self._written :], len(self.symbols)
        return names


def renumber(names: Iterable[str], wanted: SymbolFilter | None, symbols: Symbols) -> Numbers:
    """Returns each name's number in `symbols`, adding it if need be, or UNWANTED."""
    if wanted is None:
        return symbols.number_all(list(names))
    numbers = (symbols.number(name) if wanted(name) else UNWANTED for name in names)
    return np.fromiter(numbers, np.int32)
