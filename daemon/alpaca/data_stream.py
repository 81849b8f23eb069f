"""Streams market data in rounds. Each round sends the NBBOs that have changed, every sale and new bars.

Only sales queue for a client. A slow reader gets fewer quotes, and one that stops is disconnected.
"""

import asyncio
from collections import deque
from collections.abc import Iterator, Sequence
from enum import IntEnum
from functools import partial

import msgspec
import numpy as np

from daemon.alpaca.data_view import TRADE_CODES, bar_view, daily_bar_view, market_of, quote_view, trade_view
from daemon.alpaca.errors import Code, Failure
from daemon.alpaca.gateway import Gateway
from daemon.alpaca.limits import Limits
from daemon.alpaca.notation import encode
from daemon.alpaca.sockets import Hangup, SlowClient, Socket
from daemon.http.queries import TookTooLong
from daemon.ledger.bar_parts import MINUTE_NS
from daemon.ledger.bars import DAY_NS, History, Span
from daemon.tasks import race
from exchange.market.bbo import NO_MARKET, Bbo
from exchange.terms.events import Json
from exchange.terms.quotes import Quote, Quotes, is_among
from feeds import values
from store.reader import Reader

MAX_SYMBOLS = 10_000
MAX_SALES_WAITING = 1_000_000  # These are of every symbol, and all clients share their memory.
ROUND_S = 0.05

_MESSAGES_PER_FRAME = 500
_MOST_MINUTES = 400  # A feed that leaps ahead gives a symbol no more bars than this at once.
_SALES_PER_TURN = 10_000
_CHANNELS = ("trades", "quotes", "bars", "dailyBars", "updatedBars")  # No bar is ever updated.
_NOT_SERVED = ("statuses", "lulds", "imbalances")


class _Error(IntEnum):
    """These are the error codes of Alpaca's data streams."""

    INVALID = 400
    UNAUTHENTICATED = 401
    AUTH_FAILED = 402
    ALREADY_AUTHENTICATED = 403
    OVER_SYMBOLS = 405
    OVER_CONNECTIONS = 406
    NOT_SERVED = 410


class _Request(msgspec.Struct):
    action: str
    key: str = ""
    secret: str = ""
    trades: list[str] | None = None
    quotes: list[str] | None = None
    bars: list[str] | None = None
    daily_bars: list[str] | None = msgspec.field(default=None, name="dailyBars")
    updated_bars: list[str] | None = msgspec.field(default=None, name="updatedBars")
    statuses: list[str] | None = None
    lulds: list[str] | None = None
    imbalances: list[str] | None = None

    def names(self, channel: str) -> list[str]:
        return getattr(self, channel.replace("Bars", "_bars")) or []


class _Client:
    """Reads and writes one socket's messages. It takes either encoding, whichever it sends."""

    def __init__(self, socket: Socket, is_binary: bool) -> None:
        self.socket = socket
        self._is_binary = is_binary

    @staticmethod
    def decode(payload: bytes) -> _Request:
        decode = msgspec.json.decode if payload.lstrip().startswith(b"{") else msgspec.msgpack.decode
        try:
            return decode(payload, type=_Request)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            raise Hangup("expected a map with an action") from None

    async def send(self, *messages: Json) -> None:
        for start in range(0, len(messages), _MESSAGES_PER_FRAME):
            frame = messages[start : start + _MESSAGES_PER_FRAME]
            await self.socket.send(
                msgspec.msgpack.encode(frame) if self._is_binary else encode(frame).decode()
            )

    async def send_error(self, code: _Error, cause: str) -> None:
        await self.send({"T": "error", "code": code, "msg": cause})


