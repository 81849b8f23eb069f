"""Reads QuantConnect Lean's bars. Each series is a CSV without a header, described by its name in the zip.

A bar counts at its end, with its closing prices. Trade bars of a stock or an index become its quote too.
Trade bars become sales, and an option's quote bar also gives its best bid and offer.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from datetime import date, tzinfo
from functools import lru_cache
from itertools import chain, repeat
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from exchange.terms import sales
from exchange.terms.calendar import MILLISECOND_NS, NEW_YORK, SECOND_NS, close_of, date_of
from exchange.terms.inputs import Input
from exchange.terms.prices import HIGHEST_PRICE
from exchange.terms.products import PRODUCTS
from exchange.terms.quotes import KIND_CODES, Quotes
from exchange.terms.settings import class_defaults
from exchange.terms.symbols import underlying_of
from feeds import sale_rows, values
from feeds.bulk import Memo
from feeds.checks import Checks
from feeds.files.containers.text import DELIMITERS, split
from feeds.files.fields import quote_fields
from feeds.files.fields.numbers import tidy, ungrouped
from feeds.files.fields.times import DAY_NS, Times, ts_at
from feeds.files.part import Part
from feeds.files.source import is_option

# 20151224_goog_minute_quote_american_call_7500000_20160115.csv. A stock's name stops after the kind. Hourly
# and daily bars have dates in their rows, and no date or period in their names.
_NAME = re.compile(
    r"(?:(?P<day>[0-9]{8})_)?(?P<root>[a-z0-9.]+?)(?:_[0-9]{4})?(?:_(?P<period>second|minute|hour|daily))?"
    r"(?:_(?P<kind>quote|trade|openinterest))?"
    r"(?:_(?P<style>american|european)_(?P<right>call|put)_(?P<strike>[0-9]+)_(?P<expiry>[0-9]{8}))?\.csv"
)
_DATED_TRADE_BAR = re.compile(r"[0-9]{8} [0-9]{2}:[0-9]{2}(,[0-9.]+){5}")
_PERIODS_NS = {"second": SECOND_NS, "minute": 60 * SECOND_NS}
_HOUR_NS = 3600 * SECOND_NS
_QUOTE_CELLS, _TRADE_CELLS, _OPEN_INTEREST_CELLS = 11, 6, 2
_OPEN, _HIGH, _LOW, _CLOSE, _VOLUME = 1, 2, 3, 4, 5
_BID_SIZE, _ASK_LOW, _ASK_CLOSE, _ASK_SIZE = 5, 8, 9, 10
_DAILY = re.compile(r"\W*[0-9]{8} 00:00")
_IN_POINTS = re.compile(r"[^,]*(,[0-9]{1,5}\.[0-9]+){4},[0-9.]+")  # A stock's prices are scaled, and whole.
_CHICAGO = ZoneInfo("America/Chicago")  # Every index is stamped there. Their options are in New York time.
_NIGHT_NS = 6 * _HOUR_NS  # A day ends this long after midnight UTC, at 01:00 or 02:00 in New York.
_SETTLED_ON_THE_CLOSE = {
    one.underlying for one in PRODUCTS.values() if one.kind == "index" and not one.am_settled
}
_MOST_BARS_A_DAY = 86_400
_FIRST_LINES = 10
_BLANK, _BAD = -1, -2
_Numbers = NDArray[np.int64]


def matches(part: Part) -> bool:
    if not (name := _NAME.fullmatch(part.base_name)):
        return False
    if name["style"] or (name["day"] and name["period"]):
        return bool(name["kind"])
    return bool(_DATED_TRADE_BAR.fullmatch(part.head_lines[0]))


class _Column:
    """Parses one column's cells, with a cache because most repeat."""

    def __init__(self, name: str, parse: Callable[[str], int], *, required: bool = False) -> None:
        self._name, self._parse, self._required = name, parse, required
        self._values = Memo(self._value_or_bad, 50_000)

    def _value(self, cell: str) -> int:
        value = self._parse(text) if (text := tidy(cell)) else _BLANK
        if self._required and value <= 0:
            raise ValueError("missing")
        return value

    def _value_or_bad(self, cell: str) -> int:
        try:
            return self._value(cell)
        except ValueError:
            return _BAD

    def read(self, cells: list[str], checks: Checks) -> _Numbers:
        def cause(at: int) -> str:
            try:
                return str(self._value(cells[at]))
            except ValueError as error:
                return f"{self._name}: {error}"

        found = np.fromiter(map(self._values.__getitem__, cells), np.int64, len(cells))
        checks.fail(found == _BAD, cause)
        return found


