"""Reads a table's rows as quotes and sales, by its layout."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice

import numpy as np

from exchange.terms.quotes import Quotes
from feeds.files.fields.numbers import Ambiguous
from feeds.files.fields.times import Times
from feeds.files.layouts.layout import Each, Layout, Rows
from feeds.files.part import Part, Row
from feeds.files.prefetch import prefetched
from feeds.files.tables import sales, strikes
from feeds.files.tables.batch import Batch, distinct
from feeds.files.tables.columns import Columns, record_columns
from feeds.files.tables.date_order import find_order
from feeds.files.tables.market import Side, Underlyings
from feeds.files.tables.names import QUOTE, SALES, find, when_saved
from feeds.files.tables.sales import Placed
from feeds.files.tables.series import Series
from feeds.files.tables.stamps import Stamps
from feeds.files.tables.table import Table
from feeds.files.tables.venues import Venues, conditions
from feeds.files.timeline.conflicts import Search, are_snapshots
from feeds.values import shown

_NUMBER = re.compile(r"\$?[0-9][0-9., ]*([eE][-+]?[0-9]+)?")
_YES = r"(?i:1|t|y)"


def _facts(part: Part, table: Table, layout: Layout) -> dict[str, str]:
    """Returns the fields that the file's name, title and footer give. --assume overrides them."""
    facts = layout.facts_of(part, table)
    if {"ts", "date"} & part.options.assume.keys():
        facts = {field: value for field, value in facts.items() if field not in ("ts", "date")}
    # They are in the vendor's own date order, whatever has been done to the rows.
    times = Times(table.times.zone, find_order=lambda: layout.date_order or part.options.date_order)
    try:
        if "ts" in facts and times.written(facts["ts"]).clock_ns is None and not facts["ts"].isdigit():
            facts["date"] = facts.pop("ts")
        for field in facts.keys() & {"ts", "underlying_ts"}:
            facts[field] = str(times.ts(facts[field]))
        if "date" in facts:
            facts["date"] = str(times.day(facts["date"]))
    except (ValueError, Ambiguous) as error:
        raise part.refusal(f"{error}; give its time as in --assume ts=2025-09-25T15:45") from None
    return facts


def _columns(part: Part, table: Table, layout: Layout, each: Each, facts: dict[str, str]) -> Columns:
    columns = Columns(part, table, {**QUOTE, **layout.columns, **each.columns}, facts, layout.ignore)
    columns.names_may_repeat, columns.respell = layout.names_repeat, layout.respell
    if each.right:  # A symbol that a call and a put share can only be their root.
        if not columns.has("root") and columns.is_named("symbol"):
            columns.positions["root"] = columns.position("symbol")
        columns.positions |= {"right": None, "symbol": None}
        columns.assumed["right"] = each.right
    if len(layout.each) > 1:  # A column that several quotes share cannot be one's own volume.
        columns.positions |= dict.fromkeys(SALES)
    for field, names in each.columns.items():  # --column cannot say which of a row's quotes it means.
        columns.positions[field] = find(table.keys, names)
    at = columns.position("root")  # A column called `underlying` holds its name, or else its price.
    if at is not None and table.keys[at] == "underlying" and any(map(_NUMBER.fullmatch, table.sample(at))):
        columns.positions["root"] = find(table.keys, "symbol ticker")
        if not columns.has("underlying_price"):
            columns.positions["underlying_price"] = at
    for field, at in when_saved(table.keys).items() if not columns.has("date") else ():
        if not columns.has(field) and field not in part.options.columns and "ts" not in columns.assumed:
            part.notice(
                f"{shown(table.names[at])} is read as the quotes' {'time' if field == 'ts' else field}"
            )
            columns.positions[field] = at
    table.times.find_order = partial(find_order, columns, layout.date_order)
    return columns


