"""Counts a feed's rows by kind, since sales and open interest travel among the quotes."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from exchange.terms import sales
from exchange.terms.quotes import KIND_CODES, Quotes, is_among
from feeds.sale_rows import DAY


class Counts(Protocol):
    """Holds the counts that users see. A bar's best quotes are in none of them."""

    quotes: int
    sales: int
    open_interest: int


@dataclass(slots=True)
class RowCounts:
    quotes: int = 0
    sales: int = 0
    open_interest: int = 0


def count_rows(counts: Counts, run: Quotes) -> None:
    """Adds a run's rows to `counts`."""
    if not run.has_sales:
        counts.quotes += len(run)
        return
    kinds = run.columns["condition"].copy()
    is_idle = (kinds == DAY) & (run.columns[sales.QTY] == 0)  # A day with no volume had no sale.
    counts.quotes += int(np.count_nonzero(run.is_quote))
    counts.sales += int(np.count_nonzero(is_among(kinds, sales.SALE_CONDITIONS) & ~is_idle))
    counts.open_interest += int(np.count_nonzero(kinds == KIND_CODES[sales.OPEN_INTEREST]))
