"""Computes members' profit and loss over time from a database.

Positions and cash come from the recorded fills and settlements, so they are what was reported under whichever
rules then ran. Marks come from a shadow exchange that has no orders, and gets the journal's settings and
the quotes of the series traded. So they follow the exchange's own rule, and cost little more than a scan.
"""

import time
from collections import defaultdict, deque
from collections.abc import Collection, Iterator
from dataclasses import asdict, dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daemon.ledger.journal import restored
from exchange.core import Exchange
from exchange.market import clearing
from exchange.market.marks import mark
from exchange.market.postings import POSTED, Posted, is_posted, posting_of
from exchange.recovery.rebuild.recorded import set_class_as_recorded
from exchange.terms.calendar import SECOND_NS, close_of, date_of
from exchange.terms.events import Event
from exchange.terms.inputs import Clock, Input, Session, SetClass, SetMember, SetSettings
from exchange.terms.quotes import Quotes, Symbols
from feeds import wire
from store.reader import Batch, Extent, Reader

# The shadow hears few of a class's quotes, so its silences mean nothing. The record says who was assigned.
_SHADOW_SETTINGS = {"stale_after_ms": 0, "early_assignment": "none"}
MINUTE_NS = 60 * SECOND_NS

_SETTING_TYPES = ("settings", "class", "member", "session", "split", "dividend")
_LOOK_BACK_NS = 5 * MINUTE_NS  # A newly traded series takes its market from quotes this recent.
_LONGEST_RUN = 100_000
_NEVER_TS = 2**63 - 1


class Point(NamedTuple):
    ts: int
    pnl: int  # This is net of fees. Equity is this plus the starting cash.


@dataclass(slots=True)
class _Books:
    cash: int = 0
    held: dict[str, int] = field(default_factory=dict)
    values: dict[str, int] = field(default_factory=dict)
    value: int = 0
    curve: list[Point] = field(default_factory=list)


