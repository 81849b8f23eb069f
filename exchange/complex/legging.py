"""What a complex order can get from its legs' markets: our simple books, and on paper, away quotes."""

from typing import NamedTuple

from exchange.floor import Floor
from exchange.market.series import Series
from exchange.market.strategy import Strategy, StrategyLeg
from exchange.prices import BUY, within
from exchange.protections.bands import max_put_price

MAX_LEGGED_OPTIONS = 3


class LegOffer(NamedTuple):
    leg: StrategyLeg
    price: int
    size: int
    is_away: bool


class Offer(NamedTuple):
    """Whole units at one net price. All its legs trade in ratio, or none does."""

    price: int
    units: int
    legs: list[LegOffer]

    @property
    def is_away(self) -> bool:
        return any(leg.is_away for leg in self.legs)


def from_books(floor: Floor, strategy: Strategy, side: int) -> Offer | None:
    if len(strategy.legs) > MAX_LEGGED_OPTIONS:
        return None
    return _combine(floor, side, [_local(leg, side) for leg in strategy.legs])


def from_away(floor: Floor, strategy: Strategy, side: int) -> Offer | None:
    """The paper fill. A leg whose better price is on our own book trades there, as the cNBBO implies."""
    if not floor.settings.paper_fills or floor.is_stale(strategy.option_class):
        return None
    if any(leg.series.abbo().crossed for leg in strategy.legs):
        return None
    may_leg = len(strategy.option_legs) <= MAX_LEGGED_OPTIONS
    offers = []
    for leg in strategy.legs:
        away, local = _away(leg, side), _local(leg, side) if may_leg else None
        if local and local.size < leg.per_unit:
            local = None
        away_will_do = away and (not local or within(leg.side(side), away.price, local.price))
        if away and local and away.price == local.price and away.size < leg.per_unit:
            away_will_do = False
        offers.append(away if away_will_do else local)
    return _combine(floor, side, offers)


def _local(leg: StrategyLeg, side: int) -> LegOffer | None:
    ladder = leg.series.book.side(-leg.side(side)).booked
    return None if ladder.best is None else LegOffer(leg, ladder.best, ladder.best_size, is_away=False)


def _away(leg: StrategyLeg, side: int) -> LegOffer | None:
    contra = -leg.side(side)
    if (price := leg.series.abbo().price(contra)) is None:
        return None
    return LegOffer(leg, price, sum(size for _, size in leg.series.available(contra, price)), is_away=True)


def _combine(floor: Floor, side: int, offers: list[LegOffer | None]) -> Offer | None:
    found = [offer for offer in offers if offer and _is_allowed(floor, offer, side)]
    if len(found) < len(offers):
        return None
    units = min(offer.size // offer.leg.per_unit for offer in found)
    return Offer(sum(offer.leg.ratio * offer.price for offer in found), units, found) if units else None


def _is_allowed(floor: Floor, offer: LegOffer, side: int) -> bool:
    """Wrapping a put in a strategy is no way to pay more for it than it can be worth."""
    most = max_put_price(offer.leg.series, floor.settings)
    return most is None or offer.leg.side(side) != BUY or offer.price <= most


def nearest_price(strategy: Strategy, side: int) -> int | None:
    """No offer from the legs can be better than this, so an order short of it needs no evaluation."""
    net = 0
    for series, ratio in strategy.legs:
        if (price := nearest_leg_price(series, side if ratio > 0 else -side)) is None:
            return None
        net += ratio * price
    return net


def nearest_leg_price(series: Series, side: int) -> int | None:
    bid, _, ask, _ = series.abbo()
    if side != BUY:
        return max(bid or 0, series.book.bids.booked.best or 0)
    local = series.book.asks.booked.best
    return local if ask is None or (local is not None and local < ask) else ask
