"""Converts inputs to and from their JSON form, which MQTT, files, the config and the journal all share."""

from collections.abc import Callable, Mapping
from dataclasses import MISSING, fields
from datetime import date
from functools import partial
from itertools import compress
from operator import attrgetter, ne
from sys import intern
from typing import Any, get_args

from exchange.terms import calendar, inputs, sales
from exchange.terms.codes import QuoteKind, State
from exchange.terms.events import Json
from exchange.terms.inputs import Input, Leg, Legs
from exchange.terms.order_terms import DECIMAL, TERMS, Form, Term, names_of
from exchange.terms.prices import BUY, HIGHEST_PRICE, SELL, SIDE_NAMES, dollars, dollars_or_none
from exchange.terms.quotes import CONSOLIDATED, Quote, Quotes
from exchange.terms.settings import ClassSettings, MemberSettings, Settings
from exchange.terms.symbols import underlying_of_root
from feeds import values
from feeds.values import shown, suggestion

MAX_LEGS_ON_WIRE = 32  # This exceeds every class's limit, so that the exchange gives the reason.
ROW_TYPES = (
    "quote",
    "last_sale",
    sales.OPEN_INTEREST,
    sales.BAR_BID,
    sales.BAR_OFFER,
)  # These make `Quotes`.

_MOST_PAST_BARS = 5_000
_BAR_PRICES = ("open", "high", "low", "close")
_LONGEST_BRACKET_ID = 110  # This leaves room for the endings of its exits' ids.

Message = Json
_Parser = Callable[[Any], Any]


class BadInput(ValueError):
    """The sender made a mistake. The text names the field and the cause."""

    def __init__(self, field: str | None, cause: str) -> None:
        super().__init__(f"{field}: {cause}" if field else cause)
        self.field = field
        self.cause = cause


def parse(name: str, parser: _Parser, value: object) -> Any:
    try:
        return parser(value)
    except ValueError as error:
        raise BadInput(name, str(error)) from None


def _one_of(*options: str) -> _Parser:
    return partial(values.choice, options=options)


def _legs(value: object) -> Legs:
    if not isinstance(value, list) or not 0 < len(value) <= MAX_LEGS_ON_WIRE:
        raise ValueError(f"expected a list of legs, {MAX_LEGS_ON_WIRE} at most")
    legs = []
    for number, leg in enumerate(value, 1):
        if not isinstance(leg, dict) or leg.keys() != {"symbol", "ratio"}:
            raise ValueError(f"leg {number} must have a symbol and a ratio, and nothing else")
        symbol = parse(f"leg {number} symbol", values.symbol, leg["symbol"])
        ratio = parse(f"leg {number} ratio", partial(values.whole, low=-100, high=100), leg["ratio"])
        legs.append(Leg(symbol, ratio))
    return tuple(legs)


def _daily_bar(given: object) -> inputs.DailyBar:
    if not isinstance(given, dict) or given.keys() - {"volume"} != {"date", *_BAR_PRICES}:
        raise ValueError("expected date, open, high, low and close, and perhaps volume")
    day, volume = parse("date", values.day, given["date"]), given.get("volume")
    first, high, low, last = (parse(name, _above_zero, given[name]) for name in _BAR_PRICES)
    if not low <= min(first, last) <= max(first, last) <= high:
        raise ValueError("its open and close are not between its low and high")
    if not calendar.is_trading_day(day):
        raise ValueError(f"{day} is not a trading day")
    volume = None if volume is None else parse("volume", partial(values.whole, high=10**12), volume)
    return inputs.DailyBar(day, first, high, low, last, volume)


def _daily_bars(value: object) -> tuple[inputs.DailyBar, ...]:
    if not isinstance(value, list) or not 0 < len(value) <= _MOST_PAST_BARS:
        raise ValueError(f"expected a list of bars, {_MOST_PAST_BARS:,} at most")
    return tuple(parse(f"bar {number}", _daily_bar, bar) for number, bar in enumerate(value, 1))


def _encode_bar(bar: inputs.DailyBar) -> Message:
    prices = {name: dollars(getattr(bar, name)) for name in _BAR_PRICES}
    return {"date": bar.day.isoformat(), **prices, "volume": bar.volume}


def _limit(value: object) -> int | None:
    return None if isinstance(value, str) and value.strip().lower() == "market" else values.price(value)