class EquityHistory:
    """Keeps a point for each time step in which a member traded or a mark moved. It is not thread-safe."""

    def __init__(self, members: Collection[str], step_ns: int = MINUTE_NS) -> None:
        self.step_ns = step_ns
        self.unmarked_until_ts = 0  # Up to here the journal is pruned, so trade prices stand in for marks.
        self._books = {member: _Books() for member in members}
        self._shadow = Exchange()
        self._shadow.apply(SetSettings(changes=_SHADOW_SETTINGS))
        self._batch = self._seq = self._now = self._closed_ts = 0
        self._events = deque[Posted]()  # These have been read but not yet posted.
        self._refusals: list[Event] = []  # These are of changes to a multiplier.
        self._wanted: set[str] = set()
        self._holders: dict[str, set[str]] = defaultdict(set)
        self._last_unit: dict[tuple[str, str], int] = {}  # Values are per contract or share.
        self._moved: set[str] = set()
        self._traded: set[str] = set()

    def curve(self, member: str) -> list[Point]:
        return self._books[member].curve

    def starting_cash(self, member: str) -> int | None:
        return self._shadow.floor.starting_cash(member)

    def update(self, reader: Reader, timeout_s: float | None = None) -> bool:
        """Reads the commits since the last call. Returns False if it timed out and must be called again."""
        deadline_s = time.monotonic() + timeout_s if timeout_s is not None else float("inf")
        extent = reader.extent()
        self._read_events(reader, extent)
        if extent.first_batch > self._batch + 1:
            self._skip_pruned(reader, extent)
        for item in self._inputs(reader, extent, deadline_s):
            if isinstance(item, Quotes):
                self._apply_quotes(item)
            elif isinstance(item, Clock):  # One that is stamped with a close rings it, as when a run ends.
                self._post_until(item.ts, inclusive=True)
                if item.ts == self._next_close(self._now):
                    self._close(item.ts)
            else:
                self._post_until(item.ts)
                self._apply(item)
        self._sample()
        return self._batch >= extent.last_batch

    def _read_events(self, reader: Reader, extent: Extent) -> None:
        members, end = list(self._books), extent.last_seq + 1
        new: set[str] = set()
        for event in reader.events(type=POSTED, member=members, after_seq=self._seq, before_seq=end):
            assert is_posted(event)
            self._events.append(event)
            moves = posting_of(event, self._shadow.floor.directory).moves
            new.update((move.symbol for move in moves), [event["underlying"]])
        self._refusals += reader.events(reason="positions_open", after_seq=self._seq, before_seq=end)
        self._seq = extent.last_seq
        new -= self._wanted
        self._wanted |= new
        if new and self._now:
            for run in reader.quote_runs(new, self._now - _LOOK_BACK_NS, self._now):
                self._shadow.apply(run)

    def _skip_pruned(self, reader: Reader, extent: Extent) -> None:
        """Loads settings and markets from the snapshot at which a pruned journal starts."""
        snapshot = next((one for one in reader.snapshots() if one.batch >= extent.first_batch - 1), None)
        if snapshot is None:
            return
        floor = restored(reader, snapshot).floor
        classes = floor.directory.classes.values()
        settings: list[Input] = [SetSettings(changes=asdict(floor.settings))]
        settings += [SetClass(underlying=one.underlying, changes=asdict(one.settings)) for one in classes]
        settings += [SetMember(member=m, changes=asdict(floor.member(m).settings)) for m in self._books]
        for item in settings:
            self._apply(item)
        self._post_until(snapshot.ts)
        self._shadow.apply(Clock(ts=snapshot.ts))
        for one in classes:
            shadowed = self._shadow.floor.directory.declare(one.underlying)
            if one.state != shadowed.state:
                self._shadow.apply(Session(state=one.state, underlying=one.underlying))
            shadowed.splits, shadowed.dividends = one.splits, one.dividends
            shadowed.deliverables = one.deliverables
            shadowed.marks, shadowed.last = shadowed.marks | one.marks, one.last
        for symbol in sorted(self._wanted & floor.directory.series.keys()):
            series = floor.directory.series[symbol]
            if quotes := [(snapshot.ts, symbol, *quote[:6]) for quote in series.away]:
                self._shadow.apply(Quotes.of(quotes))
            self._moved.add(symbol)
        self._batch, self.unmarked_until_ts = snapshot.batch, snapshot.ts

    def _inputs(self, reader: Reader, extent: Extent, deadline_s: float) -> Iterator[Input]:
        """Yields the shadow exchange's inputs, joining small quote batches, then posts the last events."""
        selector, runs, count, now = _JournalFilter(self._wanted), list[Quotes](), 0, self._now
        for batch in reader.batches(after=self._batch):
            if batch.number > extent.last_batch:
                break
            for item in selector.select(batch):
                if isinstance(item, Quotes):
                    runs.append(item)
                    count += len(item)
                if runs and (count > _LONGEST_RUN or not isinstance(item, Quotes)):
                    yield Quotes.joined(runs)
                    runs, count = [], 0
                if not isinstance(item, Quotes):
                    yield item
            self._batch, now = batch.number, batch.last_ts
            if time.monotonic() > deadline_s:
                break
        if runs:
            yield Quotes.joined(runs)
        self._post_until(now, inclusive=True)

    def _apply(self, item: Input) -> None:
        if isinstance(item, SetSettings):  # The shadow sees few quotes, so it must not call a class stale.
            item = replace(item, changes=item.changes | _SHADOW_SETTINGS)
        if isinstance(item, SetClass):
            set_class_as_recorded(self._shadow, item, self._refusals)
        else:
            self._shadow.apply(item)

    def _apply_quotes(self, quotes: Quotes) -> None:
        """Applies quotes in slices that end at a step boundary, a close or the time of a fill."""
        times, names, start = quotes.columns["ts"], quotes.symbols.names, 0
        while start < len(times):
            self._post_until(ts := int(times[start]))
            last_ts = ts + -ts % self.step_ns if self._holders else int(times[-1])
            last_ts = min(last_ts, self._next_cut(ts), self._events[0]["ts"] if self._events else last_ts)
            last_ts = min(last_ts, self._next_close(ts))
            piece = quotes[start : (start := int(times.searchsorted(last_ts, "right")))]
            self._shadow.apply(piece)
            self._moved.update(map(names.__getitem__, set(piece.columns["series"].tolist())))
            self._now = piece.last_ts

    def _post_until(self, ts: int, *, inclusive: bool = False) -> None:
        """Posts the events recorded before `ts`, and samples at each step boundary on the way."""
        while self._events and self._events[0]["ts"] < ts + inclusive:
            event = self._events.popleft()
            self._move_to(event["ts"])
            self._post(event)
        self._move_to(ts)

    def _next_cut(self, ts: int) -> int:
        """Returns the first time from `ts` on that needs a sample, though no step may end there."""
        return _NEVER_TS

    def _next_close(self, ts: int) -> int:
        """Returns the close of that day, if it is still to come and anything is held."""
        close_ts = close_of(date_of(ts)) if ts and self._holders else 0
        return close_ts if ts <= close_ts > self._closed_ts else _NEVER_TS

    def _move_to(self, ts: int) -> None:
        if ts > (close_ts := self._next_close(self._now)):
            self._close(close_ts)
        self._step_to(ts)

    def _close(self, close_ts: int) -> None:
        """Rings the close, which can move the mark of an option that has had no quote all day."""
        self._closed_ts = close_ts
        if self._now < close_ts:
            self._sample()
        self._shadow.apply(Clock(ts=close_ts + 1))
        moved = {
            symbol
            for (member, symbol), unit in self._last_unit.items()
            if symbol not in self._moved
            and self._unit_value(symbol, self._books[member].held[symbol]) not in (None, unit)
        }
        if moved:
            self._step_to(close_ts)
            self._moved |= moved

    def _unit_value(self, symbol: str, qty: int) -> int | None:
        price = mark(series := self._shadow.floor.directory.find_series(symbol), qty)
        return None if price is None else price * series.multiplier

    def _step_to(self, ts: int) -> None:
        if ts > min(self._now + -self._now % self.step_ns, self._next_cut(self._now)):
            self._sample()
        self._now = max(self._now, ts)

    def _post(self, event: Posted) -> None:
        member, floor = event["member"], self._shadow.floor
        books = self._books[member]
        posting = posting_of(event, floor.directory)
        books.cash += posting.cash
        if event["ts"] > floor.now:  # A split or a dividend restates the shadow's marks at midnight.
            self._shadow.apply(SetSettings(ts=event["ts"], changes={}))
        self._moved.add(event["underlying"])
        for symbol, qty, unit_cost in posting.moves:
            if event["type"] == "adjusted":  # It is worth the same until it is next marked.
                worth = event["qty"] * self._last_unit[member, event["symbol"]]
                unit_cost = (
                    worth // qty if qty * event["qty"] > 0 else self._last_unit.get((member, symbol), 0)
                )
            books.held[symbol] = held = books.held.get(symbol, 0) + qty
            self._holders[symbol].add(member)
            self._last_unit[member, symbol] = unit_cost
            self._moved.add(symbol)
            # The exchange remembers a last mark only while someone holds the series.
            shadowed = floor.accounts[member].positions.get(symbol)
            if event["type"] == "fill" and (lag := held - (shadowed.qty if shadowed else 0)):
                floor.directory.keep(series := floor.directory.find_series(symbol))
                clearing.clear(floor, member, series, lag, unit_cost // series.multiplier)
        self._traded.add(member)

    def _sample(self) -> None:
        for symbol in self._moved & self._holders.keys():
            for member in tuple(self._holders[symbol]):
                books = self._books[member]
                if (qty := books.held[symbol]) and (unit := self._unit_value(symbol, qty)) is not None:
                    self._last_unit[member, symbol] = unit
                value = qty * self._last_unit[member, symbol]
                books.value += value - books.values.get(symbol, 0)
                books.values[symbol] = value
                self._traded.add(member)
                if not qty:
                    del books.held[symbol], books.values[symbol], self._last_unit[member, symbol]
                    self._holders[symbol].remove(member)
            if not self._holders[symbol]:
                del self._holders[symbol]
        for member in self._traded:
            books = self._books[member]
            self._add_point(member, Point(self._now, books.cash + books.value))
        self._moved.clear()
        self._traded.clear()

    def _add_point(self, member: str, point: Point) -> None:
        curve = self._books[member].curve
        if curve and -curve[-1].ts // self.step_ns == -point.ts // self.step_ns:
            curve.pop()  # The last sample was inside this step.
        curve.append(point)


class _JournalFilter:
    """Selects the journal's settings, closes and wanted quotes, stamped with when they were applied."""

    def __init__(self, wanted: set[str]) -> None:
        self._wanted = wanted
        self._passes = np.zeros(0, bool)  # The index is the journal's symbol number.

    def select(self, batch: Batch) -> Iterator[Input]:
        now = batch.first_ts
        for entry in batch.entries:
            if not isinstance(entry, Quotes):
                now = max(now, entry.get("ts", 0))
                is_close = entry["type"] == "clock" and entry["ts"] == close_of(date_of(now))
                if is_close or entry["type"] in _SETTING_TYPES:
                    yield wire.decode(entry | {"ts": now} if now else entry)
            elif len(entry):
                times = entry.columns["ts"]
                if entry.ts < now or not entry.is_in_order:  # Each row was applied at the latest time so far.
                    times = np.maximum.accumulate(np.maximum(times, now))
                passing = self._passing(entry.symbols).take(entry.columns["series"])
                (rows,) = (passing & entry.is_quote if entry.has_sales else passing).nonzero()
                if len(rows):
                    kept = entry[rows]
                    kept.columns["ts"], kept.columns["new_moment"][0] = times[rows], 1
                    yield kept
                now = times.item(-1)

    def _passing(self, symbols: Symbols) -> NDArray[np.bool_]:
        if new := symbols.names[len(self._passes) :]:
            self._passes = np.append(self._passes, np.fromiter(map(self._wanted.__contains__, new), bool))
        return self._passes
