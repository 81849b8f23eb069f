"""Settles the positions in a series that has stopped trading (house rules).

They settle on a price from the expiry's own trading day: a stock's last by 16:00, an index's last by 16:15
or, for an AM-settled series, the first from 09:30.
Without one they stay, unsettled, until an operator gives the official price.
"""

from collections.abc import Mapping
from datetime import date

from exchange.market import clearing, fees
from exchange.market.account import CLEARING_HOUSE, is_venue
from exchange.market.floor import Floor
from exchange.market.postings import Posting, delivery
from exchange.market.series import Deliverable, OptionClass, Series, TimedPrice
from exchange.terms import calendar, events
from exchange.terms.inputs import SettlementPrice
from exchange.terms.prices import CENT, dollars
from exchange.terms.symbols import Contract, root_of
from exchange.terms.verdict import HOUSE, Verdict, explained


def _contract(series: Series) -> Contract:
    assert series.contract is not None
    return series.contract


def _day(series: Series) -> date:
    return calendar.trading_day_on_or_before(_contract(series).expiry)


def _official(series: Series) -> TimedPrice | None:
    """Returns the operator's settlement price, if any. An adjusted root needs one given for that root."""
    official, root, day = series.option_class.official, _contract(series).root, _day(series)
    price = official.get((day, root)) or (
        None if series.has_unknown_deliverable else official.get((day, None))
    )
    return TimedPrice(price, 0) if price else None


def closing_price(option_class: OptionClass, day: date) -> TimedPrice | None:
    """Returns the underlying's last price on `day`: by 16:00 for a stock, and by 16:15 for an index."""
    is_index = option_class.settings.kind == "index"
    start, end = calendar.ts_of(day), calendar.close_of(day, late=is_index)
    noted, latest = option_class.closing, option_class.latest
    prices = (latest, noted) if is_index else (noted, latest)
    return next((one for one in prices if one and start <= one.ts <= end), None)


def on_last_close(floor: Floor, series: Series) -> None:
    owner, root = series.option_class, _contract(series).root
    if series.symbol not in owner.holders:
        cancel_out(floor, series)
    elif price := _official(series):
        _settle(floor, series, price)
    elif series.has_unknown_deliverable:
        _leave(floor, series, "its deliverable is not known")
    elif doubt := owner.doubts.get(series.symbol):
        _leave(floor, series, doubt)
    elif owner.is_am_settled(root):
        owner.unsettled[series.symbol] = True
        floor.set_filter(floor.directory.find_series(owner.underlying))
    elif owner.settings.kind == "index" and _is_between_the_closes(floor, _day(series)):
        owner.unsettled[series.symbol] = True
    else:
        _settle_on_the_close(floor, series)


def cancel_out(floor: Floor, series: Series) -> None:
    """Drops the venues' positions in a series that no member holds. They add up to nothing."""
    for holder, qty in clearing.holders_of(floor, series.symbol):
        clearing.clear(floor, holder, series, -qty, 0)


def _is_between_the_closes(floor: Floor, day: date) -> bool:
    return floor.has_closed(calendar.close_of(day)) and not floor.has_closed(
        calendar.close_of(day, late=True)
    )


def _settle_on_the_close(floor: Floor, series: Series) -> None:
    if price := closing_price(series.option_class, _day(series)):
        _settle(floor, series, price)
    else:
        _leave(floor, series, f"there is no price for the underlying from {_day(series)}")


def _waiting(option_class: OptionClass, *, am_settled: bool) -> list[str]:
    waiting = (symbol for symbol, waits in option_class.unsettled.items() if waits)
    return [symbol for symbol in waiting if option_class.is_am_settled(root_of(symbol)) == am_settled]


def awaits_opening_value(option_class: OptionClass) -> bool:
    return bool(_waiting(option_class, am_settled=True))


def awaits_official_close(option_class: OptionClass) -> bool:
    return bool(_waiting(option_class, am_settled=False))


def on_index_value(floor: Floor, option_class: OptionClass) -> None:
    """Settles AM-settled series on the day's first value, in place of the special opening quotation."""
    if (latest := option_class.latest) and latest.ts >= calendar.open_of(
        today := calendar.date_of(latest.ts)
    ):
        for series in map(floor.directory.find_series, _waiting(option_class, am_settled=True)):
            if _day(series) == today:
                _settle(floor, series, latest)


def on_official_close(floor: Floor, option_class: OptionClass) -> None:
    """Settles the PM-settled series that stopped trading at 16:00."""
    option_class.closing = option_class.latest
    for series in map(floor.directory.find_series, _waiting(option_class, am_settled=False)):
        _settle_on_the_close(floor, series)


