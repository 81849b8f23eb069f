"""Bridges Databento's live OPRA: every series of the classes, and their stocks from a second dataset."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import databento
from databento_dbn import (
    CBBOMsg,
    CMBP1Msg,
    ErrorCode,
    ErrorMsg,
    MBP1Msg,
    StatMsg,
    StatusMsg,
    SymbolMappingMsg,
    TradeMsg,
)

from daemon.logs import RateLimitedLog
from daemon.tasks import race
from exchange.terms.products import PRODUCTS
from feeds import values
from feeds.files.fields.databento import (
    DELETE,
    HALTS,
    MAYBE_BAD_BOOK,
    NO_PRICE,
    OPEN_INTEREST,
    PRICE_UNITS,
    VENUES,
)
from paperpit.bridges.running import Interrupted, Refused, today
from paperpit.client.errors import BadInput
from paperpit.client.feeding import Feed

OPRA = "OPRA.PILLAR"

_HEARTBEAT_S = 5  # This is the least that the gateway takes. The client gives up 10 s after a missed one.
_DAY_CHECK_S = 60
_RETIRED_ROOTS = ("SPXPM", "SPXQ")

log = logging.getLogger(__name__)
warnings = RateLimitedLog(log)


def failure(text: str, code: object = None) -> Exception:
    """Names the cause of a gateway's error. One that comes while logging in has only text."""
    words = text.lower()
    if code == ErrorCode.CONNECTION_LIMIT_EXCEEDED or "connection limit" in words:
        return Interrupted(f"other connections are using this key, and the plan allows no more ({text})")
    if any(word in words for word in ("license", "entitle", "not authorized")):
        return Refused(f"your Databento plan does not include this live data ({text})")
    if code in (ErrorCode.AUTH_FAILED, ErrorCode.API_KEY_DEACTIVATED) or any(
        word in words for word in ("authentication failed", "api key", "cram")
    ):
        return Refused(f"Databento refused the key ({text}): check DATABENTO_API_KEY, or its credential")
    if code in (ErrorCode.SYMBOL_RESOLUTION_FAILED, ErrorCode.INVALID_SUBSCRIPTION):
        return Refused(f"Databento refused a subscription ({text}): check --underlyings and --stocks")
    return Interrupted(text)


def parents_of(ticker: str) -> list[str]:
    """Returns Databento's names for all of a class's series, such as SPX.OPT and SPXW.OPT."""
    name = values.underlying(ticker)
    roots = {name, *(root for root, product in PRODUCTS.items() if product.underlying == name)}
    return [f"{root}.OPT" for root in sorted(roots) if root not in _RETIRED_ROOTS]


def _dollars(fixed: int) -> float:
    return 0 if fixed == NO_PRICE else fixed / PRICE_UNITS


class Databento:
    name = "Databento"

    def __init__(
        self,
        key: str,
        tickers: Sequence[str],
        schema: str,
        stocks: str | None,
        gateway: tuple[str, int] | None,
    ) -> None:
        self.keys: Sequence[str] = (key,)
        self._tickers, self._schema, self._stocks = tickers, schema, stocks
        self._where: dict[str, Any] = {"gateway": gateway[0], "port": gateway[1]} if gateway else {}

    async def session(self, feed: Feed) -> None:
        parents = [parent for ticker in self._tickers for parent in parents_of(ticker)]
        jobs = [self._read(feed, OPRA, (self._schema, "trades", "statistics", "status"), parents, "parent")]
        stocks = [name for name in self._tickers if name not in PRODUCTS or PRODUCTS[name].kind != "index"]
        if self._stocks and stocks:
            jobs.append(self._read(feed, self._stocks, ("mbp-1", "trades"), stocks, "raw_symbol"))
        await race(*jobs, _until_tomorrow())

    async def _read(
        self, feed: Feed, dataset: str, schemas: Sequence[str], symbols: list[str], kind: str
    ) -> None:
        # The client's own reconnection tries once, at once, so it stays off.
        client = databento.Live(
            self.keys[0], heartbeat_interval_s=_HEARTBEAT_S, slow_reader_behavior="skip", **self._where
        )
        records = _Records(feed, client)
        client.add_callback(records.take, records.end)

        def start() -> None:
            for schema in schemas:
                client.subscribe(dataset, schema, symbols, kind)
            if records.is_wanted:
                client.start()
            else:
                client.terminate()

        starting = asyncio.ensure_future(asyncio.to_thread(start))
        try:
            await asyncio.shield(starting)
            log.info("Connected to Databento's %s.", dataset)
            await client.wait_for_close()
        except (databento.BentoError, ValueError) as error:
            raise records.failure or failure(str(error)) from None
        finally:
            with feed.moment():  # No record may be published after the gap that follows.
                records.is_wanted = False
            if starting.done():  # Otherwise the client is locked, and `start` ends it.
                client.terminate()
            else:
                starting.add_done_callback(lambda done: done.cancelled() or done.exception())
        raise records.failure or Interrupted("the gateway closed the connection")


