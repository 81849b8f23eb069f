"""The whole state as a stream of plain records, and back. A restored exchange carries on identically.

A record names its fields, so one added later with a default needs no new version.
"""

import json
import sys
from array import array
from base64 import b64decode, b64encode
from collections.abc import Iterable, Iterator
from dataclasses import asdict, fields
from hashlib import sha256
from typing import Any

from exchange.core import Exchange
from exchange.day.accounts import Account, Position
from exchange.floor import Floor
from exchange.inputs import Leg, Legs
from exchange.market.bbo import Bbo
from exchange.market.book import by_arrival
from exchange.market.series import OptionClass, Series
from exchange.market.strategy import Auction, Strategy
from exchange.members import Member
from exchange.orders import Order, Route
from exchange.protections.bands import Band
from exchange.protections.verdict import Verdict
from exchange.settings import ClassSettings, MemberSettings, Settings
from exchange.simple import routing
from exchange.timers import Timer

VERSION = 1

Record = dict[str, Any]

_COUNTERS = ("now", "started_ts", "seq", "last_priority", "last_exec_id", "ignored_quotes")
_CLASS_FIELDS = (
    "underlying",
    "state",
    "last_quote_ts",
    "lost_until_ts",
    "expired_through",
    "underlying_price",
)
_STRATEGY_FIELDS = ("phase", "watchers", "rip_met", "restless", "wake")
_LINKED = {"instrument", "legs", "band", "routes", "ending", "counted"}
_ORDER_FIELDS = [field.name for field in fields(Order) if field.name not in _LINKED]


class UnknownSnapshot(ValueError):
    pass


def _pick(source: object, names: Iterable[str]) -> Record:
    return {name: getattr(source, name) for name in names}


def _little_endian(cells: "array[int]") -> "array[int]":
    if sys.byteorder == "big":
        cells = cells[:]
        cells.byteswap()
    return cells


def dump(exchange: Exchange) -> Iterator[Record]:
    floor, directory = exchange.floor, exchange.floor.directory
    yield {
        "record": "exchange",
        "version": VERSION,
        **_pick(floor, _COUNTERS),
        "settings": asdict(floor.settings),
        "states": [directory.regular_state, directory.late_state],
        "has_forgotten": floor.orders.has_forgotten,
        "timers": [list(timer) for timer in sorted(floor.timers.heap)],
        "timer_count": floor.timers.count,
    }
    for member in floor.members.values():
        blocked = [list(block) for block in sorted(member.blocked)]
        yield {
            "record": "member",
            "name": member.name,
            "settings": asdict(member.settings),
            "blocked": blocked,
        }
    for option_class in directory.classes.values():
        yield {
            "record": "class",
            **_pick(option_class, _CLASS_FIELDS),
            "settings": asdict(option_class.settings),
        }
    yield from map(_dump_series, directory.series.values())
    yield from map(_dump_strategy, directory.strategies.values())
    yield from map(_dump_order, by_arrival(floor.orders.live.values()))
    for finished in floor.orders.finished.values():
        yield {"record": "finished", "order": finished}
    for holder, account in floor.accounts.items():
        positions = [[symbol, position.qty, position.cost] for symbol, position in account.positions.items()]
        yield {"record": "account", "holder": holder, **_dump_money(account, positions)}


def _dump_money(account: Account, positions: list[list[Any]]) -> Record:
    """As text, since these sums can pass the 64 bits that JSON libraries allow."""
    as_text = [[symbol, str(qty), str(cost)] for symbol, qty, cost in positions]
    return {"cash": str(account.cash), "realized": str(account.realized), "positions": as_text}


def _dump_series(series: Series) -> Record:
    return {
        "record": "series",
        "symbol": series.symbol,
        "away": b64encode(_little_endian(series.away.cells)).decode(),
        "awaits_opening": series.awaits_opening,
        "last_trade": series.last_trade and list(series.last_trade),
        "closing": series.closing and list(series.closing),
    }


def _dump_legs(legs: Legs | None) -> list[list[Any]] | None:
    return None if legs is None else [list(leg) for leg in legs]


def _dump_strategy(strategy: Strategy) -> Record:
    auction = strategy.auction
    return {
        "record": "strategy",
        "legs": [[series.symbol, ratio] for series, ratio in strategy.legs],
        "auction": auction and asdict(auction) | {"legs": _dump_legs(auction.legs)},
        **_pick(strategy, _STRATEGY_FIELDS),
    }


