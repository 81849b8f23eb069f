"""Converts each part of the state to a record, and back.

What only saves work is left out: filters, cached markets, and the board's slots and columns. Those
depend on the order in which things were first seen, and two equal states must give equal records.
"""

from base64 import b64decode, b64encode
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, fields
from datetime import date
from fractions import Fraction
from operator import attrgetter
from typing import Any

from exchange.core import Exchange
from exchange.market import marks
from exchange.market.account import Account, Position, is_venue
from exchange.market.away import CELL
from exchange.market.book import by_arrival
from exchange.market.floor import Floor
from exchange.market.members import Member, OcoGroup
from exchange.market.orders import Order, Route
from exchange.market.series import Deliverable, Marks, OptionClass, Series, TimedPrice
from exchange.market.strategy import Auction, Strategy
from exchange.market.tally import BLANK_ENTRY, Entry
from exchange.market.timers import Timer
from exchange.market.trades import Span, Trade
from exchange.simple import routing
from exchange.tape.filters import update_filter
from exchange.terms.band import Band
from exchange.terms.events import Json
from exchange.terms.inputs import Leg, Legs
from exchange.terms.settings import ClassSettings, MemberSettings, Settings
from exchange.terms.verdict import Verdict

VERSION = 3

_COUNTERS = (
    "now",
    "started_ts",
    "rung_ts",
    "seq",
    "last_priority",
    "last_exec_id",
    "ignored_quotes",
    "inverted_quotes",
)
_CLASS_FIELDS = ("underlying", "state", "declared", "lost_until_ts", "opened_ts", "expired_through")
_SERIES_FLAGS = ("is_quoted", "is_listed", "awaits_opening", "awaits_uncrossing")
_LINKED = {"instrument", "legs", "band", "routes", "ending", "counted", "holds", "paid"}
_ORDER_FIELDS = [field.name for field in fields(Order) if field.init and field.name not in _LINKED]
_TRADE_FIELDS = [field.name for field in fields(Trade)]
_values_of_trade = attrgetter(*_TRADE_FIELDS)
_TRADE_SUMS = ("opening_cash", "closing_cash", "fees", "slippage")


def _pick(source: object, names: Iterable[str]) -> Json:
    return {name: getattr(source, name) for name in names}


def dump(exchange: Exchange) -> Iterator[Json]:
    floor, directory = exchange.floor, exchange.floor.directory
    heard = ((name, directory.board.last_quote_of(name)) for name in sorted(directory.board.class_numbers))
    yield {
        "record": "exchange",
        "version": VERSION,
        **_pick(floor, _COUNTERS),
        "settings": asdict(floor.settings),
        "states": [directory.regular_state, directory.late_state],
        "has_forgotten": floor.orders.has_forgotten,
        "timers": [list(timer) for timer in sorted(floor.timers.heap)],
        "timer_count": floor.timers.count,
        "last_quote_ts": {name: ts for name, ts in heard if ts},
    }
    yield from map(_dump_member, floor.members.values())
    yield from map(_dump_class, directory.classes.values())
    yield from (
        _dump_series(one, directory.board.tally.of(one.away.slot)) for one in directory.series.values()
    )
    yield from map(_dump_strategy, directory.strategies.values())
    yield from map(_dump_order, by_arrival(floor.orders.live.values()))
    for finished in floor.orders.finished.values():
        yield {"record": "finished", "order": finished}
    for holder, account in floor.accounts.items():
        # These sums are text, since they can pass the 64 bits that JSON libraries allow.
        positions = [[symbol, str(qty), str(cost)] for symbol, (qty, cost) in account.positions.items()]
        sums = {name: str(getattr(account, name)) for name in ("cash", "realized", "fees")}
        marked = {"do_not_exercise": sorted(account.do_not_exercise)} if account.do_not_exercise else {}
        yield {"record": "account", "holder": holder, **sums, "positions": positions, **marked}
    for member in sorted(floor.trades):
        yield from (_dump_trade(member, trade) for trade in floor.trades[member])


def _dump_trade(member: str, trade: Trade) -> Json:
    # Its dicts are lists here, since their order counts.
    found: Json = {
        name: [*map(list, value.items())] if type(value) is dict else value
        for name, value in zip(_TRADE_FIELDS, _values_of_trade(trade), strict=True)
    }
    found["spans"] = [[symbol, list(span)] for symbol, span in trade.spans.items()]
    for name in _TRADE_SUMS:
        found[name] = str(found[name])
    return {"record": "trade", "member": member, "fields": found}


