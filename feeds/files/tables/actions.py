"""Reads tables of splits and dividends into the run's histories, from which they are announced."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from datetime import date
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from exchange.terms.calendar import ONE_DAY, date_of, trading_day_on_or_after, ts_of
from exchange.terms.prices import CENT, DOLLAR, HIGHEST_PRICE, dollars
from exchange.terms.quotes import Quotes
from feeds import values
from feeds.files.fields import quote_fields
from feeds.files.fields.numbers import Ambiguous, tidy
from feeds.files.layouts.own import QUOTES
from feeds.files.part import Part, Row
from feeds.files.tables import quotes
from feeds.files.tables.columns import Columns, record_columns
from feeds.files.tables.names import ACTION, find, key
from feeds.files.tables.table import Table
from feeds.files.timeline.actions import History

_FACTORS = {name: name for name in ("date", "price_factor", "split_factor", "close")}
_YAHOO = {**ACTION, "date": "date datetime", "close": "close"}
_NEW_FOR_OLD = re.compile(r"([0-9]+)[ -]*(?::|/|for)[ -]*([0-9]+)", re.IGNORECASE)
_MORE_HEADER = ("ticker", "date", "datetime")  # `yf.download` has these where a row's date would be.
_ROUNDED = re.compile(r"inf|e\+(?!0*[0-5]$)", re.IGNORECASE)
_NOTHING = ("", "nan", "null", "none", "n/a", "na", "-")
_MILL = CENT // 10  # Lean's factors have seven places, which give a dividend to about this.
_UNLIKE = 1.4  # This is a little short of 3-for-2.

_Values = dict[str, Any]


class _Reader:
    def __init__(self, part: Part, table: Table, names: Mapping[str, str]) -> None:
        table.ragged = True
        self._part, self._table, self._columns = part, table, Columns(part, table, names)
        self.histories: dict[str | None, History] = {}

    def has(self, field: str) -> bool:
        return self._columns.position(field) is not None

    def rows(self, **parsers: Callable[[str], Any]) -> Iterator[tuple[int, _Values | None]]:
        """Yields each row's number and values, or None for a bad row. An empty cell gives no value."""
        part, table, columns = self._part, self._table, self._columns
        parsers |= {"date": self._day, "root": lambda cell: values.underlying(quote_fields.root(cell))}
        fields = {name: columns.required(name, parse) for name, parse in parsers.items() if self.has(name)}
        record_columns(part, table, columns.used)
        for batch in table.batches(columns.used):
            found: dict[int, _Values | None] = {}
            for line, cells in batch.rows():
                if key(cells[int(fields["date"].at)]) in _MORE_HEADER:
                    part.source.rows -= 1
                    continue
                try:
                    found[line] = {
                        name: field.parse(cell)
                        for name, field in fields.items()
                        if tidy(cell := cells[int(field.at)]).lower() not in _NOTHING
                        or name in ("date", "root")
                    }
                except ValueError as error:
                    batch.faults[line] = str(error)
                except Ambiguous as error:
                    raise part.refusal(str(error), line, table.unit) from None
            batch.report(part, table.unit)
            yield from sorted((found | dict.fromkeys(batch.faults)).items())

    def _day(self, cell: str) -> date:
        if not 1900 <= (day := self._table.times.day(cell)).year < 2100:
            raise ValueError(f"{day} is not between 1900 and 2099")
        return day

    def number(self, cell: str) -> float:
        try:
            number = float(self._table.numbers.plain(cell))
        except ValueError:
            number = math.nan
        if not (number == 0 or 1e-12 <= number <= 1e12):
            raise ValueError(f"{values.shown(cell)} is not a number from 0 up")
        return number

    def factor(self, cell: str) -> float:
        """Returns 0 for a factor too large to have been written exactly, whose row Lean also passes over."""
        return 0 if _ROUNDED.search(cell) else self.number(cell)

    def shares(self, cell: str) -> int:
        return values.whole(self._table.numbers.count(cell), 1, values.MOST_SPLIT_SHARES)

    def ratio(self, cell: str) -> Fraction | float:
        match = _NEW_FOR_OLD.fullmatch(cell)
        return Fraction(self.shares(match[1]), self.shares(match[2])) if match else self.number(cell)

    def bad_row(self, line: int, cause: str) -> None:
        self._part.bad_row(line, cause, self._table.unit)

    def note_empty(self, field: str, lines: list[int]) -> None:
        if lines:
            more = f" and {len(lines) - 1:,} more" if len(lines) > 1 else ""
            self._part.notice(
                f"the {field} is empty in {self._table.unit} {lines[0]}{more}, and counts as none"
            )

    def add(self, line: int, row: _Values) -> None:
        """Adds a row's split, and its dividend in dollars for a share after that split."""
        part, ticker, day = self._part, row.get("root"), row["date"]
        if (amount := round(row.get("dividend", 0) * DOLLAR)) > HIGHEST_PRICE:
            self.bad_row(line, f"the dividend is beyond the highest price, {dollars(HIGHEST_PRICE)}")
            return
        if ticker not in self.histories:
            self.histories[ticker] = History(part.source, part.base_name, ticker)
            part.context.actions.histories.append(self.histories[ticker])
        history, ratio = self.histories[ticker], row.get("split")
        by_day: dict[date, Any]
        for by_day, value in ((history.dividends, amount), (history.splits, ratio != 1 and ratio)):
            if value and by_day.get(day, value) != value:
                part.notice(f"two rows disagree about {day}, and the later one is used")
            if value:
                part.source.other_inputs += day not in by_day
                by_day[day] = value


