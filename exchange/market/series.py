"""Option classes and their series. A class's stock is a series too, with quotes and no book."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING

from exchange.day.calendar import last_trading_day
from exchange.market.away import AwayQuotes
from exchange.market.bbo import Bbo
from exchange.market.book import NO_ORDERS, Book
from exchange.prices import GRIDS, HIGHEST_PRICE, Grid
from exchange.settings import ClassSettings
from exchange.symbols import Contract

if TYPE_CHECKING:
    from exchange.market.strategy import Strategy

NO_BID_WAKES = HIGHEST_PRICE + 1


@dataclass(slots=True, eq=False)
class OptionClass:
    underlying: str
    settings: ClassSettings
    state: str  # preopen, open, halt or close
    last_quote_ts: int = 0
    lost_until_ts: int = 0  # Stale until then, because quotes were lost.
    expired_through: int = 0  # The ordinal of the last date whose series were expired.
    underlying_price: int | None = None  # The midpoint of the stock's last two-sided quote.
    series: dict[str, Series] = field(default_factory=dict)
    strategies: dict[str, Strategy] = field(default_factory=dict)

    @property
    def grid(self) -> Grid:
        return GRIDS[self.settings.tick]


@dataclass(slots=True, eq=False)
class Series:
    symbol: str
    option_class: OptionClass
    contract: Contract | None  # None for the stock.
    away: AwayQuotes = field(default_factory=AwayQuotes)
    book: Book = NO_ORDERS
    strategies: tuple[Strategy, ...] = ()
    awaits_opening: bool = False  # Its class has opened, and it has orders but no market yet.
    last_trade: tuple[int, int] | None = None  # The price, and the latest order priority at that moment.
    closing: Bbo | None = None  # The NBBO at the last halt or close, if someone held a position.
    # An away quote can affect nothing here unless it bids at least `wake_bid` or offers at most `wake_ask`.
    wake_bid: int = NO_BID_WAKES
    wake_ask: int = 0

    @property
    def is_open(self) -> bool:
        return self.option_class.state == "open" and not self.awaits_opening

    @property
    def last_trading_day(self) -> date:
        if self.contract is None:
            return date.max
        owner = self.option_class
        return last_trading_day(self.contract, owner.underlying if owner.settings.am_settled else None)

    @property
    def multiplier(self) -> int:
        return 1 if self.contract is None else self.option_class.settings.multiplier

    def abbo(self) -> Bbo:
        return self.away.best()

    def mbbo(self) -> Bbo:
        """The stock trades elsewhere, so its NBBO stands in wherever a rule asks for our own market."""
        return self.book.shown() if self.contract else self.abbo()

    def booked_bbo(self) -> Bbo:
        return self.book.booked() if self.contract else self.abbo()

    def nbbo(self) -> Bbo:
        abbo = self.away.best()
        return abbo if self.book is NO_ORDERS else abbo.merged(self.book.shown())

    def available(self, side: int, price: int) -> list[tuple[str, int]]:
        """The away size at a price that no route is already on its way to take."""
        reserved = self.book.reserved
        left = [(v, size - reserved.get((v, side), 0)) for v, size in self.away.venues_at(side, price)]
        return [(venue, size) for venue, size in left if size > 0]

    def set_wake_prices(self) -> None:
        book = self.book
        always = book.managed or self.awaits_opening or self.contract is None
        self.wake_bid = 0 if always else book.asks.shown.best or NO_BID_WAKES
        self.wake_ask = book.bids.shown.best or 0
        for strategy in self.strategies:
            bid, ask = (0, 0) if strategy.wake is None else strategy.wake.get(self.symbol, (NO_BID_WAKES, 0))
            self.wake_bid, self.wake_ask = min(self.wake_bid, bid), max(self.wake_ask, ask)
