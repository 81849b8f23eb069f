"""Properties that hold whatever happens. PAPERPIT_SEEDS=2000 runs a longer search."""

import os
from collections import Counter

import pytest

from exchange.answers import views
from exchange.core import Exchange
from exchange.protections.reach import reach_of
from exchange.recovery import snapshot
from exchange.terms.inputs import Clock, SetSettings
from exchange.terms.quotes import Quotes
from feeds import wire
from tests.exchange.harness import legs, restored
from tests.exchange.properties.twin import Twin, money
from tests.exchange.properties.walk import FAIR_CENTS, MAKERS, MS, TRADERS, Walk, mirrored, negated

SEEDS = range(int(os.environ.get("PAPERPIT_SEEDS", "12")))
STEPS = 400
every_seed = pytest.mark.parametrize("seed", SEEDS)


def inputs_of(seed):
    return [wire.decode(message) for message in Walk(seed, spreads=seed % 2).messages(STEPS)]


def events_of(items):
    exchange = Exchange()
    return [event for item in items for event in exchange.apply(item)], exchange


def top(market, side):
    name = "bid" if side > 0 else "ask"
    return money(market[name]), market[f"{name}_size"]


def check_markets(exchange, twin, walk):
    for symbol in FAIR_CENTS:
        if symbol not in exchange.floor.directory.series:
            continue
        market = views.of_series(exchange.floor.directory.find_series(symbol))
        for name in ("abbo", "mbbo", "nbbo") if market["state"] == "open" else ("abbo",):
            for side in (1, -1):
                price, size = top(market[name], side)
                assert (price or None, size) == getattr(twin, name)(symbol, side), (symbol, name, side)
        assert_not_locked(market["mbbo"])
    for pairs in walk.strategies if walk.spreads else ():
        known = exchange.floor.directory.series
        if all(symbol in known and known[symbol].is_open for symbol, _ in pairs):
            (market,) = exchange.apply(wire.decode({"type": "query", "legs": legs(*pairs)}))
            for side in (1, -1):
                assert top(market["cnbbo"], side) == twin.cnbbo(legs(*pairs), side)
    for strategy in exchange.floor.directory.strategies.values():
        assert_not_locked(views.net_bbo(strategy.book.shown()))


def assert_not_locked(market):
    assert None in (market["bid"], market["ask"]) or money(market["bid"]) < money(market["ask"])


def check_orders(exchange, twin):
    floor = exchange.floor
    assert floor.orders.live.keys() == twin.orders.keys()
    for key, order in floor.orders.live.items():
        assert (order.filled, order.leaves) == (twin.orders[key]["filled"], twin.orders[key]["leaves"])
        if order.instrument.is_open and not (order.legs and order.strategy.auction):
            assert order.resting == order.free, "an order is neither trading nor on the book"
            assert not (order.is_immediate and order.free)
            reach = reach_of(order, floor.members[order.member].settings).price
            assert not order.resting or order.side * order.book_price <= order.side * reach
    for name, member in floor.members.items():
        assert member.open_orders == sum(
            o.member == name and o.kind == "order" for o in floor.orders.live.values()
        )


def check_complex_fills(floor):
    """The collar is in no report, so this looks at each order as it fills."""
    fill = floor.fill

    def checked(order, qty, price, venue, **fields):
        if order.legs:
            edge = order.band and order.band.edge(order.side)
            for most in (order.limit, order.collar, order.protection_limit, edge):
                assert most is None or order.side * price <= order.side * most
            assert order.collar is not None or order.limit is not None
            assert order.strategy.is_open
        fill(order, qty, price, venue, **fields)

    floor.fill = checked


def check_accounts(exchange, twin):
    accounts = exchange.floor.accounts
    assert sum(account.cash for account in accounts.values()) == 0
    held = Counter()
    for account in accounts.values():
        held.update({symbol: position.qty for symbol, position in account.positions.items()})
        assert account.cash + sum(p.cost for p in account.positions.values()) == account.realized
    assert not any(held.values())
    for member in TRADERS + MAKERS:
        account = views.of_account(exchange.floor, member)
        assert money(account["cash"]) == twin.cash[member]
        wanted = {symbol: qty for (owner, symbol), qty in twin.held.items() if owner == member and qty}
        assert {position["symbol"]: position["qty"] for position in account["positions"]} == wanted


