"""Applies price protection to simple orders (Rule 515(c)(1) and Policy .04; SR-MIAX-2017-12)."""

from exchange.market.bbo import Bbo, is_crossed
from exchange.market.orders import Order
from exchange.terms.prices import Grid, within
from exchange.terms.settings import Settings
from exchange.terms.verdict import Verdict

RULE = "515(c)(1)"


def check_mpvs(mpvs: int | str | None, settings: Settings) -> Verdict | None:
    low, high = settings.min_protection_mpvs, settings.max_protection_mpvs
    if mpvs is None or (isinstance(mpvs, int) and low <= mpvs <= high):
        return None
    return Verdict(
        "invalid_protection", RULE, facts={"protection_mpvs": mpvs, "lowest": low, "highest": high}
    )


def mpvs_of(order: Order, settings: Settings) -> int:
    mpvs = order.protection_mpvs
    return mpvs if isinstance(mpvs, int) else settings.default_protection_mpvs


def reference_price(side: int, abbo: Bbo, mbbo: Bbo) -> int | None:
    """Returns the opposite NBBO, or the MBBO if the ABBO crosses it. A zero bid counts as a price."""
    crossing = is_crossed(abbo.bid, mbbo.ask) or is_crossed(mbbo.bid, abbo.ask)
    market = mbbo if crossing and mbbo.price(-side) is not None else abbo.merged(mbbo)
    return market.ask if side > 0 else market.bid or 0


def protection_limit(side: int, reference: int, mpvs: int, grid: Grid) -> int:
    return max(grid.walk(reference, side * mpvs), grid.low_step)


def triggered(order: Order, needed: int | None) -> Verdict:
    """Returns the verdict on an order that would have had to trade, route or rest at `needed`."""
    prices = {"protection_limit": order.protection_limit, "reference": order.reference, "needed": needed}
    return Verdict("price_protection", RULE, prices)


def sweep(order: Order) -> Verdict | None:
    """Returns the verdict at a halt or close on an order that its protection holds short of its limit."""
    limit = order.protection_limit
    if order.legs is not None or limit is None or within(order.side, order.bound, limit):
        return None
    return Verdict("protection_sweep", "515.04", {"protection_limit": limit, "effective_limit": order.bound})
