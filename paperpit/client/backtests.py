"""Backtests and sandboxes are sessions whose exchange is a child process that moves only when told to."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from datetime import date, datetime
from typing import Any

import msgspec

from paperpit.client import arguments
from paperpit.client.arguments import Json, Price, Symbol, message
from paperpit.client.blotter import OrderState
from paperpit.client.child import Child, log
from paperpit.client.errors import BadInput, Closed
from paperpit.client.events import Event
from paperpit.client.markets import Chain
from paperpit.client.report import Report
from paperpit.client.session import Session
from paperpit.client.times import SECOND_NS, datetime_of
from paperpit.client.turns import Turns

File = str | os.PathLike[str]
Config = File | Mapping[str, Mapping[str, Any]]

_FLAGS = {"start": "from", "from_": "from", "end": "to", "columns": "column", "fee_per_contract": "fee"}
_NAMED_BY = {"members": ("member", "member"), "classes": ("class", "underlying")}
_CONSOLIDATED = "O"


@dataclass(frozen=True, slots=True)
class Simulator:
    """A seeded market for `backtest` to run on in place of files. docs/simulator.md describes it.

    It is thinner than `paperpit simulate` makes by default, so that a day passes in seconds.
    """

    underlyings: str | Sequence[str] = "SPY"
    days: int | None = None  # This counts trading days. It is 1 if `minutes` is also None.
    minutes: float | None = None
    start: date | str | None = None
    seed: int = 1
    series: int = 200
    venues: int = 2
    rate: float = 10  # This is in quotes per simulated second.
    halts: int = 0  # Each session has this many halts.
    members: bool = False  # True adds other members, who trade with yours.


class Backtest(Session):
    """A session on recorded or simulated quotes. Time stands still between calls that move it."""

    def __init__(self, start: Callable[[Callable[[list[Json]], None]], Child], member: str) -> None:
        super().__init__(member, "bot")
        self._child = start(self._blotter.on_reports)
        self._turns = Turns(self._child)
        self._closed_ts: int | None = None
        self._had_options: dict[str, bool] = {}  # It has a key for each class whose chain was asked for.

    def _chain(self, underlying: str, expiry: date | str | None, dte: int | None) -> Chain:
        chain = super()._chain(underlying, expiry, dte)
        self._had_options[chain.underlying] = self._had_options.get(chain.underlying) or bool(chain.expiries)
        return chain

    def _while_open(self) -> Turns:
        if self._closed_ts is not None:
            raise Closed()
        return self._turns

    def _request(self, messages: list[Json], underlying: str | None = None) -> list[Json]:
        return self._while_open().request(
            [{"tag": 0} | each if each.get("type") == "query" else each for each in messages]
        )

    def _now_ts(self) -> int:
        return self._child.now_ts if self._closed_ts is None else self._closed_ts

    def _known_ts(self) -> int:
        return self._child.last_ts if self._closed_ts is None else self._closed_ts

    def _advance(self, ts: int) -> None:
        self._request([{"type": "advance", "ts": ts}])

    def _step_times(self, step_ns: int) -> Iterator[int]:
        request = {"type": "wake", "step_ns": step_ns}
        while not (woken := self._while_open().wake(request))["ended"]:
            request["after_ts"] = woken["beat_ts"]
            request.setdefault("anchor_ts", woken["beat_ts"])
            yield woken["ts"]

    def _trading_from(self, ts: int) -> int | None:
        request = message("wake", step_ns=SECOND_NS, anchor_ts=ts or None, after_ts=ts - 1 if ts else None)
        woken = self._while_open().wake(request)
        return None if woken["ended"] else int(woken["ts"])

    def _wait(self, order: OrderState, timeout_ns: int | None) -> None:
        limit_ts = None if timeout_ns is None else self._now_ts() + timeout_ns
        self._request([message("wait", id=order.id, ts=limit_ts)])

    def _sentences(self, events: list[Event]) -> list[str]:
        return self._child.sentences(events)

    def _load_history(self) -> None:
        """Does nothing, since the session has received every event since the exchange began."""

    def announce_split(self, underlying: str, ex_date: date | str, new: int, old: int = 1) -> None:
        """Turns each `old` shares into `new` as `ex_date` begins. Raises BadInput if it has begun."""
        self._announce("split", underlying, ex_date, new=new, old=old)

    def announce_dividend(self, underlying: str, ex_date: date | str, amount: Price) -> None:
        """Pays `amount` on each share as `ex_date` begins. Raises BadInput if it has begun."""
        self._announce("dividend", underlying, ex_date, amount=amount)

    def _announce(self, kind: str, underlying: str, ex_date: date | str, **terms: object) -> None:
        request = message(kind, underlying=underlying, ex_date=arguments.day(ex_date), **terms)
        for answer in self._request([request]):
            if answer["type"] == "rejected":
                raise BadInput(self._sentences([Event(answer)])[0])

    def report(self) -> Report:
        return Report.of(self._request([{"type": "report"}])[-1])

    def close(self) -> None:
        self._closed_ts = self._known_ts()
        self._child.close()
        asked, self._had_options = self._had_options, {}
        if missing := [underlying for underlying, had in asked.items() if not had]:
            log.warning(
                "No option on %s had been quoted when its chain was asked for. `paperpit inspect FILE` shows"
                " what a file has.",
                " or ".join(missing),
            )

    def __repr__(self) -> str:
        state = "" if self._closed_ts is None else ", closed"
        kind, now = type(self).__name__.removeprefix("_Pooled"), datetime_of(self._known_ts())
        return f"<{kind} of {self.member} at {now:%Y-%m-%d %H:%M:%S}{state}>"


class Sandbox(Backtest):
    """A session with no data, in which the quotes are yours to set."""

    def set_quote(
        self,
        what: Symbol,
        bid: Price | None,
        ask: Price | None,
        size: int | None = None,
        *,
        bid_size: int | None = None,
        ask_size: int | None = None,
        venue: str = _CONSOLIDATED,
        condition: str | None = None,
    ) -> None:
        """Sets another venue's quote in an option or a stock. A price of 0 or None leaves that side empty.

        Each side is for `size`: by default 10 contracts, or 1,000 shares. Each call is a moment by itself.
        """
        sides: Json = {}
        for side, price, own_size in (("bid", bid, bid_size), ("ask", ask, ask_size)):
            sides[side] = 0 if price is None else price
            sides[f"{side}_size"] = size if own_size is None else own_size
        self._request(
            [message("quote", **arguments.subject(what), **sides, venue=venue, condition=condition)]
        )

    def set_quotes(
        self, markets: Mapping[Any, tuple[Price | None, Price | None]], size: int | None = None
    ) -> None:
        """Sets several bids and offers as one moment, so that no spread sees one leg move alone."""
        quotes = [
            message("quote", **arguments.subject(what), bid=bid or 0, ask=ask or 0, venue=_CONSOLIDATED)
            | message("quote", bid_size=size, ask_size=size)
            for what, (bid, ask) in markets.items()
        ]
        self._request([{"type": "moment", "quotes": quotes}])

    def set_session(self, state: str, underlying: str | None = None) -> None:
        """Moves one class, or all, to `preopen`, `open`, `halt` or `close`."""
        self._request([message("session", state=state, underlying=underlying)])

    def configure(self, /, *, cash: Price | None = None, **member_settings: Any) -> None:
        """Changes the member's settings, such as `fee_per_contract`. `cash` is its `starting_cash`."""
        settings = message("member", member=self.member, starting_cash=cash)
        self._request([settings | arguments.plain(member_settings)])