def stop_waiting(floor: Floor, option_class: OptionClass, through: date) -> None:
    for series in map(floor.directory.find_series, _waiting(option_class, am_settled=True)):
        if _day(series) <= through:
            _leave(floor, series, f"there is no opening value for the index from {_day(series)}")


def on_settlement_price(floor: Floor, item: SettlementPrice) -> None:
    option_class = floor.directory.declare(item.underlying)
    option_class.official[calendar.trading_day_on_or_before(item.expiry), item.root] = item.price
    for series in [floor.directory.find_series(symbol) for symbol in option_class.unsettled]:
        if price := _official(series):
            _settle(floor, series, price)


def _leave(floor: Floor, series: Series, cause: str) -> None:
    series.option_class.unsettled[series.symbol] = False
    why = explained("unsettled", HOUSE, cause).fields()
    for member, qty in clearing.members_holding(floor, series.symbol):
        unsettled: events.Unsettled = {
            "type": "unsettled",
            **floor.about_position(member, series.symbol, qty),
            **why,
        }
        floor.record(unsettled)


def _settle(floor: Floor, series: Series, price: TimedPrice) -> None:
    series.option_class.unsettled.pop(series.symbol, None)
    if series.in_the_money(price.price) >= CENT:
        _give_up_unexercised(floor, series, price)
    for holder, qty in clearing.holders_of(floor, series.symbol):
        if series.in_the_money(price.price) >= CENT:
            exercise(floor, holder, series, qty, price)
        else:
            clearing.clear(floor, holder, series, -qty, 0)
            _report(floor, holder, series, qty, Verdict("worthless", HOUSE), price)


def _give_up_unexercised(floor: Floor, series: Series, price: TimedPrice) -> None:
    """Hands marked positions to the clearing house for nothing, so those who are short are still assigned."""
    for member, qty in clearing.members_holding(floor, series.symbol):
        if series.symbol in floor.accounts[member].do_not_exercise:
            clearing.clear(floor, member, series, -qty, 0)
            clearing.clear(floor, CLEARING_HOUSE, series, qty, 0)
            verdict = Verdict("worthless", HOUSE)
            _report(floor, member, series, qty, verdict, price, extras={"unexercised": True})
            if series.symbol not in series.option_class.holders:
                cancel_out(floor, series)


def exchanged(series: Series, qty: int, price: TimedPrice | None) -> tuple[int, int]:
    """Returns the shares and the cash that exercising brings. A negative `qty` is assigned."""
    if price and (series.option_class.settings.kind == "index" or series.has_unknown_deliverable):
        return 0, qty * max(0, series.in_the_money(price.price)) * series.multiplier
    multiplier, shares, cash = series.deliverable or Deliverable(series.multiplier, series.multiplier)
    bought = qty if _contract(series).right == "C" else -qty
    return bought * shares, bought * (cash - _contract(series).strike * multiplier)


def exercise(
    floor: Floor,
    holder: str,
    series: Series,
    qty: int,
    price: TimedPrice | None,
    extras: events.SettledExtras | None = None,
    figures: Mapping[str, int] | None = None,
) -> None:
    """Turns contracts into shares or cash, and tells a member so, with any more fields and prices."""
    stock = floor.directory.find_series(series.option_class.underlying)
    shares, cash = exchanged(series, qty, price)
    clearing.post(
        floor, holder, Posting(delivery(series.symbol, qty, stock.symbol, shares, cash)), [series, stock]
    )
    verdict = Verdict("exercised" if qty > 0 else "assigned", HOUSE, figures or {})
    _report(floor, holder, series, qty, verdict, price, shares, cash, extras)


def _report(
    floor: Floor,
    holder: str,
    series: Series,
    qty: int,
    verdict: Verdict,
    price: TimedPrice | None,
    shares: int = 0,
    cash: int = 0,
    extras: events.SettledExtras | None = None,
) -> None:
    if is_venue(holder):
        return
    extras = extras or {}
    if verdict.reason != "worthless" and (fee := fees.to_exercise(floor.member(holder), floor.settings)):
        extras["fee"] = dollars(fee)
        clearing.charge(floor, holder, fee)
    prices = {"underlying_price": price.price if price else None, "strike": _contract(series).strike}
    facts = {"deliverable_shares": adjusted.shares} if (adjusted := series.deliverable) else {}
    settled: events.Settled = {
        "type": "settled",
        **floor.about_position(holder, series.symbol, qty),
        **extras,
        "shares": shares,
        "cash": dollars(cash),
        "price_ts": (price.ts or None) if price else None,
        **verdict._replace(prices={**prices, **verdict.prices}, facts=facts).fields(),
    }
    floor.members_settled[holder] = None
    floor.record_for_trades(settled)
