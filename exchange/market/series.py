"""Defines option classes and their series. A class's stock is a series whose orders are never displayed."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from datetime import date
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from exchange.market.away import AwayQuotes
from exchange.market.bbo import NO_MARKET, Bbo
from exchange.market.book import NO_ORDERS, Book
from exchange.market.listed import Expiry, Listed
from exchange.market.quote_filter import too_wide
from exchange.market.slots import Numbers
from exchange.terms.calendar import SECOND_NS, last_trading_day
from exchange.terms.codes import State
from exchange.terms.prices import GRIDS, Grid
from exchange.terms.products import MINI_MULTIPLIER, PRODUCTS, is_adjusted, is_mini
from exchange.terms.settings import ClassSettings, class_defaults
from exchange.terms.symbols import Contract

if TYPE_CHECKING:
    from exchange.market.orders import Order
    from exchange.market.strategy import Strategy


_SILENT_VENUE_NS = 300 * SECOND_NS


class TimedPrice(NamedTuple):
    price: int
    ts: int


class Deliverable(NamedTuple):
    """What one contract delivers. Its strike and its premium are both paid `multiplier` times."""

    multiplier: int
    shares: int
    cash: int = 0


class Marks(NamedTuple):
    """Holds a series' marks for longs, shorts and stops. They differ only when it has no bid or quote."""

    long: int
    short: int
    twice_midpoint: int  # For stops. It is doubled, so that it is exact.
    exercise_value: int | None = None  # This is as of the last quote, and is kept while no other comes.

    @classmethod
    def at(cls, price: int) -> Marks:
        return cls(price, price, 2 * price)

    @classmethod
    def of(cls, bid: int | None, ask: int | None) -> Marks:
        """Returns a market's marks. With no bid, a long is worth nothing and a short costs the offer."""
        if bid is None or ask is None:
            return cls.at(bid) if bid else cls(0, ask or 0, ask or 0)
        return cls((bid + ask) // 2, (bid + ask) // 2, bid + ask)

    def scaled(self, by: Fraction) -> Marks:
        return Marks(*(round(price * by) for price in self if price is not None))

    def moved_into(self, market: Bbo) -> Marks:
        if market.bid is None and market.ask is None:
            return self
        long, short, twice, _ = self
        return Marks(market.clamp(long), market.clamp(short), market.clamp(twice, times=2))


@dataclass(slots=True, eq=False)
class OptionClass:
    underlying: str
    settings: ClassSettings
    state: State
    listed: Listed  # The whole exchange's series.
    declared: bool = False  # Something other than an order has named it, so it stays.
    lost_until_ts: int = 0  # Stale until then, because quotes were lost.
    opened_ts: int = 0
    cleared_ts: int = 0  # When its away quotes were last dropped. It only saves work at night.
    expired_through: int = 0  # The ordinal of the last date whose series were expired.
    last: TimedPrice | None = None  # The underlying's price, as noted before its market last went bad.
    closing: TimedPrice | None = None  # The price at the last 16:00, or an index's official close.
    expiries: dict[date, Expiry] = field(default_factory=dict)
    strategies: dict[str, Strategy] = field(default_factory=dict)
    # With these two, a bell costs what the class's orders and positions cost, however many series it has.
    orders: dict[Order, None] = field(default_factory=dict)  # Those that are live.
    filtered: dict[Series, None] = field(default_factory=dict)  # Those in which some quote needs a review.
    refused: set[str] = field(default_factory=set)  # Strikes that may not be listed.
    holders: Counter[str] = field(default_factory=Counter)  # By symbol, how many members have a position.
    stop_legs: Counter[str] = field(default_factory=Counter)  # By symbol, the live orders with a stop price.
    marks: dict[str, Marks] = field(default_factory=dict)  # The last marks of series with positions or stops.
    # Series that have stopped trading and are still held: True while they wait for the index's value.
    unsettled: dict[str, bool] = field(default_factory=dict)
    official: dict[tuple[date, str | None], int] = field(default_factory=dict)  # By day, and root or all.
    splits: dict[date, Fraction] = field(default_factory=dict)  # New shares for each old one, by ex-date.
    dividends: dict[date, int] = field(default_factory=dict)  # Both keep those that are past.
    deliverables: dict[str, Deliverable] = field(default_factory=dict)  # For the roots that splits have made.
    closing_markets: dict[str, tuple[int, int]] = field(default_factory=dict)  # Held series' bids and offers.
    doubts: dict[str, str] = field(default_factory=dict)  # By symbol, why the stock's price may not fit it.

    @property
    def grid(self) -> Grid:
        return GRIDS[self.settings.tick]

    @property
    def stock(self) -> Series | None:
        return self.listed.get(self.underlying)

    def slots(self) -> Numbers:
        """Returns the slots of its stock and its options."""
        own = np.array([stock.away.slot] if (stock := self.stock) else [], np.intp)
        return np.concatenate([own, *(expiry.slots for expiry in self.expiries.values())])

    def options(self, *expiries: date) -> list[Series]:
        """Returns the options of these expiries, each in the order of listing."""
        known = filter(None, map(self.expiries.get, expiries))
        return [self.listed[symbol] for expiry in known for symbol in self.listed.symbols_at(expiry.slots)]

    @property
    def latest(self) -> TimedPrice | None:
        """Returns the underlying's midpoint, or its last price while its market is unusable."""
        if (stock := self.stock) is None or (market := stock.away.quoted()) is NO_MARKET:
            return self.last
        ts = stock.away.latest_ts()
        if market.crossed:  # A venue that has fallen silent must not freeze the price.
            market = stock.away.quoted_since(ts - _SILENT_VENUE_NS)
        bid, ask = market.bid or 0, market.ask
        if ask and not market.crossed and not too_wide(bid, ask, self.settings.mark_width):
            return TimedPrice((bid + ask) // 2, ts)
        return self.last and TimedPrice(market.clamp(self.last.price), self.last.ts)

    @property
    def underlying_price(self) -> int | None:
        return latest.price if (latest := self.latest) else None

    def is_am_settled(self, root: str) -> bool:
        if root == self.underlying:
            return self.settings.am_settled
        return root in PRODUCTS and PRODUCTS[root].am_settled


@dataclass(slots=True, eq=False)
class Series:
    symbol: str
    option_class: OptionClass
    contract: Contract | None  # None for the stock.
    away: AwayQuotes
    book: Book = NO_ORDERS
    strategies: tuple[Strategy, ...] = ()
    is_quoted: bool = False  # By some venue, ever.
    is_listed: bool = False  # By request, a maker or a trade. If not, and unquoted, it goes with its orders.
    awaits_opening: bool = False  # Its class has opened, and it has orders but no market yet.
    awaits_uncrossing: bool = False  # An order here would have filled, but the away market was crossed.
    last_trade: tuple[int, int] | None = None  # The price, and the latest order priority at that moment.

    @property
    def is_open(self) -> bool:
        return self.option_class.state == "open" and not self.awaits_opening

    @property
    def last_trading_day(self) -> date:
        if self.contract is None:
            return date.max
        return last_trading_day(self.contract.expiry, self.option_class.is_am_settled(self.contract.root))

    @property
    def deliverable(self) -> Deliverable | None:
        """What it delivers, if a split that we know of has made its root."""
        return self.option_class.deliverables.get(self.contract.root) if self.contract else None

    @property
    def has_unknown_deliverable(self) -> bool:
        return bool(self.contract and is_adjusted(self.contract.root)) and self.deliverable is None

    def underlying_at(self, stock_price: int) -> int:
        """Returns the worth of what it delivers, in the points in which it is struck and priced."""
        if adjusted := self.deliverable:
            return (adjusted.shares * stock_price + adjusted.cash) // adjusted.multiplier
        return stock_price

    def in_the_money(self, stock_price: int) -> int:
        """Returns how far an option is in the money, or out of it if that is negative."""
        assert self.contract is not None
        beyond = self.underlying_at(stock_price) - self.contract.strike
        return beyond if self.contract.right == "C" else -beyond

    @property
    def multiplier(self) -> int:
        if self.contract is None:
            return 1
        if self.option_class.deliverables and (adjusted := self.deliverable):
            return adjusted.multiplier
        multiplier = self.option_class.settings.multiplier
        return MINI_MULTIPLIER if multiplier == 100 and is_mini(self.contract.root) else multiplier

    @property
    def grid(self) -> Grid:
        """Returns its root's price grid, unless the class's `tick` has been changed from the default."""
        owner = self.option_class
        if self.contract is None:
            return GRIDS["penny_all"]
        product = self.contract.root != owner.underlying and PRODUCTS.get(self.contract.root)
        if product and owner.settings.tick == class_defaults(owner.underlying).tick:
            return GRIDS[product.tick]
        return owner.grid

    def ratios(self) -> tuple[tuple[Series, int], ...]:
        """Returns the series as a single leg, for code that takes a series or a strategy."""
        return ((self, 1),)

    def abbo(self) -> Bbo:
        return self.away.best()

    def mbbo(self) -> Bbo:
        """Returns our displayed market. The stock trades elsewhere, so its ABBO stands in."""
        return self.book.shown() if self.contract else self.abbo()

    def booked_bbo(self) -> Bbo:
        return self.book.booked() if self.contract else self.abbo()

    def nbbo(self) -> Bbo:
        abbo = self.away.best()
        return abbo if self.book is NO_ORDERS else abbo.merged(self.book.shown())

    def quoted_nbbo(self) -> Bbo:
        """Returns the NBBO's prices as they would be if we had used up no away size."""
        return self.away.quoted().merged(self.book.shown())

    def marking_market(self) -> Bbo:
        """Returns the away market as quoted, or our own book in a series that no venue quotes."""
        return self.away.quoted() if self.is_quoted else self.book.shown()

    def usable_market(self, width: int | None = None) -> Bbo | None:
        """Returns the marking market, or None if it is crossed, too wide, or has no away offer."""
        bid, _, ask, _ = market = self.marking_market()
        if ask is None:
            return market if bid and not self.is_quoted else None
        bid, width = bid or 0, self.option_class.settings.mark_width if width is None else width
        return None if bid > ask or too_wide(bid, ask, width) else market

    @property
    def needs_mark(self) -> bool:
        """True if its last mark must be kept: it is the stock, or a position or a stop depends on it."""
        owner = self.option_class
        return self.contract is None or self.symbol in owner.holders or self.symbol in owner.stop_legs