class _PooledSandbox(Sandbox):
    def close(self) -> None:
        self._closed_ts = self._known_ts()


def _text(value: object) -> str:
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, Iterable) and not isinstance(value, str):
        return ",".join(map(str, value))
    return value.isoformat() if isinstance(value, date) else str(value)


def _flags(options: Mapping[str, object]) -> Iterator[str]:
    """Converts keywords to flags of `paperpit pipe`, which validates them."""
    for name, value in options.items():
        flag = "--" + _FLAGS.get(name, name).replace("_", "-")
        if name == "config" and isinstance(value, Mapping):
            yield from (f"--set={msgspec.json.encode(setter).decode()}" for setter in _setters(value))
        elif isinstance(value, Mapping):
            yield from (f"{flag}={key}={_text(each)}" for key, each in value.items())
        elif value is not None and value is not False:
            yield flag if value is True else f"{flag}={_text(value)}"


def _setters(config: Mapping[str, Any]) -> Iterator[Json]:
    """Converts the tables of a config to input messages."""
    for section, table in arguments.plain(config).items():
        if section == "settings" and isinstance(table, dict):
            yield table | {"type": "settings"}
        elif (
            section in _NAMED_BY and isinstance(table, dict) and all(type(t) is dict for t in table.values())
        ):
            kind, key = _NAMED_BY[section]
            yield from (settings | {"type": kind, key: name} for name, settings in table.items())
        else:
            raise BadInput(
                f"config: {section!r} is not a table of settings, or of members' or classes' tables"
            )


