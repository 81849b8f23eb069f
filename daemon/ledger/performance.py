"""Measures what a report needs beside the curve: each day's close, peak margin and underlyings' prices."""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Mapping

from daemon.ledger.equity import EquityHistory, Point
from exchange.analysis.report.returns import Measured
from exchange.broker import margin
from exchange.broker.buying_power import blank_exposure, holding
from exchange.market.account import Position
from exchange.market.directory import Directory
from exchange.market.marks import stock_mark
from exchange.market.postings import Posted
from exchange.terms.calendar import ONE_DAY, date_of, is_trading_day, ts_of
from exchange.terms.symbols import underlying_of

_MOST_POSITIONS = 24  # Margin is slow to compute for more, so a larger account is measured once a day.


class PerformanceHistory(EquityHistory):
    """Also samples at each member's start and at the end of each day, whatever the step."""

    def __init__(self, starts: Mapping[str, int], step_ns: int) -> None:
        super().__init__(starts, step_ns)
        self.unquoted_days = Counter[str]()  # On so many, a member held an option with no quote at the close.
        self._starts = sorted(starts.values())
        self._day = range(0)  # These are the times in the day that was last asked about.
        self._closes = {member: dict[int, Point]() for member in starts}  # The key is the day's end.
        self._fills = {member: Counter[str]() for member in starts}  # The key is the underlying.
        self._peaks: dict[str, tuple[int, int | None]] = dict.fromkeys(starts, (0, None))
        self._unmeasured = set[str]()  # These members' margin may have changed.
        self._fixed: dict[str, int] = {}  # These members' requirement stands until their next event.
        self._prices: dict[str, list[tuple[int, int]]] = defaultdict(list)

    def measured(self, member: str, first: Point, last: Point, directory: Directory) -> Measured:
        """Returns a member's measurements. Its benchmark is the class in which it had the most fills."""
        self._measure_margin(member)
        closes = [first, *(point for point in self._closes[member].values() if point.ts < last.ts), last]
        if not self._fills[member]:
            return Measured(closes, *self._peaks[member])
        [(underlying, _)] = self._fills[member].most_common(1)
        prices = self._prices[underlying]
        prices = prices[max(0, bisect_right(prices, first.ts, key=lambda price: price[0]) - 1) :]
        return Measured(closes, *self._peaks[member], directory.find_class(underlying), prices)

    def _day_end(self, ts: int) -> int:
        if ts not in self._day:
            self._day = range(ts_of(day := date_of(ts)), ts_of(day + ONE_DAY))
        return self._day[-1]

    def _next_cut(self, ts: int) -> int:
        at = bisect_left(self._starts, ts)
        return min([self._day_end(ts), *self._starts[at : at + 1]])

    def _step_to(self, ts: int) -> None:
        if ts > self._day_end(self._now):
            self._sample()
            for member in tuple(self._unmeasured):
                self._measure_margin(member)
        super()._step_to(ts)

    def _close(self, close_ts: int) -> None:
        super()._close(close_ts)
        if is_trading_day(date_of(close_ts)):
            self.unquoted_days.update(filter(self._holds_an_unquoted_option, self._books))

    def _holds_an_unquoted_option(self, member: str) -> bool:
        listed = self._shadow.floor.directory.series
        held = (listed.get(symbol) for symbol, qty in self._books[member].held.items() if qty)
        return any(
            one and one.contract and one.symbol not in one.option_class.closing_markets for one in held
        )

    def _post(self, event: Posted) -> None:
        super()._post(event)
        self._fixed.pop(event["member"], None)
        if event["type"] == "fill":  # Legs settle one by one, and the margin in between means nothing.
            self._fills[event["member"]][event["underlying"]] += 1
            self._margin_moved(event["member"])

    def _sample(self) -> None:
        classes = self._shadow.floor.directory.classes
        for underlying in self._moved & classes.keys():
            if price := stock_mark(classes[underlying]):
                self._prices[underlying].append((self._now, price))
        super()._sample()

    def _add_point(self, member: str, point: Point) -> None:
        super()._add_point(member, point)
        self._closes[member][self._day_end(point.ts)] = point
        self._margin_moved(member)

    def _margin_moved(self, member: str) -> None:
        self._unmeasured.add(member)
        if len(self._books[member].held) <= _MOST_POSITIONS:
            self._measure_margin(member)

    def _measure_margin(self, member: str) -> None:
        """Raises the member's peak to its margin now. A class that is net long adds its value."""
        self._unmeasured.discard(member)
        values = defaultdict[str, int](int)
        for symbol, qty in self._books[member].held.items():
            unit = self._unit_value(symbol, qty)
            values[underlying_of(symbol)] += qty * (self._last_unit[member, symbol] if unit is None else unit)
        total = self._required(member) + sum(value for value in values.values() if value > 0)
        if total > self._peaks[member][0]:
            self._peaks[member] = total, self._now

    def _required(self, member: str) -> int:
        if member in self._fixed:
            return self._fixed[member]
        floor, by_class = self._shadow.floor, defaultdict[str, list[margin.Holding]](list)
        for symbol, qty in self._books[member].held.items():
            series, cost = floor.directory.find_series(symbol), qty * self._last_unit[member, symbol]
            by_class[series.option_class.underlying].append(holding(series, Position(qty, cost)))
        parts = []
        for underlying, held in by_class.items():
            terms = blank_exposure(floor, underlying)
            parts.append(margin.requirement(held, terms.underlying_price, terms.broad_index))
        total = sum(part.amount for part in parts)
        if all(part.is_fixed for part in parts):
            self._fixed[member] = total
        return total
