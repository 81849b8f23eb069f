"""Reviews whatever has been queued, until nothing more moves.

Series are reviewed on every quote. Strategies, stops and stock orders rest on several series or on a
midpoint, so they wait for the end of a moment, and then take their turns in an order that does not depend
on the order of the moment's rows.
"""

from exchange import paper
from exchange.broker import buying_power, stock, stops
from exchange.complex import review as complex_review
from exchange.day import doubts, settlement
from exchange.entry import exits
from exchange.entry.arrival import trigger_stop
from exchange.market import marks
from exchange.market.book import NO_ORDERS
from exchange.market.floor import Floor
from exchange.market.quote_filter import NO_OFFER, is_within
from exchange.market.reduce_only import shrink_adjustments, shrink_exits
from exchange.market.series import OptionClass, Series
from exchange.market.strategy import LegBounds, Strategy
from exchange.simple import managed, opening, routing
from exchange.tape.filters import update_filter
from exchange.tape.leg_bounds import bounds_if_idle, leg_bounds


def on_quote(floor: Floor, series: Series, venue: str, bid: int, ask: int) -> None:
    """Reviews a series after a quote is stored, and queues its strategies. `bid` and `ask` are firm."""
    book, owner = series.book, series.option_class
    if series.contract is None:
        if owner.unsettled:
            settlement.on_index_value(floor, owner)
    elif series.awaits_opening:
        floor.queue_review(series)
    elif book.orders and series.is_open:
        if book.managed:
            managed.meet_the_feed(floor, series)
        locks = bid >= (book.asks.shown.best or NO_OFFER) or ask <= (book.bids.shown.best or 0)
        if paper.narrows(floor):  # Any venue's quote moves the midpoint, and so every venue's price.
            routing.paper_fill_all(floor, series)
        elif locks and floor.settings.paper_fills:
            routing.paper_fill(floor, series, venue)
        if book.managed:
            managed.review(floor, series)
    if series.awaits_uncrossing:
        floor.deferred_series[series] = None
    if series.strategies:
        best_bid, _, best_ask, _ = series.abbo()
        for strategy in series.strategies:
            bounds = strategy.bounds
            leg = bounds and bounds.get(series.symbol)
            if bounds is None or (leg and not is_within(leg, best_bid, best_ask)) or strategy.book.has_stops:
                floor.strategies_to_review[strategy] = None
    if series not in floor.series_to_review:
        _finish_review(floor, series)
    if floor.series_to_review:
        _review_series(floor)


def on_break(floor: Floor, option_class: OptionClass) -> None:
    """Lapses a class's away quotes after a silence or on a new day. Saves its marks and queues reviews."""
    marks.remember_all(option_class)
    floor.directory.board.lapse(option_class.slots())
    for series in option_class.filtered:
        floor.set_filter(series)
        floor.deferred_series[series] = None


def run_reviews(floor: Floor) -> None:
    """Runs every queued review and updates the filters. Call it after an input, a timer or a moment."""
    floor.marks_noted.clear()
    if floor.members_settled:
        _follow_settlements(floor)
    if floor.deferred_series:
        deferred, floor.deferred_series = floor.deferred_series, {}
        for series in sorted(deferred, key=_symbol):
            routing.release(floor, series)
    while True:
        _review_series(floor)
        if floor.exits_due:
            exits.grow(floor)
        elif floor.strategies_to_review:
            strategies, floor.strategies_to_review = floor.strategies_to_review, {}
            for strategy in sorted(strategies, key=_turn) if len(strategies) > 1 else strategies:
                _review_series(floor)  # An earlier one may have traded legs.
                floor.strategies_to_review.pop(strategy, None)
                if floor.directory.strategies.get(strategy.name) is strategy:
                    _review_strategy(floor, strategy)
        elif floor.brokerage_to_review:
            queued, floor.brokerage_to_review = floor.brokerage_to_review, {}
            for series in sorted(queued, key=_symbol):
                _review_brokerage(floor, series)
        else:
            update_filters(floor)
            return


def _follow_settlements(floor: Floor) -> None:
    """Brings trades and exits in line with a whole expiry, whose legs may have cancelled each other out."""
    names, floor.members_settled = floor.members_settled, {}
    for name in names:
        floor.trades[name].net_deliveries()
        shrink_exits(floor, (member := floor.member(name)).exits_in(member.exits))
        shrink_adjustments(floor, member)


def update_filters(floor: Floor) -> None:
    """Recomputes the filters of the reviewed series. Call it before the next quote is tested."""
    for series in floor.series_to_refilter:
        update_filter(floor, series)
    floor.series_to_refilter.clear()


def _symbol(series: Series) -> str:
    return series.symbol


def _turn(strategy: Strategy) -> tuple[int, str]:
    """Sorts strategies by when their best order came, since several can want the same size in a leg."""
    book = strategy.book
    first = min((top[0].priority for top in (book.bids.top(), book.asks.top()) if top), default=0)
    return first, strategy.name


def _review_series(floor: Floor) -> None:
    while floor.series_to_review:
        queued, floor.series_to_review = floor.series_to_review, {}
        for series in queued:
            if series.awaits_opening:
                opening.open_if_ready(floor, series)
            if series.is_open:
                managed.review(floor, series)
            if series.book is not NO_ORDERS and series.book.is_empty:
                series.book, floor.spare_book = NO_ORDERS, series.book
            if not series.is_quoted and series.needs_mark:
                marks.remember(series)
            for strategy in series.strategies:
                floor.strategies_to_review[strategy] = None
            if series not in floor.series_to_review:
                _finish_review(floor, series)
                floor.directory.drop_if_unwanted(series)


def _finish_review(floor: Floor, series: Series) -> None:
    book = series.book
    if book.bids.stops or book.asks.stops or (series.contract is None and book.orders):
        floor.brokerage_to_review[series] = None
    if floor.margin_bounds.ranges:
        buying_power.notice_mark(floor, series)
    floor.series_to_refilter[series] = None


def _review_brokerage(floor: Floor, series: Series) -> None:
    if series.contract is None:
        stock.review(floor, series)
    if series.book.has_stops and (due := stops.due(floor, series)):
        doubts.warn_of_stop(floor, due[0])
        trigger_stop(floor, *due)  # This queues another review, so any other stops follow.
    _review_series(floor)


def _review_strategy(floor: Floor, strategy: Strategy) -> None:
    if (bounds := bounds_if_idle(floor, strategy)) is not None:
        _bound(floor, strategy, bounds)
        return
    complex_review.review(floor, strategy)
    if strategy.book.has_stops and not floor.series_to_review and (due := stops.due(floor, strategy)):
        trigger_stop(floor, *due)
    if strategy.book.is_empty and not (strategy.watchers or strategy.auction):
        floor.directory.drop_strategy(strategy)
        for series, _ in strategy.legs:
            floor.directory.drop_if_unwanted(series)
    elif strategy not in floor.strategies_to_review:
        _bound(floor, strategy, leg_bounds(floor, strategy))


def _bound(floor: Floor, strategy: Strategy, bounds: LegBounds | None) -> None:
    if bounds is None or bounds != strategy.bounds:
        strategy.bounds = bounds
        for series, _ in strategy.legs:
            floor.series_to_refilter[series] = None
