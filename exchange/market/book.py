"""Keeps the orders of one series or strategy in priority order, and applies no rule.

An order trades at its book price. The market sees its display price, which may be a step behind.
"""

from bisect import bisect_left, insort
from collections.abc import Iterable, Iterator
from operator import attrgetter

from exchange.market.bbo import NO_MARKET, Bbo
from exchange.market.orders import Order
from exchange.terms.prices import BUY, SELL, within

_PRIORITY = attrgetter("priority")
_NO_PRICE_YET = 1 << 62  # A trailing stop has no price until it has seen a market.


def by_arrival(orders: Iterable[Order]) -> list[Order]:
    return sorted(orders, key=_PRIORITY)


def _nearness(stop: Order) -> tuple[int, int]:
    return _NO_PRICE_YET if stop.stop_price is None else stop.side * stop.stop_price, stop.priority


class Ladder:
    __slots__ = ("_ranks", "_side", "_sizes", "best")

    def __init__(self, side: int) -> None:
        self._side = side
        self._ranks: list[int] = []  # side x price, ascending, so the best is last.
        self._sizes: dict[int, int] = {}
        self.best: int | None = None

    def add(self, price: int, qty: int) -> None:
        """Adds size at a price, or removes it if `qty` is negative."""
        before = self._sizes.get(price, 0)
        if before + qty:
            self._sizes[price] = before + qty
            if before:
                return
            insort(self._ranks, self._side * price)
        else:
            del self._sizes[price]
            del self._ranks[bisect_left(self._ranks, self._side * price)]
        self.best = self._side * self._ranks[-1] if self._ranks else None

    @property
    def best_size(self) -> int:
        return 0 if self.best is None else self._sizes[self.best]

    def __iter__(self) -> Iterator[int]:
        return (self._side * rank for rank in reversed(self._ranks))


class BookSide:
    __slots__ = ("booked", "levels", "quotes", "shown", "side", "stops")

    def __init__(self, side: int) -> None:
        self.side = side
        self.levels: dict[int, list[Order]] = {}  # By book price, each in arrival order.
        self.booked = Ladder(side)
        self.shown = Ladder(side)
        self.quotes: dict[str, Order] = {}  # Each maker's standard quote, resting or not.
        self.stops: list[Order] = []  # Untriggered stops, nearest first. They are never displayed.

    def resize(self, order: Order, resting: int) -> None:
        """Sets how much of an order is on the book at its current prices. Zero takes it off."""
        change, price = resting - order.resting, order.book_price
        if not change:
            return
        assert price is not None
        if not order.resting:
            insort(self.levels.setdefault(price, []), order, key=_PRIORITY)
        elif not resting:
            level = self.levels[price]
            del level[bisect_left(level, order.priority, key=_PRIORITY)]
            if not level:
                del self.levels[price]
        order.resting = resting
        self.booked.add(price, change)
        if order.display_price is not None:
            self.shown.add(order.display_price, change)

    def top(self) -> list[Order]:
        return [] if self.booked.best is None else self.levels[self.booked.best]

    def reaching(self, price: int) -> Iterator[list[Order]]:
        """Yields the levels, best first, whose book price would trade at `price`."""
        for level_price in self.booked:
            if not within(self.side, price, level_price):
                return
            yield self.levels[level_price]


class Book:
    __slots__ = ("asks", "bids", "managed", "orders", "reserved", "trailing", "unplaced")

    def __init__(self) -> None:
        self.bids = BookSide(BUY)
        self.asks = BookSide(SELL)
        # These dicts serve as sets. Use `by_arrival` wherever the order of their orders matters.
        self.orders: dict[Order, None] = {}  # Every live order but the stops, resting or not.
        self.managed: dict[Order, None] = {}  # Reevaluated whenever the market moves.
        self.unplaced: dict[Order, None] = {}  # Not yet evaluated as incoming orders.
        self.trailing: dict[Order, None] = {}  # The stops whose price follows the market.
        self.reserved: dict[tuple[str, int], int] = {}  # Away size claimed by routes, by venue and side.

    def side(self, side: int) -> BookSide:
        return self.bids if side == BUY else self.asks

    @property
    def has_stops(self) -> bool:
        return bool(self.bids.stops or self.asks.stops)

    @property
    def is_empty(self) -> bool:
        return not (self.orders or self.bids.stops or self.asks.stops)

    def all_orders(self) -> list[Order]:
        return by_arrival([*self.orders, *self.bids.stops, *self.asks.stops])

    def add(self, order: Order) -> None:
        if order.awaits_trigger:
            insort(self.side(order.side).stops, order, key=_nearness)
            if order.is_trailing:
                self.trailing[order] = None
            return
        self.orders[order] = None
        if order.kind == "standard":
            self.side(order.side).quotes[order.member] = order

    def remove(self, order: Order) -> None:
        ours = self.side(order.side)
        if order.awaits_trigger:
            del ours.stops[bisect_left(ours.stops, _nearness(order), key=_nearness)]
            self.trailing.pop(order, None)
            return
        self.orders.pop(order, None)
        if order.kind == "standard":
            del ours.quotes[order.member]

    def shown(self) -> Bbo:
        bids, asks = self.bids.shown, self.asks.shown
        if bids.best is None and asks.best is None:
            return NO_MARKET
        return Bbo(bids.best, bids.best_size, asks.best, asks.best_size)

    def booked(self) -> Bbo:
        bids, asks = self.bids.booked, self.asks.booked
        return Bbo(bids.best, bids.best_size, asks.best, asks.best_size)


# Most series never see an order. They all share this book, to which nothing is ever added.
NO_ORDERS = Book()
