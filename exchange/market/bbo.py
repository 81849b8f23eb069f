"""Defines `Bbo`, a best bid and offer."""

from typing import NamedTuple

from exchange.terms.prices import BUY


class Bbo(NamedTuple):
    """Holds a best bid and offer. A missing side's price is None, which for a series' bid is a zero bid."""

    bid: int | None
    bid_size: int
    ask: int | None
    ask_size: int

    def price(self, side: int) -> int | None:
        return self.bid if side == BUY else self.ask

    def size(self, side: int) -> int:
        return self.bid_size if side == BUY else self.ask_size

    @property
    def crossed(self) -> bool:
        return is_crossed(self.bid, self.ask)

    @property
    def width(self) -> int | None:
        """Returns the offer less the bid, taking no bid as zero. It is None if there is no offer."""
        return None if self.ask is None else self.ask - (self.bid or 0)

    def clamp(self, price: int, times: int = 1) -> int:
        """Returns the nearest price within `times` this market, or `price` itself if it is crossed."""
        if self.crossed:
            return price
        price = max(price, times * (self.bid or 0))
        return price if self.ask is None else min(price, times * self.ask)

    def merged(self, other: "Bbo") -> "Bbo":
        """Returns the better of two markets on each side, with sizes added at an equal price."""
        if other is NO_MARKET:
            return self
        bid, bid_size, ask, ask_size = self
        if other.bid is not None and (bid is None or other.bid >= bid):
            bid, bid_size = other.bid, other.bid_size + (bid_size if other.bid == bid else 0)
        if other.ask is not None and (ask is None or other.ask <= ask):
            ask, ask_size = other.ask, other.ask_size + (ask_size if other.ask == ask else 0)
        return Bbo(bid, bid_size, ask, ask_size)


NO_MARKET = Bbo(None, 0, None, 0)


def is_crossed(bid: int | None, ask: int | None) -> bool:
    return bid is not None and ask is not None and bid > ask
