"""How far may this order go, and what happens to it there?

The matchers ask this and hold no protection of their own. Of those that apply, the one with the least
aggressive price wins (Rule 532, Policy .01). Ties go to whichever is listed first below.
"""

from enum import Enum, auto
from typing import NamedTuple

from exchange.market.orders import Order
from exchange.protections import price_protection
from exchange.terms.prices import NET_PRICE_GRID, within
from exchange.terms.settings import MemberSettings
from exchange.terms.verdict import IOC, Verdict


class Outcome(Enum):
    REST = auto()  # At its own limit.
    HOLD = auto()  # Booked and managed there.
    EXPOSE = auto()  # Booked there while an exposure auction runs.
    CANCEL = auto()


class Reach(NamedTuple):
    price: int
    outcome: Outcome
    verdict: Verdict | None = None
    is_band: bool = False


def reach_of(order: Order, member: MemberSettings) -> Reach:
    reach = Reach(order.bound, Outcome.REST)

    def binds(price: int) -> bool:
        return not within(order.side, reach.price, price)

    if order.band and (edge := order.band.edge(order.side)) is not None and binds(edge):
        cancels = order.kind == "equote" or (order.kind == "order" and member.managed_protection_override)
        verdict = order.band.verdict(edge, order.limit)
        reach = Reach(edge, Outcome.CANCEL if cancels else Outcome.HOLD, verdict, is_band=True)
    if order.ixabbo and (away := _ixabbo(order)) is not None and binds(away):
        reach = Reach(away, Outcome.HOLD, Verdict("ixabbo", "532(b)(7)", {"ixabbo": away}))
    if order.collar is not None and binds(order.collar):
        prices = {"collar": order.collar, "reference": order.collar_reference}
        reach = Reach(order.collar, Outcome.EXPOSE, Verdict("collar", "532(b)(6)", prices))
    if order.protection_limit is not None and binds(order.protection_limit):
        reach = Reach(order.protection_limit, Outcome.CANCEL, _protection_verdict(order))
    return reach


def _ixabbo(order: Order) -> int | None:
    price = order.strategy.ixabbo().price(-order.side)
    return None if price is None else NET_PRICE_GRID.passive(price, order.side)


def _protection_verdict(order: Order) -> Verdict:
    if order.legs is None:
        return price_protection.triggered(order, order.limit)
    prices = {"protection_limit": order.protection_limit, "reference": order.reference}
    return Verdict("strategy_protection", "532(b)(5)", prices)


def why_immediate_ends(order: Order, reach: Reach, next_price: int | None) -> Verdict:
    """Returns why an immediate order is cancelled: a protection, if one kept it from `next_price`."""
    if reach.verdict is None:
        return IOC
    if next_price is None or not within(order.side, next_price, order.bound):
        return reach.verdict if reach.is_band and reach.outcome is Outcome.CANCEL else IOC
    if within(order.side, next_price, reach.price):
        return IOC
    if reach.is_band or reach.outcome is Outcome.CANCEL:
        return reach.verdict
    return reach.verdict._replace(reason=IOC.reason)  # The collar and the ixABBO cancel nothing themselves.
