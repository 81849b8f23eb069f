"""Notices when a held option and its stock's price cannot both be right (house rules).

A split that nobody announced, a vendor's adjusted stock prices and an action that we do not model all look
like that. Such an option is not settled, exercised or assigned until it is quoted at a price that agrees.
"""

from fractions import Fraction
from math import log, prod

from exchange.market import clearing, marks
from exchange.market.floor import Floor
from exchange.market.orders import Order
from exchange.market.series import OptionClass, Series, TimedPrice
from exchange.terms import calendar, events
from exchange.terms.codes import Reason
from exchange.terms.prices import CENT, dollars
from exchange.terms.verdict import HOUSE, explained

SUPPLY_A_PRICE = "Give it a settlement_price"
_SUPPLY_A_SPLIT = "If it split, supply the split and unadjusted prices; if not, a settlement_price"
_SUPPLY_UNADJUSTED = "Supply stock prices that are not adjusted for later splits"
_RELISTED = f"the stock and all its strikes fell together, so marks since then are wrong. {_SUPPLY_A_SPLIT}"
_FEWEST_STRIKES = 3
_SPLIT_OVERNIGHT = Fraction(7, 5)  # This is a little short of 3-for-2.
_SPLIT_OVER_DAYS = Fraction(19, 10)
_AFTER_A_GAP = Fraction(11, 10)  # The stock may be this far from where an option's price puts it.
_CHEAP = 25 * CENT
_USUAL_STRIKE_STEP = 50 * CENT

Market = tuple[int, int]
Doubt = tuple[Reason, str]


def on_close(floor: Floor, owner: OptionClass) -> None:
    """Reviews the held options against the stock's closing price, and notes both for the next close."""
    held = [
        series for symbol in sorted(owner.holders) if (series := owner.listed.get(symbol)) and series.contract
    ]
    markets = {series.symbol: market for series in held if (market := _todays_market(floor, series))}
    latest = owner.latest
    if owner.holders and owner.settings.kind != "index" and latest:
        gap = _gap(owner, latest)
        for series in (series for series in held if series.symbol in markets):
            _review(floor, series, latest.price, markets[series.symbol], gap)
        if any(ask > _CHEAP for symbol, (_, ask) in markets.items() if symbol not in owner.doubts):
            gap = None  # An option vouches for the new price.
        for series in (series for series in held if series.symbol not in markets):
            _review(floor, series, latest.price, None, gap)
        if doubt := _counted_twice(owner, latest) or gap:
            _warn(floor, owner.underlying, doubt)
    for series in held:
        if series.symbol not in markets and series.symbol not in owner.doubts:
            is_todays = latest and latest.ts >= calendar.start_of_trading_day(floor.now)
            marks.estimate(series, latest if is_todays else None)
    owner.closing = latest
    if markets or owner.state != "close":  # An operator's earlier close has dropped the quotes.
        owner.closing_markets = markets


def warn_of_stop(floor: Floor, stop: Order) -> None:
    """Warns a member whose stock stop a gap has triggered, since no shares may be left at the close."""
    owner = stop.instrument.option_class
    if stop.is_stock and (latest := owner.latest) and (gap := _gap(owner, latest)):
        _warn(floor, owner.underlying, gap, only=stop.member)


def doubt_of(floor: Floor, series: Series) -> str | None:
    """Returns why an option should not be exercised now, if there is a reason."""
    owner = series.option_class
    if owner.settings.kind == "index" or not (latest := owner.latest):
        return None
    found = _doubt(series, latest.price, _todays_market(floor, series), _gap(owner, latest))
    return found and found[1]


def _review(floor: Floor, series: Series, price: int, market: Market | None, gap: Doubt | None) -> None:
    doubts = series.option_class.doubts
    if (found := _doubt(series, price, market, gap)) is None:
        doubts.pop(series.symbol, None)
    elif series.symbol not in doubts:
        doubts[series.symbol] = found[1]
        _warn(floor, series.symbol, found)


def _warn(floor: Floor, symbol: str, doubt: Doubt, only: str | None = None) -> None:
    why = explained(doubt[0], HOUSE, doubt[1]).fields()
    for member, qty in clearing.members_holding(floor, symbol):
        if only not in (None, member):
            continue
        warned: events.Warned = {"type": "warning", **floor.about_position(member, symbol, qty), **why}
        floor.record(warned)


def _todays_market(floor: Floor, series: Series) -> Market | None:
    bid, _, ask, _ = market = series.away.quoted()
    is_today = series.away.latest_ts() >= calendar.start_of_trading_day(floor.now)
    return (bid or 0, ask) if ask and is_today and not market.crossed else None