def _dump_member(member: Member) -> Json:
    return {
        "record": "member",
        "name": member.name,
        "settings": asdict(member.settings),
        "blocked": [list(block) for block in sorted(member.blocked)],
        "groups": {
            name: [group.joined, group.joined_ts, group.traded] for name, group in member.groups.items()
        },
    }


def _dump_class(owner: OptionClass) -> Json:
    current = {series.symbol: marks.marks_of(series) for series in marks.marked_options(owner)}
    return {
        "record": "class",
        **_pick(owner, _CLASS_FIELDS),
        "settings": asdict(owner.settings),
        "last": (latest := owner.latest) and list(latest),
        "closing": owner.closing and list(owner.closing),
        "refused": sorted(owner.refused),
        "marks": {symbol: list(one) for symbol, one in (owner.marks | current).items() if one},
        "unsettled": [list(waiting) for waiting in owner.unsettled.items()],
        "official": [[day.isoformat(), root, price] for (day, root), price in owner.official.items()],
        "splits": [[day.isoformat(), *ratio.as_integer_ratio()] for day, ratio in owner.splits.items()],
        "dividends": [[day.isoformat(), amount] for day, amount in owner.dividends.items()],
        "deliverables": {root: list(one) for root, one in owner.deliverables.items()},
        "closing_markets": {symbol: list(market) for symbol, market in owner.closing_markets.items()},
        "doubts": dict(owner.doubts),
    }


def _dump_series(series: Series, sales: Entry) -> Json:
    return {
        "record": "series",
        "symbol": series.symbol,
        "away": b64encode(b"".join([CELL.pack(*cell) for cell in series.away.cells()])).decode(),
        "flags": [name for name in _SERIES_FLAGS if getattr(series, name)],
        "last_trade": series.last_trade and list(series.last_trade),
        **({} if sales == BLANK_ENTRY else {"sales": list(sales)}),
    }


def _dump_legs(legs: Legs | None) -> list[list[Any]] | None:
    return None if legs is None else [list(leg) for leg in legs]


def _dump_strategy(strategy: Strategy) -> Json:
    auction = strategy.auction
    return {
        "record": "strategy",
        "legs": [[series.symbol, ratio] for series, ratio in strategy.legs],
        "auction": auction and asdict(auction) | {"legs": _dump_legs(auction.legs)},
        "phase": "closed" if strategy.phase == "closed" else "open",  # Its next review sees if it is wide.
        "watchers": strategy.watchers,
        "rip_met": strategy.rip_met,
    }


def _dump_order(order: Order) -> Json:
    book, ending = order.instrument.book, order.ending
    return {
        "record": "order",
        "fields": _pick(order, _ORDER_FIELDS),
        "symbol": None if order.legs else order.series.symbol,
        "legs": _dump_legs(order.legs),
        "band": order.band and list(order.band),
        "routes": [[route.number, route.venue, route.price, route.qty] for route in order.routes],
        "ending": ending and [ending.reason, ending.rule, dict(ending.prices), dict(ending.facts)],
        "holds": list(order.holds),
        "paid": None if order.paid is None else str(order.paid),
        "managed": order in book.managed,
        "unplaced": order in book.unplaced,
    }


def load(records: Iterable[Json]) -> Exchange:
    floor = Floor()
    for record in records:
        _LOADERS[record["record"]](floor, record)
    floor.orders.take_changes()
    for series in floor.directory.series.values():
        update_filter(floor, series)
    return Exchange(floor)


def _load_header(floor: Floor, record: Json) -> None:
    for name in _COUNTERS:
        setattr(floor, name, record[name])
    floor.settings = Settings(**record["settings"])
    floor.directory.regular_state, floor.directory.late_state = record["states"]
    floor.orders.has_forgotten = record["has_forgotten"]
    floor.timers.heap = [Timer(*timer) for timer in record["timers"]]
    floor.timers.count = record["timer_count"]
    board = floor.directory.board
    for underlying, ts in record["last_quote_ts"].items():
        number = board.class_number(underlying)
        board.last_quote_ts[number] = ts


def _load_member(floor: Floor, record: Json) -> None:
    floor.members[record["name"]] = Member(
        record["name"],
        MemberSettings(**record["settings"]),
        blocked={(name, side) for name, side in record["blocked"]},
        groups={name: OcoGroup({}, *counts) for name, counts in record["groups"].items()},
    )


