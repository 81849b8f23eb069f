"""Finds each row's series from its symbol, or else from its root, expiry, right and strike."""

from collections.abc import Callable
from datetime import date, timedelta
from functools import cache

import numpy as np

from exchange.terms.calendar import monthly_expiry
from exchange.terms.prices import DOLLAR
from feeds import values
from feeds.bulk import Memo
from feeds.files.fields import quote_fields
from feeds.files.fields.quote_fields import PM_ROOTS
from feeds.files.layouts.layout import Layout
from feeds.files.source import is_option
from feeds.files.tables import strikes
from feeds.files.tables.batch import Batch, each_distinct
from feeds.files.tables.columns import BAD, EMPTY, Columns, Field, Ints, Mask

_SERIES_REMEMBERED = 2_000_000
_FIRST_EXPIRY = date(2000, 1, 1)
_THOUSANDTH = DOLLAR // 1000
# A series' parts are packed into one integer, in fields of these sizes, so that each is named only once.
_ROOTS, _DAYS, _STRIKES = 1 << 18, 1 << 16, 1 << 27


def _unless_empty(parse: Callable[[str], int]) -> Callable[[str], int]:
    return lambda cell: parse(cell) if cell else EMPTY


@cache
def _is_monthly(expiry: date) -> bool:
    """Returns True for a monthly expiry, which until 2015 was dated the Saturday."""
    return 0 <= (expiry - monthly_expiry(expiry.year, expiry.month)).days <= 2


class Series:
    """Reads each row's series number. A ticker with no expiry, right or strike is a stock."""

    def __init__(self, columns: Columns, layout: Layout) -> None:
        self._part, self._symbols = columns.part, columns.part.context.symbols
        self._spelling = layout.symbol(columns)
        self.any_option = self._any_stock = False
        self._symbol: Field[int] | None = None
        self._parts = self._has_strike = None
        if not (columns.has("expiry") or columns.has("strike")) or self._has_only_symbols(columns):
            field = "root" if columns.has("root") and not columns.has("symbol") else "symbol"
            self._symbol = columns.required(field, self._option_or_stock, _SERIES_REMEMBERED)
            self._has_strike = columns.optional("strike", lambda cell: int(bool(cell)))
            return
        if any(map(self._is_option, columns.sample("symbol"))):
            self._symbol = columns.required("symbol", self._option, _SERIES_REMEMBERED)
        self._parts = _Parts(columns, layout)

    @property
    def has_strike_column(self) -> bool:
        return self._symbol is None

    def __call__(self, batch: Batch) -> Ints:
        found = batch.read(self._symbol)
        if self._parts and (unnamed := found == EMPTY).any():
            found = np.where(unnamed, self._parts(batch, unnamed), found)
            self.any_option |= self._parts.any_option
        if self._any_stock and self._has_strike:
            is_stock = (found >= 0) & (self._part.context.tickers(found) < 0)
            misnamed = is_stock & (batch.read(self._has_strike) == 1)
            batch.fail(misnamed, "the row has a strike, and its symbol is not an option's")
            return np.where(misnamed, BAD, found)
        return found

    def _has_only_symbols(self, columns: Columns) -> bool:
        """Returns True if the symbols name the series, and the other columns would not be enough."""
        has_parts = all(map(columns.has, ("root", "expiry", "strike", "right")))
        has_parts &= columns.position("root") != columns.position("symbol")
        sample = columns.sample("symbol")
        return not has_parts and (any(map(self._is_option, sample)) or (columns.has("symbol") and not sample))

    def _is_option(self, cell: str) -> bool:
        try:
            return self._spelling(cell) is not None
        except ValueError:
            return False

    def _option(self, cell: str) -> int:
        symbol = cell if is_option(cell) and cell in self._symbols.numbers else self._spelling(cell)
        if symbol is None:
            return EMPTY
        self.any_option = True
        return self._symbols.number(symbol)

    def _option_or_stock(self, cell: str) -> int:
        number = self._option(cell)
        self._any_stock |= number == EMPTY
        return self._symbols.number(quote_fields.ticker(cell)) if number == EMPTY else number


