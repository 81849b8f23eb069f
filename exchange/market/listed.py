"""Holds the listed series.

Most are quoted and expire without anyone asking about them. So a listed series is only a slot on the board,
and its `Series` is made when it is first looked up.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from exchange.market.board import UNLISTED, Board
from exchange.market.slots import BLANK, DISCARD, Numbers

if TYPE_CHECKING:
    from exchange.market.series import Series


@dataclass(slots=True)
class Expiry:
    """Holds the options of one class and expiry."""

    slots: Numbers = field(default_factory=lambda: np.zeros(0, np.intp))
    roots: set[str] = field(default_factory=set)  # Of all that it has ever had.


class Listed(Mapping[str, "Series"]):
    """Maps symbols to series, in the order of their listing."""

    def __init__(self, board: Board, make: Callable[[str, int], Series]) -> None:
        self.in_use: dict[str, Series] = {}  # Those that have been looked up.
        self._board, self._make = board, make

    def slot(self, symbol: str) -> int:
        """Returns a listed series' slot, or else BLANK."""
        slot = self._board.slots.of.get(symbol, BLANK)
        return BLANK if self._board.picks.item(slot) == UNLISTED else slot

    def get(self, symbol: str) -> Series | None:  # type: ignore[override]
        if (series := self.in_use.get(symbol)) is None and (slot := self.slot(symbol)):
            series = self.in_use[symbol] = self._make(symbol, slot)
            series.is_quoted = True
        return series

    def __getitem__(self, symbol: str) -> Series:
        if (series := self.get(symbol)) is None:
            raise KeyError(symbol)
        return series

    def __contains__(self, symbol: object) -> bool:
        return symbol in self.in_use or (isinstance(symbol, str) and self.slot(symbol) != BLANK)

    def __len__(self) -> int:
        return self._board.listed

    def __iter__(self) -> Iterator[str]:
        (slots,) = (self._board.picks != UNLISTED).nonzero()
        return iter(self.symbols_at(slots[slots != DISCARD]))

    def symbols_at(self, slots: Numbers) -> list[str]:
        return self._board.slots.names(slots[self._board.listed_as[slots].argsort()])

    def in_order(self, series: Iterable[Series]) -> list[Series]:
        return sorted(series, key=lambda one: self._board.listed_as.item(one.away.slot))
