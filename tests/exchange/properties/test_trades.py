"""Seeded properties of trades and exits."""

import random
from collections import Counter
from decimal import Decimal
from functools import cache

import pytest

from exchange.analysis.report import member_report
from exchange.answers import views
from exchange.core import Exchange
from exchange.recovery import snapshot
from exchange.terms.events import recorded
from exchange.terms.inputs import Query
from feeds import wire
from tests.exchange.harness import restored
from tests.exchange.properties.test_random_sessions import SEEDS
from tests.exchange.properties.walk import TRADERS, Walk

FEES = {"fee_per_contract": "0.65", "fee_per_order": 1, "fee_cap_per_leg": 5, "fee_per_exercise": 5}


def with_exits(messages, chance):
    """The same session with brackets, reduce-only orders, trailing stops, named trades and exercises."""
    sent = []
    for number, message in enumerate(messages):
        if message["type"] == "order":
            message |= {"member": chance.choice(TRADERS[:2]), "origin": "customer"}
            roll, sign = chance.random(), 1 if message["side"] == "buy" else -1
            if roll < 0.35 and message["price"] != "market":
                price, gap = Decimal(message["price"]), sign * Decimal(chance.choice(["0.10", "0.20"]))
                message |= {"take_profit": str(price + gap), "stop_loss": str(price - gap), "label": "b"}
            elif roll < 0.7:
                message["reduce_only"] = True
            elif roll < 0.8:
                message |= {"trail": "0.05", "tif": "gtc"}
            if sent and chance.random() < 0.2:
                message["trade"] = chance.choice(sent[-20:])
            sent.append(message["id"])
            if "symbol" in message and chance.random() < 0.1:
                yield {
                    "type": "exercise",
                    "member": "A",
                    "id": f"e{number}",
                    "symbol": message["symbol"],
                    "qty": 1,
                }
        yield message
        if number == 0:
            yield {"type": "member", "member": "A", "starting_cash": 500_000, **FEES}


@cache
def outcomes(seed):
    exchange, copy, events, held, exits = Exchange(), Exchange(), [], Counter(), set()
    messages = with_exits(Walk(seed, spreads=seed % 2).messages(400), random.Random(seed))
    for number, item in enumerate(map(wire.decode, messages)):
        copy = copy if number % 25 else restored(copy)
        for series in copy.floor.directory.series.values():
            copy.floor.set_filter(series)  # The copy also reviews every quote.
        new = exchange.apply(item)
        assert copy.apply(item) == new
        for event in recorded(new):
            events.append(event)
            check_only_reduces(event, held, exits)
    assert snapshot.state_hash(copy) == snapshot.state_hash(exchange)
    for member in TRADERS[:2]:
        check_trades_add_up(account := views.of_account(exchange.floor, member), events)
        assert exchange.apply(Query(member=member, trades=True))[-1]["trades"] == account["trades"]
    return Counter(
        (event["type"], event.get("reason"), (event.get("member"), event.get("id")) in exits)
        for event in events
    )


def check_only_reduces(event, held, exits):
    member = event.get("member")
    if event.get("reduce_only"):
        exits.add((member, event.get("new_id", event["id"])))
    if event["type"] == "fill":
        for leg in event.get("legs", [event]):
            key, change = (member, leg["symbol"]), leg["qty"] if leg["side"] == "buy" else -leg["qty"]
            if (member, event["id"]) in exits:
                assert held[key] * change < 0 and abs(change) <= abs(held[key]), event
            held[key] += change
    elif event["type"] == "settled":
        held[member, event["symbol"]] -= event["qty"]
        held[member, "XYZ"] += event["shares"]


def check_trades_add_up(account, events):
    legs = Counter()
    for trade in account["trades"]:
        legs.update({leg["symbol"]: leg["qty"] for leg in trade["legs"]})
    assert dict(legs) == {position["symbol"]: position["qty"] for position in account["positions"]}
    own = [event for event in events if event.get("member") == account["member"]]
    trips = member_report(account["member"], own, [], account)["round_trips"]
    # A position with no mark is shared among its trades at cost, to a hundredth of a cent.
    assert abs(sum(Decimal(trip["pnl"]) for trip in trips) - Decimal(account["pnl"])) < Decimal("0.01")
    still_open = [(trip["id"], trip["held"], trip["pnl"]) for trip in trips if trip["held"]]
    assert still_open == [(trade["id"], trade["legs"], trade["pnl"]) for trade in account["trades"]]


@pytest.mark.parametrize("seed", SEEDS)
def test_no_exit_increases_a_position_and_the_trades_profits_add_up_to_the_accounts(seed):
    assert outcomes(seed)


def test_the_sessions_fill_grow_shrink_and_trigger_exits():
    seen = sum(map(outcomes, range(8)), Counter())
    kinds = [
        ("fill", None),
        ("increased", "bracket"),
        ("reduced", "reduce_only"),
        ("cancelled", "reduce_only"),
    ]
    assert [kind for kind in [*kinds, ("triggered", "stop")] if not seen[*kind, True]] == []