def _gap(owner: OptionClass, latest: TimedPrice) -> Doubt | None:
    """Returns a doubt if the stock has moved by about a split's ratio since the last close."""
    if not (before := owner.closing) or not (before.price and latest.price):
        return None
    eve = calendar.trading_day_on_or_before(calendar.date_of(latest.ts) - calendar.ONE_DAY)
    least = _SPLIT_OVERNIGHT if calendar.date_of(before.ts) >= eve else _SPLIT_OVER_DAYS
    if max(before.price, latest.price) < least * min(before.price, latest.price):
        return None
    move = f"went from {dollars(before.price)} to {dollars(latest.price)} on {calendar.date_of(latest.ts)}"
    return "price_gap", f"{owner.underlying} {move}, and no option's price agrees. {_SUPPLY_A_SPLIT}"


def _counted_twice(owner: OptionClass, latest: TimedPrice) -> Doubt | None:
    """Returns a doubt if the stock's price did not move across a split that we were told of."""
    if not (before := owner.closing):
        return None
    days = calendar.date_of(before.ts), calendar.date_of(latest.ts)
    ratio = prod(one for day, one in owner.splits.items() if days[0] < day <= days[1])
    move = Fraction(latest.price, before.price or 1)  # The last close has been restated.
    if 1 / _AFTER_A_GAP <= ratio <= _AFTER_A_GAP or abs(log((move or 1) / ratio)) > abs(log(ratio)) / 3:
        return None
    cause = f"{owner.underlying} split by {days[1]}, and its price did not follow, so the split counts twice"
    return "price_mismatch", f"{cause}. {_SUPPLY_UNADJUSTED}"


def _strikes_have_split(series: Series) -> bool:
    """True if the strikes that are quoted in a series' expiry are those that were, divided by one number."""
    assert series.contract is not None
    listed = series.option_class.options(series.contract.expiry)
    struck = [
        (one.contract.strike, one.away.quoted().ask) for one in listed if one.contract and one.is_quoted
    ]
    ever, now = {strike for strike, _ in struck}, {strike for strike, ask in struck if ask}
    times = round(max(ever) / max(now, default=1))
    return len(now) >= _FEWEST_STRIKES and times > 1 and {strike * times for strike in now} <= ever


def _doubt(series: Series, price: int, market: Market | None, gap: Doubt | None) -> Doubt | None:
    owner = series.option_class
    earlier = owner.doubts.get(series.symbol)
    if earlier == _RELISTED or (gap and _strikes_have_split(series)):
        return "series_changed", _RELISTED  # Its symbol now names another option, so no quote can help.
    standing: Doubt | None = ("price_gap", earlier) if earlier else gap
    if market is None:
        return standing or _replaced(series)
    if standing:
        return None if _fits(series, price, market, _AFTER_A_GAP) and _has_moved(series, market) else standing
    if series.has_unknown_deliverable or _fits(series, price, market, _SPLIT_OVERNIGHT):
        return None
    quoted = f"{series.symbol} is quoted at {dollars(market[0])} x {dollars(market[1])}"
    cause = f"{quoted}, which does not fit {owner.underlying} at {dollars(price)}"
    return "price_mismatch", f"{cause}. {_SUPPLY_UNADJUSTED}"


def _fits(series: Series, price: int, market: Market, leeway: Fraction) -> bool:
    """Returns whether the stock is within a factor of every bound that the option's market puts on it."""
    assert series.contract is not None
    (bid, ask), strike, worth = market, series.contract.strike, series.underlying_at(price)
    # On its last day, an option with a large bid must be in the money.
    is_in = 10 * bid > worth and calendar.date_of(series.away.latest_ts()) >= series.last_trading_day
    if series.contract.right == "C":
        return (strike if is_in else bid) <= worth * leeway and worth <= (strike + ask) * leeway
    return strike - ask <= worth * leeway and (not is_in or worth <= strike * leeway)


def _has_moved(series: Series, market: Market) -> bool:
    """Returns False for a quote that only repeats the one from before the stock's move."""
    before = series.option_class.closing_markets.get(series.symbol)
    return before is None or market != before or market[1] <= _CHEAP


def _replaced(series: Series) -> Doubt | None:
    """Returns a doubt if a series that has gone unquoted has a look-alike with adjusted terms."""
    owner, contract = series.option_class, series.contract
    assert contract is not None
    if series.symbol not in owner.closing_markets or _has_odd_strike(series):
        return None
    quoted = (one for one in owner.options(contract.expiry) if one.away.quoted().ask)
    others = [one for one in quoted if one.contract and one.contract.right == contract.right]
    odd = [one for one in others if one.has_unknown_deliverable or _has_odd_strike(one)]
    same_strike = (one for one in odd if one.contract and one.contract.strike == contract.strike)
    # Where ordinary strikes go on, only an adjusted root at this very strike shows that it has moved.
    if (other := next(iter(odd) if len(odd) == len(others) else same_strike, None)) is None:
        return None
    cause = f"{series.symbol} is no longer quoted, and {other.symbol} is"
    return "series_changed", f"{cause}, as after a merger, a spin-off or a special dividend. {SUPPLY_A_PRICE}"


def _has_odd_strike(series: Series) -> bool:
    return bool(series.contract and series.contract.strike % _USUAL_STRIKE_STEP)
