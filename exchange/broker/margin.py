"""Computes strategy-based margin on one class's positions, however built (FINRA Rule 4210(f)(2)).

Buying power is cash less these requirements, and cash already holds every premium and the proceeds of every
sale. So a long option needs nothing, long stock needs minus its loan value, and a short counts its mark.

Shorts are first paired with what covers them (margin_pairs.py). Then the spreads of each expiry are taken
together, at their greatest loss (margin_spreads.py). A few pairings are tried, and the cheapest is kept.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from exchange.broker import margin_pairs
from exchange.broker.margin_pairs import CALL, NEVER, PUT, Leg, Pair, pair_cost, unpaired
from exchange.broker.margin_spreads import RIGHT_NAMES, Lots, lots_of, name_of, plus, split, worst_loss
from exchange.market.series import Deliverable
from exchange.terms.products import PRODUCTS, is_adjusted
from exchange.terms.symbols import Contract

UNCOVERED_PERCENT = 20
BROAD_INDEX_PERCENT = 15
MINIMUM_PERCENT = 10
STOCK_PERCENT = 50

_MOST_SHORTS_SEARCHED = 24
_MOST_LONGS_WEIGHED = 16
_WITH_STOCK: dict[tuple[str, str | None], str] = {
    ("long stock", "short call"): "covered call",
    ("short stock", "short put"): "covered put",
    ("long stock", "long put"): "protective put",
    ("short stock", "long call"): "protective call",
}


class Holding(NamedTuple):
    symbol: str
    contract: Contract | None  # None for the stock.
    qty: int  # Contracts or shares; negative when short.
    multiplier: int
    mark: int | None
    deliverable: Deliverable | None = None


class Group(NamedTuple):
    kind: str
    legs: tuple[tuple[str, int], ...]
    requirement: int
    is_fixed: bool = False  # Its requirement does not move with prices.


class _Plan(NamedTuple):
    cost: int
    pairs: list[Pair]
    spreads: dict[int, Lots]  # By the expiry of their shorts.
    left: dict[Leg, int]


class _Stock(NamedTuple):
    symbol: str
    shares: int
    price: int

    def requirement(self, shares: int) -> int:
        percent = STOCK_PERCENT if shares > 0 else 100 + STOCK_PERCENT
        return _percent(percent, -shares * self.price)

    def as_cover(self, multiplier: int) -> Leg:
        """Returns the shares as an option struck at their loan value, so no loan exceeds a call's strike."""
        right = CALL if self.shares > 0 else PUT
        strike = abs(self.requirement(right * multiplier))
        return Leg(self.symbol, right, strike, NEVER, abs(self.shares) // multiplier)


_Plans = tuple[_Stock, list[tuple[_Plan, int]]]


class Requirement(NamedTuple):
    amount: int
    is_fixed: bool  # There is no stock, and a long option covers every short, so prices do not move it.


def requirement(holdings: Iterable[Holding], underlying_price: int | None, broad_index: bool) -> Requirement:
    """Returns the total margin. It equals the sum over `group`, and skips naming the groups."""
    stock, plans = _plans(holdings, underlying_price, broad_index)
    return Requirement(
        stock.requirement(stock.shares) + sum(plan.cost for plan, _ in plans),
        not stock.shares and all(_covers_every_short(plan) for plan, _ in plans),
    )


def group(holdings: Iterable[Holding], underlying_price: int | None, broad_index: bool) -> list[Group]:
    """Groups positions into spreads, with each contract and share in just one. Symbols must be unique."""
    stock, plans = _plans(holdings, underlying_price, broad_index)
    groups, shares = [], stock.shares
    for plan, multiplier in plans:
        by_expiry = _spreads_by_expiry(plan.pairs)
        for expiry, lots in sorted(plan.spreads.items()):
            groups += [
                _named(part, worst_loss(part), is_fixed=True) for part in split(lots, by_expiry[expiry])
            ]
        for pair in plan.pairs:
            short, other, qty = pair
            cost = qty * pair_cost(short, other)
            if other.expiry == NEVER:
                used = other.right * qty * multiplier
                legs = ((stock.symbol, used), (short.symbol, -qty))
                cost += stock.requirement(shares) - stock.requirement(shares - used)
                groups.append(Group(f"covered {RIGHT_NAMES[short.right]}", legs, cost))
                shares -= used
            elif other.qty < 0:
                groups.append(_named(lots_of([pair]), cost))
        groups += _singles(plan.left)
    if shares:
        groups.append(Group(_stock_name(shares), ((stock.symbol, shares),), stock.requirement(shares)))
    return groups


def kind_of(holdings: Iterable[Holding]) -> str:
    """Returns the traders' name for these positions taken as one, such as "covered call"."""
    held = list(holdings)
    shares = sum(holding.qty for holding in held if holding.contract is None)
    options = [holding for holding in held if holding.contract]
    name = name_of({_leg(holding, None, 0): holding.qty for holding in options})
    if not shares:
        return name or "spread"
    if not options:
        return _stock_name(shares)
    return _WITH_STOCK.get((_stock_name(shares), name), "stock and options")


def _stock_name(shares: int) -> str:
    return "long stock" if shares > 0 else "short stock"


def _named(lots: Lots, cost: int, *, is_fixed: bool = False) -> Group:
    legs = sorted(lots, key=lambda leg: (leg.expiry, leg.strike, leg.right, leg.symbol))
    return Group(name_of(lots) or "spread", tuple((leg.symbol, lots[leg]) for leg in legs), cost, is_fixed)


def _singles(left: dict[Leg, int]) -> Iterator[Group]:
    longs: dict[int, Lots] = defaultdict(dict)
    for leg, qty in left.items():
        if leg.qty < 0:
            yield Group(f"short {RIGHT_NAMES[leg.right]}", ((leg.symbol, -qty),), qty * leg.uncovered)
        elif leg.expiry != NEVER:
            longs[leg.expiry][leg] = qty
    for lots in longs.values():
        if name_of(lots):  # One leg, a straddle or a strangle.
            yield _named(lots, 0, is_fixed=True)
        else:
            for leg, qty in lots.items():
                yield Group(f"long {RIGHT_NAMES[leg.right]}", ((leg.symbol, qty),), 0, is_fixed=True)


def _plans(holdings: Iterable[Holding], price: int | None, broad_index: bool) -> _Plans:
    """Returns the stock, and a plan and multiplier for each family of options with one deliverable."""
    held = sorted((holding for holding in holdings if holding.qty), key=lambda holding: holding.symbol)
    stock = _stock(held, price)
    percent = BROAD_INDEX_PERCENT if broad_index else UNCOVERED_PERCENT
    families: dict[tuple[str, int], list[Leg]] = defaultdict(list)
    for holding in held:
        if holding.contract:
            root = holding.contract.root
            unknown = (
                0 if is_adjusted(root) else holding.multiplier
            )  # No shares cover an unknown deliverable.
            shares = holding.deliverable.shares if holding.deliverable else unknown
            family = root if is_adjusted(root) else "", -shares
            families[family].append(_leg(holding, price, percent))

    plans, free = [], stock
    for (_, minus_shares), legs in sorted(families.items()):
        multiplier = -minus_shares
        if 0 < multiplier <= abs(free.shares):
            legs.append(free.as_cover(multiplier))
        plan = _cheapest(legs)
        used = sum(other.right * qty for _, other, qty in plan.pairs if other.expiry == NEVER)
        free = free._replace(shares=free.shares - used * multiplier)
        plans.append((plan, multiplier))
    return stock, plans


def _stock(held: list[Holding], price: int | None) -> _Stock:
    for symbol, contract, shares, _, mark, _ in held:
        if contract is None:
            price = price if mark is None else mark
            if price is None:  # Unpriced stock has no loan value, and a short counts at the highest strike.
                strikes = (other.contract.strike for other in held if other.contract)
                price = 0 if shares > 0 else max(strikes, default=0)
            return _Stock(symbol, shares, price)
    return _Stock("", 0, 0)


def _leg(holding: Holding, price: int | None, percent: int) -> Leg:
    symbol, contract, qty, multiplier, mark, adjusted = holding
    assert contract is not None
    right = CALL if contract.right == "C" else PUT
    in_the_morning = contract.root in PRODUCTS and PRODUCTS[contract.root].am_settled
    expiry = 2 * contract.expiry.toordinal() - in_the_morning
    leg = Leg(symbol, right, contract.strike * multiplier, expiry, qty)
    if qty < 0:
        if price is None:  # Assume the costliest underlying price that the mark allows.
            underlying = (contract.strike + ((mark or 0) if right == CALL else 0)) * multiplier
        else:
            underlying = price * adjusted.shares + adjusted.cash if adjusted else price * multiplier
        in_the_money = right * (underlying - leg.strike)
        least = _percent(MINIMUM_PERCENT, underlying if right == CALL else leg.strike)
        leg.mark = max(0, in_the_money) + least if mark is None else mark * multiplier
        leg.uncovered = leg.mark + max(least, _percent(percent, underlying) + min(0, in_the_money))
    return leg


def _percent(percent: int, money: int) -> int:
    return -(-percent * money // 100)


def _cheapest(legs: list[Leg]) -> _Plan:
    best = _plan(legs, margin_pairs.nearest_pairs(legs))
    if not best.cost or not best.pairs:
        return best
    is_defined = _covers_every_short(best)
    for pairs in _other_pairings(legs):
        if pairs != best.pairs and (plan := _plan(legs, pairs)).cost < best.cost:
            best = plan if not is_defined or _covers_every_short(plan) else best
    return best


def _covers_every_short(plan: _Plan) -> bool:
    """True if a long option covers every short. The greatest loss then applies, even if it is more."""
    return all(pair.is_spread for pair in plan.pairs) and all(leg.qty > 0 for leg in plan.left)


def _other_pairings(legs: list[Leg]) -> Iterator[list[Pair]]:
    if sum(leg.qty < 0 for leg in legs) > _MOST_SHORTS_SEARCHED:
        yield margin_pairs.nearest_pairs(legs, thrifty=True)
        return
    yield margin_pairs.cheapest_pairs(legs)
    expiries: dict[int, list[Leg]] = defaultdict(list)
    for leg in legs:
        expiries[leg.expiry].append(leg)
    if len(expiries) > 1:
        # Pair within each expiry first, so that none needs more than it would alone.
        own = [pair for its_legs in expiries.values() for pair in _cheapest(its_legs).pairs if pair.is_spread]
        yield own + margin_pairs.cheapest_pairs(legs, paired=own)
    elif len({leg.right for leg in legs if leg.qty > 0}) == 2:
        # A spread may cost little or nothing as the wing of one that loses on the other side.
        for call_halves, put_halves in ((0, 2), (2, 0), (1, 1)):
            yield margin_pairs.cheapest_pairs(legs, call_halves, put_halves)


def _spreads_by_expiry(pairs: list[Pair]) -> dict[int, list[Pair]]:
    by_expiry: dict[int, list[Pair]] = defaultdict(list)
    for pair in pairs:
        if pair.is_spread:
            by_expiry[pair.short.expiry].append(pair)
    return by_expiry


def _plan(legs: list[Leg], pairs: list[Pair]) -> _Plan:
    left = unpaired(legs, pairs)
    cost = sum(qty * leg.uncovered for leg, qty in left.items())
    cost += sum(pair.qty * pair_cost(pair.short, pair.other) for pair in pairs if not pair.is_spread)
    spreads = {}
    for expiry, its_pairs in sorted(_spreads_by_expiry(pairs).items(), reverse=True):
        spreads[expiry], loss = _with_spare_longs(lots_of(its_pairs), expiry, left)
        cost += loss
    return _Plan(cost, pairs, spreads, left)


def _with_spare_longs(lots: Lots, expiry: int, left: dict[Leg, int]) -> tuple[Lots, int]:
    """Takes from `left` the longs that cover no short but still lessen these spreads' greatest loss."""
    loss = worst_loss(lots)
    if not loss:
        return lots, 0
    spare = {leg: qty for leg, qty in left.items() if leg.qty > 0 and expiry <= leg.expiry < NEVER}
    if not spare or (least := worst_loss(helped := plus(lots, spare))) == loss:
        return lots, loss
    if len(spare) <= _MOST_LONGS_WEIGHED:
        for leg, qty in list(spare.items()):
            if worst_loss(without := plus(helped, {leg: qty}, -1)) == least:
                helped = without
                del spare[leg]
    for leg in spare:
        del left[leg]
    return helped, least
