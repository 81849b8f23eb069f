"""Moves positions and cash between accounts, and keeps each class's holders and marks in step."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from exchange.market import marks
from exchange.market.account import FEES, is_venue, venue_account
from exchange.market.away import Showing
from exchange.market.postings import Posting
from exchange.market.series import Series

if TYPE_CHECKING:
    from exchange.market.floor import Floor


def clear(floor: Floor, holder: str, series: Series, qty: int, price: int) -> None:
    """Moves one party's position and cash. `qty` is negative for a sale."""
    account = floor.accounts[holder]
    was_held = series.symbol in account.positions
    account.trade(series.symbol, qty, price * series.multiplier)
    if not is_venue(holder):
        _note_position(floor, holder, series, was_held, price)


def post(floor: Floor, holder: str, posting: Posting, moved: Sequence[Series]) -> None:
    """Applies a posting to an account. `moved` has each series that it touches, once."""
    account = floor.accounts[holder]
    before = [series.symbol in account.positions for series in moved]
    posting.apply_to(account)
    for series, was_held in () if is_venue(holder) else zip(moved, before, strict=True):
        is_priced = posting.moves and not posting.keeps_cost
        price = posting.moves[0].unit_cost // series.multiplier if is_priced else None
        _note_position(floor, holder, series, was_held, price)


def _note_position(floor: Floor, member: str, series: Series, was_held: bool, price: int | None) -> None:
    """Keeps the class's holders and marks in step with a position that has changed."""
    symbol, owner = series.symbol, series.option_class
    floor.margin_bounds.void(member, owner.underlying)
    if was_held == (symbol in floor.accounts[member].positions):
        return
    series.is_listed = owner.declared = True
    owner.holders[symbol] += -1 if was_held else 1
    if not owner.holders[symbol]:
        del owner.holders[symbol]
        owner.doubts.pop(symbol, None)
        marks.forget_if_unneeded(series)
    elif series.contract and owner.holders[symbol] == 1:
        if price is not None:
            marks.start_at(series, price)
        floor.set_filter(series)


def holders_of(floor: Floor, symbol: str) -> list[tuple[str, int]]:
    """Returns each account with a position in a symbol, the venues' included, and its size."""
    held = ((holder, account.positions.get(symbol)) for holder, account in floor.accounts.items())
    return sorted((holder, position.qty) for holder, position in held if position)


def members_holding(floor: Floor, symbol: str) -> list[tuple[str, int]]:
    return [(holder, qty) for holder, qty in holders_of(floor, symbol) if not is_venue(holder)]


def charge(floor: Floor, member: str, fee: int) -> None:
    floor.accounts[member].pay_fee(fee)
    floor.accounts[FEES].pay_fee(-fee)


def take_away(floor: Floor, series: Series, quote: Showing, side: int, qty: int, price: int) -> None:
    """Clears an away venue's half of a trade on `side`, and uses up its quote's size."""
    if quote.price:  # A leg that is sold for nothing meets no bid.
        series.away.use_up(quote.venue, side, qty)
    clear_away(floor, series, quote.venue, side, qty, price)


def clear_away(floor: Floor, series: Series, venue: str, side: int, qty: int, price: int) -> None:
    """Clears an away venue's half of a trade on `side`, and queues a review."""
    clear(floor, venue_account(venue), series, side * qty, price)
    floor.queue_review(series)
