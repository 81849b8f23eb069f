"""Serves the chain, and a series or strategy in depth, from the exchange in memory.

These run on the exchange's own loop, so each looks only at the rows that were asked for.
"""

from bisect import bisect_left
from collections import defaultdict
from datetime import date
from itertools import chain, islice

from daemon.alerts import is_stale
from daemon.http.params import NotFound, Params, legs_of, subject_of
from exchange.answers import views
from exchange.answers.greeks import expiry_rows, greeks_of
from exchange.answers.greeks.smile import contract_of
from exchange.complex import auctions
from exchange.complex.review import wide_market
from exchange.core import Exchange
from exchange.market.account import Position, is_venue
from exchange.market.bbo import NO_MARKET
from exchange.market.book import Book
from exchange.market.floor import Floor
from exchange.market.marks import twice_midpoint
from exchange.market.orders import Order
from exchange.market.series import OptionClass, Series
from exchange.market.strategy import Strategy
from exchange.terms import calendar
from exchange.terms.events import Json
from exchange.terms.prices import BUY, SELL, dollars, dollars_or_none
from feeds import values

MAX_ROWS = 200
MAX_DEPTH = 40
MAX_MIDS = 25

_FITTED = ("mid", "iv", "delta", "gamma", "theta", "vega", "rho")
_Row = tuple[int, str]  # A row is a strike and a root, since SPX and SPXW can share an expiry.


def member_names(floor: Floor) -> list[str]:
    return sorted(floor.members.keys() | {name for name in floor.accounts if not is_venue(name)})


def positions_of(floor: Floor, member: str) -> dict[str, Position]:
    """Returns the member's positions without creating an account, as indexing `floor.accounts` would."""
    return floor.accounts[member].positions if member in floor.accounts else {}


def _opens_ts(floor: Floor, option_class: OptionClass) -> int | None:
    """Returns the class's next open, or None if it is open, halted or not on the calendar."""
    if option_class.state in ("open", "halt") or floor.settings.schedule != "calendar" or not floor.now:
        return None
    today = calendar.date_of(floor.now)
    first = today if floor.now < calendar.open_of(today) else today + calendar.ONE_DAY
    return calendar.open_of(calendar.trading_day_on_or_after(first))


def overview(exchange: Exchange) -> Json:
    floor, directory = exchange.floor, exchange.floor.directory
    return {
        "ts": exchange.now,
        "seq": exchange.seq,
        "schedule": floor.settings.schedule,
        "state": directory.regular_state,
        "series": len(directory.series),
        "strategies": len(directory.strategies),
        "live_orders": len(floor.orders.live),
        "members": member_names(floor),
        "classes": [
            {
                "underlying": underlying,
                "state": option_class.state,
                "stale": is_stale(floor, option_class),
                "price": dollars_or_none(option_class.underlying_price),
                "series": sum(len(expiry.slots) for expiry in option_class.expiries.values()),
            }
            for underlying, option_class in sorted(directory.classes.items())
        ],
    }


def _flags(floor: Floor, series: Series) -> list[str]:
    nbbo = series.nbbo()
    halted_away = series.abbo() == NO_MARKET and any(quote.condition == "T" for quote in series.away)
    tests = {
        "zero_bid": nbbo.bid is None and nbbo.ask is not None,
        "locked": nbbo.bid is not None and nbbo.bid == nbbo.ask,
        "crossed": nbbo.crossed,
        "halted": series.option_class.state == "halt" or halted_away,
        "stale": is_stale(floor, series.option_class),
    }
    return [mark for mark, present in tests.items() if present]


def _series(floor: Floor, series: Series) -> Json:
    traded = floor.directory.board.tally.view(series.away.slot, floor.now)
    return views.of_series(series) | traded | {"marks": _flags(floor, series)}


def _rows(listed: list[Series]) -> dict[_Row, dict[str, Series]]:
    rows = defaultdict[_Row, dict[str, Series]](dict)
    for series in listed:
        contract = contract_of(series)
        rows[contract.strike, contract.root][contract.right] = series
    return rows


