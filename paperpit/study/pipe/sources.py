"""Opens what a piped exchange runs on: files, the simulator, or nothing."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from itertools import groupby, islice
from typing import Any, NamedTuple

from daemon.errors import BadUsage
from exchange.terms import calendar
from exchange.terms.events import Json
from exchange.terms.inputs import Input
from exchange.terms.quotes import Quotes
from feeds import values, wire
from feeds.files import Merged, Problem, ReadOptions, Source
from feeds.files.cache import cached_inputs
from paperpit.study.console import counted
from paperpit.study.input_files import sales_without_quotes

_MAX_DAYS = 1_000
_ORDERS_PER_S = 0.25
_LONGEST_STEP_S = 5  # In a thin market the steps cost more than the quotes.
_PROBLEMS_TOLD = 3
_RUNS_JOINED = 200
_WARM_UP_NS = 60 * calendar.SECOND_NS


def _tickers(value: Any) -> tuple[str, ...]:
    names = value.split(",") if isinstance(value, str) else value
    if not isinstance(names, list):
        raise ValueError("expected a list of tickers")
    return tuple(dict.fromkeys(values.underlying(name) for name in names))


def _positive(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0.001 <= value <= 10**7:
        raise ValueError(f"{values.shown(value)} is not a number above zero")
    return value


_SIMULATION: dict[str, Callable[[Any], object]] = {
    "seed": values.whole,
    "underlyings": _tickers,
    "series": values.whole,
    "venues": values.whole,
    "rate": _positive,
    "halts": values.whole,
    "members": values.flag,
    "start": values.timestamp,
    "days": partial(values.whole, low=1, high=_MAX_DAYS),
    "minutes": _positive,
}


def _in_long_runs(items: Iterable[Input]) -> Iterator[Input]:
    """Joins short runs of quotes, since each run costs the exchange as much as hundreds of quotes."""
    for are_quotes, group in groupby(items, lambda item: isinstance(item, Quotes)):
        if not are_quotes:
            yield from group
            continue
        while runs := [run for run in islice(group, _RUNS_JOINED) if isinstance(run, Quotes)]:
            yield Quotes.joined(runs)


def _simulated(options: Json) -> "Data":
    from feeds.simulator import BadScenario, Scenario, Simulator, timetable

    try:
        for name in options.keys() - _SIMULATION.keys():
            raise wire.BadInput(name, f"not an option{values.suggestion(name, _SIMULATION)}")
        given = {name: wire.parse(name, _SIMULATION[name], value) for name, value in options.items()}
        start, days, minutes = (given.pop(name, None) for name in ("start", "days", "minutes"))
        orders_per_s = _ORDERS_PER_S * given.pop("members", False)
        scenario = Scenario(orders_per_s=orders_per_s, longest_step_s=_LONGEST_STEP_S, **given)
    except (wire.BadInput, BadScenario) as error:
        raise BadUsage(f"the simulator's {error}") from None
    sessions = timetable.trading_days(start or calendar.ts_of(timetable.DEFAULT_DAY))
    sessions = islice(sessions, days or (_MAX_DAYS if minutes else 1))
    hours = list(timetable.cut(sessions, minutes * 60) if minutes else sessions)
    # The venues' opening quotes come one by one, and a bot's first look at a chain should find them all.
    warm_up_ns = min(_WARM_UP_NS, (hours[0].close - hours[0].open) // 2)
    return Data(_in_long_runs(Simulator(scenario, hours)), start_ts=hours[0].open + warm_up_ns)


class Data(NamedTuple):
    items: Iterator[Input] | None  # A sandbox has None.
    sources: Sequence[Source] = ()
    problems: Sequence[Problem] = ()
    start_ts: int = 0  # Set this to start later than the first moment.

    @property
    def is_cached(self) -> bool:
        """True if the quotes are mapped from the cache. It is known once the first input has been read."""
        return any(source.is_cached for source in self.sources)

    def notices(self) -> list[str]:
        """Returns what the readers skipped or assumed. It reveals rows still to come, so it is sent last."""
        told = [f"{source.name}: {notice}" for source in self.sources for notice in source.notices]
        told += sales_without_quotes(self.sources)
        if bad_rows := sum(source.bad_rows for source in self.sources):
            first = map(str, self.problems[:_PROBLEMS_TOLD])
            told.append(f"Skipped {counted(bad_rows, 'bad row')}: {'; '.join(first)}")
        return told


@contextmanager
def open_data(
    paths: Sequence[str], options: ReadOptions, simulation: Json | None, sandbox_ts: int, cache: bool = False
) -> Iterator[Data]:
    if not paths:
        yield Data(None, start_ts=sandbox_ts) if simulation is None else _simulated(simulation)
        return
    problems: list[Problem] = []
    if cache:
        sources: list[Source] = []
        with closing(cached_inputs(paths, options, sources, problems)) as items:
            yield Data(items, sources, problems)
        return

    def keep(problem: Problem) -> None:
        if len(problems) < _PROBLEMS_TOLD:
            problems.append(problem)

    with Merged(paths, options, on_problem=keep) as merged:
        yield Data(iter(merged), merged.sources, problems)
