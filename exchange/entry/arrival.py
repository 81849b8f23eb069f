"""Takes new orders and maker quotes from the input to the matcher."""

from itertools import chain

from exchange.broker import stops
from exchange.complex.review import find_phase
from exchange.entry import checks, ids
from exchange.market.book import by_arrival
from exchange.market.floor import Floor
from exchange.market.orders import Order
from exchange.market.reduce_only import shrink_exits
from exchange.market.series import Series
from exchange.market.strategy import Strategy, StrategyLeg
from exchange.protections import collar, price_protection
from exchange.protections.bands import band_of
from exchange.protections.validity import check_legs
from exchange.simple import managed, matching
from exchange.simple.opening import open_for_newcomer
from exchange.terms import events, order_terms
from exchange.terms.inputs import MakerQuote, NewOrder
from exchange.terms.prices import BUY, HIGHEST_PRICE, SELL, dollars, within
from exchange.terms.verdict import HOUSE, IOC, REPLACED, Verdict, explained

_ANY_NET_PRICE = 10_000 * HIGHEST_PRICE


def on_order(floor: Floor, item: NewOrder) -> None:
    contents = ids.fingerprint_of_order(item, _subject(item))
    if ids.is_taken(floor, [(item.member, item.id)], contents):
        return
    order, verdict = order_of(floor, item, contents)
    if verdict := verdict or prepare_and_check(floor, order):
        floor.reject(order, verdict)
    else:
        accept(floor, order)


def order_of(floor: Floor, item: NewOrder, contents: str = "") -> tuple[Order, Verdict | None]:
    """Builds an order without entering it. Also returns why its instrument cannot be traded, or None."""
    instrument, flip, verdict = _instrument(floor, item)
    order = Order(
        member=item.member,
        id=item.id,
        fingerprint=contents,
        instrument=instrument,
        legs=item.legs,
        flip=flip,
        side=flip * item.side,
        qty=item.qty,
        limit=None if item.price is None else flip * item.price,
        received_ts=floor.now,
        **order_terms.copied(item, flip),
    )
    return order, verdict


def on_maker_quote(floor: Floor, item: MakerQuote) -> None:
    """Checks and enters each side of a quote. The maker's last quote stands only if all are refused."""
    terms = (item.bid, item.bid_size, item.ask, item.ask_size, item.kind)
    contents = ids.fingerprint("maker_quote", _subject(item), terms)
    if ids.is_taken(floor, ids.with_sides(item.member, item.id), contents):
        return
    instrument, flip, fault = _instrument(floor, item)
    sides = _quote_sides(floor, item, contents, instrument, flip)
    if len(sides) == 2 and item.bid is not None and item.ask is not None and item.bid >= item.ask:
        fault = fault or Verdict("crossed_quote", HOUSE, {"bid": flip * item.bid, "offer": flip * item.ask})
    if isinstance(instrument, Series) and instrument.contract is None:
        fault = explained("not_an_option", HOUSE, "makers quote options and strategies, not stock")
    passed = []
    for order in sides:
        if verdict := fault or prepare_and_check(floor, order):
            floor.reject(order, verdict)
        else:
            passed.append(order)
    if not sides:
        floor.answer("acknowledged", {"member": item.member, "id": item.id, "request": "maker_quote"})
    if item.kind == "standard" and (passed or not sides):
        for side in (flip * BUY, flip * SELL):
            if last := instrument.book.side(side).quotes.get(item.member):
                floor.cancel(last, REPLACED)
    for order in passed:
        accept(floor, order)
        for series, _ in instrument.ratios():
            series.is_listed = True


def _quote_sides(
    floor: Floor, item: MakerQuote, contents: str, instrument: Series | Strategy, flip: int
) -> list[Order]:
    standard = item.kind == "standard"
    quoted = zip(
        ids.QUOTE_SIDES, (BUY, SELL), (item.bid, item.ask), (item.bid_size, item.ask_size), strict=True
    )
    return [
        Order(
            member=item.member,
            id=item.id + suffix,
            fingerprint=contents,
            instrument=instrument,
            legs=item.legs,
            flip=flip,
            side=flip * side,
            qty=size,
            limit=flip * price,
            tif="day" if item.kind == "standard" else item.kind,
            route=False,
            origin="market_maker",
            kind="standard" if standard else "equote",
            received_ts=floor.now,
        )
        for suffix, side, price, size in quoted
        if price is not None and size and (price or item.legs)
    ]


def _subject(item: NewOrder | MakerQuote) -> object:
    return item.symbol or [tuple(leg) for leg in item.legs or ()]


def _instrument(floor: Floor, item: NewOrder | MakerQuote) -> tuple[Series | Strategy, int, Verdict | None]:
    """Returns the instrument, -1 if its legs are reversed (else 1), and any reason not to trade it."""
    directory = floor.directory
    instrument: Series | Strategy
    if item.legs is None:
        instrument, flip = directory.find_series(item.symbol or ""), 1
    elif fault := check_legs(item.legs, directory):
        # This placeholder lets the rejection be reported under the first leg's class.
        return Strategy("", (StrategyLeg(directory.find_series(item.legs[0].symbol), 1),)), 1, fault
    else:
        instrument, flip = directory.find_strategy(item.legs)
    return instrument, flip, checks.check_instrument(floor, instrument)


def furthest_price(instrument: Series | Strategy, side: int) -> int:
    """Returns a market order's effective limit."""
    if isinstance(instrument, Strategy):
        return side * _ANY_NET_PRICE
    if side == SELL:
        return instrument.grid.low_step
    return instrument.option_class.settings.max_price if instrument.contract else HIGHEST_PRICE