async def _until_tomorrow() -> None:
    """Ends the session at midnight, so that the next resolves the new day's series."""
    day = today()
    while today() == day:
        await asyncio.sleep(_DAY_CHECK_S)
    raise Interrupted("a new day needs a new subscription")


class _Records:
    """Publishes one connection's records, on the client's thread."""

    def __init__(self, feed: Feed, client: databento.Live) -> None:
        self.is_wanted = True
        self.failure: Exception | None = None
        self._feed = feed
        self._client = client
        self._symbols: dict[int, str] = {}

    def end(self, error: Exception) -> None:
        self.failure, self.is_wanted = self.failure or error, False
        self._client.stop()

    def take(self, record: Any) -> None:
        with self._feed.moment():
            if not self.is_wanted:
                return
            if isinstance(record, SymbolMappingMsg):
                self._symbols.pop(record.instrument_id, None)
                with suppress(ValueError):  # What is not a series or a stock is passed over.
                    self._symbols[record.instrument_id] = values.symbol(record.stype_out_symbol)
            elif isinstance(record, ErrorMsg):
                self._take_error(record)
            elif symbol := self._symbols.get(record.instrument_id):
                try:
                    self._publish(symbol, record)
                except BadInput as error:
                    warnings.warning("Could not use a record of %s (%s), so it has no quote.", symbol, error)
                    self._feed.withdraw(symbol)

    def _take_error(self, record: ErrorMsg) -> None:
        if record.code == ErrorCode.SKIPPED_RECORDS_AFTER_SLOW_READING:
            warnings.warning("Databento skipped records that we were too slow for. Try --schema cbbo-1s.")
            self._feed.gap()
        else:
            self.end(failure(record.err, record.code))

    def _publish(self, symbol: str, record: Any) -> None:
        feed = self._feed
        if isinstance(record, CMBP1Msg | CBBOMsg | MBP1Msg):
            if record.flags & MAYBE_BAD_BOOK:
                feed.gap(symbol)
            else:
                best = record.levels[0]
                prices = _dollars(best.bid_px), _dollars(best.ask_px)
                feed.quote(symbol, *prices, best.bid_sz, best.ask_sz, ts=record.ts_recv)
        elif isinstance(record, TradeMsg):
            venue = VENUES.get(record.publisher_id, "O")
            feed.sale(symbol, _dollars(record.price), record.size, venue=venue, ts=record.ts_recv)
        elif isinstance(record, StatMsg):
            if int(record.stat_type) == OPEN_INTEREST and int(record.update_action) != DELETE:
                with suppress(BadInput):  # It may be the value that stands for none.
                    feed.open_interest(symbol, record.quantity)
        elif isinstance(record, StatusMsg) and int(record.action) in HALTS:
            feed.withdraw(symbol)