@every_seed
def test_the_naive_twin_agrees_after_every_input(seed):
    walk, exchange, twin = Walk(seed, spreads=seed % 2), Exchange(), Twin()
    check_complex_fills(exchange.floor)
    for message in walk.messages(STEPS):
        twin.see(exchange.apply(SetSettings(ts=message.get("ts", 0), changes={})))  # Time passes.
        if message["type"] == "settings":
            twin.silence_ns, twin.paper_fills = message["stale_after_ms"] * MS, message["paper_fills"]
            twin.has_calendar = message["schedule"] == "calendar"
        if message["type"] == "quote":
            twin.quote(message)
        twin.see(exchange.apply(wire.decode(message)))
        check_markets(exchange, twin, walk)
        check_orders(exchange, twin)
    check_accounts(exchange, twin)


@every_seed
def test_every_auction_cycle_ends(seed):
    events, exchange = events_of(inputs_of(2 * seed + 1))
    events += exchange.apply(Clock(ts=exchange.now + 600_000 * MS))
    kinds = Counter(event["type"] for event in events)
    assert kinds["auction_started"] == kinds["auction_ended"]
    assert not exchange.floor.routes


@every_seed
def test_skipping_quiet_quotes_changes_nothing(seed):
    """Against an exchange that reviews a series in full on every quote."""
    items, eager, events = inputs_of(seed), Exchange(), []
    for item in items:
        for series in eager.floor.directory.series.values():
            eager.floor.set_filter(series)
        for strategy in eager.floor.directory.strategies.values():
            strategy.bounds = None
        events += eager.apply(item)
    assert events == events_of(items)[0]


@every_seed
def test_quotes_give_the_same_events_however_they_are_batched(seed):
    items, batched = inputs_of(seed), []
    for item in items:
        if isinstance(item, Quotes) and isinstance(batched[-1], Quotes):
            item = Quotes.joined([batched.pop(), item.replacing(new_moment=1)])
        batched.append(item)
    (events, exchange), (again, other) = events_of(items), events_of(batched)
    assert events == again
    assert snapshot.state_hash(exchange) == snapshot.state_hash(other)


@every_seed
def test_a_restored_exchange_carries_on_identically(seed):
    exchange, copy = Exchange(), Exchange()
    for number, item in enumerate(inputs_of(seed)):
        if number % 15 == seed % 15:
            copy = restored(copy)
            assert snapshot.state_hash(copy) == snapshot.state_hash(exchange)
        assert copy.apply(item) == exchange.apply(item)


@every_seed
def test_an_order_and_its_mirror_image_give_mirrored_events(seed):
    messages = list(Walk(seed, spreads=True).messages(STEPS))
    spreads = {m["id"] for m in messages if m["type"] == "order" and "legs" in m}
    other = []
    for message in messages:
        if message["type"] == "replace" and message["id"] in spreads:
            spreads.add(message["new_id"])
            other.append({**message, "price": negated(message["price"])})
        else:
            other.append(message if message["type"] == "maker_quote" else mirrored(message))
    (events, exchange), (again, mirror) = (events_of(map(wire.decode, run)) for run in (messages, other))
    for event, image in zip(events, again, strict=True):
        same = ("type", "ts", "id", "qty", "reason", "rule", "venue", "leaves")
        assert [event.get(name) for name in same] == [image.get(name) for name in same]
        if event.get("id") in spreads and "side" in event:
            assert event["side"] != image["side"]
            for name in ("price", "book_price", "protection_limit", "clearing_price"):
                assert event.get(name) == negated(image.get(name))
    assert exchange.floor.accounts == mirror.floor.accounts


def test_the_walks_reach_every_kind_of_outcome():
    """Otherwise the properties above would hold for want of trying."""
    events = [event for seed in range(24) for event in events_of(inputs_of(seed))[0]]
    seen = {(event["type"], event.get("reason")) for event in events}
    cancels = (
        "price_protection protection_sweep expired zero_bid opening max_put strategy_protection ioc halt"
    )
    assert {("cancelled", reason) for reason in cancels.split()} <= seen
    assert {("booked", reason) for reason in ("managed", "max_put", "vertical", "collar", "ixabbo")} <= seen
    assert {("auction_started", reason) for reason in ("iip", "urip", "rip", "collar")} <= seen
    assert {"converted", "routed", "route_returned", "cancel_pending", "replaced", "settled"} <= {
        k for k, _ in seen
    }
