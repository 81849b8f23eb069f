"""Answers a large account's query in the background, since valuing it at once would delay every order."""

import asyncio
from collections.abc import Callable

from daemon import valuation
from exchange.core import Exchange
from exchange.terms.events import Json
from exchange.terms.inputs import Input, Query

_MAX_WAITING = 10_000  # Past this the exchange answers for itself, which slows whoever is asking.


class LargeAccounts:
    def __init__(self, exchange: Exchange, answer: Callable[[Json], None]) -> None:
        self._exchange = exchange
        self._answer = answer
        self._waiting = asyncio.Queue[tuple[str, Query]](_MAX_WAITING)

    def take(self, item: Input) -> str | None:
        """Queues a large account's query, unjournalled, and returns its member. Other inputs give None."""
        if not isinstance(item, Query) or item.id or item.trade or item.symbol or item.legs or item.chain:
            return None
        if not item.member or self._waiting.full() or not valuation.is_large(self._exchange, item.member):
            return None
        self._waiting.put_nowait((item.member, item))
        return item.member

    async def answer_forever(self) -> None:
        while True:
            member, query = await self._waiting.get()
            account = await valuation.account(self._exchange, member, query.greeks and not query.trades)
            kind, fields = ("trades", {"trades": account["trades"]}) if query.trades else ("account", account)
            self._answer({"type": kind, "tag": query.tag, "member": member, **fields})