class _Subscriber:
    def __init__(self, gateway: Gateway, client: _Client) -> None:
        self._gateway = gateway
        self._client = client
        # Each channel maps our spelling of a symbol to the client's.
        self._channels: dict[str, dict[str, str]] = {channel: {} for channel in _CHANNELS}
        self._shown: dict[str, Bbo] = {}
        self._sales = deque[Quotes]()
        self._sales_waiting = 0

    async def read_requests(self) -> None:
        client = self._client
        while True:
            payload = await client.socket.receive()
            async with self._gateway.streaming.turn():
                request = client.decode(payload)
            if request.action == "auth":
                await client.send_error(_Error.ALREADY_AUTHENTICATED, "already authenticated")
            elif request.action not in ("subscribe", "unsubscribe"):
                await client.send_error(_Error.INVALID, "the action is subscribe or unsubscribe")
            else:
                await self._change(request)
                listed = {channel: list(names.values()) for channel, names in self._channels.items()}
                await client.send({"T": "subscription", **listed})

    async def _change(self, request: _Request) -> None:
        gateway, client = self._gateway, self._client
        if request.action == "subscribe" and (lacking := list(filter(request.names, _NOT_SERVED))):
            await client.send_error(_Error.NOT_SERVED, f"paperpit does not stream {', '.join(lacking)}")
        for channel, subscribed in self._channels.items():
            names = list(dict.fromkeys(request.names(channel)))
            try:
                asked = await gateway.query_in_chunks(
                    names[: MAX_SYMBOLS + 1],
                    lambda some: [(values.symbol(name), name) for name in some],
                    gateway.streaming,
                )
            except ValueError as error:
                await client.send_error(_Error.INVALID, str(error))
                continue
            if request.action == "unsubscribe":
                for symbol, _ in asked:
                    subscribed.pop(symbol, None)
            elif max(len(names), len(subscribed | dict(asked))) > MAX_SYMBOLS:
                await client.send_error(_Error.OVER_SYMBOLS, f"symbol limit exceeded: it is {MAX_SYMBOLS:,}")
            else:
                subscribed.update(asked)
        self._shown = {
            symbol: nbbo for symbol, nbbo in self._shown.items() if symbol in self._channels["quotes"]
        }

    def enqueue(self, sales: Quotes) -> None:
        if self._channels["trades"] and self._sales_waiting <= MAX_SALES_WAITING:
            self._sales.append(sales)
            self._sales_waiting += len(sales)

    async def send_rounds(self) -> None:
        gateway = self._gateway
        while True:
            await asyncio.sleep(ROUND_S)
            await self._send_sales()
            quoted = list(self._channels["quotes"].items())
            await self._client.send(*await gateway.query_in_chunks(quoted, self._changes, gateway.streaming))

    async def _send_sales(self) -> None:
        gateway, rows = self._gateway, list[Quote]()
        if self._sales_waiting > MAX_SALES_WAITING:
            raise SlowClient
        runs, self._sales, self._sales_waiting = self._sales, deque(), 0
        while runs:
            async with gateway.streaming.turn():
                sifted = 0
                while runs and sifted < _SALES_PER_TURN:
                    rows += self._subscribed(run := runs.popleft())
                    sifted += len(run)
        if rows:
            await self._client.send(*await gateway.query_in_chunks(rows, self._trades, gateway.streaming))

    async def send_bars(self) -> None:
        """Sends each minute's bars once it has ended, and with them the day's bars so far."""
        gateway = self._gateway
        sent_ts = gateway.last_minute_ts
        while True:
            await asyncio.sleep(ROUND_S)
            minutes, days = dict(self._channels["bars"]), dict(self._channels["dailyBars"])
            if (end_ts := gateway.last_minute_ts) > sent_ts and (minutes or days):
                span = Span(sent_ts, end_ts, _MOST_MINUTES)
                try:
                    found = await gateway.past.read(partial(_bars, minutes, days, span, gateway.now))
                except TookTooLong:
                    continue  # The next reading resumes this one.
                await self._client.send(*found)
            sent_ts = end_ts

    def _subscribed(self, run: Quotes) -> list[Quote]:
        numbers, names, wanted = run.columns["series"], run.symbols.names, self._channels["trades"]
        found = [number for number in set(numbers.tolist()) if names[number] in wanted]
        return (
            run[np.isin(numbers, found) & is_among(run.columns["condition"], tuple(TRADE_CODES))].rows
            if found
            else []
        )

    def _trades(self, rows: Sequence[Quote]) -> Iterator[Json]:
        for ts, symbol, venue, price, qty, _, _, kind in rows:
            if name := self._channels["trades"].get(symbol):
                series = self._gateway.floor.directory.find_series(symbol)
                yield {"T": "t", "S": name, **trade_view(series, ts, price, qty, venue, kind)}

    def _changes(self, quoted: Sequence[tuple[str, str]]) -> Iterator[Json]:
        floor = self._gateway.floor
        for symbol, name in quoted:
            series = floor.directory.series.get(symbol) if symbol in self._channels["quotes"] else None
            if series and (nbbo := market_of(series)) != self._shown.get(symbol, NO_MARKET):
                self._shown[symbol] = nbbo
                yield {"T": "q", "S": name, **quote_view(floor, series)}


def _bars(
    minutes: dict[str, str], days: dict[str, str], span: Span, now: int, history: History, reader: Reader
) -> list[Json]:
    ended = history.bars(reader, list(minutes), MINUTE_NS, now, span)
    today = history.bars(reader, list(days), DAY_NS, now, Span(span.start_ts, count=1), partial=True)
    found = [{"T": "b", "S": minutes[symbol], **bar_view(bar)} for symbol in ended for bar in ended[symbol]]
    found.sort(key=lambda message: message["t"])
    return found + [
        {"T": "d", "S": days[symbol], **daily_bar_view(bar)} for symbol in today for bar in today[symbol]
    ]


class DataStream:
    def __init__(self, gateway: Gateway, limits: Limits) -> None:
        self._gateway = gateway
        self._limits = limits

    async def serve_options(self, socket: Socket) -> None:
        await self._serve(_Client(socket, is_binary=True))

    async def serve_stocks(self, socket: Socket) -> None:
        await self._serve(_Client(socket, is_binary=socket.request.content_type == "application/msgpack"))

    async def _member(self, client: _Client) -> str:
        if "APCA-API-KEY-ID" in client.socket.request.headers:
            return self._limits.keys.member_asking(client.socket.request)
        request = client.decode(await client.socket.receive_first())
        if request.action != "auth":
            await client.send_error(_Error.UNAUTHENTICATED, "not authenticated")
            raise Hangup("not authenticated")
        return self._limits.keys.member(request.key, request.secret)

    async def _serve(self, client: _Client) -> None:
        await client.send({"T": "success", "msg": "connected"})
        subscriber = _Subscriber(self._gateway, client)
        unsubscribe = self._gateway.host.subscribe_to_sales(subscriber.enqueue)
        try:
            with self._limits.socket_of(await self._member(client)):
                await client.send({"T": "success", "msg": "authenticated"})
                await race(subscriber.read_requests(), subscriber.send_rounds(), subscriber.send_bars())
        except Failure as failure:
            is_crowded = failure.body["code"] == Code.TOO_MANY
            await client.send_error(
                _Error.OVER_CONNECTIONS if is_crowded else _Error.AUTH_FAILED, str(failure)
            )
            raise
        finally:
            unsubscribe()
