"""Defines the tables that list series by symbol: the exchange's, a class's and an expiry's.

Most series are quoted and expire without anyone asking about them. So a table holds only each one's board
slot, and the `Series` itself is made when it is first looked up.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from exchange.market.board import Numbers

if TYPE_CHECKING:
    from exchange.market.series import Series

_NONE: dict[str, Series] = {}


class SeriesTable(Mapping[str, "Series"]):
    __slots__ = ("_array", "_find", "roots", "slots")

    def __init__(self, find: Callable[[str], Series] = _NONE.__getitem__) -> None:
        """`find` returns the one `Series` of a listed symbol."""
        self.slots: dict[str, int] = {}  # In the order of listing.
        self.roots: set[str] = set()  # An expiry's table has those of every series that it has listed.
        self._find = find
        self._array: Numbers | None = None

    def __getitem__(self, symbol: str) -> Series:
        if symbol not in self.slots:
            raise KeyError(symbol)
        return self._find(symbol)

    def get(self, symbol: str) -> Series | None:  # type: ignore[override]
        return self._find(symbol) if symbol in self.slots else None

    def __contains__(self, symbol: object) -> bool:
        return symbol in self.slots

    def __iter__(self) -> Iterator[str]:
        return iter(self.slots)

    def __len__(self) -> int:
        return len(self.slots)

    def add(self, slots: dict[str, int]) -> None:
        self.slots |= slots
        self._array = None

    def remove(self, symbols: Iterable[str]) -> None:
        deque(map(self.slots.pop, symbols), maxlen=0)
        self._array = None

    def slot_array(self) -> Numbers:
        if self._array is None:
            self._array = np.fromiter(self.slots.values(), np.intp, len(self.slots))
        return self._array