def _protection_mpvs(value: object) -> int | str:
    try:
        return values.whole(value, -values.MAX_SIZE)
    except ValueError:
        if isinstance(value, list | dict) or len(str(value)) > 24:
            raise
        return str(value)


def _record(value: object) -> Message:
    if not isinstance(value, dict) or not all(isinstance(value.get(key), str) for key in ("member", "id")):
        raise ValueError("expected an order record")
    return value


def _above_zero(value: object) -> int:
    if (distance := values.price(value)) <= 0:
        raise ValueError(f"{shown(value)} is not above zero")
    return distance


def _not_below_zero(value: object) -> int:
    if (amount := values.price(value)) < 0:
        raise ValueError(f"{shown(value)} is below zero")
    return amount


def _term_parser(term: Term) -> _Parser:
    parsers: dict[Form, _Parser] = {
        "choice": _one_of(*term.options),
        "flag": values.flag,
        "count": _protection_mpvs,
        "name": values.order_id,
        "price": values.price,
        "distance": _above_zero,
    }
    return parsers[term.form]


_PARSERS: dict[str, _Parser] = {
    "ts": values.timestamp,
    "member": values.member,
    "id": values.order_id,
    "new_id": values.order_id,
    "tag": values.tag,
    "chain": values.underlying,
    "root": values.root,
    "expiry": values.day,
    "ex_date": values.day,
    "amount": _not_below_zero,
    **dict.fromkeys(("new", "old"), partial(values.whole, low=1, high=values.MOST_SPLIT_SHARES)),
    "dte": partial(values.whole, high=10_000),
    "symbol": values.symbol,
    "underlying": values.underlying,
    "legs": _legs,
    "bars": _daily_bars,
    "side": lambda value: BUY if values.choice(value, ("buy", "sell")) == "buy" else SELL,
    "qty": partial(values.whole, low=1),
    "price": _limit,
    "bid": values.price,
    "ask": values.price,
    "bid_size": values.whole,
    "ask_size": values.whole,
    "kind": _one_of(*get_args(QuoteKind)),
    "state": _one_of(*get_args(State)),
    "record": _record,
    **dict.fromkeys(("weekly", "active", "greeks", "trades"), values.flag),
    **{term.name: _term_parser(term) for term in TERMS},
}
_WRITERS: dict[str, _Parser] = {
    "legs": lambda legs: [leg._asdict() for leg in legs],
    "bars": lambda bars: list(map(_encode_bar, bars)),
    "side": SIDE_NAMES.__getitem__,
    "price": lambda price: "market" if price is None else dollars(price),
    **dict.fromkeys(names_of(*DECIMAL), dollars),
    "expiry": date.isoformat,
    "ex_date": date.isoformat,
    "amount": dollars,
    "bid": dollars,
    "ask": dollars,
}
_TYPES: dict[str, type[Any]] = {
    "order": inputs.NewOrder,
    "maker_quote": inputs.MakerQuote,
    "cancel": inputs.Cancel,
    "replace": inputs.Replace,
    "mass_cancel": inputs.MassCancel,
    "exercise": inputs.Exercise,
    "do_not_exercise": inputs.DoNotExercise,
    "reset_protection": inputs.ResetProtection,
    "watch": inputs.Watch,
    "query": inputs.Query,
    "member": inputs.SetMember,
    "class": inputs.SetClass,
    "settings": inputs.SetSettings,
    "session": inputs.Session,
    "list_series": inputs.ListSeries,
    "settlement_price": inputs.SettlementPrice,
    "split": inputs.Split,
    "dividend": inputs.Dividend,
    "past_bars": inputs.PastBars,
    "clock": inputs.Clock,
    "feed_loss": inputs.FeedLoss,
    "recall": inputs.Recall,
}
_TYPE = _one_of(*ROW_TYPES, *_TYPES)
_NAMES = {kind: name for name, kind in _TYPES.items()}
_DEFAULTS = {kind: {f.name: f.default for f in fields(kind) if f.name != "changes"} for kind in _NAMES}
_REQUIRED = {
    kind: [key for key, default in its.items() if default is MISSING] for kind, its in _DEFAULTS.items()
}
# A size is written even when it is 0, so no value equals its default here.
_UNWRITTEN = {
    kind: [MISSING if key.endswith("_size") else default for key, default in its.items()]
    for kind, its in _DEFAULTS.items()
}
_VALUES = {kind: attrgetter(*its, "ts") for kind, its in _DEFAULTS.items()}  # One name would give no tuple.
_SETTINGS = {
    inputs.SetSettings: {f.name: f for f in fields(Settings)},
    inputs.SetClass: {f.name: f for f in fields(ClassSettings)},
    inputs.SetMember: {f.name: f for f in fields(MemberSettings)},
}


