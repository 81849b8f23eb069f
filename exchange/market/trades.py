"""Gathers one member's fills and settlements into trades, as a trader counts them (house rule).

The exchange keeps the open ones, and the report reads the whole record through the same class.

An order that opens a position starts a trade, which ends when all its legs are flat. An order that names a
trade closes, rolls or adjusts that one. Otherwise what closes a position goes to the oldest trade that holds
just the legs being closed, or else to the oldest that holds any, and:
  - An order that closes legs of different trades shows them to be one spread, and joins them.
  - An order that closes some legs of a trade and opens others adjusts it. If it closes them all, it starts
    a new trade.
Shares from an exercise or an assignment stay in the option's trade until they are sold.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import chain, islice
from typing import NamedTuple

from exchange.market.directory import Directory
from exchange.market.postings import POSTED, Move, is_posted, multiplier_of, posting_of
from exchange.terms.events import Adjusted, Event, Fill, Settled
from exchange.terms.prices import BUY, CENT, SELL, SIGNS, amount
from exchange.terms.symbols import parse_contract

NOTED = (*POSTED, "replaced")  # These are the types of event that can change a trade.
_MOST_SEARCHED = 200  # So many of a symbol's open trades are searched for one that holds just those legs.


class Span(NamedTuple):
    """Holds the most of a symbol that a trade has held, and the events between which it held any."""

    qty: int
    first_seq: int
    last_seq: int


@dataclass(slots=True, eq=False)
class Trade:
    id: str  # This is the id of the order that opened it.
    underlying: str
    side: int  # That order's side, which gives a spread's price its sign.
    opened_seq: int
    opened_ts: int
    label: str | None = None
    last_ts: int = 0
    held: dict[str, int] = field(default_factory=dict)
    opened: dict[str, int] = field(default_factory=dict)  # This is what its orders opened, by symbol.
    spans: dict[str, Span] = field(default_factory=dict)
    opening_cash: int = 0
    closing_cash: int = 0
    fees: int = 0
    slippage: int = 0
    opened_by: dict[str, None] = field(default_factory=dict)
    closed_by: dict[str, None] = field(default_factory=dict)
    endings: dict[str, None] = field(default_factory=dict)  # "closed", or a settlement's reason.
    names: dict[str, None] = field(default_factory=dict)  # Each of these order ids finds it.

    @property
    def cash(self) -> int:
        return self.opening_cash + self.closing_cash

    @property
    def closing_side(self) -> int:
        """The side on which its legs close, so that their price has the sign that a trader expects."""
        shares = 0 if self.underlying in self.opened else self.held.get(self.underlying, 0)
        if not shares:
            return -self.side
        return SELL if shares > 0 else BUY  # Delivered shares outweigh the options that led to them.

    def is_closed_by(self, move: Move) -> bool:
        return self.held.get(move.symbol, 0) * move.qty < 0

    def left_to_roll(self, roll: dict[str, int], leaves: int, closed: dict[str, int]) -> int:
        """Returns how many of a roll's `leaves` are still wanted after another order `closed` legs."""
        exact, shares = [], []
        for symbol, size in roll.items():
            held = self.held.get(symbol, 0)
            if size * closed.get(symbol, 0) > 0 and size * held <= 0:
                before = held - closed[symbol]
                if leaves * abs(size) <= abs(before):
                    exact.append(-held // size)
                else:  # The roll also opens this leg the other way, as when a spread moves by its own width.
                    shares.append(leaves * held // before)
        return min(exact or shares, default=leaves)

    def fullest(self) -> dict[str, int]:
        """Returns what it held just after the order that first gave it the most legs."""

        def held_at(seq: int) -> dict[str, int]:
            spans = self.spans.items()
            return {
                s: one.qty
                for s, one in spans
                if one.first_seq <= seq and (seq < one.last_seq or s in self.held)
            }

        return max(map(held_at, sorted({self.spans[symbol].first_seq for symbol in self.opened})), key=len)


Part = tuple[Trade, Move]


class Trades:
    def __init__(self, *, keeps_closed: bool = False) -> None:
        self._keeps_closed = keeps_closed
        self._trades: dict[Trade, None] = {}  # They are in the order of their opening.
        self._holders: dict[str, dict[Trade, None]] = {}  # A symbol's holders are all on the same side of it.
        self._by_name: dict[str, Trade] = {}
        self._delivered: dict[str, None] = {}
        self._delivered_ts = 0

    def __iter__(self) -> Iterator[Trade]:
        return iter(self._trades)

    def __len__(self) -> int:
        return len(self._trades)

    def find(self, name: str | None) -> Trade | None:
        """Returns the open trade that this order opened or added to."""
        return None if name is None else self._by_name.get(name)

    def add(self, trade: Trade) -> None:
        self._trades[trade] = None
        self._by_name |= dict.fromkeys(trade.names, trade)
        for symbol in trade.held:
            self._holders.setdefault(symbol, {})[trade] = None

    def note(self, event: Event, directory: Directory) -> None:
        match event["type"]:
            case "fill":
                if self._delivered:
                    self.net_deliveries()
                self._fill(event, directory)
            case "settled":
                self._settle(event, directory)
            case "adjusted":
                self._adjust(event)
            case "dividend":
                for holder in self._holders.get(event["symbol"], ()):
                    holder.closing_cash += holder.held[event["symbol"]] * amount(event["amount"])
            case "replaced" if trade := self._by_name.get(event["id"]):
                self._name(trade, event["new_id"])  # A repriced order goes on filling the same trade.

    def _name(self, trade: Trade, name: str) -> None:
        trade.names[name], self._by_name[name] = None, trade

    def _fill(self, fill: Fill, directory: Directory) -> None:
        posting, named = posting_of(fill, directory), self.find(fill.get("trade"))
        parts, openings = self._match(posting.moves, named)
        adjusted = self._close_parts(parts, fill, named) if parts else named
        if openings:
            trade = adjusted or self._trade_of_order(fill)
            trade.opened_by[fill["id"]], trade.label = None, trade.label or fill.get("label")
            self._name(trade, fill["id"])
            for move in openings:
                trade.opened[move.symbol] = trade.opened.get(move.symbol, 0) + move.qty
                trade.opening_cash -= move.qty * move.unit_cost
                self._hold(trade, move, fill)
                parts.append((trade, move))
        _share_costs(parts, posting.fee, slippage_of(fill, directory) or 0)
        self._drop_if_flat([trade for trade, _ in parts])

    def _close_parts(self, parts: list[Part], fill: Fill, named: Trade | None) -> Trade | None:
        """Closes parts, and updates them if that joins their trades. Returns the trade that is adjusted."""
        closed = {move.symbol for _, move in parts}
        if len(closed) > 1 and not named:
            legs_closed = Counter(trade for trade, _ in parts)
            if pieces := [trade for trade, legs in legs_closed.items() if legs < len(closed)]:
                whole = self._join(pieces)
                parts[:] = [(whole if trade in pieces else trade, move) for trade, move in parts]
        adjusted = named or next((trade for trade, _ in parts if trade.held.keys() - closed), None)
        for trade, move in parts:
            self._close(trade, move, fill, "closed")
        return adjusted

    def _settle(self, event: Settled, directory: Directory) -> None:
        if event["ts"] != self._delivered_ts or "id" in event:
            self.net_deliveries()
        posting = posting_of(event, directory)
        option, *stock = posting.moves
        parts, _ = self._match([option])
        for trade, part in parts:
            self._close(trade, part, event, event["reason"])
            for whole in stock:
                shares = whole._replace(qty=whole.qty * part.qty // option.qty)
                trade.closing_cash -= shares.qty * shares.unit_cost
                self._hold(trade, shares, event)
                self._delivered[shares.symbol], self._delivered_ts = None, event["ts"]
        _share_costs(parts, posting.fee, 0)
        self._drop_if_flat(trade for trade, _ in parts)

    def _adjust(self, event: Adjusted) -> None:
        """Shares a split position among its trades. Each sells its fraction of a share to the oldest."""
        symbol, new_symbol, price = event["symbol"], event["new_symbol"], amount(event["price"])
        terms = event["detail"]
        ratio = Fraction(terms["new"], terms["old"]) if price else Fraction(event["new_qty"], event["qty"])
        holders, left, cash = list(self._holders.get(symbol, ())), event["new_qty"], amount(event["cash"])
        for trade in reversed(holders):
            whole = int(exact := trade.held[symbol] * ratio)
            own = whole, round((exact - whole) * price / CENT) * CENT
            qty, its_cash = (left, cash) if trade is holders[0] else own
            cash -= its_cash
            order = [new_symbol if name == symbol else name for name in trade.held]
            self._release(trade, symbol)
            trade.closing_cash, trade.last_ts, left = trade.closing_cash + its_cash, event["ts"], left - qty
            span = trade.spans.pop(symbol)
            trade.spans[new_symbol] = span._replace(qty=round(span.qty * ratio) or span.qty)
            trade.opened = {
                new_symbol if name == symbol else name: round(size * ratio) or size
                if name == symbol
                else size
                for name, size in trade.opened.items()
            }
            if qty:
                trade.held[new_symbol] = trade.held.get(new_symbol, 0) + qty
                trade.held = {name: trade.held[name] for name in order}
                self._list(trade, new_symbol)
            else:
                trade.endings["closed"] = None
        self._drop_if_flat(holders)

    def net_deliveries(self) -> None:
        """Joins trades whose shares cancel out, as a covered call's do.

        Call it once a whole expiry has settled, since a spread's own legs may yet cancel each other.
        """
        for stock in self._delivered:
            holders = self._holders.get(stock, {})
            longs = deque(trade for trade in holders if trade.held[stock] > 0)
            shorts = deque(trade for trade in holders if trade.held[stock] < 0)
            while longs and shorts:
                trade = self._join([longs.popleft(), shorts.popleft()])
                if left := trade.held[stock]:
                    (longs if left > 0 else shorts).appendleft(trade)
                else:
                    self._release(trade, stock)
                    self._drop_if_flat([trade])
        self._delivered.clear()

    def _match(self, moves: list[Move], named: Trade | None = None) -> tuple[list[Part], list[Move]]:
        """Returns the parts of `moves` that close something, each with its trade, and the parts that open."""
        closing = [
            m for m in moves if (own := self._holders.get(m.symbol)) and next(iter(own)).is_closed_by(m)
        ]
        if not closing:
            return [], moves
        parts, openings = [], [move for move in moves if move not in closing]
        for move in closing:
            holders, left, taken = self._holders[move.symbol], move.qty, set()
            alike = (
                trade
                for trade in islice(holders, _MOST_SEARCHED)
                if len(trade.held) == len(closing) and all(map(trade.is_closed_by, closing))
            )
            for trade in chain([named] if named in holders else (), alike, holders):
                if trade and trade not in taken:
                    taken.add(trade)
                    qty = min(left, -trade.held[move.symbol], key=abs)
                    parts.append((trade, move._replace(qty=qty)))
                    if not (left := left - qty):
                        break
            if left:
                openings.append(move._replace(qty=left))
        return parts, openings

    def _trade_of_order(self, fill: Fill) -> Trade:
        if (trade := self._by_name.get(fill["id"])) is None or not trade.held:
            trade = Trade(fill["id"], fill["underlying"], SIGNS[fill["side"]], fill["seq"], fill["ts"])
            self._trades[trade] = None
        return trade

    def _close(self, trade: Trade, move: Move, event: Fill | Settled, ending: str) -> None:
        trade.closing_cash -= move.qty * move.unit_cost
        trade.endings[ending] = None
        if "id" in event:
            trade.closed_by[event["id"]] = None
        self._hold(trade, move, event)

    def _hold(self, trade: Trade, move: Move, event: Fill | Settled) -> None:
        symbol, seq = move.symbol, event["seq"]
        held = trade.held[symbol] = trade.held.get(symbol, 0) + move.qty
        most, first_seq, _ = trade.spans.get(symbol) or (0, seq, seq)
        most = held if abs(held) > abs(most) else most
        trade.last_ts, trade.spans[symbol] = event["ts"], Span(most, first_seq, seq)
        self._list(trade, symbol)
        if not held:
            self._release(trade, symbol)

    def _list(self, trade: Trade, symbol: str) -> None:
        """Adds a trade to a symbol's holders, which stay in the order of their opening."""
        holders = self._holders.setdefault(symbol, {})
        if trade not in holders:
            is_newest = not holders or next(reversed(holders)).opened_seq < trade.opened_seq
            holders[trade] = None
            if not is_newest:
                self._holders[symbol] = dict.fromkeys(sorted(holders, key=_age))

    def _release(self, trade: Trade, symbol: str) -> None:
        del trade.held[symbol], self._holders[symbol][trade]
        if not self._holders[symbol]:
            del self._holders[symbol]

    def _drop_if_flat(self, trades: Iterable[Trade]) -> None:
        for trade in trades:
            if not trade.held:
                for name in trade.names:
                    if self._by_name.get(name) is trade:
                        del self._by_name[name]
                trade.names.clear()
                if not self._keeps_closed:
                    self._trades.pop(trade, None)

    def _join(self, trades: list[Trade]) -> Trade:
        oldest, *others = sorted(trades, key=_age)
        for other in others:
            for symbol, span in other.spans.items():
                own = oldest.spans.get(symbol, span._replace(qty=0))
                qty = own.qty + span.qty if own.qty * span.qty >= 0 else own.qty
                oldest.spans[symbol] = Span(
                    qty, min(own.first_seq, span.first_seq), max(own.last_seq, span.last_seq)
                )
            for symbol, qty in list(other.held.items()):
                oldest.held[symbol] = oldest.held.get(symbol, 0) + qty
                self._list(oldest, symbol)
                self._release(other, symbol)
            for symbol, qty in other.opened.items():
                oldest.opened[symbol] = oldest.opened.get(symbol, 0) + qty
            for name in other.names:
                self._name(oldest, name)
            oldest.label = oldest.label or other.label
            oldest.last_ts = max(oldest.last_ts, other.last_ts)
            oldest.opening_cash += other.opening_cash
            oldest.closing_cash += other.closing_cash
            oldest.fees += other.fees
            oldest.slippage += other.slippage
            oldest.opened_by |= other.opened_by
            oldest.closed_by |= other.closed_by
            oldest.endings |= other.endings
            del self._trades[other]
        return oldest


def note_trades(by_member: defaultdict[str, Trades], events: Iterable[Event], directory: Directory) -> None:
    """Brings members' trades up to the end of some recorded events, which must not end inside an expiry."""
    members = set()
    for event in events:
        if is_posted(event) or event["type"] == "replaced":
            by_member[event["member"]].note(event, directory)
            members.add(event["member"])
    for member in members:
        by_member[member].net_deliveries()


def _age(trade: Trade) -> int:
    return trade.opened_seq


def slippage_of(fill: Fill, directory: Directory) -> int | None:
    return None if fill["midpoint"] is None else cost_beyond(fill, amount(fill["midpoint"]), directory)


def cost_beyond(fill: Fill, price: int, directory: Directory) -> int:
    """Returns how much more a fill cost than it would have at `price`. A spread's prices are net."""
    if "legs" in fill:
        multiplier = max(multiplier_of(fill, directory.terms_of(leg["symbol"])) for leg in fill["legs"])
    else:
        multiplier = multiplier_of(fill, directory.terms_of(fill["symbol"]))
    return SIGNS[fill["side"]] * (amount(fill["price"]) - price) * fill["qty"] * multiplier


def _share_costs(parts: list[Part], fee: int, slippage: int) -> None:
    """Shares costs among trades by contracts, or by shares if there are none. Nothing is lost to rounding."""
    if len(parts) == 1:
        parts[0][0].fees += fee
        parts[0][0].slippage += slippage
        return
    parts = [part for part in parts if parse_contract(part[1].symbol)] or parts
    left = sum(abs(move.qty) for _, move in parts)
    for trade, move in parts:
        its_fee, its_slippage = fee * abs(move.qty) // left, slippage * abs(move.qty) // left
        trade.fees += its_fee
        trade.slippage += its_slippage
        fee, slippage, left = fee - its_fee, slippage - its_slippage, left - abs(move.qty)