def _count(cell: str) -> int:
    return values.whole(ungrouped(cell))


def _scaled(cell: str) -> int:
    return values.whole(ungrouped(cell), 0, HIGHEST_PRICE)  # Lean's unit is ours.


def _volume(cell: str) -> int:
    return min(values.whole(ungrouped(cell).partition(".")[0], 0, 2**62), values.MAX_SIZE)


def _lenient(parse: Callable[[str], int]) -> _Column:
    """Returns a column in which a bad cell is blank, so that it does not cost its bar the closing price."""

    def or_blank(cell: str) -> int:
        try:
            return parse(cell)
        except ValueError:
            return _BLANK

    return _Column("", or_blank)


_SCALED_EXTREMES, _INDEX_EXTREMES = _lenient(_scaled), _lenient(quote_fields.rounded_price)
_QUOTE_COLUMNS = {
    _CLOSE: _Column("bid close", _scaled),
    _BID_SIZE: _Column("bid size", _count),
    _ASK_CLOSE: _Column("ask close", _scaled),
    _ASK_SIZE: _Column("ask size", _count),
    _HIGH: _SCALED_EXTREMES,
    _ASK_LOW: _SCALED_EXTREMES,
}
_OPTION_COLUMNS = {
    _CLOSE: _Column("close", _scaled, required=True),
    **dict.fromkeys((_OPEN, _HIGH, _LOW), _SCALED_EXTREMES),
    _VOLUME: _Column("volume", _volume),
}
_STOCK_COLUMNS = _OPTION_COLUMNS | {_VOLUME: _lenient(_volume)}
_INDEX_COLUMNS = {
    _CLOSE: _Column("close", quote_fields.rounded_price, required=True),  # These are in points.
    **dict.fromkeys((_OPEN, _HIGH, _LOW), _INDEX_EXTREMES),
    _VOLUME: _Column("volume", lambda _: 0),  # Lean counts an index's ticks there.
}
_OPEN_INTEREST = _Column("open interest", _count)