def prepare_and_check(floor: Floor, order: Order, replacing: Order | None = None) -> Verdict | None:
    """Sets an order's effective limit, band and trailing price, and returns any reason to reject it.

    It may first open a series or strategy that is waiting to open, which can trade other orders.
    """
    instrument = order.instrument
    if isinstance(instrument, Series):
        if order.kind == "order" and not (replacing or order.awaits_trigger):
            open_for_newcomer(floor, instrument)
    else:
        if not (instrument.book.unplaced or instrument.auction or replacing or order.awaits_trigger):
            for leg in instrument.legs:
                open_for_newcomer(floor, leg.series)
        find_phase(floor, instrument)
        floor.queue_review(instrument)
    order.bound = furthest_price(instrument, order.side) if order.limit is None else order.limit
    order.band = band_of(instrument, floor.settings)
    if order.is_trailing and order.awaits_trigger:
        order.stop_price = stops.trailed(order)
    return checks.refusal(floor, order, replacing)


def accept(floor: Floor, order: Order) -> None:
    member = floor.members[order.member] = floor.member(order.member)
    traded = 0 if order.oco is None else member.join(order.oco, floor.now).traded
    admit(floor, order)
    limit = order.as_written(order.protection_limit)
    accepted: events.Accepted = {
        "type": "accepted",
        **floor.about(order),
        **order.terms(),
        "protection_limit": limit,
    }
    floor.record(accepted)
    if traded:
        floor.reduce(order, traded, Verdict("oco", HOUSE, facts={"oco": order.oco, "traded": traded}))
    if order.reduce_only:
        shrink_exits(floor, [order])
    if order.is_live:
        submit(floor, order)


def trigger_stop(floor: Floor, order: Order, verdict: Verdict) -> None:
    """Reports a stop as triggered, and then checks and submits it as a new order."""
    order.instrument.book.remove(order)
    order.triggered = True
    triggered: events.Triggered = {
        "type": "triggered",
        **floor.about(order),
        "stop_price": dollars(order.flip * (order.stop_price or 0)),
        **verdict.fields(order.flip),
    }
    floor.record(triggered)
    floor.queue_review(order.instrument)
    if refusal := prepare_and_check(floor, order, replacing=order):
        floor.reject(order, refusal)
    else:
        _take_turn(floor, order)
        order.instrument.book.add(order)
        floor.update(order)
        submit(floor, order)


def admit(floor: Floor, order: Order) -> None:
    _take_turn(floor, order)
    floor.enter(order)


def _take_turn(floor: Floor, order: Order) -> None:
    """Gives a checked order its time priority and, if its instrument is trading, its protection.

    It may cancel the rest of the entry whose trade the order closes.
    """
    floor.last_priority += 1
    order.priority = floor.last_priority
    if not order.awaits_trigger:
        _cancel_crossed_entries(floor, order)  # First, or its protection would count from the entry's price.
    if order.instrument.is_open and not order.awaits_trigger:
        order.status = "open"
        if order.legs:
            collar.protect(order, floor.settings)
        elif order.origin != "market_maker" and not order.is_stock:
            _protect_simple(floor, order)


def _protect_simple(floor: Floor, order: Order) -> None:
    series = order.series
    order.reference = price_protection.reference_price(order.side, series.abbo(), series.mbbo())
    if order.reference is not None:
        steps, grid = price_protection.mpvs_of(order, floor.settings), series.grid
        order.protection_limit = price_protection.protection_limit(order.side, order.reference, steps, grid)


def submit(floor: Floor, order: Order) -> None:
    """Hands an admitted order to its matcher, or leaves it for the opening or the strategy's review."""
    instrument = order.instrument
    if order.awaits_trigger:
        floor.queue_review(instrument)
    elif verdict := checks.outside_band(order):
        floor.cancel(order, verdict)  # Only an eQuote gets this far.
    elif order.tif == "ioc" and not instrument.is_open:
        floor.cancel(order, IOC)
    elif order.is_stock:
        floor.queue_review(instrument)
    elif order.legs or not instrument.is_open:
        _cancel_crossed_quotes(floor, order)
        instrument.book.unplaced[order] = None
        floor.queue_review(instrument)
    else:
        _cancel_crossed_quotes(floor, order)
        if judged := checks.zero_bid(floor, order):
            managed.convert(floor, order, judged.verdict)
        matching.work(floor, order)


def _cancel_crossed_quotes(floor: Floor, order: Order) -> None:
    """Cancels a maker's earlier quotes that its new one locks or crosses."""
    if order.kind == "order":
        return
    book = order.instrument.book
    standard = book.side(-order.side).quotes.get(order.member)
    equotes = (other for other in (*book.unplaced, *book.managed) if other.kind == "equote")
    for own in by_arrival(filter(None, (standard, *equotes))):
        if (
            own.member == order.member
            and own.side != order.side
            and within(order.side, own.bound, order.bound)
        ):
            floor.cancel(
                own, Verdict("self_cross", "517", {"own_price": order.bound}, {"other_id": order.id})
            )


def _cancel_crossed_entries(floor: Floor, order: Order) -> None:
    """Cancels the unfilled rest of any entry that a closing order would trade with (house rule)."""
    if order.reduce_only or order.trade is not None:
        met = chain.from_iterable(order.instrument.book.side(-order.side).reaching(order.bound))
        trades = floor.trades[order.member]
        for own in by_arrival(one for one in met if one.member == order.member and trades.find(one.id)):
            cause = f"{order.id} is closing the trade, and would have traded with it"
            floor.cancel(own, explained("self_cross", HOUSE, cause))
