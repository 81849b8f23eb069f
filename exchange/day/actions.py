"""Applies splits and dividends at the start of their ex-dates (house rules, after OCC's adjustments)."""

from datetime import date
from fractions import Fraction

import numpy as np

from exchange.day import settlement
from exchange.day.doubts import SUPPLY_A_PRICE
from exchange.day.expiry import delist
from exchange.market import clearing, marks
from exchange.market.account import CLEARING_HOUSE
from exchange.market.floor import Floor
from exchange.market.postings import posting_of
from exchange.market.series import Deliverable, Marks, OptionClass, Series, TimedPrice
from exchange.terms import calendar, events
from exchange.terms.inputs import Dividend, Split
from exchange.terms.prices import CENT, dollars, dollars_or_none
from exchange.terms.products import is_adjusted
from exchange.terms.symbols import root_of
from exchange.terms.verdict import HOUSE, Verdict, explained

_ROOT_DIGITS = "12345689"  # A 7 is a mini.
_LONGEST_ROOT = 6


def on_announcement(floor: Floor, item: Split | Dividend) -> None:
    """Notes an action for its ex-date. Another of its kind for that date takes its place."""
    owner = floor.directory.declare(item.underlying)
    if isinstance(item, Split):
        name, is_known = "split", owner.splits.get(item.ex_date) == Fraction(item.new, item.old)
    else:
        name, is_known = "dividend", owner.dividends.get(item.ex_date) == item.amount
    if is_known:
        return
    if floor.now and item.ex_date <= calendar.date_of(floor.now):
        cause = f"the {name} of {item.underlying} had to be sent before its ex-date, {item.ex_date}"
        floor.refuse({"request": name, "underlying": item.underlying}, explained("too_late", HOUSE, cause))
    elif isinstance(item, Split):
        owner.splits[item.ex_date] = Fraction(item.new, item.old)
    else:
        owner.dividends[item.ex_date] = item.amount


def on_new_day(floor: Floor, owner: OptionClass, today: date) -> None:
    if (ratio := owner.splits.get(today, 1)) != 1:
        _split(floor, owner, Fraction(ratio))
    if amount := owner.dividends.get(today):
        _pay(floor, owner, amount)


def _post(floor: Floor, event: events.Adjusted | events.DividendPaid, moved: list[Series]) -> None:
    """Records a change to a member's account. The clearing house takes the other side."""
    posting = posting_of(event, floor.directory)
    clearing.post(floor, event["member"], posting, moved)
    clearing.post(floor, CLEARING_HOUSE, posting.mirrored(), moved)
    floor.record_for_trades(event)


def _pay(floor: Floor, owner: OptionClass, amount: int) -> None:
    for member, qty in clearing.members_holding(floor, owner.underlying):
        paid: events.DividendPaid = {
            "type": "dividend",
            **floor.about_position(member, owner.underlying, qty),
            "amount": dollars(amount),
            "cash": dollars(qty * amount),
        }
        _post(floor, paid, [])
    _reprice_stock(floor, owner, Fraction(1), less=amount)


def _reprice_stock(floor: Floor, owner: OptionClass, ratio: Fraction, less: int = 0) -> None:
    """Restates the stock's last prices and drops its quotes, so that equity does not jump overnight."""

    def restated(old: TimedPrice | None) -> TimedPrice | None:
        return old and TimedPrice(max(1, round(old.price / ratio) - less), old.ts)

    owner.last, owner.closing = restated(owner.latest), restated(owner.closing)
    if night := owner.marks.get(owner.underlying):
        owner.marks[owner.underlying] = Marks.at(max(1, round(night.long / ratio) - less))
    if stock := owner.stock:
        floor.directory.board.clear(np.array([stock.away.slot]))
        floor.set_filter(stock)
    floor.margin_bounds.void_class(owner.underlying)


