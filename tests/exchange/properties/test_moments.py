"""No phantom money, on seeded bar files: many series to a time, moving together, with junk among them."""

import random
from collections import Counter, defaultdict
from decimal import Decimal
from itertools import groupby

import numpy as np
import pytest

from exchange.core import Exchange
from exchange.market.quote_filter import IF_UNUSABLE, NO_OFFER, firm_prices, first_to_review, needs_review
from exchange.recovery import snapshot
from exchange.terms.moments import whole_moments
from exchange.terms.quotes import Quotes, Symbols
from feeds import wire
from tests.exchange.harness import legs, option
from tests.exchange.properties.test_random_sessions import SEEDS
from tests.exchange.properties.walk import START_NS, cents

SERIES = [option(strike) for strike in range(45, 53)]
MINUTE_NS = 60 * 10**9
every_seed = pytest.mark.parametrize("seed", SEEDS)


def bars(seed, minutes=40):
    """For each minute, its quotes and then its orders."""
    chance, level = random.Random(seed), 600
    venues = chance.choice(["O", "C", "CX"])
    for minute in range(minutes):
        ts, level = START_NS + minute * MINUTE_NS, max(420, level + chance.randint(-60, 60))
        fair = {symbol: level - 50 * place + chance.randint(-6, 6) for place, symbol in enumerate(SERIES)}
        rows = []
        for symbol in SERIES:
            for venue in venues if not minute or chance.random() < 0.9 else ():
                bid = fair[symbol] - chance.choice([-4, 2, 3, 5, 8])
                ask = fair[symbol] + chance.choice([-4, 2, 3, 5, 8])
                rows.append(
                    (
                        ts,
                        symbol,
                        venue,
                        bid * 100,
                        chance.randint(1, 20),
                        ask * 100,
                        chance.randint(1, 20),
                        "",
                    )
                )
        yield rows, [order(chance, f"{minute}.{n}", ts, fair) for n in range(chance.choice([0, 0, 1, 3]))]


def order(chance, order_id, ts, fair):
    first, second = chance.sample(SERIES, 2)
    side, is_spread = chance.choice([1, -1]), chance.random() < 0.7
    middle = fair[first] - fair[second] if is_spread else fair[first]
    return {
        "type": "order",
        "ts": ts,
        "member": "spreads" if is_spread else "singles",
        "id": order_id,
        **({"legs": legs((first, 1), (second, -1))} if is_spread else {"symbol": first}),
        "side": "buy" if side > 0 else "sell",
        "qty": chance.randint(1, 12),
        "price": cents(middle + side * chance.randint(-15, 12)),
        "tif": "gtc",
        **({"stop_price": cents(middle + side * chance.randint(1, 30))} if chance.random() < 0.15 else {}),
    }


def play(items):
    exchange = Exchange()
    exchange.apply(wire.decode({"type": "class", "underlying": "XYZ", "tick": "penny_all"}))
    return [event for item in items for event in exchange.apply(item)], exchange


def inputs_of(minutes):
    return [item for rows, orders in minutes for item in (Quotes.of(rows), *map(wire.decode, orders))]


def fills_of(events):
    fills = [event for event in events if event["type"] == "fill"]
    return sorted(
        repr([value for name, value in fill.items() if name not in ("seq", "exec_id")]) for fill in fills
    )


@every_seed
def test_the_order_of_different_series_within_a_moment_changes_no_fill(seed):
    chance, shuffled = random.Random(seed), []
    for rows, orders in bars(seed):
        queues = {symbol: list(its) for symbol, its in groupby(rows, key=lambda row: row[1])}
        turns = [row[1] for row in rows]
        chance.shuffle(turns)
        shuffled.append(([queues[symbol].pop(0) for symbol in turns], orders))
    wanted = fills_of(play(inputs_of(bars(seed)))[0])
    assert wanted
    assert fills_of(play(inputs_of(shuffled))[0]) == wanted