def _read_own(part: Part, table: Table) -> Iterator[Row]:
    reader = _Reader(part, table, ACTION)
    shares, empty = reader.shares, []
    for line, row in reader.rows(dividend=reader.number, split=reader.ratio, new=shares, old=shares):
        if row and ("new" in row) != ("old" in row):
            reader.bad_row(line, "a split needs both new and old")
        elif row and not row.keys() & {"dividend", "split", "new"}:
            empty.append(line)
        elif row:
            reader.add(line, row | ({"split": Fraction(row["new"], row["old"])} if "new" in row else {}))
    reader.note_empty("dividend" if reader.has("dividend") else "split", empty)
    yield from ()


def _read_lean(part: Part, table: Table) -> Iterator[Row]:
    """A row is the last day before an ex-date. The action is the change to the next row's factors."""
    reader = _Reader(part, table, _FACTORS)
    rows = list(reader.rows(price_factor=reader.factor, split_factor=reader.factor, close=reader.number))
    for at, (line, row) in enumerate(rows):
        if row and (missing := sorted({"price_factor", "split_factor"} - row.keys())):
            reader.bad_row(line, f"{missing[0]}: missing")
        if not (row and row.get("price_factor") and row.get("split_factor")):
            rows[at] = line, None
    if all(row for _, row in rows):
        rows.sort(key=lambda numbered: (numbered[1] or {})["date"])
    for (line, row), (_, after) in pairwise(rows):
        if not (row and after):
            part.notice("the actions on either side of a row without factors are left out")
            continue
        ratio = after["split_factor"] / row["split_factor"]
        paid = 1 - row["price_factor"] / after["price_factor"]
        if paid < 0 or after["date"] < row["date"]:
            reader.bad_row(line, "the next row has an earlier date or a lower price factor")
            continue
        if paid and not row.get("close"):
            part.notice("rows without a reference price give no dividend")
        dividend = round(row.get("close", 0) * paid / ratio * DOLLAR / _MILL) * _MILL / DOLLAR
        ex_date = trading_day_on_or_after(row["date"] + ONE_DAY)
        reader.add(line, {"date": ex_date, "split": ratio, "dividend": dividend})
    if rows and (last := rows[-1][1]) and (last["price_factor"], last["split_factor"]) != (1, 1):
        part.notice("its last row's factors are not 1, so it may be cut short")
    yield from ()


