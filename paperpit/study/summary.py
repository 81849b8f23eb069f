"""Summarises a replay in a few lines."""

from collections import Counter
from collections.abc import Iterator

from daemon.ledger.pipeline import Pipeline
from exchange.analysis.report.assumptions import Assumptions
from exchange.terms.calendar import in_trading_hours
from exchange.terms.codes import LIVE
from exchange.terms.events import Output, is_about_order, recorded
from exchange.terms.inputs import Input
from exchange.terms.quotes import Quotes
from feeds.counts import RowCounts, count_rows
from paperpit.study.caveats import Caveats
from paperpit.study.console import counted, new_york_time, rows_counted
from paperpit.study.report_words import assumptions

_ALWAYS_OPEN = "To trade on this data whatever its time, give --schedule always_open."


class Summary:
    """Tallies a run. Call `expect` before each input is applied, and `count` with the reported events."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._caveats = Caveats(pipeline.exchange.floor)
        self._rows, self._other_inputs = RowCounts(), 0
        self.assumptions = Assumptions()
        self._events: Counter[tuple[str, str]] = Counter()
        self._managed: set[tuple[str, str]] = set()  # These live orders have been booked as managed.
        self._repricings = 0
        self._turned_away = 0  # This counts IOC orders that came out of hours.
        self._untimed = 0  # This counts orders that came before the first timestamp.

    def expect(self, item: Input) -> None:
        self._caveats.expect(item)
        if isinstance(item, Quotes):
            count_rows(self._rows, item)
        else:
            self._other_inputs += 1

    def count(self, outputs: list[Output]) -> None:
        self._events.update((output["type"], str(output.get("reason") or "")) for output in outputs)
        events = recorded(outputs)
        self._caveats.count(events)
        for event in filter(is_about_order, events):
            key, reason = (event["member"], event["id"]), event.get("reason")
            self._untimed += event["type"] in ("accepted", "rejected") and not event["ts"]
            if event["type"] == "fill":
                self.assumptions.see(event, self._pipeline.exchange.floor.directory)
            if event["type"] == "booked":
                self._repricings += key in self._managed
                if reason:
                    self._managed.add(key)
            elif event["status"] not in LIVE:
                self._managed.discard(key)
                if reason == "ioc" and not event["filled"] and not in_trading_hours(event["ts"]):
                    self._turned_away += 1

    def lines(self, seconds: float) -> Iterator[str]:
        inputs = f"{rows_counted(self._rows)} and {counted(self._other_inputs, 'other input')}"
        yield f"Replayed {inputs} in {seconds:.1f} s, giving {counted(self._events.total(), 'event')}."
        yield from assumptions(self.assumptions.view(self._pipeline.exchange.floor.settings))
        yield from self._by_type()
        if any(kind in ("accepted", "rejected") for kind, _ in self._events):
            yield ""
            yield from self._behaviours()
        elif self._rows.quotes:
            yield "No orders were read. Give a file of them too, and it will be merged in by time."
        for note in self.notes():
            yield f"\n{note}"

    def _by_type(self) -> Iterator[str]:
        totals: Counter[str] = Counter()
        for (kind, _), number in self._events.items():
            totals[kind] += number
        for kind, total in totals.most_common():
            reasons = [f"{why} {n:,}" for (of, why), n in self._events.most_common() if of == kind and why]
            yield f"  {kind:20} {total:>9,}  {', '.join(reasons)}".rstrip()

    def _behaviours(self) -> Iterator[str]:
        converted, cancelled, rejected = (
            self._events[kind, "zero_bid"] for kind in ("converted", "cancelled", "rejected")
        )
        swept, expired = (self._events["cancelled", reason] for reason in ("protection_sweep", "expired"))
        yield f"Zero-bid sells    {converted:,} converted, {cancelled:,} cancelled, {rejected:,} rejected"
        yield f"Managed interest  {counted(self._repricings, 'repricing')}"
        yield f"Halts and closes  {swept:,} cancelled by the protection sweep, {expired:,} expired"

    def notes(self) -> Iterator[str]:
        pipeline = self._pipeline
        floor = pipeline.exchange.floor
        schedule, find_class = floor.settings.schedule, floor.directory.find_class
        states = Counter(
            find_class(order["underlying"]).state
            for order in pipeline.reader.orders(status="waiting")
            if order.get("stop_price") is None or order.get("triggered")  # A held stop is meant to wait.
        )
        if self._untimed and floor.started_ts:
            yield (
                f"{counted(self._untimed, 'order')} had no time, and so came before the market that starts at"
                f" {new_york_time(floor.started_ts)} New York.\nTo trade in that market, give each a `ts`."
                " For a table, --assume ts=TIME does that."
            )
        if waiting := states["preopen"] + states["close"]:
            if schedule != "calendar":
                why = "no `session` input has opened the market"
            elif floor.now:
                why = f"the data ends outside trading hours, at {new_york_time(floor.now)} New York"
            else:
                why = "nothing in the files has a time"
            yield f"{counted(waiting, 'order')} left waiting, because {why}.\n{_ALWAYS_OPEN}"
        if schedule == "calendar" and self._turned_away:
            turned_away = counted(self._turned_away, "IOC order")
            yield f"{turned_away} came outside trading hours, and could not trade.\n{_ALWAYS_OPEN}"
        if states["open"]:
            yield f"{counted(states['open'], 'order')} left waiting for a first quote: check the symbols."
        if floor.ignored_quotes:
            is_full = len(floor.directory.series) >= floor.settings.max_series
            why = "past max_series, or had expired" if is_full else "past their last close"
            yield f"{counted(floor.ignored_quotes, 'quote')} ignored, as their series were {why}."
        yield from self._caveats.notes()
