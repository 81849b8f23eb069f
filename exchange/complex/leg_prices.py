"""Splitting a net price into leg prices, for a trade between two complex orders (house rule).

Leg prices are whole cents above zero, add up to the net price, and lie within each leg's own book.
They start at the middle of each leg's NBBO and move as little, and as evenly, as the net price allows.
Everything here counts in cents.
"""

from typing import NamedTuple

from exchange.market.series import Series
from exchange.market.strategy import Strategy
from exchange.prices import CENT, HIGHEST_PRICE, SIDES
from exchange.protections.bands import max_put_price
from exchange.settings import Settings

_COST_OUTSIDE_NBBO = 1_000


class _Room(NamedTuple):
    low: int
    high: int

    def clamp(self, cents: int) -> int:
        return max(self.low, min(self.high, cents))


def leg_prices(strategy: Strategy, net: int, settings: Settings) -> list[int] | None:
    """A price for each leg, or None if the strategy cannot trade at `net`."""
    allowed = [_allowed(leg.series, settings) for leg in strategy.legs]
    if net % CENT or any(room.low > room.high for room in allowed) or _passes_customer(strategy, net):
        return None
    ratios = [leg.ratio for leg in strategy.legs]
    wanted = [_wanted(leg.series, room) for leg, room in zip(strategy.legs, allowed, strict=True)]
    cents = [_start(leg.series, room) for leg, room in zip(strategy.legs, wanted, strict=True)]
    for rooms in (wanted, allowed):
        short = _spread(cents, ratios, rooms, net // CENT)
        if short and (nudged := _nudge(cents, ratios, rooms, wanted, short)):
            cents, short = nudged, 0
        if not short:
            return [price * CENT for price in cents]
    return None


def _allowed(series: Series, settings: Settings) -> _Room:
    market = series.booked_bbo()
    most = series.option_class.settings.max_price if series.contract else HIGHEST_PRICE
    high = min(market.ask or most, max_put_price(series, settings) or most)
    return _Room(-(-(market.bid or CENT) // CENT), high // CENT)


def _wanted(series: Series, allowed: _Room) -> _Room:
    bid, _, ask, _ = series.nbbo()
    low, high = sorted((-(-(bid or 0) // CENT), allowed.high if ask is None else ask // CENT))
    return _Room(allowed.clamp(low), allowed.clamp(high))


def _start(series: Series, wanted: _Room) -> int:
    return wanted.low if series.nbbo().ask is None else (wanted.low + wanted.high) // 2


def _passes_customer(strategy: Strategy, net: int) -> bool:
    """At the icMBBO every leg is at its own best price and none improves, so a customer there comes first."""
    icmbbo = strategy.icmbbo()
    return any(
        order.origin == "customer"
        for side in SIDES
        if net == icmbbo.price(side)
        for leg in strategy.legs
        for order in leg.series.book.side(leg.side(side)).top()
    )


def _spread(cents: list[int], ratios: list[int], rooms: list[_Room], net: int) -> int:
    """Moves the legs evenly toward `net` within their rooms, and returns what is still short."""
    short = net - sum(ratio * price for ratio, price in zip(ratios, cents, strict=True))
    while short:
        before, direction = short, 1 if short > 0 else -1
        steps = [direction if ratio > 0 else -direction for ratio in ratios]
        free = [n for n, step in enumerate(steps) if rooms[n].clamp(cents[n] + step) != cents[n]]
        stride = max(1, abs(short) // (sum(abs(ratios[n]) for n in free) or 1))
        for n in free:
            if abs(ratios[n]) * stride <= abs(short):
                moved = rooms[n].clamp(cents[n] + steps[n] * stride) - cents[n]
                cents[n] += moved
                short -= ratios[n] * moved
        if short == before:
            break
    return short


def _nudge(
    cents: list[int], ratios: list[int], rooms: list[_Room], wanted: list[_Room], short: int
) -> list[int] | None:
    """Uneven ratios can leave a cent or two that only moves in opposite directions make up."""
    largest = max(map(abs, ratios))
    if abs(short) >= largest:
        return None
    cheapest: dict[int, tuple[int, list[int]]] = {0: (0, [])}  # By the net change so far.
    for price, ratio, room, nbbo in zip(cents, ratios, rooms, wanted, strict=True):
        extended: dict[int, tuple[int, list[int]]] = {}
        for moved in range(room.clamp(price - largest), room.clamp(price + largest) + 1):
            cost = abs(moved - price) + _COST_OUTSIDE_NBBO * abs(moved - nbbo.clamp(moved))
            for change, (so_far, chosen) in cheapest.items():
                total = change + ratio * (moved - price)
                if total not in extended or so_far + cost < extended[total][0]:
                    extended[total] = so_far + cost, [*chosen, moved]
        cheapest = extended
    return cheapest[short][1] if short in cheapest else None


def tradable_near(strategy: Strategy, prices: set[int], settings: Settings) -> set[int]:
    """Each net price if it can be split into legs; otherwise the nearest ones that can."""
    bid, _, ask, _ = strategy.icmbbo()
    found: set[int] = set()
    for price in prices:
        price = max(price, price if bid is None else bid)
        price = min(price, price if ask is None else ask)
        price -= price % CENT
        for distance in range(0, 4 * CENT, CENT):
            near = {p for p in (price - distance, price + distance) if leg_prices(strategy, p, settings)}
            if near:
                found |= near
                break
    return found
