"""Gives the routes paced access to the exchange, and reveals nothing before it is committed."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import orjson
from aiohttp import web

from daemon import valuation
from daemon.alpaca.curves import Curves
from daemon.alpaca.errors import Code, Failure
from daemon.alpaca.past import Past
from daemon.alpaca.statement import Holdings, OrderReader, Statement
from daemon.host import Host
from daemon.http.pacing import PacedReader, Pacer
from daemon.http.params import Params
from daemon.http.queries import QueryReader
from daemon.ledger.bar_parts import MINUTE_NS
from daemon.mqtt.payloads import check_nesting
from exchange.day.expiry import stops_with_the_index
from exchange.market.floor import Floor
from exchange.terms import calendar
from exchange.terms.events import Json
from exchange.terms.inputs import SetMember
from exchange.terms.prices import DOLLAR

STARTING_CASH = 100_000 * DOLLAR
ROWS_PER_TURN = 100

_TIMEOUT_S = 10.0

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")


def held_by(floor: Floor, member: str) -> dict[str, int]:
    account = floor.accounts.get(member)
    return {symbol: position.qty for symbol, position in account.positions.items()} if account else {}


class Gateway:
    """Its pacers are unbounded, since a submitted order must be answered. `Limits` bounds the requests."""

    def __init__(self, host: Host) -> None:
        self.host = host
        self.streaming = Pacer(share=0.05, bounded=False, burst_s=0.25)
        self._memory = Pacer(share=0.1, bounded=False, burst_s=0.5)
        self._orders = PacedReader(0.5, OrderReader(host.db_path), _TIMEOUT_S, bounded=False)
        self.searches = PacedReader(0.25, OrderReader(host.db_path), _TIMEOUT_S, bounded=False)
        self._journal = PacedReader(0.25, QueryReader(host.db_path), _TIMEOUT_S, bounded=False)
        self.curves = Curves(self._journal)
        self.past = Past(host)
        self._on_wall_clock = host.health().clock == "wall"

    async def aclose(self) -> None:
        for pacer in (self._orders, self.searches, self._journal, self.past):
            await pacer.close()

    @property
    def floor(self) -> Floor:
        return self.host.exchange.floor

    @property
    def now(self) -> int:
        """The time, from the wall clock if the daemon follows it, since exchange time moves on inputs."""
        if self._on_wall_clock or not self.floor.now:
            return max(self.floor.now, time.time_ns())
        return self.floor.now

    @property
    def last_minute_ts(self) -> int:
        """The end of the last whole minute. On the wall clock, its last quotes have had a second to come."""
        return (self.now - (calendar.SECOND_NS if self._on_wall_clock else 1)) // MINUTE_NS * MINUTE_NS

    async def open_account(self, member: str) -> None:
        if self.floor.starting_cash(member) is None:
            self.host.throttle(member, "member")
            await self.host.submit(SetMember(member=member, changes={"starting_cash": STARTING_CASH}))

    async def account_of(self, member: str) -> Json:
        """Returns the member's `account` answer and the `seq` that it is as of, once that is committed."""
        async with self._memory.turn():
            account = {"seq": self.floor.seq} | await valuation.account(self.host.exchange, member)
        await self.host.committed()
        return account

    async def query(self, answer: Callable[[Floor], _Answer]) -> _Answer:
        async with self._memory.turn():
            found = answer(self.floor)
        await self.host.committed()
        return found

    async def query_in_chunks(
        self,
        items: Sequence[_Item],
        answer: Callable[[Sequence[_Item]], Iterable[_Answer]],
        pacer: Pacer | None = None,
    ) -> list[_Answer]:
        """Runs `answer` on a few items at a time, so a long answer does not stall the exchange."""
        found = list[_Answer]()
        for start in range(0, len(items), ROWS_PER_TURN):
            async with (pacer or self._memory).turn():
                found += answer(items[start : start + ROWS_PER_TURN])
        await self.host.committed()
        return found

    def _expiry_of(self, order: Json) -> int | None:
        """Returns when an order would expire, if ever. It reads only settings, so any thread may call it."""
        directory, ends = self.floor.directory, []
        is_late = directory.find_class(order["underlying"]).settings.late_close
        for series in (directory.terms_of(leg["symbol"]) for leg in order["legs"] or [order]):
            if series.contract:
                stops_early = stops_with_the_index(series.option_class, series.contract.root)
                ends.append(calendar.close_of(series.last_trading_day, is_late and not stops_early))
        if order["tif"] != "gtc" and self.floor.settings.schedule == "calendar":
            today = calendar.date_of(order["received_ts"])
            days = (calendar.trading_day_on_or_after(day) for day in (today, today + calendar.ONE_DAY))
            closes = (calendar.close_of(day, is_late) for day in days)
            ends.append(next(ts for ts in closes if ts >= order["received_ts"]))
        return min(ends, default=None)

    async def read(
        self, member: str, answer: Callable[[Statement], _Answer], *, long: bool = False
    ) -> _Answer:
        """Runs `answer` on the member's records. A `long` read has its own thread, so orders do not wait."""
        holdings = Holdings(self.floor.seq, held_by(self.floor, member))
        await self.host.committed()
        pacer = self.searches if long else self._orders
        return await pacer.read(lambda reader: answer(Statement(reader, member, holdings, self._expiry_of)))


@dataclass(frozen=True, slots=True)
class Context:
    """Holds one request from an authenticated member."""

    gateway: Gateway
    member: str
    request: web.Request

    @property
    def params(self) -> Params:
        """The path and query parameters. A repeated one is a list. Those that Alpaca lacks are ignored."""
        query = self.request.query
        given = {name: ",".join(dict.fromkeys(query.getall(name))) for name in set(query)}
        given.update(self.request.match_info)
        return Params(given, tuple(given))

    async def body(self) -> Json:
        try:
            body = orjson.loads(await self.request.read() or b"{}")
        except orjson.JSONDecodeError as error:
            raise Failure(Code.MALFORMED, f"the body is not JSON: {error}") from None
        if not isinstance(body, dict):
            raise Failure(Code.MALFORMED, "the body is not a JSON object")
        check_nesting(body)
        return body

    def throttle(self, kind: str) -> None:
        self.gateway.host.throttle(self.member, kind)

    async def read(self, answer: Callable[[Statement], _Answer], *, long: bool = False) -> _Answer:
        return await self.gateway.read(self.member, answer, long=long)
