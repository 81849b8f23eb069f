"""Assigns short American options early, where their holders would gain by exercising (house rule)."""

from datetime import date
from fractions import Fraction

from exchange.day import settlement
from exchange.market import clearing
from exchange.market.account import CLEARING_HOUSE
from exchange.market.floor import Floor
from exchange.market.quote_filter import too_wide
from exchange.market.series import OptionClass, Series
from exchange.terms import calendar


def may_assign(floor: Floor, owner: OptionClass, day: date) -> bool:
    """Returns whether the close of `day` could assign anything in the class."""
    policy = floor.settings.early_assignment
    if policy == "none" or owner.settings.style != "american" or not owner.holders:
        return False
    return policy == "parity" or bool(_dividend_after(owner, day))


def assign_early(floor: Floor, owner: OptionClass, day: date) -> None:
    """Goes by the markets at the close of `day`, and by the dividends that go ex before the next opening."""
    if not (owner.closing_markets and may_assign(floor, owner, day)):
        return
    if not (price := settlement.closing_price(owner, day)):
        return
    dividend, at_parity = _dividend_after(owner, day), floor.settings.early_assignment == "parity"
    for symbol, (bid, ask) in owner.closing_markets.items():
        series = owner.listed.get(symbol)
        if not series or symbol in owner.doubts or too_wide(bid, ask, owner.settings.mark_width):
            continue
        if figures := _why(series, bid, price.price, dividend, at_parity):
            for member, qty in clearing.members_holding(floor, symbol):
                if qty < 0:
                    settlement.exercise(floor, member, series, qty, price, {"early": True}, figures)
                    settlement.exercise(floor, CLEARING_HOUSE, series, -qty, price)


def _dividend_after(owner: OptionClass, day: date) -> int:
    """Returns what one of that day's shares is paid by the next trading day."""
    if not owner.dividends:
        return 0
    total, shares = 0, Fraction(1)
    for later in range(1, (calendar.trading_day_on_or_after(day + calendar.ONE_DAY) - day).days + 1):
        shares *= owner.splits.get(ex_date := day + later * calendar.ONE_DAY, 1)
        total += int(shares * owner.dividends.get(ex_date, 0))
    return total


def _why(series: Series, bid: int, price: int, dividend: int, at_parity: bool) -> dict[str, int] | None:
    """Returns the figures that show that exercising pays, if it does."""
    if (
        series.contract is None
        or series.has_unknown_deliverable
        or (intrinsic := series.in_the_money(price)) <= 0
    ):
        return None
    figures = {"bid": bid, "time_value": bid - intrinsic}
    owed = series.underlying_at(dividend) - series.underlying_at(0)
    if series.contract.right == "C" and owed and bid - intrinsic < owed:
        return figures | {"dividend": owed}
    return figures if at_parity and bid < intrinsic else None
