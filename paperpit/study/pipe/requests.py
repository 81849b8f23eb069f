"""Answers the pipe's messages: those of MQTT, and a few that move time or ask for text."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from daemon.ledger.bars import History
from daemon.mqtt import history_requests
from daemon.mqtt.order_gate import MEMBER_TYPES
from daemon.mqtt.payloads import Outgoing, check_nesting
from exchange.day.expiry import has_expired
from exchange.terms.calendar import SECOND_NS
from exchange.terms.events import Json, Output
from exchange.terms.inputs import AdminInput, MemberInput
from exchange.terms.quotes import Quotes
from feeds import values, wire
from feeds.wire import BadInput
from paperpit.study.console import new_york_time
from paperpit.study.pipe import rendering
from paperpit.study.pipe.sources import Data
from paperpit.study.pipe.stepper import Stepper

_NEVER_OPEN = (
    "The bot never had a turn: no market was open and quoted in what was left of the data. "
    "For data from outside trading hours, set the schedule to always_open."
)


def _objects(value: object) -> list[Json]:
    if not (isinstance(value, list) and all(isinstance(each, dict) for each in value)):
        raise ValueError("expected a list of objects")
    return value


def _texts(value: object) -> list[str]:
    if not (isinstance(value, list) and all(isinstance(each, str) for each in value)):
        raise ValueError("expected a list of strings")
    return value


_FIELDS: dict[str, Callable[[Any], Any]] = {
    "ts": values.timestamp,
    "anchor_ts": values.timestamp,
    "after_ts": values.timestamp,
    "step_ns": partial(values.whole, low=1_000, high=3_650 * 86_400 * SECOND_NS),
    "id": values.order_id,
    "account": lambda value: _objects([value])[0],
    "note": str,
    "arguments": _texts,
    **dict.fromkeys(("events", "curve", "quotes"), _objects),
}


def refusal(message: object, error: BadInput) -> Json:
    """Returns an `error` answer in the daemon's form."""
    given = message if isinstance(message, dict) else {}
    echoed = {key: given[key] for key in ("id", "new_id", "tag") if isinstance(given.get(key), str | int)}
    return {"type": "error", **echoed, "reason": "bad_input", "field": error.field, "cause": error.cause}