class _Reader:
    """Reads one quote from each row, after the underlying's quote if that is new."""

    def __init__(self, columns: Columns, layout: Layout, each: Each, underlyings: Underlyings) -> None:
        self.columns, self._part, self._underlyings = columns, columns.part, underlyings
        self._amendments = [amend(columns) for amend in (layout.amend, each.amend) if amend]
        self._sides = [Side(columns, layout, name) for name in ("bid", "ask") if layout.has_quotes]
        self._stamps = Stamps(columns)
        self.are_dates = self._stamps.are_dates
        self._sales = sales.readers(columns, layout, self._stamps.are_dates)
        self.series = Series(columns, layout)
        self._venues = Venues(columns, self._stamps.are_dates)
        self._condition = conditions(columns)
        self._new_moment = columns.matching("new_moment", _YES, "new_moment")
        self._stock = underlyings.prices(columns, layout)
        self._skips = [
            (columns.matching(*when, "rows to pass over"), why) for why, when in layout.skip.items()
        ]
        self._settings = [(columns.matching(*when, fact[0]), fact) for fact, when in layout.settings.items()]
        self._underlying_ts = int(columns.assumed.get("underlying_ts", 0))
        self._is_first = True

    def __call__(self, batch: Batch, facts: list[Row], sold: list[Placed]) -> Iterator[Placed]:
        """Yields the batch's quotes, and adds to `facts` and `sold`."""
        rows = self._rows(batch)
        sold += [placed for read in self._sales for placed in read(batch, rows)]
        if not self._sides:
            return
        for matching, (setting, value) in self._settings:
            if matching and (marked := matching(batch)).any():
                names = self._part.context.symbols.names
                for ticker in distinct(self._part.context.tickers(rows.series[marked]))[0]:
                    if ticker >= 0 and (fact := self._part.class_fact(names[ticker], setting, value)):
                        facts.append(fact)
        if self._stock:
            tickers = self._part.context.tickers(rows.series)
            bid, ask = self._stock(batch, tickers)
            if self._is_first:
                strikes.check(self._part, rows, bid, self.series.has_strike_column)
            yield self._underlyings.quotes(rows, tickers, bid, ask)
        elif self._is_first and self.series.has_strike_column:
            strikes.check_later(self._part, rows)
        self._is_first = False
        names = ["ts", "series", "bid", "bid_size", "ask", "ask_size", "venue", "condition"]
        quotes = Quotes.from_columns(
            len(batch),
            self._part.context.symbols,
            new_moment=self._new_moment(batch) if self._new_moment else 0,
            **{name: getattr(rows, name) for name in names},
        )
        kept = np.flatnonzero(rows.keep)
        yield kept, quotes if len(kept) == len(batch) else quotes[kept]

    def _rows(self, batch: Batch) -> Rows:
        faults_before, skipped = dict(batch.faults), np.zeros(len(batch), bool)
        for matching, why in self._skips:
            if matching and (marked := matching(batch)).any():
                self._part.notice(f"passed over {why}")
                skipped |= marked
        series, ts = self.series(batch), self._stamps(batch)
        sides = [side(batch, series) for side in self._sides] or [(np.zeros_like(ts),) * 2] * 2
        (bid, bid_size), (ask, ask_size) = sides
        if skipped.any():
            for line in set(batch.lines[skipped].tolist()) - faults_before.keys():
                batch.faults.pop(line, None)
        rows = Rows(
            keep=((series | ts | bid | ask) >= 0) & ~skipped,
            ts=ts,
            underlying_ts=np.full(len(batch), self._underlying_ts) if self._underlying_ts else ts,
            series=series,
            bid=bid,
            bid_size=bid_size,
            ask=ask,
            ask_size=ask_size,
            venue=self._venues(batch, ts, series),
            condition=batch.read(self._condition) if self._condition else 0,
        )
        for amend in self._amendments:
            amend(batch, rows)
        return rows


def _in_row_order(placed: list[Placed]) -> list[Placed]:
    """Joins the runs into at most one."""
    placed = [(rows, quotes) for rows, quotes in placed if len(quotes)]
    if len(placed) < 2:
        return placed
    rows = np.concatenate([rows for rows, _ in placed])
    order = np.argsort(rows, kind="stable")
    return [(rows[order], Quotes.joined([quotes for _, quotes in placed])[order])]


def read(part: Part, table: Table, layout: Layout) -> Iterator[Row]:
    """Yields a table's inputs. A bad call does not lose the put beside it."""
    with part.context.conflicts.search(part.source, part.context.symbols) as search:
        yield from _read(part, table, layout, search)


def _read(part: Part, table: Table, layout: Layout, search: Search) -> Iterator[Row]:
    facts, underlyings = _facts(part, table, layout), Underlyings(part)
    present = [each for each in layout.each if find(table.keys, each.columns.get("bid", "")) is not None]
    readers = [
        _Reader(_columns(part, table, layout, each, facts), layout, each, underlyings)
        for each in present or layout.each[:1]
    ]
    sift = layout.sift(readers[0].columns) if layout.sift else None
    any_quote = has_snapshots = False
    expects_snapshots = layout.has_snapshots or readers[0].are_dates
    may_have_snapshots = (expects_snapshots or layout.is_generic) and not readers[0].columns.has("new_moment")

    def used() -> dict[int, str]:
        return {at: field for reader in reversed(readers) for at, field in reader.columns.used.items()}

    batches = table.batches(used())  # Arrow splits the next while we read this one, unless the file is small.
    for number, batch in enumerate(chain(islice(batches, 2), prefetched(batches))):
        inputs: list[Row] = []
        if len(batch):
            sold: list[Placed] = []
            quoted = _in_row_order([found for reader in readers for found in reader(batch, inputs, sold)])
            for _, run in quoted:
                if may_have_snapshots and not any_quote:
                    has_snapshots = are_snapshots(run.columns, expects_snapshots)
                if has_snapshots:
                    search.add(run.columns)
                any_quote = True
            for rows, run in (*quoted, *sold):
                if len(run):
                    inputs += sift(batch, rows, run) if sift else [run]
        if not number:
            record_columns(part, table, used())
        batch.report(part, table.unit)
        yield from inputs
    if any_quote and not layout.has_stocks and not any(reader.series.any_option for reader in readers):
        part.notice("no option symbols: read as stock quotes (--column names an expiry, strike and right)")