def _split(floor: Floor, owner: OptionClass, ratio: Fraction) -> None:
    verdict = Verdict("split", HOUSE, facts={"new": ratio.numerator, "old": ratio.denominator})
    stock = floor.directory.find_series(owner.underlying)
    marks.remember_all(owner)
    # By rising strike, so that a series has left before a higher one takes its symbol.
    options = sorted(owner.options(*owner.expiries), key=_by_strike)
    held = [(one, marks.with_exercise_value(one)) for one in options if one.symbol in owner.holders]
    for order in stock.book.all_orders():
        floor.cancel(order, verdict)
    for series in options:
        delist(floor, series, verdict, for_exits=verdict)
    _reprice_stock(floor, owner, ratio)
    new_roots = _new_deliverables(owner, ratio, options)
    for series, last_marks in held:
        _adjust_option(floor, series, last_marks, ratio, new_roots, verdict)
    for series in options:
        if series.symbol not in owner.holders:
            settlement.cancel_out(floor, series)
    for member, qty in clearing.members_holding(floor, stock.symbol):
        shares = int(qty * ratio)
        cash = round((qty * ratio - shares) * (owner.underlying_price or 0) / CENT) * CENT
        _adjust(floor, member, [stock], qty, shares, cash, verdict)
    owner.closing_markets.clear()
    owner.refused.clear()


def _by_strike(series: Series) -> tuple[int, str]:
    return series.contract.strike if series.contract else 0, series.symbol


def _new_deliverables(owner: OptionClass, ratio: Fraction, options: list[Series]) -> dict[str, str]:
    """Restates what the adjusted roots deliver, and returns the new root of each that must move."""
    price = owner.underlying_price or 0

    def after_split(old: Deliverable) -> Deliverable:
        shares = int(old.shares * ratio)
        return Deliverable(
            old.multiplier, shares, old.cash + round((old.shares * ratio - shares) * price / CENT) * CENT
        )

    owner.deliverables = {root: after_split(old) for root, old in owner.deliverables.items()}
    if ratio.denominator == 1:
        return {}
    sizes = {owner.underlying: owner.settings.multiplier}
    sizes |= {root_of(one.symbol): one.multiplier for one in options if not is_adjusted(root_of(one.symbol))}
    taken = {root_of(one.symbol) for one in options} | owner.deliverables.keys()
    names = (f"{owner.underlying}{digit}" for digit in _ROOT_DIGITS)
    free = (name for name in names if name not in taken and len(name) <= _LONGEST_ROOT)
    new_roots = dict(zip(sorted(sizes), free, strict=False))
    for root, new_root in new_roots.items():
        deliverable = after_split(Deliverable(sizes[root], sizes[root]))
        # More shares, in a whole number, lower the strike. Otherwise the same dollars buy what is delivered.
        lowers_strike = ratio > 1 and (sizes[root] * ratio).denominator == 1
        owner.deliverables[new_root] = (
            deliverable._replace(multiplier=deliverable.shares) if lowers_strike else deliverable
        )
    return new_roots


def _adjust_option(
    floor: Floor,
    series: Series,
    last_marks: Marks | None,
    ratio: Fraction,
    new_roots: dict[str, str],
    verdict: Verdict,
) -> None:
    """Lists the series that a held one becomes, and moves its positions and its mark there."""
    owner, contract = series.option_class, series.contract
    assert contract is not None
    root, times, scale = contract.root, 1, Fraction(1)
    if root in new_roots:
        root = new_roots[root]
        scale = Fraction(series.multiplier, owner.deliverables[root].multiplier)
    elif ratio.denominator == 1 and not is_adjusted(root):
        times, scale = ratio.numerator, 1 / ratio
    elif series.deliverable is None:
        owner.doubts[series.symbol] = f"what it delivers since the split is not known. {SUPPLY_A_PRICE}"
    strike = (
        contract.strike
        if scale == 1
        else max(CENT, int(contract.strike * scale / CENT + Fraction(1, 2)) * CENT)
    )
    new = floor.directory.find_series(contract._replace(root=root, strike=strike).symbol)
    floor.directory.keep(new)
    new.is_quoted, new.is_listed = series.is_quoted, True
    for member, qty in (
        clearing.members_holding(floor, series.symbol) if (new.symbol, times) != (series.symbol, 1) else ()
    ):
        _adjust(floor, member, [series, new], qty, qty * times, 0, verdict)
    if last_marks:
        owner.marks[new.symbol] = last_marks.scaled(scale)


def _adjust(
    floor: Floor, member: str, moved: list[Series], qty: int, new_qty: int, cash: int, verdict: Verdict
) -> None:
    """`moved` is the old series and then the new one, or the stock alone."""
    adjusted: events.Adjusted = {
        "type": "adjusted",
        **floor.about_position(member, moved[0].symbol, qty),
        "new_symbol": moved[-1].symbol,
        "new_qty": new_qty,
        "cash": dollars(cash),
        "price": dollars_or_none(None if moved[0].contract else moved[0].option_class.underlying_price),
        **verdict.fields(),
    }
    _post(floor, adjusted, moved)
