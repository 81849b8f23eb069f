"""Values a member's account. A large one can be valued in steps, while the exchange goes on."""

from collections.abc import Iterator, Mapping
from copy import copy
from typing import NamedTuple

from exchange.broker import buying_power, margin
from exchange.broker.closing import closing_orders
from exchange.broker.exposure import Exposure
from exchange.broker.margin import Group, Holding
from exchange.market.account import Account, Position
from exchange.market.directory import Directory
from exchange.market.floor import Floor
from exchange.market.marks import mark
from exchange.market.series import Series
from exchange.market.trades import Trade
from exchange.terms.events import Json
from exchange.terms.prices import amount, dollars, dollars_or_none


class _OpenTrade(NamedTuple):
    """Holds as little of a trade as its view needs, since thousands may be copied while orders wait."""

    id: str
    label: str | None
    underlying: str
    closing_side: int
    opened_ts: int
    held: dict[str, int]
    cash: int
    fees: int
    exits: list[str]  # The ids of the orders that would close any of it.


class Statement:
    """Copies an account's cash, positions and orders. Exhaust `marking`, and then call `view`."""

    def __init__(self, floor: Floor, member: str, *, trades: bool = True) -> None:
        account = floor.accounts.get(member) or Account()
        self._floor = floor
        self._member = member
        self._starting_cash = floor.starting_cash(member)
        self._cash = buying_power.cash(floor, member)
        self._realized, self._fees = account.realized, account.fees
        self._positions = {underlying: held.copy() for underlying, held in account.by_class.items()}
        orders = {} if self._starting_cash is None else floor.member(member).orders
        self._orders = {underlying: list(map(copy, live)) for underlying, live in orders.items()}
        listed = floor.trades.get(member, ()) if trades else ()
        self._trades = [_opened(floor, member, trade) for trade in listed]
        self._rows: list[Json] = []
        self._exposures: dict[str, Exposure] = {}

    def marking(self) -> Iterator[None]:
        """Marks each position and yields after it, so that the exchange may run in between."""
        floor = self._floor
        for underlying in sorted(self._positions.keys() | self._orders.keys()):
            found = self._exposures[underlying] = buying_power.blank_exposure(floor, underlying)
            for symbol, position in self._positions.get(underlying, {}).items():
                series = floor.directory.find_series(symbol)
                found.holdings[symbol] = buying_power.holding(series, position)
                self._rows.append(_position_view(floor, series, position))
                yield
            buying_power.add_orders(floor, found, self._orders.get(underlying, ()))

    def view(self) -> Json:
        """Returns the valued account. It reads only settings from the exchange, so any thread may call it."""
        groups = [(name, group) for name, found in self._exposures.items() for group in found.groups()]
        unrealized = sum(amount(row["unrealized"]) for row in self._rows)
        value = sum(amount(row["value"] or row["cost"]) for row in self._rows)
        required = sum(group.requirement for _, group in groups)
        rows, available = {row["symbol"]: row for row in self._rows}, None
        if self._starting_cash is not None:
            on_hold = sum(found.on_hold() for found in self._exposures.values() if found.intents)
            available = self._cash - required - on_hold
        return {
            "member": self._member,
            "cash": dollars(self._cash),
            "realized": dollars(self._realized),
            "unrealized": dollars(unrealized),
            "fees": dollars(self._fees),
            "pnl": dollars(self._realized + unrealized - self._fees),
            "starting_cash": dollars_or_none(self._starting_cash),
            "equity": dollars(self._cash + value),
            "margin": dollars(required),
            "buying_power": dollars_or_none(available),
            "positions": sorted(self._rows, key=lambda row: row["symbol"]),
            "trades": [_trade_view(one, rows, self._floor.directory) for one in self._trades],
            "groups": [_group(underlying, group, self._floor.directory) for underlying, group in groups],
        }


def _position_view(floor: Floor, series: Series, position: Position) -> Json:
    """Returns a position's row. With no mark its value is None, and the totals use its cost."""
    price = mark(series, position.qty)
    value = None if price is None else position.qty * price * series.multiplier
    return {
        "symbol": series.symbol,
        "underlying": series.option_class.underlying,
        "qty": position.qty,
        "average_price": dollars(position.cost // (position.qty * series.multiplier)),
        "cost": dollars(position.cost),
        "mark": dollars_or_none(price),
        "value": dollars_or_none(value),
        "unrealized": dollars_or_none(None if value is None else value - position.cost),
        "unsettled": series.contract is not None and series.symbol not in floor.directory.series,
    }


def of_trade(floor: Floor, member: str, name: str) -> Json | None:
    """Returns one open trade as an account lists it, without valuing the rest of the account."""
    trade = (trades := floor.trades.get(member)) and trades.find(name)
    return _valued(floor, member, trade) if trade else None


def of_trades(floor: Floor, member: str) -> list[Json]:
    """Returns the open trades as an account lists them, without working out its margin."""
    return [_valued(floor, member, trade) for trade in floor.trades.get(member, ())]


def _valued(floor: Floor, member: str, trade: Trade) -> Json:
    held, find = floor.accounts[member].positions, floor.directory.find_series
    rows = {symbol: _position_view(floor, find(symbol), held[symbol]) for symbol in trade.held}
    return _trade_view(_opened(floor, member, trade), rows, floor.directory)


def _opened(floor: Floor, member: str, trade: Trade) -> _OpenTrade:
    exits = []
    if (owner := floor.member(member)).exits:
        find = floor.trades[member].find
        exits = [
            one.id for one in owner.exits_in(trade.held) if one.trade is None or find(one.trade) is trade
        ]
    return _OpenTrade(
        trade.id,
        trade.label,
        trade.underlying,
        trade.closing_side,
        trade.opened_ts,
        trade.held.copy(),
        trade.cash,
        trade.fees,
        exits,
    )


def value_of(held: Mapping[str, int], positions: Mapping[str, Json]) -> int:
    """Returns the value of the `held` part of an account's positions, at their marks or else at cost."""
    rows = ((positions.get(symbol), qty) for symbol, qty in held.items())
    return sum(amount(row["value"] or row["cost"]) * qty // row["qty"] for row, qty in rows if row)


def kind_of(held: Mapping[str, int], directory: Directory) -> str:
    found = ((directory.terms_of(symbol), qty) for symbol, qty in held.items())
    return margin.kind_of(Holding(one.symbol, one.contract, qty, one.multiplier, None) for one, qty in found)


def _trade_view(trade: _OpenTrade, positions: Mapping[str, Json], directory: Directory) -> Json:
    value = value_of(trade.held, positions)
    return {
        "id": trade.id,
        "label": trade.label,
        "kind": kind_of(trade.held, directory),
        "underlying": trade.underlying,
        "opened_ts": trade.opened_ts,
        "legs": [{"symbol": symbol, "qty": qty} for symbol, qty in trade.held.items()],
        "cash": dollars(trade.cash),
        "fees": dollars(trade.fees),
        "value": dollars(value),
        "pnl": dollars(trade.cash + value - trade.fees),
        "exits": trade.exits,
        "closing": closing_orders(trade.held, directory, trade.closing_side),
    }


def _group(underlying: str, group: Group, directory: Directory) -> Json:
    legs = [{"symbol": symbol, "qty": qty} for symbol, qty in group.legs]
    return {
        "kind": group.kind,
        "underlying": underlying,
        "legs": legs,
        "requirement": dollars(group.requirement),
        "closing": closing_orders(dict(group.legs), directory),
    }