def _setting(spec: Mapping[str, Any], value: object) -> object:
    match spec["kind"]:
        case "flag":
            return values.flag(value)
        case "choice":
            return values.choice(value, spec["options"])
        case "whole":
            return values.whole(value, spec["low"], spec["high"])
        case "average":
            return values.rounded_up(value, spec["high"])
    price = values.price(value, max(spec["high"], HIGHEST_PRICE))
    if not spec["low"] <= price <= spec["high"]:
        raise ValueError(f"{shown(value)} is not between {dollars(spec['low'])} and {dollars(spec['high'])}")
    if price % spec["step"]:
        raise ValueError(f"{shown(value)} is not in whole cents")
    return price


def decode_quote(message: Message) -> Quote:
    """Decodes a quote. Unknown fields are ignored, and a price without a size gets the default."""
    for name in ("symbol", "venue"):
        if name not in message:
            raise BadInput(name, "missing")
    if "bid" not in message and "ask" not in message:
        raise BadInput("bid", "missing, and so is ask (to withdraw a quote, send both as 0)")
    symbol: str = parse("symbol", values.symbol, message["symbol"])
    default_size = values.default_size(symbol)

    def side(name: str) -> tuple[int, int]:
        price = parse(name, values.quote_price, message.get(name))
        if (size := message.get(f"{name}_size")) is None:
            return price, default_size if price else 0
        return price, parse(f"{name}_size", values.whole, size)

    ts = parse("ts", values.timestamp, message.get("ts"))
    venue = parse("venue", values.venue, message["venue"])
    condition = parse("condition", values.condition, message.get("condition"))
    return (ts, symbol, venue, *side("bid"), *side("ask"), condition)


def decode_sale(name: str, message: Message) -> Quote:
    """Decodes a last sale, open interest or a bar's best quote, as a row among the quotes."""
    for key in ("symbol", "qty", *(() if name == sales.OPEN_INTEREST else ("price",))):
        if key not in message:
            raise BadInput(key, "missing")
    kind = (
        name if name != "last_sale" else parse("condition", values.sale_condition, message.get("condition"))
    )
    price = 0 if name == sales.OPEN_INTEREST else parse("price", values.quote_price, message["price"])
    if not price and kind not in (sales.OPEN_INTEREST, "day"):
        raise BadInput("price", "must be above zero")
    return (
        parse("ts", values.timestamp, message.get("ts")),
        parse("symbol", values.symbol, message["symbol"]),
        parse("venue", values.venue, message.get("venue", CONSOLIDATED)),
        price,
        parse("qty", values.whole, message["qty"]),
        0,
        parse("bar_ms", values.whole, message.get("bar_ms", 0)),
        kind,
    )


def _check_together(item: Input) -> None:
    if isinstance(item, (inputs.NewOrder, inputs.MakerQuote)) and (item.symbol is None) == (
        item.legs is None
    ):
        raise BadInput("symbol", "give either symbol or legs")
    if isinstance(item, inputs.NewOrder) and item.has_exits and len(item.id) > _LONGEST_BRACKET_ID:
        raise BadInput("id", f"the id of an order with exits is at most {_LONGEST_BRACKET_ID} characters")
    if isinstance(item, inputs.MakerQuote):
        if len(item.id) > values.MAX_ID_LENGTH - len(".bid"):
            raise BadInput("id", f"a quote's id is at most {values.MAX_ID_LENGTH - len('.bid')} characters")
        for name, price, size in (("bid", item.bid, item.bid_size), ("ask", item.ask, item.ask_size)):
            if price is None and size:
                raise BadInput(name, f"missing, though {name}_size is given")
    if isinstance(item, inputs.Query):
        own = sum((item.id is not None, item.trade is not None, item.trades))
        markets = sum(subject is not None for subject in (item.symbol, item.legs, item.chain))
        if own + markets > 1 or (item.member is None and not markets):
            raise BadInput(
                None,
                "a query names a symbol, legs, a chain, or a member (alone, or with id, trade or trades)",
            )
        if sum(given is not None for given in (item.expiry, item.dte)) > (item.chain is not None):
            raise BadInput("expiry", "a chain takes either expiry or dte, and other queries take neither")
    if isinstance(item, inputs.SettlementPrice):
        if not item.price or item.price < 0:
            raise BadInput("price", "must be above zero")
        if item.root and underlying_of_root(item.root) != item.underlying:
            raise BadInput("root", f"{item.root} is not a root of {item.underlying}")
    if isinstance(item, inputs.Clock) and not item.ts:
        raise BadInput("ts", "missing")


