"""Words what happened, for each type of event."""

from decimal import Decimal

from exchange.analysis.story.figures import Figures, Wording, price_words, when, words

_OLD_NS = 300 * 10**9  # A fill on a quote older than this says so.
_ASSUMPTIONS: dict[str | None, str] = {
    "fill_on_sales": ", as the market traded through it (fill_on_sales)",
    "spread_paid_percent": ", inside the quoted {quoted_price} (spread_paid_percent)",
}
_EXTRA_TERMS = {
    "parent": "as an exit of {parent}",
    "reduce_only": "only to close",
    "trade": "in the trade {trade}",
    "oco": "in the group {oco}",
}
_EXITS = {"take_profit": "to take profit at", "stop_loss": "to stop out at"}


def _terms(f: Figures) -> str:
    words = ["{side} {qty:,} at", "market" if f["price"] is None else price_words(f, "price")]
    words += [f["tif"].upper()] * (f["tif"] != "day")
    if not f.get("triggered"):
        moves = "rises" if f["side"] == "buy" else "falls"
        if "trail" in f or "trail_percent" in f:
            words += [
                f"once the {{net}}midpoint {moves} by",
                "{trail}" if "trail" in f else "{trail_percent}%",
                "from its best",
            ]
        elif "stop_price" in f:
            goes = "reaches" if f["stop_price"].startswith("-") else f"{moves} to"
            words += [f"once the {{net}}midpoint {goes}", price_words(f, "stop_price")]
    extras = [
        text for name, text in _EXTRA_TERMS.items() if name in f and not (name == "oco" and "parent" in f)
    ]
    extras += [f"{text} {price_words(f, name, closing=True)}" for name, text in _EXITS.items() if name in f]
    return ", ".join([" ".join(words), *extras])


def _protected(f: Figures) -> str:
    if (limit := f.get("protection_limit")) is None:
        return ""
    if not f.get("legs"):
        return ", with a protection limit of {protection_limit}"
    if f["price"] is not None and (Decimal(f["price"]) <= Decimal(limit)) == (f["side"] == "buy"):
        return ""  # Its own limit stops it first.
    pays = (f["side"] == "buy") == (Decimal(limit) >= 0)
    furthest = (
        f"a debit of more than {limit.lstrip('-')}" if pays else f"a credit of less than {limit.lstrip('-')}"
    )
    return f", protected from {furthest}"


def _accepted(f: Figures) -> str:
    what = {"order": "an order", "standard": "a quote", "equote": "an eQuote"}[f["kind"]]
    return f"Accepted {what} to {_terms(f)}{_protected(f)}"


def _rejected(f: Figures) -> str:
    if f.get("replaces"):
        return "Refused to replace {replaces}, which stands"
    if f.get("kind") == "exercise":
        return "Refused to exercise {symbol}"
    if "request" in f:
        return f"Refused the {words(f['request'])} request"
    if "interval" in f:
        return "Refused to list {symbol}"
    return "Rejected {side} {qty:,}" if "qty" in f else "Rejected"


def _booked(f: Figures) -> str:
    if f["display_price"] == f["book_price"] or f.get("symbol") == f["underlying"]:
        return f"Booked {{leaves:,}} at {price_words(f, 'book_price')}"
    shown = "not displayed" if f["display_price"] is None else "displayed at {display_price}"
    return f"Booked {{leaves:,}} at {{book_price}}, {shown}"


def _fill_headline(f: Figures) -> str:
    verb = "Bought" if f["side"] == "buy" else "Sold"
    where = "here" if f["venue"] == "local" else "on venue {venue}"
    legs = ", ".join(f"{leg['side']} at {leg['price']}" for leg in f.get("legs") or ())
    rest = "{leaves:,} left" if f["leaves"] else "none left"
    is_old = 0 < f.get("quote_ts", 0) < f["ts"] - _OLD_NS
    age = f", on a quote from {when(f['quote_ts'])}" if is_old else ""
    fee = ", for a fee of {fee}" if "fee" in f else ""
    how = f"{legs and f' (legs: {legs})'}{age}{_ASSUMPTIONS.get(f.get('assumption'), '')}{fee}"
    return f"{verb} {{qty:,}} at {price_words(f, 'price')} {where}{how}; {rest}"


def _auction_started(f: Figures) -> str:
    kind = "An exposure" if f["kind"] == "exposure" else "A complex"
    return f"{kind} auction started, to {{side}} {{qty:,}} at {{price}}"


