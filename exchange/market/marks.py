"""Computes marks, which value positions and trigger stops (house rule).

The mark is the midpoint of the away market as quoted, so a member's own orders and fills do not move it.
A wide market moves the last mark only as far as its own bid or offer. A market that is empty or crossed
leaves the last mark alone, and so does the night.
"""

from exchange.market.bbo import NO_MARKET
from exchange.market.quote_filter import too_wide
from exchange.market.series import Marks, OptionClass, Series, TimedPrice
from exchange.market.strategy import Strategy
from exchange.terms.calendar import date_of, trading_day_on_or_before
from exchange.terms.quotes import CONDITION_CODES

NIGHT = ("close", "preopen")
_NO_PRICE = {CONDITION_CODES[name] for name in "XYFRT"}  # These conditions say nothing of a stock's price.


def marks_of(series: Series) -> Marks | None:
    owner = series.option_class
    last = owner.marks.get(series.symbol)
    if last and owner.state in NIGHT:
        return last
    if market := series.usable_market():
        return Marks.of(market.bid, market.ask)
    if series.contract is None:
        return None if (price := owner.underlying_price) is None else Marks.at(price)
    return last and last.moved_into(series.marking_market())


def mark(series: Series, qty: int) -> int | None:
    if marks := marks_of(series):
        return marks.long if qty > 0 else marks.short
    return series.marking_market().clamp(series.last_trade[0]) if series.last_trade else None


def stock_mark(option_class: OptionClass) -> int | None:
    stock = option_class.stock
    return mark(stock, 1) if stock else option_class.underlying_price


def twice_midpoint(instrument: Series | Strategy) -> int | None:
    """Returns twice the net midpoint, or None if a leg has no offer, is crossed or has no mark."""
    total = 0
    for series, ratio in instrument.ratios():
        market = series.marking_market()
        if market.ask is None or market.crossed or (marks := marks_of(series)) is None:
            return None
        total += ratio * marks.twice_midpoint
    return total


def away_midpoint(instrument: Series | Strategy) -> int | None:
    """Returns the net midpoint that slippage is measured from, or None if a leg's market is unusable."""
    total = 0
    for series, ratio in instrument.ratios():
        market = series.is_quoted and series.usable_market(series.option_class.settings.max_width)
        if not market:
            return None
        total += ratio * ((market.bid or 0) + (market.ask or 0))
    return total // 2


def remember(series: Series) -> None:
    """Saves the current mark. Call it before anything that could leave the market unusable."""
    owner = series.option_class
    if series.contract is None:
        owner.last = owner.latest
    elif marks := marks_of(series):
        owner.marks[series.symbol] = marks


def remember_all(option_class: OptionClass) -> None:
    """Saves every mark that the class needs, including the stock's for use overnight."""
    kept = option_class.marks if option_class.state in NIGHT else ()  # These would not move.
    for series in marked_options(option_class):
        if series.symbol not in kept:
            remember(series)
    if stock := option_class.stock:
        remember(stock)
        if marks := marks_of(stock):
            option_class.marks[stock.symbol] = marks


def marked_options(option_class: OptionClass) -> list[Series]:
    symbols = option_class.holders.keys() | option_class.stop_legs.keys()
    found = (option_class.listed.get(symbol) for symbol in sorted(symbols))
    return [series for series in found if series and series.contract]


def start_at(series: Series, price: int) -> None:
    """Gives a position that is opened in an unusable away market its trade price as a first mark."""
    if series.is_quoted and marks_of(series) is None:
        series.option_class.marks[series.symbol] = Marks.at(price)


def with_exercise_value(series: Series) -> Marks | None:
    """Returns the marks, and adds the option's exercise value if they are the last close's."""
    owner, last = series.option_class, marks_of(series)
    market, closing = owner.closing_markets.get(series.symbol), owner.closing
    if last and last.exercise_value is None and market and closing and sum(market) == last.twice_midpoint:
        return last._replace(exercise_value=max(0, series.in_the_money(closing.price)))
    return last


def estimate(series: Series, closing: TimedPrice | None) -> None:
    """Marks an option with no quote at the close, given the underlying's price if it had one that day.

    Its last quoted mark falls with its exercise value, and is raised to that value if it is less.
    """
    owner, contract, last = series.option_class, series.contract, with_exercise_value(series)
    if not (contract and last) or series.has_unknown_deliverable:
        return
    owner.marks[series.symbol] = last
    if closing is None:
        return
    worth = max(0, series.in_the_money(closing.price))
    is_last_day = trading_day_on_or_before(contract.expiry) == date_of(closing.ts)
    if is_last_day and not owner.is_am_settled(contract.root):
        owner.marks[series.symbol] = Marks.at(worth)
        return
    then = worth if last.exercise_value is None else last.exercise_value
    has_no_bid = not last.long and last.short == last.twice_midpoint
    quoted = last.short if has_no_bid else last.twice_midpoint // 2
    # A European option may rightly stand below its exercise value, but by no more than it did.
    least = worth if owner.settings.style == "american" else worth + min(0, quoted - then)
    price = max(0, least, min(quoted, quoted - then + worth))
    long = 0 if has_no_bid and price <= quoted else price
    owner.marks[series.symbol] = Marks(long, price, last.twice_midpoint, then)


def forget_if_unneeded(series: Series) -> None:
    if not series.needs_mark:
        series.option_class.marks.pop(series.symbol, None)


def note_unfirm_price(stock: Series, ts: int, bid: int, ask: int, condition: int) -> None:
    """Takes the underlying's price from a quote that is not firm, if no venue has a firm one.

    An index can come with no size, and some files invert a stock's quote by up to 1%.
    """
    owner = stock.option_class
    believable = 0 < 99 * bid <= 100 * ask and not too_wide(bid, ask, owner.settings.mark_width)
    if believable and condition not in _NO_PRICE and stock.away.quoted() == NO_MARKET:
        owner.last = TimedPrice((bid + ask) // 2, ts)
