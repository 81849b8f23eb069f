"""Requirements in dollars, against figures worked by hand and against brute force."""

import random
from collections import Counter
from datetime import date
from decimal import Decimal
from itertools import product

import pytest

from exchange.broker.margin import Holding, group, kind_of, requirement
from exchange.terms.prices import DOLLAR
from exchange.terms.symbols import Contract

JAN, FEB, MAR = date(2027, 1, 15), date(2027, 2, 19), date(2027, 3, 19)


def price(dollars):
    return None if dollars is None else int(Decimal(str(dollars)) * DOLLAR)


def option(right, qty, strike, mark=1, expiry=JAN, root="XYZ", multiplier=100):
    contract = Contract(root, expiry, right, price(strike))
    return Holding(contract.symbol, contract, qty, multiplier, price(mark))


def call(*terms, **named):
    return option("C", *terms, **named)


def put(*terms, **named):
    return option("P", *terms, **named)


def stock(shares, mark=100):
    return Holding("XYZ", None, shares, 1, price(mark))


def grouped(holdings, underlying=100, index=False):
    groups = group(holdings, price(underlying), index)
    assert sum(one.requirement for one in groups) == requirement(holdings, price(underlying), index).amount
    return sorted((one.kind, one.requirement / DOLLAR) for one in groups)


@pytest.mark.parametrize(
    ("holdings", "underlying", "index", "dollars"),
    [
        ([put(-1, 80, 2)], 95, False, 1_000),
        ([put(-1, 20, 1.50)], 19.50, False, 540),
        ([call(-1, 120, 8.40)], 128.50, False, 3_410),
        ([call(-1, 30, 0.05)], 26.38, False, 268.80),
        ([put(-1, 410, 0.10)], 445.35, True, 4_110),
        ([call(-1, 90, 7), put(-1, 90, 3.70)], 92.63, False, 2_922.60),
        ([call(-1, 435, 5.50), put(-1, 435, 7.20)], 433.35, True, 7_770.25),
    ],
)
def test_the_worked_examples_of_cboes_margin_manual(holdings, underlying, index, dollars):
    assert [needed for _, needed in grouped(holdings, underlying, index)] == [dollars]


CONDOR = [put(2, 90), put(-2, 95), call(-2, 105), call(2, 115)]


@pytest.mark.parametrize(
    ("holdings", "expected"),
    [
        ([], []),
        ([call(3, 100), put(0, 90)], [("long call", 0)]),
        ([call(1, 100), put(1, 100)], [("long straddle", 0)]),
        ([put(-2, 100), put(2, 95)], [("put vertical", 1_000)]),
        ([put(2, 100), put(-2, 95)], [("put vertical", 0)]),
        ([call(1, 95), call(-2, 100), call(1, 105)], [("call butterfly", 0)]),
        ([call(-1, 95), call(2, 100), call(-1, 105)], [("call butterfly", 500)]),
        ([call(1, 95), call(-2, 100), call(1, 112)], [("call butterfly", 700)]),
        ([put(1, 90), put(-1, 95), put(-1, 100), put(1, 105)], [("put condor", 0)]),
        (CONDOR, [("iron condor", 2_000)]),
        ([put(1, 95), put(-1, 100), call(-1, 100), call(1, 105)], [("iron butterfly", 500)]),
        ([call(-1, 95), put(1, 95), call(1, 100), put(-1, 100)], [("box", 500)]),
        ([call(-1, 100), call(1, 100, expiry=FEB)], [("call calendar", 0)]),
        ([call(-1, 100), call(1, 105, expiry=FEB)], [("call diagonal", 500)]),
        ([call(1, 100), call(-1, 100, 3, expiry=FEB)], [("long call", 0), ("short call", 2_300)]),
        (
            [put(1, 90, expiry=FEB), put(-1, 95), call(-1, 105), call(1, 110, expiry=FEB)],
            [("double diagonal", 500)],
        ),
        # Each can be lost in turn.
        (
            [put(1, 90), put(-1, 95), call(-1, 105, expiry=FEB), call(1, 110, expiry=FEB)],
            [("call vertical", 500), ("put vertical", 500)],
        ),
        # Overlapping wings can both be lost: all of one and 3.00 of the other, or 8.00 in between.
        ([put(1, 98), put(-1, 104), call(-1, 96), call(1, 102)], [("spread", 800)]),
        ([put(1, 80), put(-1, 85), put(1, 90), put(-1, 95)], [("put vertical", 500)] * 2),
        ([call(1, 100), call(-2, 105)], [("call vertical", 0), ("short call", 1_600)]),
        ([*CONDOR[:3], call(2, 110), put(-1, 80, 0.5)], [("iron condor", 1_000), ("short put", 850)]),
        (
            [put(3, 90), put(-3, 95), call(-2, 105), call(2, 110)],
            [("iron condor", 1_000), ("put vertical", 500)],
        ),
        ([call(-1, 110, 1), put(-1, 95, 2)], [("short strangle", 1_800)]),
        # However far away the long is, though the short would need only 1,700 uncovered.
        ([put(-1, 95, 2), put(1, 20)], [("put vertical", 7_500)]),
        ([stock(150)], [("long stock", -7_500)]),
        ([stock(-150)], [("short stock", 22_500)]),
        (
            [stock(150), call(-2, 105)],
            [("covered call", -5_000), ("long stock", -2_500), ("short call", 1_600)],
        ),
        ([stock(-100), put(-1, 95)], [("covered put", 15_000)]),
        ([stock(100), put(-1, 95)], [("long stock", -5_000), ("short put", 1_600)]),
        # The shares will fetch 1,000, so no more is lent on them.
        ([stock(100), call(-1, 10, 90)], [("covered call", -1_000)]),
        # The shares go to the call that the long would cover worse.
        (
            [stock(100), call(-1, 95), call(-1, 110), call(1, 110, expiry=FEB)],
            [("call calendar", 0), ("covered call", -5_000)],
        ),
    ],
)
def test_strategies(holdings, expected):
    assert grouped(holdings) == expected


