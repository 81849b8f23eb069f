"""Wraps alpaca-py, so that its failures have causes and its requests have time limits.

Its streams' own loop logs every error and carries on, so a caller never learns of a gap or a refusal.
So we call that loop's steps ourselves. They are private, and pyproject.toml bounds the version for them.
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from datetime import date
from functools import partial
from typing import Any, NamedTuple

from alpaca.common.exceptions import APIError
from alpaca.data.enums import DataFeed, OptionsFeed
from alpaca.data.historical.stock import StockHistoricalDataClient
from alpaca.data.live.option import OptionDataStream
from alpaca.data.live.stock import StockDataStream
from alpaca.data.requests import StockSnapshotRequest
from alpaca.trading.client import TradingClient
from alpaca.trading.requests import GetOptionContractsRequest

from exchange.terms.events import Json
from paperpit.bridges.running import Interrupted, Refused

CONTRACTS_PAGE = 10_000  # This is Alpaca's most. Its client does not page through contracts.

_REQUEST_S = 10
# With the client's own settings, a dead connection would go unnoticed for three minutes.
_SOCKET = {"ping_interval": 2, "ping_timeout": 5, "close_timeout": 1, "max_queue": 1024}
_CHANNELS = ("quotes", "trades")
_BAD_KEY = "Alpaca refused the key ({}): check APCA_API_KEY_ID and APCA_API_SECRET_KEY, or their credentials"
_NOT_IN_PLAN = "your Alpaca plan does not include this feed ({}): the free one has indicative and iex"


class Access(NamedTuple):
    key: str
    secret: str
    option_feed: str
    stock_feed: str
    is_paper: bool
    url: str | None  # It stands in for all of Alpaca's addresses.

    def __repr__(self) -> str:
        return "Access(...)"

    def stream_url(self, path: str) -> str | None:
        return self.url and f"ws{self.url.removeprefix('http')}{path}"


def stream_failure(text: str, code: int | None = None) -> Exception:
    """Names the cause of a stream's error. While logging in, the client keeps only the text."""
    if code == 402 or "auth failed" in text or "unauthorized" in text:
        return Refused(_BAD_KEY.format(text))
    if code == 405:
        return Refused(
            f"your Alpaca plan allows fewer symbols ({text}): lower --max-series, or name fewer underlyings"
        )
    if code == 409 or "insufficient subscription" in text:
        return Refused(_NOT_IN_PLAN.format(text))
    if code == 406 or "connection limit" in text or "too many requests" in text:
        return Interrupted(f"another connection is using this key, and the plan allows no more ({text})")
    return Interrupted(f"its stream said: {text}")


class Stream:
    """Keeps one socket's subscriptions, to the quotes and trades of the same symbols."""

    def __init__(self, access: Access, on_message: Callable[[Json], None], *, of_options: bool) -> None:
        self.symbols = set[str]()
        self._on_message = on_message
        kind: Any = OptionDataStream if of_options else StockDataStream
        source = OptionsFeed(access.option_feed) if of_options else DataFeed(access.stock_feed)
        url = access.stream_url(f"/{'v1beta1' if of_options else 'v2'}/{source.value}")
        self._client = kind(
            access.key, access.secret, raw_data=True, feed=source, websocket_params=_SOCKET, url_override=url
        )
        self._client._dispatch = self._dispatch

    async def _dispatch(self, message: Json) -> None:
        if message.get("T") == "error":
            raise stream_failure(str(message.get("msg")), message.get("code"))
        if message.get("S") in self.symbols:  # Some are still on their way after unsubscribing.
            self._on_message(message)

    async def open(self) -> None:
        try:
            await self._client._start_ws()
        except ValueError as error:
            raise stream_failure(str(error)) from None

    async def read(self) -> None:
        await self._client._consume()

    async def close(self) -> None:
        await self._client.close()

    async def subscribe_to(self, symbols: set[str]) -> None:
        """Makes these the only symbols. It unsubscribes first, so as never to pass the plan's limit."""
        client, before, self.symbols = self._client, self.symbols, symbols
        for channel in _CHANNELS:
            await client._send_unsubscribe_msg(channel, sorted(before - symbols))
            client._handlers[channel] = dict.fromkeys(sorted(symbols - before))
        if symbols - before:
            await client._send_subscribe_msg()


@contextmanager
def _named_failures(advice: str = "") -> Iterator[None]:
    try:
        yield
    except APIError as error:
        status, text = error.status_code, " ".join(str(error).split())
        if status == 403 and "subscription" in text:
            raise Refused(_NOT_IN_PLAN.format(text)) from None
        if status in (401, 403):
            raise Refused(_BAD_KEY.format(f"HTTP {status}") + advice) from None
        if status in (400, 422):
            raise Refused(f"Alpaca refused a request ({text}): check --underlyings") from None
        if status == 429:
            raise Interrupted("the plan's limit on requests a minute is used up") from None
        raise Interrupted(f"it answered HTTP {status}: {text}") from None
    except OSError as error:  # The client's libraries wrap the cause in three errors of their own.
        cause: BaseException = error
        while inner := cause.__cause__ or cause.__context__:
            cause = inner
        raise Interrupted(f"a request got no answer ({getattr(cause, 'strerror', None) or cause})") from None


class Requests:
    """Its calls block. The client itself tries a request three more times after HTTP 429."""

    def __init__(self, access: Access) -> None:
        keys = access.key, access.secret
        self._stock_feed = DataFeed(access.stock_feed)
        self._trading: Any = TradingClient(
            *keys, paper=access.is_paper, raw_data=True, url_override=access.url
        )
        self._stocks: Any = StockHistoricalDataClient(*keys, raw_data=True, url_override=access.url)
        session: Any
        for session in [self._trading._session, self._stocks._session]:
            session.request = partial(session.request, timeout=_REQUEST_S)

    def snapshots(self, tickers: Collection[str]) -> dict[str, Json]:
        request = StockSnapshotRequest(symbol_or_symbols=list(tickers), feed=self._stock_feed)
        with _named_failures():
            return dict(self._stocks.get_stock_snapshot(request))

    def contracts(self, tickers: Collection[str], first: date, last: date) -> list[Json]:
        found, token = list[Json](), None
        while True:
            request = GetOptionContractsRequest(
                underlying_symbols=list(tickers),
                expiration_date_gte=first,
                expiration_date_lte=last,
                limit=CONTRACTS_PAGE,
                page_token=token,
            )
            with _named_failures(", and give --live-account only for a live account's key"):
                page = self._trading.get_option_contracts(request)
            found += page.get("option_contracts") or ()
            if not (token := page.get("next_page_token")):
                return found