@every_seed
@pytest.mark.parametrize("size", [1, 5, 64, 10_000])
def test_the_size_of_reads_changes_no_event(seed, size):
    items, pieces = inputs_of(bars(seed)), []
    for is_quotes, run in groupby(items, key=lambda item: isinstance(item, Quotes)):
        if is_quotes:
            joined = Quotes.joined(list(run))
            pieces += [joined[start : start + size] for start in range(0, len(joined), size)]
        else:
            pieces += run
    (events, exchange), (again, other) = play(items), play(whole_moments(pieces))
    assert events == again
    assert snapshot.state_hash(exchange) == snapshot.state_hash(other)


def whole_markets(minutes):
    """By time, each series' best upright bid and offer in cents, once all of that time's rows are in."""
    standing, markets = defaultdict(dict), {}
    for rows, _ in minutes:
        for _, symbol, venue, bid, _, ask, _, _ in rows:
            standing[symbol][venue] = (bid // 100, ask // 100) if bid <= ask else (0, 10**9)
        markets[rows[0][0]] = {
            symbol: (max(bid for bid, _ in quotes.values()), min(ask for _, ask in quotes.values()))
            for symbol, quotes in standing.items()
        }
    return markets


@every_seed
def test_no_paper_fill_of_a_spread_is_better_than_the_whole_moments_market(seed):
    markets, checked = whole_markets(bars(seed)), 0
    for fill in play(inputs_of(bars(seed)))[0]:
        if fill["type"] == "fill" and "legs" in fill:
            market = markets[fill["ts"] - (fill["ts"] - START_NS) % MINUTE_NS]
            for leg in (leg for leg in fill["legs"] if leg["venue"] != "local"):
                (bid, ask), paid = market[leg["symbol"]], Decimal(leg["price"]) * 100
                assert bid <= ask
                assert paid >= ask if leg["side"] == "buy" else paid <= bid
                checked += 1
    assert checked


@every_seed
def test_nobody_profits_by_going_round_with_the_away_market_within_a_moment(seed):
    """The dearest thing sold away in a moment is no dearer than the cheapest of it that was bought."""
    greedy = []
    for minute, (rows, orders) in enumerate(bars(seed)):
        _, symbol, _, bid, _, ask, _, _ = rows[minute % len(rows)]
        ends = {"buy": ask // 100, "sell": bid // 100}
        terms = {"type": "order", "member": "greedy", "symbol": symbol, "qty": 30, "tif": "ioc"}
        orders += [
            terms | {"id": f"{minute}{side}", "side": side, "price": cents(ends[side])} for side in ends
        ]
        greedy.append((rows, orders))
    prices, count = defaultdict(lambda: {"buy": [], "sell": []}), Counter()
    for fill in (event for event in play(inputs_of(greedy))[0] if event["type"] == "fill"):
        for part in (part for part in fill.get("legs", [fill]) if part["venue"] != "local"):
            prices[fill["ts"], fill["member"], part["symbol"]][part["side"]].append(Decimal(part["price"]))
    for sides in prices.values():
        if sides["buy"] and sides["sell"]:
            count["round trips"] += 1
            assert max(sides["sell"]) <= min(sides["buy"])
    assert count["round trips"]


def test_one_row_at_a_time_picks_what_whole_columns_do():
    dice = np.random.default_rng(1)
    prices = [0, 100, 200, 300, 900, NO_OFFER]
    bounds, (bid, ask) = dice.choice(prices, (4, 3_000)), dice.choice(prices[:-1], (2, 3_000))
    venues, *watched = dice.integers(0, 3, (3, 3_000))
    filters = np.array([*bounds, *watched, dice.choice([0, 2, IF_UNUSABLE], 3_000)])
    sides = {
        "bid": bid,
        "bid_size": dice.integers(0, 4, 3_000),
        "ask": ask,
        "ask_size": dice.integers(0, 4, 3_000),
    }
    conditions = dice.choice([0, 0, 0, 5, 6, 7], 3_000)
    firm = firm_prices(*sides.values(), venues, conditions)
    picked = needs_review(*firm, venues, 250, filters).astype(bool)
    data = Quotes.from_columns(
        3_000, Symbols(), **sides, venue=venues, condition=conditions
    ).columns.tobytes()
    listed, slots = filters.T.tolist(), range(3_000)
    assert [first_to_review([row], data, slots, listed, 250) == row for row in slots] == picked.tolist()
    assert 0 < picked.sum() < 3_000
