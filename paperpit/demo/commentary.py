"""Prints the demo's commentary: enough of the events to follow, at a pace that can be read."""

import shutil
from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from textwrap import fill
from typing import TypeGuard

import click

from exchange.analysis.story import sentence
from exchange.terms.calendar import NEW_YORK, SECOND_NS
from exchange.terms.events import AuctionEnded, Event, OrderEvent, Refused, Settled, Unsettled, is_about_order
from exchange.terms.prices import dollars
from exchange.terms.symbols import parse_contract
from feeds.simulator.maker import MAKER
from feeds.simulator.members import NAMES

_QUIET_NS = 15 * SECOND_NS  # An order's event of one kind is not shown again for this long.
_MOST_ALIKE = 2  # At most this many similar events are shown together, as at the close.
_REMEMBERED = 500
_INDENT = " " * 10
_WIDEST = 120
_ROUTINE = ("accepted", "routed", "acknowledged", "replaced", "held")
_LABELS = {"fill": "filled", "auction_started": "auction", "auction_ended": "auction", "session": "market"}
_COLOURS = {
    "repriced": "cyan",
    "converted": "magenta",
    "cancelled": "yellow",
    "rejected": "red",
    "filled": "green",
    "auction": "blue",
    "triggered": "magenta",
    "held": "yellow",
    "settled": "green",
}

_Key = tuple[str, str]
_WithId = OrderEvent | AuctionEnded | Refused


def _series(symbol: str) -> str:
    """Returns a short name such as `23Dec 640C`, or "shares" for a stock."""
    contract = parse_contract(symbol)
    if contract is None:
        return "shares"
    return f"{contract.expiry:%d%b} {dollars(contract.strike).rstrip('0').rstrip('.')}{contract.right}"


def _subject(event: _WithId | Settled | Unsettled) -> str:
    """Describes an event's side and instrument. A refused request has only its class."""
    side, symbol, legs = event.get("side"), event.get("symbol"), event.get("legs")
    parts = [f"{leg['ratio']:+} {_series(leg['symbol'])}" for leg in legs] if isinstance(legs, list) else []
    parts += [_series(symbol)] if isinstance(symbol, str) else []
    return " ".join(str(word) for word in (side, event["underlying"], ", ".join(parts)) if word)


def _names_an_order(event: Event) -> TypeGuard[_WithId]:
    if event["type"] == "rejected" and event["refused"]:
        return "id" in event and "underlying" in event
    return is_about_order(event) or event["type"] == "auction_ended"


def _is_routine(event: _WithId) -> bool:
    plain = (event["type"], event.get("reason")) in (("booked", None), ("cancelled", "requested"))
    return plain or event["type"] in _ROUTINE or event["member"] == MAKER


class Commentary:
    """Turns events into lines. It skips the simulated members' routine, and shows all of anyone else's."""

    def __init__(self) -> None:
        self._shown: dict[tuple[_Key, str], int] = {}

    def lines(self, events: list[Event]) -> Iterator[str]:
        alike: Counter[tuple[str, object]] = Counter()
        for event in events:
            if event["type"] == "session":
                yield self._entry(event, "market", sentence(event), "")
            elif event["type"] == "settled" or event["type"] == "unsettled":
                if event["member"] not in NAMES:
                    subject = f"{event['member']}: {_subject(event)}"
                    yield self._entry(event, event["type"], subject, sentence(event))
            elif _names_an_order(event) and (label := self._label(event)):
                kind = label, event.get("reason")
                alike[kind] += event["member"] in NAMES
                if alike[kind] <= _MOST_ALIKE or event["member"] not in NAMES:
                    subject = f"{event['member']} {event['id']}: {_subject(event)}"
                    yield self._entry(event, label, subject, sentence(event))
        for (label, reason), count in alike.items():
            if count > _MOST_ALIKE:
                yield f"{_INDENT}... and {count - _MOST_ALIKE} more {label}{f' ({reason})' if reason else ''}"

    def _label(self, event: _WithId) -> str | None:
        """Returns the event's label and remembers it, or returns None if it is not worth showing."""
        kind: str = event["type"]
        key, now = (event["member"], event["id"]), event["ts"]
        label = "repriced" if kind == "booked" and (key, kind) in self._shown else _LABELS.get(kind, kind)
        topic = key, "repriced" if label == "repriced" else kind
        if event["member"] in NAMES:
            repeats = now < self._shown.get(topic, 0) + _QUIET_NS and not event.get("traded")
            if repeats or _is_routine(event):
                return None
        self._shown.pop(topic, None)
        self._shown[topic] = now
        if len(self._shown) > _REMEMBERED:
            del self._shown[next(iter(self._shown))]
        return label.replace("_", " ")

    def _entry(self, event: Event, label: str, subject: str, story: str) -> str:
        time = f"{datetime.fromtimestamp(event['ts'] // SECOND_NS, NEW_YORK):%H:%M:%S}"
        is_news = event.get("member") not in NAMES
        head = f"{time}  {click.style(f'{label.upper():9}', _COLOURS.get(label), bold=True)}  "
        width = min(shutil.get_terminal_size((_WIDEST, 0)).columns, _WIDEST) - 1
        body = fill(story, max(width, 40), initial_indent=_INDENT, subsequent_indent=_INDENT)
        return (
            head + click.style(subject, bold=is_news) + (f"\n{click.style(body, dim=True)}" if story else "")
        )