def test_minis_combine_only_with_minis_and_take_ten_shares():
    mini = {"root": "XYZ7", "multiplier": 10}
    assert grouped([call(-1, 100, **mini), call(1, 105, **mini)]) == [("call vertical", 50)]
    assert grouped([call(-1, 100), call(10, 105, **mini)]) == [("long call", 0), ("short call", 2_100)]
    assert grouped([stock(110), call(-1, 100), call(-1, 100, **mini)]) == [
        ("covered call", -5_000),
        ("covered call", -500),
    ]


def test_an_adjusted_root_combines_only_with_itself():
    short = call(-1, 100, root="XYZ1")
    assert grouped([short, call(1, 105, root="XYZ1")]) == [("call vertical", 500)]
    assert ("short call", 2_100) in grouped([short, call(1, 105), call(1, 105, root="XYZ2"), stock(100)])


def test_a_long_that_settles_in_the_morning_does_not_cover_that_afternoon():
    assert grouped([put(-1, 100, root="SPX"), put(1, 95, root="SPXW")], index=True) == [("put diagonal", 500)]
    assert ("short put", 1_600) in grouped([put(-1, 100, root="SPXW"), put(1, 95, root="SPX")], index=True)


@pytest.mark.parametrize("short", [put(-1, 50, 2), call(-1, 50, 2)])
def test_without_an_underlying_price_a_short_needs_what_any_price_would(short):
    possible = [50 - 2 + step / 4 for step in range(17)]
    assert grouped([short], None) == max(grouped([short], underlying) for underlying in possible)


def test_without_marks():
    assert grouped([put(-1, 105, None)]) == [("short put", 500 + 1_050 + 2_000)]
    assert grouped([put(-1, 100, None), put(1, 95, None)], None) == [("put vertical", 500)]
    assert grouped([stock(100, None)], None) == [("long stock", 0)]
    assert grouped([stock(-100, None)], 40) == [("short stock", 6_000)]


def test_positions_taken_as_one_have_a_name():
    assert kind_of([put(-1, 95), put(1, 20)]) == "put vertical"
    assert kind_of([stock(100), put(1, 95)]) == "protective put"
    assert kind_of([call(1, 95), call(-3, 100)]) == "spread"


def netted(legs):
    """Holdings from (expiry, right, strike, qty), marked as a market would with the underlying at 100."""
    total = Counter()
    for *series, qty in legs:
        total[tuple(series)] += qty
    holdings = []
    for (expiry, right, strike), qty in total.items():
        intrinsic = max(0, 100 - strike if right == "C" else strike - 100)
        mark = round(intrinsic + (2 + expiry.month) * 0.9 ** abs(strike - 100), 2)
        holdings.append(option(right, qty, strike, mark, expiry))
    return holdings


def worst_loss_by_brute_force(holdings):
    def worth(underlying):
        return sum(
            qty * multiplier * max(0, (underlying - contract.strike) * (1 if contract.right == "C" else -1))
            for _, contract, qty, multiplier, *_ in holdings
        )

    return max(0, -min(worth(underlying) for underlying in range(0, 200 * DOLLAR, DOLLAR)))


def defined_risk(draw, expiry, strikes):
    legs = []
    for _ in range(draw.randint(1, 4)):
        right, qty = draw.choice("CP"), draw.randint(1, 5)
        legs.append((expiry, right, draw.choice(strikes), -qty))
        legs.append((expiry, right, draw.choice(strikes), qty + draw.choice([0, 0, 1])))
    return netted(legs)


def test_defined_risk_needs_its_worst_loss_at_expiry():
    draw = random.Random(15)
    for _ in range(300):
        holdings = defined_risk(draw, JAN, range(95, 106))
        assert requirement(holdings, price(100), False).amount == worst_loss_by_brute_force(holdings), (
            holdings
        )