@lru_cache(maxsize=4)
def _bar_ends(day: str | None, period: str | None, zone: tzinfo, length_ns: int) -> _Column:
    """Returns the parser of bars' end times. It is cached, since one day has thousands of series."""

    def from_midnight(cell: str) -> int:
        start_ns = values.whole(ungrouped(cell), 0, DAY_NS // MILLISECOND_NS) * MILLISECOND_NS
        return ts_at(date.fromisoformat(day or ""), start_ns, zone) + length_ns

    def dated(cell: str) -> int:
        if not re.fullmatch(r"[0-9]{8} [0-9]{2}:[0-9]{2}", cell):
            raise ValueError(f"{values.shown(cell)} is not like 20151224 09:00")
        times = Times(zone)
        return close_of(times.day(cell)) if cell.endswith("00:00") else times.ts(cell) + length_ns

    return _Column("time", from_midnight if day and period in _PERIODS_NS else dated, required=True)


class _Side(NamedTuple):
    prices: _Numbers
    sizes: _Numbers

    def kept(self, ended: NDArray[np.bool_], crosses: Callable[[_Numbers], NDArray[np.bool_]]) -> "_Side":
        """Fills each blank with the last value, unless a row since then has `ended` it or `crosses` it."""
        rows = np.arange(len(self.prices))
        last = np.maximum.accumulate(rows * (self.prices != _BLANK))
        dropped = np.maximum.accumulate(rows * (ended | crosses(self.prices[last])))
        stands = (dropped <= last) & (self.prices[last] > 0)
        return _Side(self.prices[last] * stands, self.sizes[last] * stands)


def _days(times: _Numbers) -> _Numbers:
    return (times - _NIGHT_NS) // DAY_NS


def _carried(bars: _Numbers) -> _Numbers:
    """Fills a blank side with its last value that day, unless that would lock or cross the other side.

    The rows are time, bid, its size, ask and its size. The first bar has no blank.
    """
    times, bids, bid_sizes, asks, ask_sizes = bars
    new_day = np.diff(_days(times), prepend=0) != 0
    bid = _Side(bids, bid_sizes).kept(new_day, lambda kept: (asks > 0) & (kept >= asks))
    ask = _Side(asks, ask_sizes).kept(new_day, lambda kept: (bids > 0) & (kept <= bids))
    return np.array([times, *bid, *ask])


def _cells(lines: list[str], first: int, width: int) -> tuple[list[str], Sequence[int], dict[int, str]]:
    """Returns the rows' cells end to end, their line numbers, and the faults of misshapen lines."""
    text = ",".join(lines)
    cells = text.split(",")
    if set(map(str.count, lines, repeat(","))) == {width - 1} and '"' not in text and all(cells[::width]):
        return cells, range(first, first + len(lines)), {}
    found, numbers, faults = [], [], {}
    for number, line in enumerate(lines, first):
        if not line.strip(f' "{DELIMITERS}') or line.startswith(("# ", "```", "sep=")):
            continue
        cells = split(line, max(DELIMITERS, key=line.count))
        if len(cells) >= width and not any(map(tidy, cells[width:])):
            found += cells[:width]
            numbers.append(number)
        else:
            faults[number] = f"{len(cells)} cells, and a Lean bar of this kind has {width}"
    return found, numbers, faults


def _bars(part: Part, width: int, columns: dict[int, _Column]) -> Iterator[_Numbers]:
    """Yields arrays of the good bars, with a row for each of `columns`, and reports the bad ones."""
    first = 1
    for block in part.blocks():
        lines = block.decode().split("\n")[:-1]
        cells, numbers, faults = _cells(lines, first, width)
        first += len(lines)
        checks = Checks(len(numbers))
        bars = np.array([column.read(cells[at::width], checks) for at, column in columns.items()])
        part.source.rows += len(numbers) + len(faults)
        faults |= {numbers[at]: why for at, why in checks.causes.items()}
        for number, cause in sorted(faults.items()):
            part.bad_row(number, cause)
        if checks.valid.any():
            yield bars[:, checks.valid]


class _Series(NamedTuple):
    """Describes one file's bars."""

    part: Part
    symbol: str
    ends: _Column
    bar_ms: int

    def quotes(self, times: _Numbers, *sides: _Numbers | int) -> Quotes:
        symbols = self.part.context.symbols
        columns = dict(zip(("bid", "bid_size", "ask", "ask_size"), sides, strict=True))
        series, venue = symbols.number(self.symbol), sale_rows.ANY_VENUE
        return Quotes.from_columns(len(times), symbols, ts=times, series=series, venue=venue, **columns)

    def others(self, kind: str, times: _Numbers, price: _Numbers | int, qty: _Numbers) -> Quotes:
        symbols = self.part.context.symbols
        series = symbols.number(self.symbol)
        return sale_rows.rows_of(symbols, KIND_CODES[kind], times, series, price, qty, bar_ms=self.bar_ms)


def _quote_bars(series: _Series) -> Iterator[Quotes]:
    last = np.zeros((5, 1), np.int64)
    for found in _bars(series.part, _QUOTE_CELLS, {0: series.ends} | _QUOTE_COLUMNS):
        bars, (highs, lows) = found[:5], found[5:]
        prices, sizes = bars[1::2], bars[2::2]
        if (sizeless := (prices > 0) & (sizes <= 0)).any():
            sizes[sizeless] = series.part.default_size(series.symbol)
        carried = _carried(np.hstack([last, bars]))
        last = carried[:, -1:]
        yield series.quotes(*carried[:, 1:])
        if is_option(series.symbol):
            bids, asks = carried[1], np.where(carried[3] > 0, carried[3], HIGHEST_PRICE)
            best = (
                (sales.BAR_BID, highs, sizes[0], highs > np.maximum(bids[:-1], bids[1:])),
                (sales.BAR_OFFER, lows, sizes[1], (lows > 0) & (lows < np.minimum(asks[:-1], asks[1:]))),
            )
            for kind, price, size, is_better in best:
                if len(at := np.flatnonzero(is_better & (size > 0))):
                    yield series.others(kind, bars[0, at], price[at], size[at])


def _with_official_closes(part: Part, blocks: Iterator[_Numbers]) -> Iterator[_Numbers]:
    """Gives the bar that ends at the close the day's last value, which is the index's official close.

    Options settle on that value, but it is known only once the stocks' closing auctions are in.
    """
    held = np.zeros((_TRADE_CELLS, 0), np.int64)  # The next block may continue the latest day.
    for block in chain(blocks, [None]):
        bars = held if block is None else np.hstack([held, block])
        *days, held = np.split(bars, np.flatnonzero(np.diff(_days(bars[0]))) + 1, axis=1)
        if block is None or held.shape[1] > _MOST_BARS_A_DAY:
            days, held = [*days, held], held[:, :0]
        for day in days:
            times, closes = day[:2]
            if len(times):
                at_the_close, official = times == close_of(date_of(int(times[0]))), closes[times.argmax()]
                if (closes[at_the_close] != official).any():
                    part.notice(
                        "the index's value at the bell is its official close, from the bars just after"
                    )
                    closes[at_the_close] = official
                yield day


def _trade_bars(series: _Series, columns: dict[int, _Column]) -> Iterator[Quotes]:
    part, symbol, symbols = series.part, series.symbol, series.part.context.symbols
    blocks = _bars(part, _TRADE_CELLS, {0: series.ends} | columns)
    for bars in _with_official_closes(part, blocks) if symbol in _SETTLED_ON_THE_CLOSE else blocks:
        times, closes, volumes = bars[0], bars[1], bars[5].clip(0)
        if not is_option(symbol):
            size = part.default_size(symbol)
            yield series.quotes(times, closes, size, closes, size)
        prices = bars[[2, 3, 4, 1]]
        yield sale_rows.of_bars(symbols, times, symbols.number(symbol), prices, volumes, series.bar_ms)[1]


def _open_interest(series: _Series) -> Iterator[Quotes]:
    for times, qty in _bars(series.part, _OPEN_INTEREST_CELLS, {0: series.ends, 1: _OPEN_INTEREST}):
        yield series.others(sales.OPEN_INTEREST, times[qty >= 0], 0, qty[qty >= 0])


def _is_index(part: Part, ticker: str) -> bool:
    """Returns True for a known index, or for prices with decimals: Lean has indexes that we do not."""
    if class_defaults(ticker).kind == "index":
        return True
    in_points = (_IN_POINTS.fullmatch(line) for line in part.head_lines)
    if found := any(bar and float(bar[1][1:]) % 1 for bar in in_points):
        part.notice(f"{ticker} has prices with decimals, so it is read as an index, in Chicago time")
    return found


def _symbol(name: re.Match[str]) -> str:
    if not name["style"]:
        return values.underlying(name["root"])
    root, expiry = quote_fields.root(name["root"]), date.fromisoformat(name["expiry"])
    return quote_fields.osi_symbol(root, expiry, quote_fields.right(name["right"]), int(name["strike"]))


def read(part: Part) -> Iterator[Input]:
    if not (name := _NAME.fullmatch(part.base_name)):
        raise part.refusal(
            "Lean's bars need the name that Lean gave them, such as 20151224_goog_minute_trade.csv"
        )
    try:
        symbol = _symbol(name)
    except ValueError as error:
        part.source.rows += 1
        part.bad_row(None, f"in its name, {error}")
        return
    if name["style"] == "european" and (fact := part.class_fact(underlying_of(symbol), "style", "european")):
        yield fact
    is_index = not is_option(symbol) and _is_index(part, symbol)
    zone, period = part.options.zone or (_CHICAGO if is_index else NEW_YORK), name["day"] and name["period"]
    if name["kind"] == "openinterest":  # It is a figure at one time, and not a bar.
        yield from _open_interest(_Series(part, symbol, _bar_ends(name["day"], period, zone, 0), 0))
        return
    length_ns = _PERIODS_NS.get(period, _HOUR_NS)
    is_daily = period not in _PERIODS_NS and any(map(_DAILY.match, part.head_lines[:_FIRST_LINES]))
    bar_ms = sale_rows.SESSION_MS if is_daily else length_ns // MILLISECOND_NS
    series = _Series(part, symbol, _bar_ends(name["day"], period, zone, length_ns), bar_ms)
    if name["kind"] == "quote":
        yield from _quote_bars(series)
    else:
        columns = _INDEX_COLUMNS if is_index else _OPTION_COLUMNS if is_option(symbol) else _STOCK_COLUMNS
        yield from _trade_bars(series, columns)
