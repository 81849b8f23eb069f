"""Checks that a set of legs makes a strategy (Rule 518(a)(5))."""

from math import gcd

from exchange.market.directory import Directory
from exchange.terms.inputs import Legs
from exchange.terms.prices import SHARES_PER_LOT
from exchange.terms.products import is_mini
from exchange.terms.symbols import parse_contract, root_of, underlying_of
from exchange.terms.verdict import Verdict, explained

_MAX_RATIO = 3


def check_legs(legs: Legs, directory: Directory) -> Verdict | None:
    fault = _fault(legs, directory)
    return explained("invalid_strategy", "518(a)(5)", fault) if fault else None


def _fault(legs: Legs, directory: Directory) -> str | None:
    if len(legs) < 2:
        return "a strategy has at least two legs"
    underlyings = sorted({underlying_of(leg.symbol) for leg in legs})
    if len(underlyings) > 1:
        return f"the legs are on different underlyings: {', '.join(underlyings)}"
    owner = directory.find_class(underlyings[0])
    settings = owner.settings
    options = [abs(leg.ratio) for leg in legs if parse_contract(leg.symbol)]
    divisor = gcd(*(leg.ratio for leg in legs))
    if not settings.complex_orders:
        return f"{underlyings[0]} does not take complex orders"
    if len(legs) > settings.max_legs:
        return f"{underlyings[0]} allows at most {settings.max_legs} legs"
    if len({leg.symbol for leg in legs}) < len(legs):
        return "a leg is repeated"
    if not all(leg.ratio for leg in legs):
        return "a leg has a ratio of zero"
    if divisor > 1:
        reduced = ", ".join(str(leg.ratio // divisor) for leg in legs)
        return f"the ratios reduce to {reduced}: send those, with {divisor} times the quantity"
    if len(options) < len(legs) and settings.kind == "index":
        return f"{underlyings[0]} is an index, and has no stock to trade"
    minis = {is_mini(root_of(leg.symbol)) for leg in legs}
    if len(minis) > 1:
        return "a mini option combines only with other minis"
    sizes = {
        directory.terms_of(leg.symbol).multiplier if parse_contract(leg.symbol) else SHARES_PER_LOT
        for leg in legs
        if owner.deliverables
    }
    if len(sizes) > 1:
        return "a split has given these legs different multipliers, so they have no one net price"
    if not options or max(options) > _MAX_RATIO * min(options):
        return "the options' ratios are not within 1:3 to 3:1"
    return None