def _dump_order(order: Order) -> Record:
    book, ending = order.instrument.book, order.ending
    return {
        "record": "order",
        "fields": _pick(order, _ORDER_FIELDS),
        "symbol": None if order.legs else order.series.symbol,
        "legs": _dump_legs(order.legs),
        "band": order.band and list(order.band),
        "routes": [[route.number, route.venue, route.price, route.qty] for route in order.routes],
        "ending": ending and [ending.reason, ending.rule, dict(ending.prices), dict(ending.facts)],
        "managed": order in book.managed,
        "unplaced": order in book.unplaced,
    }


def restore(records: Iterable[Record]) -> Exchange:
    floor = Floor()
    stream = iter(records)
    header = next(stream, {})
    if header.get("version") != VERSION:
        raise UnknownSnapshot(f"snapshot version {header.get('version')} is not one that this paperpit reads")
    _restore_header(floor, header)
    for record in stream:
        _RESTORERS[record["record"]](floor, record)
    floor.orders.take_changes()
    return Exchange(floor)


def _restore_header(floor: Floor, record: Record) -> None:
    for name in _COUNTERS:
        setattr(floor, name, record[name])
    floor.settings = Settings(**record["settings"])
    floor.directory.regular_state, floor.directory.late_state = record["states"]
    floor.orders.has_forgotten = record["has_forgotten"]
    floor.timers.heap = [Timer(*timer) for timer in record["timers"]]
    floor.timers.count = record["timer_count"]


def _restore_member(floor: Floor, record: Record) -> None:
    blocked = {(name, side) for name, side in record["blocked"]}
    floor.members[record["name"]] = Member(
        record["name"], MemberSettings(**record["settings"]), blocked=blocked
    )


def _restore_class(floor: Floor, record: Record) -> None:
    values = {name: record[name] for name in _CLASS_FIELDS}
    floor.directory.keep_class(OptionClass(settings=ClassSettings(**record["settings"]), **values))


def _restore_series(floor: Floor, record: Record) -> None:
    series = floor.directory.find_series(record["symbol"])
    series.away.cells[:] = _little_endian(array("i", b64decode(record["away"])))
    series.away.cached = None
    series.awaits_opening = record["awaits_opening"]
    series.last_trade = record["last_trade"] and tuple(record["last_trade"])
    series.closing = record["closing"] and Bbo(*record["closing"])
    floor.directory.keep(series)


def _restore_legs(legs: list[list[Any]]) -> Legs:
    return tuple(Leg(*leg) for leg in legs)


def _restore_strategy(floor: Floor, record: Record) -> None:
    strategy, _ = floor.directory.find_strategy(_restore_legs(record["legs"]))
    strategy.phase, strategy.restless, strategy.wake = record["phase"], record["restless"], record["wake"]
    strategy.watchers, strategy.rip_met = list(record["watchers"]), list(record["rip_met"])
    if auction := record["auction"]:
        strategy.auction = Auction(**auction | {"legs": _restore_legs(auction["legs"])})
    floor.directory.keep(strategy)


def _restore_order(floor: Floor, record: Record) -> None:
    legs = record["legs"] and _restore_legs(record["legs"])
    instrument = (
        floor.directory.find_strategy(legs)[0] if legs else floor.directory.find_series(record["symbol"])
    )
    order = Order(instrument=instrument, legs=legs, **record["fields"] | {"resting": 0})
    order.band = record["band"] and Band(*record["band"])
    order.ending = record["ending"] and Verdict(*record["ending"])
    floor.enter(order)
    for number, venue, price, qty in record["routes"]:
        routing.send(floor, Route(number, order, venue, price, qty))
    floor.update(order)
    order.updated_ts = record["fields"]["updated_ts"]
    book = instrument.book
    book.side(order.side).resize(order, record["fields"]["resting"])
    for name, place in (("managed", book.managed), ("unplaced", book.unplaced)):
        if record[name]:
            place[order] = None
    if isinstance(instrument, Series):
        instrument.set_wake_prices()


def _restore_account(floor: Floor, record: Record) -> None:
    positions = {symbol: Position(int(qty), int(cost)) for symbol, qty, cost in record["positions"]}
    floor.accounts[record["holder"]] = Account(int(record["cash"]), int(record["realized"]), positions)


_RESTORERS = {
    "member": _restore_member,
    "class": _restore_class,
    "series": _restore_series,
    "strategy": _restore_strategy,
    "order": _restore_order,
    "finished": lambda floor, record: floor.orders.recall(record["order"]),
    "account": _restore_account,
}


def state_hash(exchange: Exchange) -> str:
    digest = sha256()
    for record in dump(exchange):
        digest.update(json.dumps(record, sort_keys=True).encode())
    return digest.hexdigest()