def decode(message: object) -> Input:
    """Decodes one JSON object to an input. Raises BadInput."""
    if not isinstance(message, dict):
        raise BadInput(None, f"expected a JSON object, not {shown(message)}")
    if "type" not in message:
        raise BadInput("type", "missing")
    name = parse("type", _TYPE, message["type"])
    if name in ROW_TYPES:
        quotes = Quotes.of([decode_quote(message) if name == "quote" else decode_sale(name, message)])
        mark = message.get("new_moment")
        marked = mark is not None and parse("new_moment", values.flag, mark)
        return quotes.replacing(new_moment=1) if marked else quotes
    kind = _TYPES[name]
    defaults, settings = _DEFAULTS[kind], _SETTINGS.get(kind, {})
    found: Message = {"changes": {}} if settings else {}
    for key, value in message.items():
        if key in defaults:
            if value is not None:
                found[intern(key)] = parse(key, _PARSERS[key], value)  # Keywords are matched by identity.
        elif key in settings:
            parser = partial(_setting, settings[key].metadata)
            unset = value is None and settings[key].default is None
            found["changes"][key] = None if unset else parse(key, parser, value)
        elif key != "type":
            hint = suggestion(key, [*defaults, *settings])
            raise BadInput(shown(key).strip("'"), f"not a field of {name}{hint}")
    for key in _REQUIRED[kind]:
        if key not in found:
            raise BadInput(key, "missing")
    if kind is inputs.MakerQuote:
        for key in ("bid", "ask"):
            if found.get(key) and f"{key}_size" not in found:
                raise BadInput(f"{key}_size", f"missing, though {key} is given")
    item: Input = kind(**found)
    _check_together(item)
    return item


def _encode_sale(row: Quote) -> Message:
    ts, symbol, venue, price, qty, _, bar_ms, kind = row
    if kind == sales.OPEN_INTEREST:
        return {"type": kind, "ts": ts, "symbol": symbol, "qty": qty}
    message = {"type": kind, "ts": ts, "symbol": symbol, "venue": venue, "price": dollars(price), "qty": qty}
    if kind in sales.SALE_CONDITIONS:
        message |= {"type": "last_sale"} | ({} if kind == "regular" else {"condition": kind})
    return message | ({"bar_ms": bar_ms} if bar_ms else {})


def encode_quote(quote: Quote) -> Message:
    """Returns the message for a row of `Quotes`, which may also be a sale."""
    ts, symbol, venue, bid, bid_size, ask, ask_size, condition = quote
    if condition in sales.KINDS:
        return _encode_sale(quote)
    message = {
        "type": "quote",
        "ts": ts,
        "symbol": symbol,
        "venue": venue,
        "bid": dollars(bid),
        "bid_size": bid_size,
        "ask": dollars(ask),
        "ask_size": ask_size,
    }
    if condition:
        message["condition"] = condition
    return message


def encode(item: Input) -> list[Message]:
    """Returns the messages that `decode` turns back into `item`: one, or one for each quote."""
    if isinstance(item, Quotes):
        marks = item.columns["new_moment"].tolist()
        return [
            encode_quote(quote) | ({"new_moment": True} if marked else {})
            for quote, marked in zip(item.rows, marks, strict=True)
        ]
    kind = type(item)
    message: Message = {"type": _NAMES[kind]}
    given = _VALUES[kind](item)
    for key, value in compress(zip(_DEFAULTS[kind], given, strict=False), map(ne, given, _UNWRITTEN[kind])):
        message[key] = _WRITERS[key](value) if key in _WRITERS else value
    for key, value in getattr(item, "changes", {}).items():
        is_price = _SETTINGS[kind][key].metadata["kind"] == "price"
        message[key] = dollars_or_none(value) if is_price else value
    return [message]
