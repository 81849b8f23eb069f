"""Says what a recorded event does to its member's cash and positions, for every reader of the record."""

from collections.abc import Iterator
from typing import NamedTuple, TypeGuard, assert_never

from exchange.market.account import Account
from exchange.market.directory import Directory
from exchange.market.series import Series
from exchange.terms.events import Adjusted, DividendPaid, Event, Fill, FilledLeg, Settled, types_of
from exchange.terms.prices import SIGNS, amount

Posted = Fill | Settled | Adjusted | DividendPaid
POSTED = types_of(Posted)


class Move(NamedTuple):
    symbol: str
    qty: int  # It is negative for a sale.
    unit_cost: int  # This is for one contract or share.


class Posting(NamedTuple):
    moves: list[Move]
    fee: int = 0
    income: int = 0  # This is cash that no move accounts for, such as a dividend.
    keeps_cost: bool = False  # The two moves turn one position into another, and realize nothing.

    @property
    def cash(self) -> int:
        return self.income - self.fee - sum(move.qty * move.unit_cost for move in self.moves)

    def apply_to(self, account: Account) -> None:
        if self.keeps_cost:
            account.convert(self.moves[0].symbol, self.moves[1].symbol, self.moves[1].qty)
        else:
            for move in self.moves:
                account.trade(*move)
        account.receive(self.income)
        account.pay_fee(self.fee)

    def mirrored(self) -> "Posting":
        """Returns the other side's posting, without the fee."""
        return Posting([move._replace(qty=-move.qty) for move in self.moves], income=-self.income)


def is_posted(event: Event) -> TypeGuard[Posted]:
    return event["type"] in POSTED


def legs_filled(fill: Fill) -> list[FilledLeg]:
    """Returns a spread's legs, or a simple order's fill as a single leg."""
    if "legs" in fill:
        return fill["legs"]
    side, qty, price, venue = fill["side"], fill["qty"], fill["price"], fill["venue"]
    return [{"symbol": fill["symbol"], "ratio": 1, "side": side, "qty": qty, "price": price, "venue": venue}]


def posting_of(event: Posted, directory: Directory) -> Posting:
    """Returns an event's moves and fee. A settlement closes the option first, then delivers any shares."""
    match event["type"]:
        case "fill":
            return Posting(list(_traded(event, directory)), amount(event.get("fee")))
        case "settled":
            symbol, qty, shares, cash = event["symbol"], event["qty"], event["shares"], amount(event["cash"])
            return Posting(delivery(symbol, qty, event["underlying"], shares, cash), amount(event.get("fee")))
        case "adjusted":
            moves = [Move(event["symbol"], -event["qty"], 0), Move(event["new_symbol"], event["new_qty"], 0)]
            return Posting(moves, income=amount(event["cash"]), keeps_cost=True)
        case "dividend":
            return Posting([], income=amount(event["cash"]))
        case _:
            assert_never(event)


def delivery(symbol: str, qty: int, stock: str, shares: int, cash: int) -> list[Move]:
    """Returns a settlement's moves. The option takes whatever cash is not a whole price for each share."""
    if not shares:
        return [Move(symbol, -qty, cash // qty)]
    price = -cash // shares
    return [Move(symbol, -qty, (cash + shares * price) // qty), Move(stock, shares, price)]


def multiplier_of(fill: Fill, series: Series) -> int:
    if series.contract and "full_size" in fill:
        return series.option_class.settings.multiplier
    return fill.get("multiplier", series.multiplier) if series.contract else 1


def _traded(fill: Fill, directory: Directory) -> Iterator[Move]:
    for leg in legs_filled(fill):
        series = directory.terms_of(leg["symbol"])
        yield Move(
            series.symbol, SIGNS[leg["side"]] * leg["qty"], amount(leg["price"]) * multiplier_of(fill, series)
        )