class Requests:
    def __init__(self, stepper: Stepper, data: Data) -> None:
        self.ending: str | None = None  # It becomes "quit" or "reset" on request.
        self.next_arguments: list[str] | None = None  # A restart is a quit that sets these.
        self._stepper = stepper
        self._data = data
        self._history = History()
        self._told = set[str]()
        # Each type has a handler, required fields and optional fields.
        self._own: dict[str, tuple[Callable[..., Awaitable[Json]], tuple[str, ...], tuple[str, ...]]] = {
            "ping": (self._ping, (), ()),
            "advance": (self._advance, ("ts",), ()),
            "wait": (self._wait, ("id",), ("ts",)),
            "wake": (self._wake, ("step_ns",), ("anchor_ts", "after_ts")),
            "explain": (self._explain, ("events",), ()),
            "report": (self._report, (), ("account", "events", "curve", "note")),
            "moment": (self._moment, ("quotes",), ()),
            "reset": (self._reset, (), ()),
            "restart": (self._restart, ("arguments",), ()),
            "quit": (self._quit, (), ()),
        }

    async def answer(self, message: object) -> list[Outgoing]:
        """Handles a message, and returns the member's events that it caused, followed by its answers."""
        answers: list[Json] | list[Output]
        try:
            kind = message.get("type") if isinstance(message, dict) else None
            if isinstance(message, dict) and isinstance(kind, str) and kind in self._own:
                answers = await self._handle(kind, message)
            elif isinstance(message, dict) and isinstance(kind, str) and kind in history_requests.FIELDS:
                answers = [await self._bars_or_sales(kind, message)]
            else:
                answers = await self._input(message)
        except BadInput as error:
            answers = [{**refusal(message, error), "ts": self._stepper.now}]
        return [*self._stepper.take_reports(), *answers]

    async def _handle(self, kind: str, message: Json) -> list[Json]:
        handler, required, optional = self._own[kind]
        for name in message.keys() - {"type", "tag", *required, *optional}:
            raise BadInput(name[:60], f"not a field of {kind}{values.suggestion(name, required + optional)}")
        for name in required:
            if message.get(name) is None:
                raise BadInput(name, "missing")
        tag = None if message.get("tag") is None else wire.parse("tag", values.tag, message["tag"])
        given = [name for name in required + optional if message.get(name) is not None]
        answer = await handler(**{name: wire.parse(name, _FIELDS[name], message[name]) for name in given})
        return [*self._notices(answer), {**answer, "ts": self._stepper.now, "tag": tag}]

    def _notices(self, answer: Json) -> list[Json]:
        if not (answer.get("ended") or self.ending):
            return []
        never_open = answer.get("ended") and self._stepper.has_data and not self._stepper.has_traded
        new = [
            text for text in self._data.notices() + [_NEVER_OPEN] * bool(never_open) if text not in self._told
        ]
        self._told.update(new)
        return [{"type": "notice", "ts": self._stepper.now, "text": text} for text in new]

    async def _bars_or_sales(self, kind: str, message: Json) -> Json:
        stepper = self._stepper
        request = history_requests.decode(kind, message, stepper.member)
        await stepper.run.finish()  # They are read from the journal.
        await stepper.run.pipeline.write_deferred()
        return request.answer(self._history, stepper.run.pipeline.reader, stepper.now)

    async def _input(self, message: object) -> list[Output]:
        stepper = self._stepper
        check_nesting(message)
        if isinstance(message, dict) and message.get("type") in MEMBER_TYPES:
            message = {"member": stepper.member} | message
        item = wire.decode(message)
        if isinstance(item, Quotes):
            return await self._quote(item)
        if not isinstance(item, MemberInput | AdminInput):
            raise BadInput("type", "not taken here: time moves by advance, wait and wake")
        if isinstance(item, MemberInput) and item.member != stepper.member and stepper.has_data:
            raise BadInput("member", f"{values.shown(item.member)} is not this pipe's, {stepper.member!r}")
        return await stepper.submit(item)

    async def _quote(self, quotes: Quotes) -> list[Output]:
        if self._stepper.has_data:
            raise BadInput("type", "quotes come from the data: only a sandbox takes them")
        floor = self._stepper.exchange.floor
        for symbol in quotes.symbols.names:  # The exchange would ignore them, and a test would fail oddly.
            if symbol not in floor.directory.series and has_expired(
                floor, floor.directory.find_series(symbol)
            ):
                raise BadInput("symbol", f"{symbol} has expired: it is {new_york_time(floor.now)} here")
        return await self._stepper.submit(quotes)

    async def _ping(self) -> Json:
        return {"type": "pong"}

    async def _advance(self, ts: int) -> Json:
        await self._stepper.advance(ts)
        return {"type": "advanced"}

    async def _wait(self, id: str, ts: int | None = None) -> Json:
        await self._stepper.advance_until_done((self._stepper.member, id), ts)
        return {"type": "advanced"}

    async def _wake(self, step_ns: int, anchor_ts: int | None = None, after_ts: int = 0) -> Json:
        beat_ts = await self._stepper.wake(step_ns, anchor_ts, after_ts)
        return {"type": "woken", "beat_ts": beat_ts, "ended": beat_ts is None}

    async def _explain(self, events: list[Json]) -> Json:
        return {"type": "explained", "sentences": rendering.sentences(events)}

    async def _report(self, **given: Any) -> Json:
        if not given:
            return await rendering.own_report(self._stepper)
        if "account" not in given:
            raise BadInput("account", "missing")
        return rendering.report_on(
            given["account"], given.get("events", []), given.get("curve", []), given.get("note")
        )

    async def _moment(self, quotes: list[Json]) -> Json:
        if quotes:
            await self._quote(Quotes.of([wire.decode_quote(quote) for quote in quotes]))
        return {"type": "acknowledged", "request": "moment"}

    async def _reset(self) -> Json:
        if self._stepper.has_data:
            raise BadInput("type", "only a sandbox can be reset")
        self.ending = "reset"
        return {"type": "acknowledged", "request": "reset"}

    async def _restart(self, arguments: list[str]) -> Json:
        self.next_arguments = arguments
        return await self._quit() | {"request": "restart"}

    async def _quit(self) -> Json:
        await self._stepper.close_last_session()
        self.ending = "quit"
        return {"type": "acknowledged", "request": "quit"}