def _load_class(floor: Floor, record: Json) -> None:
    owner = OptionClass(
        listed=floor.directory.series,
        settings=ClassSettings(**record["settings"]),
        last=record["last"] and TimedPrice(*record["last"]),
        closing=record["closing"] and TimedPrice(*record["closing"]),
        refused=set(record["refused"]),
        marks={symbol: Marks(*prices) for symbol, prices in record["marks"].items()},
        unsettled=dict(record["unsettled"]),
        official={(date.fromisoformat(day), root): price for day, root, price in record["official"]},
        splits={date.fromisoformat(day): Fraction(new, old) for day, new, old in record["splits"]},
        dividends={date.fromisoformat(day): amount for day, amount in record["dividends"]},
        deliverables={root: Deliverable(*one) for root, one in record["deliverables"].items()},
        closing_markets={symbol: (bid, ask) for symbol, (bid, ask) in record["closing_markets"].items()},
        doubts=dict(record["doubts"]),
        **{name: record[name] for name in _CLASS_FIELDS},
    )
    floor.directory.keep_class(owner)
    floor.least_mark_width = min(floor.least_mark_width, owner.settings.mark_width)


def _load_series(floor: Floor, record: Json) -> None:
    series = floor.directory.find_series(record["symbol"])
    floor.directory.keep(series)
    for cell in CELL.iter_unpack(b64decode(record["away"])):
        series.away.put(cell)
    for name in _SERIES_FLAGS:
        setattr(series, name, name in record["flags"])
    series.last_trade = record["last_trade"] and tuple(record["last_trade"])
    if "sales" in record:
        floor.directory.board.tally.put(series.away.slot, Entry(*record["sales"]))
    if record.get("mark"):  # Version 1 kept it with the series.
        series.option_class.marks[series.symbol] = Marks.of(*record["mark"][::2])


def _load_legs(legs: list[list[Any]]) -> Legs:
    return tuple(Leg(*leg) for leg in legs)


def _load_strategy(floor: Floor, record: Json) -> None:
    strategy, _ = floor.directory.find_strategy(_load_legs(record["legs"]))
    strategy.phase = record["phase"]
    strategy.watchers, strategy.rip_met = list(record["watchers"]), list(record["rip_met"])
    if auction := record["auction"]:
        strategy.auction = Auction(**auction | {"legs": _load_legs(auction["legs"])})
    floor.directory.keep(strategy)


def _load_order(floor: Floor, record: Json) -> None:
    legs = record["legs"] and _load_legs(record["legs"])
    instrument = (
        floor.directory.find_strategy(legs)[0] if legs else floor.directory.find_series(record["symbol"])
    )
    order = Order(instrument=instrument, legs=legs, **record["fields"] | {"resting": 0})
    order.band = record["band"] and Band(*record["band"])
    order.ending = record["ending"] and Verdict(*record["ending"])
    order.holds, order.paid = tuple(record["holds"]), record["paid"] and int(record["paid"])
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


def _load_account(floor: Floor, record: Json) -> None:
    holder, directory = record["holder"], floor.directory
    account = Account(int(record["cash"]), int(record["realized"]), int(record["fees"]))
    account.do_not_exercise.update(record.get("do_not_exercise", ()))
    floor.accounts[holder] = account
    for symbol, qty, cost in record["positions"]:
        account.set_position(symbol, Position(int(qty), int(cost)))
        if not is_venue(holder):
            series = directory.find_series(symbol)
            owner = directory.keep_class(series.option_class)
            owner.holders[symbol] += 1
            if series.contract and symbol not in directory.series:
                owner.unsettled.setdefault(symbol, False)


def _load_trade(floor: Floor, record: Json) -> None:
    found: Json = {
        name: dict(value) if isinstance(value, list) else value for name, value in record["fields"].items()
    }
    found["spans"] = {symbol: Span(*span) for symbol, span in found["spans"].items()}
    floor.trades[record["member"]].add(Trade(**found | {name: int(found[name]) for name in _TRADE_SUMS}))


_LOADERS: dict[str, Callable[[Floor, Json], None]] = {
    "exchange": _load_header,
    "member": _load_member,
    "class": _load_class,
    "series": _load_series,
    "strategy": _load_strategy,
    "order": _load_order,
    "finished": lambda floor, record: floor.orders.recall(record["order"]),
    "account": _load_account,
    "trade": _load_trade,
}
