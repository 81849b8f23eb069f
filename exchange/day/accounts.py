"""Positions and cash, for members and for the away venues that trade with them, so all nets to zero."""

from dataclasses import dataclass, field

from exchange.market.bbo import NO_MARKET
from exchange.market.series import Series

_VENUE_PREFIX = "venue:"  # No member's name has a colon.


@dataclass(slots=True)
class Position:
    qty: int = 0  # Contracts or shares; negative when short.
    cost: int = 0  # What the open quantity cost; negative when it brought cash in.


@dataclass(slots=True)
class Account:
    cash: int = 0
    realized: int = 0
    positions: dict[str, Position] = field(default_factory=dict)

    def trade(self, symbol: str, qty: int, unit_cost: int) -> None:
        """Buys `qty` (sells, if negative). What closes a position realizes against its average cost."""
        self.cash -= qty * unit_cost
        position = self.positions.setdefault(symbol, Position())
        if position.qty * qty < 0:
            closing = -position.qty if abs(qty) >= abs(position.qty) else qty
            released = position.cost * abs(closing) // abs(position.qty)
            self.realized += -closing * unit_cost - released
            position.cost -= released
            position.qty += closing
            qty -= closing
        position.qty += qty
        position.cost += qty * unit_cost
        if not position.qty:
            del self.positions[symbol]


def venue_account(venue: str) -> str:
    return _VENUE_PREFIX + venue


def is_venue(holder: str) -> bool:
    return holder.startswith(_VENUE_PREFIX)


def mark(series: Series, qty: int) -> int | None:
    """The NBBO's midpoint. With a zero bid, a long is worth nothing and a short costs the offer."""
    market = series.nbbo()
    away_is_shut = series.abbo() == NO_MARKET and not series.is_open
    if series.closing and (away_is_shut or market == NO_MARKET):
        market = series.closing
    if market.bid is not None:
        return market.bid if market.ask is None else (market.bid + market.ask) // 2
    if market.ask is not None:
        return 0 if qty > 0 else market.ask
    if series.contract is None:
        return series.option_class.underlying_price
    return series.last_trade[0] if series.last_trade else None
