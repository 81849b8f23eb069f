"""The end of a series: its orders go, its positions settle, and it leaves memory (house rules)."""

from datetime import date

from exchange.complex import auctions
from exchange.day import calendar
from exchange.day.accounts import is_venue
from exchange.floor import Floor
from exchange.market.book import by_arrival
from exchange.market.series import OptionClass, Series
from exchange.prices import CENT, dollars
from exchange.protections.verdict import HOUSE, Verdict, explained
from exchange.simple.managed import on_route_return

_EXPIRED = explained("expired", "516(l)", "the series has expired")


def has_expired(floor: Floor, series: Series) -> bool:
    """For a series that the exchange does not hold. Those that it holds go when they expire."""
    if series.contract is None or not floor.now:
        return False
    today = calendar.date_of(floor.now)
    if (series.contract.expiry - today).days > 7:
        return False  # Spares the holiday calendar.
    last_day, option_class = series.last_trading_day, series.option_class
    if last_day != today:
        return last_day < today
    if floor.settings.schedule == "manual":
        return option_class.expired_through >= today.toordinal()
    return floor.now >= calendar.close_of(today, option_class.settings.late_close)


def expire(floor: Floor, option_class: OptionClass, through: date) -> None:
    option_class.expired_through = through.toordinal()
    for series in [series for series in option_class.series.values() if series.last_trading_day <= through]:
        for strategy in series.strategies:
            auctions.abandon(floor, strategy, _EXPIRED)
            for order in by_arrival(strategy.book.orders):
                floor.cancel(order, _EXPIRED)
            floor.directory.drop_strategy(strategy)
        series.away.clear()
        for order in by_arrival(series.book.orders):
            floor.cancel(order, _EXPIRED)
            for route in tuple(order.routes):  # They come back empty now, so no order outlives its series.
                on_route_return(floor, route.number)
        _settle(floor, series)
        floor.directory.drop_series(series)
    for member in floor.members.values():
        member.blocked = {block for block in member.blocked if not _names_expired(floor, block[0])}


def _names_expired(floor: Floor, strategy_name: str) -> bool:
    return any(leg.partition(":")[0] not in floor.directory.series for leg in strategy_name.split(","))


def _settle(floor: Floor, series: Series) -> None:
    assert series.contract is not None
    price, strike = series.option_class.underlying_price, series.contract.strike
    for holder, account in floor.accounts.items():
        if not (position := account.positions.get(series.symbol)):
            continue
        fields = {"underlying": series.option_class.underlying, "symbol": series.symbol, "qty": position.qty}
        if price is None or not series.contract.root.isalpha():
            why = "there is no price for the underlying" if price is None else "its deliverable is not known"
            kind, verdict = "unsettled", explained("unsettled", HOUSE, why)
        else:
            cash, held = account.cash, position.qty
            outcome, shares = _exercise(floor, holder, series, price)
            fields |= {"shares": shares, "cash": dollars(account.cash - cash)}
            reason = "assigned" if outcome == "exercised" and held < 0 else outcome
            kind, verdict = "settled", Verdict(reason, HOUSE, {"underlying_price": price, "strike": strike})
        if not is_venue(holder):
            floor.record(kind, {"member": holder, **fields, **verdict.fields()})


def _exercise(floor: Floor, holder: str, series: Series, price: int) -> tuple[str, int]:
    """Closes a position, and returns what became of it and the shares that it brought."""
    assert series.contract is not None
    qty = floor.accounts[holder].positions[series.symbol].qty
    direction = 1 if series.contract.right == "C" else -1
    value = direction * (price - series.contract.strike)
    if value < CENT:
        floor.clear(holder, series, -qty, 0)
        return "worthless", 0
    if series.option_class.settings.kind == "index":
        floor.clear(holder, series, -qty, value)
        return "exercised", 0
    shares = direction * qty * series.multiplier
    floor.clear(holder, series, -qty, 0)
    floor.clear(
        holder, floor.directory.find_series(series.option_class.underlying), shares, series.contract.strike
    )
    return "exercised", shares