def _read_yfinance(part: Part, table: Table) -> Iterator[Row]:
    """Reads a ticker's history, or that of each ticker in the columns that `yf.download` makes."""
    if find(table.keys, _YAHOO["date"]) is not None:
        yield from _read_history(part, table)
        return
    keys, rows, dates_at = table.keys, part.source.rows, table.keys.index("price")
    first_row = ["".join(table.sample(at)[:1]) for at in range(len(keys))]
    row = next((row for row in (*table.title, first_row) if "ticker" in map(key, row[dates_at:][:1])), None)
    if row is None:
        raise part.refusal(
            "its header starts with Price, as yf.download's does, and has no row for Ticker; for one stock,"
            " rename that column Date"
        )
    names = dict(enumerate(map(tidy, row)))
    actions = (at for at, name in enumerate(keys) if name in ("dividends", "stocksplits"))
    tickers = list(filter(None, dict.fromkeys(map(names.get, actions))))
    if not tickers:
        raise part.refusal("its row for Ticker names no stock under Dividends or Stock Splits")
    for name in tickers:
        try:
            ticker = values.underlying(quote_fields.root(name))
        except ValueError as error:
            raise part.refusal(f"Ticker: {error}") from None
        table.keys = [
            "date" if at == dates_at else one * (names.get(at) == name) for at, one in enumerate(keys)
        ]
        part.source.rows = rows
        yield from _read_history(part, table, ticker, is_alone=len(tickers) == 1)


def _read_history(part: Part, table: Table, named: str | None = None, is_alone: bool = True) -> Iterator[Row]:
    """Yahoo divides each dividend and price by every later split, so those in the file are undone."""
    reader = _Reader(part, table, _YAHOO)
    found = reader.rows(dividend=reader.number, split=reader.ratio, close=reader.number)
    rows = [(line, row | {"root": named} if named else row) for line, row in found if row]
    for field in filter(reader.has, ("dividend", "split")):
        reader.note_empty(field, [line for line, row in rows if field not in row])
    splits: dict[str | None, dict[date, float]] = {}
    for _, row in rows:
        if row.get("split"):
            splits.setdefault(row.get("root"), {})[row["date"]] = float(row["split"])
    closes: dict[str | None, dict[date, float]] = {}
    for line, row in rows:
        ticker, day = row.get("root"), row["date"]
        later = math.prod(ratio for ex_date, ratio in splits.get(ticker, {}).items() if ex_date > day)
        reader.add(line, row | {"dividend": min(row.get("dividend", 0) * later, HIGHEST_PRICE)})
        if row.get("close"):
            closes.setdefault(ticker, {})[day] = row["close"] * later
    part.notice(
        "dividends are multiplied by the later splits in this file, so it must have every split up to the"
        " day it was saved"
        if reader.has("split")
        else "it has no splits, so its dividends are too small if the stock has split since"
    )
    for ticker, by_day in closes.items():
        if (history := reader.histories.get(ticker)) and history.dividends:
            part.context.watchers.append(_compare_closes(part, history, by_day))
    if is_alone and key(part.options.columns.get("bid", "")) in filter(None, table.keys):
        yield from _prices_since(
            part, table, max((day for days in splits.values() for day in days), default=None)
        )
    elif find(table.keys, "close") is not None:
        part.notice("its prices are adjusted, and are not used as the stock's")


def _prices_since(part: Part, table: Table, last_split: date | None) -> Iterator[Row]:
    """Yields the quotes that --column asks for, except those that a split in the file has adjusted."""
    rows = part.source.rows
    if last_split:
        part.notice(f"its prices before {last_split} are adjusted for a split, and are not used")
    for item in quotes.read(part, table, QUOTES):
        if isinstance(item, Quotes) and last_split:
            yield item[np.flatnonzero(item.columns["ts"] >= ts_of(last_split))]
        else:
            yield item
    part.source.rows = rows


def _compare_closes(part: Part, history: History, closes: dict[date, float]) -> Callable[[Quotes], bool]:
    """Returns a check of the closes against the stock's first quote, which shows a split that they lack."""

    def watch(run: Quotes) -> bool:
        rows = run.columns
        own = rows[
            (rows["series"] == run.symbols.numbers.get(history.underlying or "", -1)) & (rows["bid"] > 0)
        ]
        for ts, bid in own[["ts", "bid"]].tolist():
            if close := closes.get(day := date_of(ts)):
                if 1 / _UNLIKE < bid / DOLLAR / close < _UNLIKE:
                    return False
                raise part.refusal(
                    f"with its splits undone it has {history.underlying} at {close:.2f} on {day}, and another"
                    f" file has {dollars(bid)}. If a split came after its last row, its dividends are wrong"
                    " too: save yfinance's `actions` instead, which has every split"
                )
        return not (len(own) and date_of(int(own["ts"][-1])) > max(closes))

    return watch


READERS = {"own": _read_own, "lean": _read_lean, "yfinance": _read_yfinance}