def _auction_ended(f: Figures) -> str:
    outcome = ", trading {traded:,} at {clearing_price}" if f["traded"] else " without a trade"
    return f"The {{kind}} auction at {{price}} ended{outcome}"


def _settled(f: Figures) -> str:
    position = f"{'long' if f['qty'] > 0 else 'short'} {abs(f['qty']):,}"
    fee = ", less a fee of {fee}" if "fee" in f else ""
    return f"Settled {position} for {'{shares:+,} shares and ' if f['shares'] else ''}{{cash}} in cash{fee}"


def _adjusted(f: Figures) -> str:
    cash = ", and {cash} in cash for a fraction of a share" if Decimal(f["cash"]) else ""
    return f"Adjusted {{qty:+,}} {{symbol}} to {{new_qty:+,}} {{new_symbol}}{cash}"


def _order_status(f: Figures) -> str:
    if f["status"] is None:
        return "Not found"
    resting = "" if f["book_price"] is None else ", booked at {book_price}"
    ended = f" ({words(f['reason'])})" if f["reason"] else ""
    return f"The order is {{status}}{ended}, with {{filled:,}} filled and {{leaves:,}} left{resting}"


def _market(f: Figures) -> str:
    name = "cNBBO" if "cnbbo" in f else "NBBO"
    market = f[name.lower()]
    return f"The {name} is {market['bid'] or 'no'} bid, {market['ask'] or 'no'} offer"


def _acknowledged(f: Figures) -> str:
    if f["request"] == "mass_cancel":
        return "Mass cancel done: {orders:,} order" + ("" if f["orders"] == 1 else "s")
    return f"Acknowledged the {words(f['request'])}"


_STATES = {"preopen": "is in pre-open", "open": "is open", "halt": "is halted", "close": "is closed"}

HEADLINES: dict[str, Wording] = {
    "accepted": _accepted,
    "rejected": _rejected,
    "booked": _booked,
    "routed": "Routed {qty:,} to venue {venue} at {price}",
    "route_returned": lambda f: (
        "The route of {qty:,} to venue {venue} came back"
        if f.get("reason")
        else "Venue {venue} sent {qty:,} back, as they could no longer be had at {price}"
    ),
    "triggered": "Triggered, for {leaves:,}",
    "held": "Held back {leaves:,}",
    "reduced": "Reduced to {leaves:,}",
    "increased": "Increased, with {leaves:,} left",
    "deposit": lambda f: f"{'Withdrew' if f['amount'][0] == '-' else 'Deposited'} {f['amount'].lstrip('-')}",
    "trade_status": lambda f: (
        f"The trade has made {f['trade']['pnl']}" if f["trade"] else "No such open trade"
    ),
    "trades": lambda f: f"Open trades: {len(f['trades']):,}",
    "fill": _fill_headline,
    "converted": "Converted {leaves:,} to a limit order at {price}",
    "replaced": lambda f: f"Replaced by {{new_id}}, to {_terms(f)}{_protected(f)}",
    "cancel_pending": "Cancelling once {leaves:,} routed away are back",
    "cancelled": "Cancelled {qty:,}",
    "auction_started": _auction_started,
    "auction_ended": _auction_ended,
    "protection_triggered": "Blocked new quotes to {side} this strategy",
    "protection_reset": "Quotes to {side} this strategy are allowed again",
    "trade": "Traded {qty:,} at {price}",
    "session": lambda f: f"{{underlying}} {_STATES[f['state']]}",
    "series_listed": "Listed {symbol}",
    "settled": _settled,
    "do_not_exercise": lambda f: (
        f"Will {'not ' if f['active'] else ''}exercise {{qty:,}} {{symbol}} if it expires in the money"
    ),
    "adjusted": _adjusted,
    "dividend": lambda f: (
        f"{'Received' if f['qty'] > 0 else 'Paid'} {f['cash'].lstrip('-')}, a dividend of {{amount}} on "
        f"{abs(f['qty']):,} {{symbol}} shares{'' if f['qty'] > 0 else ' sold short'}"
    ),
    "warning": "The value of {qty:+,} {symbol} is in doubt",
    "unsettled": "Left a position of {qty:,} unsettled at expiry",
    "order_status": _order_status,
    "market": _market,
    "chain": lambda f: f"The chain of {{underlying}} has {len(f['rows']):,} series",
    "account": "Cash is {cash}, and profit and loss {pnl}",
    "acknowledged": _acknowledged,
    "error": lambda f: "Not taken: {field}: {cause}" if f["field"] else "Not taken: {cause}",
}
