"""New orders and maker quotes: from the input to the matcher."""

from exchange.complex.review import find_phase
from exchange.complex.validity import check_legs
from exchange.entry import checks, ids
from exchange.floor import Floor
from exchange.inputs import MakerQuote, NewOrder
from exchange.market.series import Series
from exchange.market.strategy import Strategy, StrategyLeg
from exchange.orders import Order
from exchange.prices import BUY, HIGHEST_PRICE, SELL
from exchange.protections import collar, price_protection
from exchange.protections.bands import band_of
from exchange.protections.verdict import HOUSE, IOC, REPLACED, Verdict
from exchange.simple import managed, matching
from exchange.simple.opening import open_for_newcomer

_ANY_NET_PRICE = 10_000 * HIGHEST_PRICE


def on_order(floor: Floor, item: NewOrder) -> None:
    terms = (item.side, item.qty, item.price, item.tif, item.origin)
    options = (item.route, item.protection_mpvs, item.auction, item.ixabbo)
    contents = ids.fingerprint("order", _subject(item), terms, options)
    if ids.is_taken(floor, [(item.member, item.id)], contents):
        return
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
        tif=item.tif,
        origin=item.origin,
        route=item.route,
        auction=item.auction and item.legs is not None,
        ixabbo=item.ixabbo and item.legs is not None,
        protection_mpvs=item.protection_mpvs,
        received_ts=floor.now,
    )
    if verdict := verdict or screen(floor, order):
        floor.reject(order, verdict)
    else:
        _accept(floor, order)


def on_maker_quote(floor: Floor, item: MakerQuote) -> None:
    """Each side is checked on its own. The maker's last quote stands only if every new side is refused."""
    terms = (item.bid, item.bid_size, item.ask, item.ask_size, item.kind)
    contents = ids.fingerprint("maker_quote", _subject(item), terms)
    if ids.is_taken(floor, ids.with_sides(item.member, item.id), contents):
        return
    instrument, flip, fault = _instrument(floor, item)
    sides = _quote_sides(floor, item, contents, instrument, flip)
    if len(sides) == 2 and item.bid is not None and item.ask is not None and item.bid >= item.ask:
        fault = fault or Verdict("crossed_quote", HOUSE, {"bid": flip * item.bid, "offer": flip * item.ask})
    passed = []
    for order in sides:
        if verdict := fault or screen(floor, order):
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
        _accept(floor, order)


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
            tif="day" if standard else item.kind,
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
    """What is to be traded, which way round, and why it cannot be, if so."""
    directory = floor.directory
    instrument: Series | Strategy
    if item.legs is None:
        instrument, flip = directory.find_series(item.symbol or ""), 1
    elif fault := check_legs(item.legs, directory):
        # Not a strategy, but enough of one to report the rejection under its first leg's class.
        return Strategy("", (StrategyLeg(directory.find_series(item.legs[0].symbol), 1),)), 1, fault
    else:
        instrument, flip = directory.find_strategy(item.legs)
    return instrument, flip, checks.check_instrument(floor, instrument)


def screen(floor: Floor, order: Order, replacing: Order | None = None) -> Verdict | None:
    """Readies an order for its instrument as that now stands, and says why to refuse it, if so."""
    instrument = order.instrument
    if isinstance(instrument, Series):
        grid, most = instrument.option_class.grid, instrument.option_class.settings.max_price
        furthest = most if order.side == BUY else grid.low_step
        if order.kind == "order" and not replacing:
            open_for_newcomer(floor, instrument)
    else:
        furthest = order.side * _ANY_NET_PRICE
        if not (instrument.book.unplaced or instrument.auction or replacing):
            for leg in instrument.legs:
                open_for_newcomer(floor, leg.series)
        find_phase(floor, instrument)
        floor.stir(instrument)
    order.bound = furthest if order.limit is None else order.limit
    order.band = band_of(instrument, floor.settings)
    return checks.refusal(floor, order, replacing)


def _accept(floor: Floor, order: Order) -> None:
    admit(floor, order)
    floor.report(
        "accepted", order, **order.terms(), protection_limit=order.as_written(order.protection_limit)
    )
    present(floor, order)


def admit(floor: Floor, order: Order) -> None:
    """Gives a screened order its place in time and, if its instrument is trading, its protection."""
    floor.last_priority += 1
    order.priority = floor.last_priority
    if order.instrument.is_open:
        order.status = "open"
        if order.legs:
            collar.protect(order, floor.settings)
        elif order.origin != "market_maker":
            _protect_simple(floor, order)
    floor.enter(order)


def _protect_simple(floor: Floor, order: Order) -> None:
    series, mpvs = order.series, order.protection_mpvs
    order.reference = price_protection.reference_price(order.side, series.abbo(), series.mbbo())
    if order.reference is not None:
        steps = mpvs if isinstance(mpvs, int) else floor.settings.default_protection_mpvs
        grid = series.option_class.grid
        order.protection_limit = price_protection.protection_limit(order.side, order.reference, steps, grid)


def present(floor: Floor, order: Order) -> None:
    """Hands an admitted order to its matcher, or leaves it for the opening or the strategy's review."""
    instrument = order.instrument
    if verdict := checks.outside_band(order):
        floor.cancel(order, verdict)  # Only an eQuote gets this far.
    elif order.tif == "ioc" and not instrument.is_open:
        floor.cancel(order, IOC)
    elif order.legs or not instrument.is_open:
        instrument.book.unplaced[order] = None
        floor.stir(instrument)
    else:
        if judged := checks.zero_bid(floor, order):
            managed.convert(floor, order, judged.verdict)
        matching.work(floor, order)