def option_chain(exchange: Exchange, params: Params) -> Json:
    """Returns a page of one expiry's strikes, from `start` or else around the money."""
    floor, underlying = exchange.floor, params.required("underlying", values.underlying)
    if (option_class := floor.directory.classes.get(underlying)) is None:
        raise NotFound(f"no series of {underlying} has been quoted or listed")
    expiry = params.optional("expiry", date.fromisoformat) or min(option_class.expiries, default=None)
    held = _rows(option_class.options(expiry)) if expiry else {}
    rows, price = sorted(held), option_class.underlying_price
    money = len(rows) // 2 if price is None else bisect_left(rows, (price, ""))
    count = params.whole("count", 20, 1, MAX_ROWS)
    start = params.whole("start", max(0, min(money - count // 2, len(rows) - count)))
    window = {row: held[row] for row in rows[start : start + count]}
    fitted = {row["symbol"]: row for row in expiry_rows(floor, option_class, expiry)} if expiry else {}
    positions = positions_of(floor, params.optional("member", values.member) or "")
    symbols = (series.symbol for pair in window.values() for series in pair.values())
    return {
        "underlying": underlying,
        "state": option_class.state,
        "opens_ts": _opens_ts(floor, option_class),
        "today": calendar.date_of(floor.now).isoformat(),
        "price": dollars_or_none(price),
        "expiries": [day.isoformat() for day in sorted(option_class.expiries)],
        "expiry": expiry.isoformat() if expiry else None,
        "total": len(rows),
        "at_the_money": money,
        "start": start,
        "rows": [_chain_row(floor, row, pair, fitted) for row, pair in window.items()],
        "positions": {symbol: positions[symbol].qty for symbol in symbols if symbol in positions},
    }


def _chain_row(floor: Floor, row: _Row, pair: dict[str, Series], fitted: dict[str, Json]) -> Json:
    def with_greeks(series: Series) -> Json:
        return _series(floor, series) | {name: fitted[series.symbol][name] for name in _FITTED}

    call, put = (with_greeks(pair[right]) if right in pair else None for right in "CP")
    return {"strike": dollars(row[0]), "root": row[1], "call": call, "put": put}


def _resting(order: Order, flip: int) -> Json:
    return {
        "member": order.member,
        "id": order.id,
        "origin": order.origin,
        "qty": order.resting,
        "book_price": dollars(flip * (order.book_price or 0)),
        "display_price": None if order.display_price is None else dollars(flip * order.display_price),
    }


def _depth(book: Book, flip: int = 1) -> Json:
    def best(side: int) -> list[Json]:
        ours = book.side(flip * side)
        in_order = chain.from_iterable(ours.levels[price] for price in ours.booked)
        return [_resting(order, flip) for order in islice(in_order, MAX_DEPTH)]

    return {"bids": best(BUY), "asks": best(SELL)}


def _strategy_state(floor: Floor, strategy: Strategy) -> Json:
    auction = strategy.auction and auctions.describe(strategy, strategy.auction)
    # The exchange updates a strategy's phase only while an order is within reach of the market.
    opened = strategy.phase != "closed" if strategy.book.orders else all(s.is_open for s, _ in strategy.legs)
    phase = "closed" if not opened else "wide" if wide_market(floor, strategy) else "open"
    return {"phase": phase, "orders": len(strategy.book.orders), "auction": auction}


def market(exchange: Exchange, params: Params) -> Json:
    floor, subject = exchange.floor, params.required("symbol", subject_of)
    if "symbol" in subject:
        if (series := floor.directory.series.get(subject["symbol"])) is None:
            raise NotFound(f"{subject['symbol']} has not been quoted or listed")
        venues = [
            quote._asdict() | {"bid": dollars(quote.bid), "ask": dollars_or_none(quote.ask or None)}
            for quote in series.away
        ]
        return {
            **_series(floor, series),
            "steps": [dollars(series.grid.low_step), dollars(series.grid.high_step)],
            "greeks": greeks_of(floor, [(series.symbol, 1)], per_share=True) if series.contract else None,
            "venues": venues,
            "book": _depth(series.book),
        }
    legs = legs_of(subject, floor.directory)
    strategy, flip = floor.directory.find_strategy(legs)
    return {
        **views.of_strategy(floor, strategy, legs, flip),
        **_strategy_state(floor, strategy),
        "greeks": greeks_of(floor, legs, per_share=True),
        "leg_markets": [_series(floor, floor.directory.find_series(leg.symbol)) for leg in legs],
        "book": _depth(strategy.book, flip),
    }


def _subjects(text: str) -> list[Json]:
    if len(parts := text.split(";")) > MAX_MIDS:
        raise ValueError(f"at most {MAX_MIDS} instruments")
    return [subject_of(part) for part in parts]


def mids(exchange: Exchange, params: Params) -> Json:
    """Returns each instrument's midpoint as stops see it, which a member's own order does not move."""
    directory = exchange.floor.directory

    def mid(subject: Json) -> str | None:
        legs = subject.get("legs") or [{"symbol": subject["symbol"], "ratio": 1}]
        found = [(directory.series.get(leg["symbol"]), leg["ratio"]) for leg in legs]
        each = [(twice_midpoint(series), ratio) for series, ratio in found if series]
        known = [twice * ratio for twice, ratio in each if twice is not None]
        return dollars(sum(known) // 2) if len(known) == len(legs) else None

    return {"mids": [mid(subject) for subject in params.required("symbols", _subjects)]}


def strategies(exchange: Exchange, params: Params) -> Json:
    """Returns the strategies that have orders or watchers, oldest first, and their running auctions."""
    floor, underlying = exchange.floor, params.optional("underlying", values.underlying)
    held = (floor.directory.find_class(underlying) if underlying else floor.directory).strategies.values()
    start, count = params.whole("start", 0), params.whole("count", 20, 1, MAX_ROWS)
    shown = islice(held, start, start + count)
    running = (auctions.describe(strategy, strategy.auction) for strategy in held if strategy.auction)
    return {
        "total": len(held),
        "start": start,
        "rows": [views.of_strategy(floor, one) | _strategy_state(floor, one) for one in shown],
        "auctions": list(islice(running, MAX_ROWS)),
    }