class _Parts:
    def __init__(self, columns: Columns, layout: Layout) -> None:
        self._part, self._symbols = columns.part, columns.part.context.symbols
        self._roots: list[str] = []
        self._root_numbers: dict[str, int] = {}
        self._numbers = Memo(self._number, _SERIES_REMEMBERED)
        self._prefixes = Memo(self._prefix, _SERIES_REMEMBERED)
        self.any_option = False
        times, plain = columns.table.times, columns.table.numbers.plain
        scale = strikes.scale_of(columns, layout.strikes_in_thousandths)

        def days(cell: str) -> int:
            return (quote_fields.checked_expiry(times.day(cell)) - _FIRST_EXPIRY).days

        def thousandths(cell: str) -> int:
            return quote_fields.strike(plain(cell), scale) // _THOUSANDTH

        is_told = columns.is_named("symbol") or "symbol" in columns.assumed
        field = "symbol" if is_told and not columns.has("root") else "root"
        self._root = columns.required(field, self._root_number)
        field = "ticker" if columns.has("ticker") else field
        self._ticker = columns.required(field, lambda cell: self._symbols.number(quote_fields.ticker(cell)))
        self._expiry = columns.required("expiry", _unless_empty(days))
        self._strike = columns.required("strike", _unless_empty(thousandths))
        self._is_put = columns.required("right", _unless_empty(lambda cell: quote_fields.right(cell) == "P"))
        self._tells_pm = layout.pm_settled is not None
        self._is_pm = layout.pm_settled and columns.matching(*layout.pm_settled, "settlement")

    def __call__(self, batch: Batch, needed: Mask) -> Ints:
        fields = (self._expiry, self._is_put, self._strike)
        expiry, is_put, strike = parts = [batch.read(field, needed) for field in fields]
        is_stock = needed & (expiry == EMPTY) & (is_put == EMPTY) & (strike == EMPTY)
        needed = needed & ~is_stock
        root = batch.read(self._root, needed)
        for field, found in zip(fields, parts, strict=True):
            batch.fail(needed & (found == EMPTY), f"{values.shown(field.name)[1:-1]}: missing")
        is_pm = self._is_pm(batch) if self._is_pm else 0
        keys = (((root * _DAYS + expiry) * 2 + is_put) * 2 + is_pm) * _STRIKES + strike
        is_whole = needed & ((root | expiry | strike | is_put) >= 0)
        found = each_distinct(np.where(is_whole, keys, BAD), self._numbers.__getitem__)
        return np.where(is_stock, batch.read(self._ticker, is_stock), found) if is_stock.any() else found

    def _root_number(self, cell: str) -> int:
        if (root := quote_fields.root(cell)) not in self._root_numbers:
            if len(self._roots) == _ROOTS:
                raise ValueError(f"a file is limited to {_ROOTS:,} roots")
            self._root_numbers[root] = len(self._roots)
            self._roots.append(root)
        return self._root_numbers[root]

    def _number(self, key: int) -> int:
        chain, strike = divmod(key, _STRIKES)
        return self._symbols.number(f"{self._prefixes[chain]}{strike:08d}")

    def _prefix(self, key: int) -> str:
        """Returns the part of a symbol before its strike."""
        key, is_pm = divmod(key, 2)
        key, is_put = divmod(key, 2)
        root, expiry = self._roots[key // _DAYS], _FIRST_EXPIRY + timedelta(key % _DAYS)
        if self._tells_pm and root in PM_ROOTS and (is_pm or not _is_monthly(expiry)):
            self._part.notice(f"the {root} series that settle at the close have the root {PM_ROOTS[root]}")
            root = PM_ROOTS[root]
        elif root in PM_ROOTS and not _is_monthly(expiry):
            self._part.notice(
                f"some {root} expiries are not monthly: they settle at the open unless the root is"
                f" {PM_ROOTS[root]}"
            )
        self.any_option = True
        return f"{root}{expiry:%y%m%d}{'CP'[is_put]}"