def _assumptions(on_sales: bool | None, percent: int | None) -> Json:
    return {"fill_on_sales": on_sales, "no_fill_on_sales": on_sales is False, "spread_paid_percent": percent}


def _source(files: Sequence[File | Simulator]) -> list[str]:
    if len(files) == 1 and isinstance(files[0], Simulator):
        options = {name: value for name, value in asdict(files[0]).items() if value is not None}
        return [f"--simulate={msgspec.json.encode(options, enc_hook=arguments.plain).decode()}"]
    paths = [os.path.expanduser(file) for file in files if isinstance(file, str | os.PathLike)]  # noqa: PTH111
    if not paths or len(paths) < len(files):
        raise BadInput("give the paths of one or more files, or else one paperpit.Simulator()")
    return ["--", *paths]


def pipe_arguments(files: Sequence[File | Simulator], options: Mapping[str, Any]) -> list[str]:
    """Converts the files and keywords of `backtest` to the arguments of `paperpit pipe`."""
    assumed = _assumptions(options.get("fill_on_sales"), options.get("spread_paid_percent"))
    return [*_flags({**options, **assumed}), *_source(files)]


def backtest(
    *files: File | Simulator,
    member: str = "me",
    cash: Price | None = None,
    db: File | None = None,
    config: Config | None = None,
    schedule: str | None = None,
    fee: Price | None = None,
    overwrite: bool = False,
    fill_on_sales: bool | None = None,
    spread_paid_percent: int | None = None,
    cache: bool = False,
    **reading: Any,
) -> Backtest:
    """Opens a session at the first moment of any files that `paperpit replay` reads, or of a `Simulator`.

    `cash` turns on buying power, and `fee` is charged for each contract. `db` keeps the run for
    `paperpit view`, `report` and `verify`; one that holds a run already needs `overwrite`. `config` is a
    TOML file, or a dict of the same tables. `reading` takes replay's flags as keywords, such as `zone`,
    `underlyings`, `columns` and `strict`, with `start` and `end` for --from and --to.

    `fill_on_sales` and `spread_paid_percent` are the hopeful assumptions of docs/fills.md. `cache` keeps
    the files' sorted inputs on disk, so that the next backtest of the same files need not read them.
    """
    options = {"member": member, "cash": cash, "fee": fee, "db": db, "config": config, "schedule": schedule}
    options |= {"fill_on_sales": fill_on_sales, "spread_paid_percent": spread_paid_percent}
    flags = pipe_arguments(files, options | {"overwrite": overwrite, "cache": cache} | reading)
    return Backtest(lambda on_reports: Child(flags, on_reports), member)


def sandbox(
    *,
    member: str = "me",
    cash: Price | None = None,
    db: File | None = None,
    config: Config | None = None,
    schedule: str | None = None,
    fee: Price | None = None,
    overwrite: bool = False,
    start: datetime | str | None = None,
    fill_on_sales: bool | None = None,
    spread_paid_percent: int | None = None,
) -> Sandbox:
    """Opens an empty exchange, moved by `set_quote` and `advance`. The options are those of `backtest`.

    Unless `start` says otherwise it is 10:00 on Monday 5 January 2026, so the market is open.
    """
    options = {"member": member, "cash": cash, "fee": fee, "db": db, "config": config, "schedule": schedule}
    options |= _assumptions(fill_on_sales, spread_paid_percent)
    flags = list(_flags(options | {"overwrite": overwrite, "at": start}))
    return Sandbox(lambda on_reports: Child(flags, on_reports), member)


@contextmanager
def sandboxes() -> Iterator[Callable[[], Sandbox]]:
    """Yields a factory of sandboxes that reuse one process, which is far quicker to reset than to start."""
    child: Child | None = None

    def emptied(on_reports: Callable[[list[Json]], None]) -> Child:
        nonlocal child
        if child and child.is_idle:
            child.reset(on_reports)
        else:
            if child:
                child.close()
            child = Child([], on_reports)
        return child

    try:
        yield lambda: _PooledSandbox(emptied, "me")
    finally:
        if child:
            child.close()