def test_wide_or_many_expiries_never_need_more_than_each_ones_worst_loss():
    draw = random.Random(16)
    for _ in range(100):
        expiries = [defined_risk(draw, expiry, range(60, 145, 5)) for expiry in (JAN, FEB)]
        needed = requirement(expiries[0] + expiries[1], price(100), False).amount
        assert needed <= sum(map(worst_loss_by_brute_force, expiries))


def test_spreads_over_two_expiries_cover_every_path():
    """A later long is exercised when the shorts that it covers expire."""
    draw = random.Random(17)
    for _ in range(100):
        legs = [(JAN, r, draw.randint(96, 104), -2) for r in "CP"] + [(FEB, "P", draw.randint(96, 104), -1)]
        legs += [(draw.choice([FEB, MAR]), right, draw.randint(96, 104), 1) for right in "CCPPP"]
        holdings = {holding.symbol: holding for holding in netted(legs)}
        for one in group(holdings.values(), price(100), False):
            its = [holdings[symbol]._replace(qty=qty) for symbol, qty in one.legs]
            shorts = {holding.contract.expiry for holding in its if holding.qty < 0}
            assert len(shorts) <= 1
            assert all(holding.contract.expiry >= expiry for holding, expiry in product(its, shorts))
            assert one.requirement == worst_loss_by_brute_force(its)


def ordinary_book(draw, most=4):
    """A few of the usual strategies, with their shorts out of the money."""
    legs = []
    for _ in range(draw.randint(1, most)):
        expiry, qty, wing = draw.choice([JAN, FEB]), draw.randint(1, 4), draw.choice([2, 5, 10])
        low, high, right = draw.randint(85, 100), draw.randint(100, 115), draw.choice("CP")
        middle = high if right == "C" else low
        puts = [(expiry, "P", low, -1), (expiry, "P", low - wing, 1)]
        calls = [(expiry, "C", high, -1), (expiry, "C", high + wing, 1)]
        butterfly = [
            (expiry, right, middle + step * wing, ratio) for step, ratio in ((-1, 1), (0, -2), (1, 1))
        ]
        calendar = [(expiry, right, middle, -1), (MAR, right, middle, 1)]
        strategy = draw.choice(
            [puts, calls, puts + calls, butterfly, calendar, puts[:1], puts[:1] + calls[:1]]
        )
        legs += [(*series, ratio * qty) for *series, ratio in strategy]
    return legs


def test_groups_hold_everything_once_in_any_order():
    draw = random.Random(18)
    for _ in range(300):
        holdings = [*netted(ordinary_book(draw)), stock(draw.choice([0, 0, 250, -130]))]
        groups = group(holdings, price(100), False)
        assert sum(one.requirement for one in groups) == requirement(holdings, price(100), False).amount
        inside = Counter()
        for one in groups:
            inside.update(dict(one.legs))
        assert inside == Counter({holding.symbol: holding.qty for holding in holdings})
        draw.shuffle(holdings)
        assert group(holdings, price(100), False) == groups


def is_raised_by_a_purchase(draw, legs):
    before = requirement(netted(legs), price(100), False).amount
    # Not so far off that it would turn a bare short into a very wide spread.
    anywhere = (draw.choice([JAN, FEB, MAR]), draw.choice("CP"), draw.randint(95, 105))
    series = draw.choice([anywhere, draw.choice(legs)[:3]])
    return requirement(netted([*legs, (*series, draw.randint(1, 3))]), price(100), False).amount > before


def test_buying_an_option_never_raises_what_one_strategy_needs():
    draw = random.Random(19)
    assert not any(is_raised_by_a_purchase(draw, ordinary_book(draw, 1)) for _ in range(1_000))


def test_in_a_tangle_of_strategies_the_search_seldom_misses():
    draw = random.Random(20)
    assert sum(is_raised_by_a_purchase(draw, ordinary_book(draw)) for _ in range(500)) <= 5


def test_closing_a_group_never_raises_it():
    draw = random.Random(21)
    for _ in range(200):
        holdings = netted(ordinary_book(draw))
        groups = group(holdings, price(100), False)
        for one in groups:
            rest = [h._replace(qty=h.qty - dict(one.legs).get(h.symbol, 0)) for h in holdings]
            assert requirement(rest, price(100), False).amount <= sum(other.requirement for other in groups)


def test_a_book_of_two_thousand_series():
    expiries = [date(2027, month, 15) for month in range(1, 11)]
    legs = [
        (expiry, right, 100 + sign * (2 * step + 1 + far), 1 if far else -1)
        for expiry, (right, sign), step, far in product(expiries, [("C", 1), ("P", -1)], range(49), (0, 1))
    ]
    groups = group(netted(legs), price(100), False)
    assert [one.requirement for one in groups] == [49 * 100 * DOLLAR] * 10  # One side of each expiry.
