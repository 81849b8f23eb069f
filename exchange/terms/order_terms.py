"""Declares an order's terms, other than its instrument, side, size and limit.

The input and the live order both inherit them. The wire format, order tables, events, snapshots and the
rebuild all go by this list, so a new term needs no edit to any of those.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import lru_cache
from operator import attrgetter
from typing import Any, Literal, NamedTuple, get_args

from exchange.terms.codes import Origin, Tif
from exchange.terms.prices import amount, dollars

# A "price" is one of the order's own instrument, so it changes sign when the legs are reversed.
Form = Literal["choice", "flag", "count", "name", "price", "distance"]
DECIMAL: tuple[Form, ...] = ("price", "distance")


class Term(NamedTuple):
    name: str
    default: Any
    form: Form
    options: tuple[str, ...]
    is_reported: bool  # Events and the order's record have it, unless it is None or False.


def term(default: Any, form: Form, options: Any = None, *, is_reported: bool = True) -> Any:
    return field(default=default, metadata={"term": (form, get_args(options), is_reported)})


@dataclass(slots=True, kw_only=True, eq=False)
class OrderTerms:
    # Fingerprints depend on this order, so a new term goes last.
    tif: Tif = term("day", "choice", Tif)
    origin: Origin = term("customer", "choice", Origin)
    route: bool = term(True, "flag", is_reported=False)
    # It is text when it was not a whole number, so that the rule can refuse it.
    protection_mpvs: int | str | None = term(None, "count", is_reported=False)
    auction: bool = term(False, "flag", is_reported=False)
    ixabbo: bool = term(False, "flag", is_reported=False)
    stop_price: int | None = term(None, "price")
    oco: str | None = term(None, "name")
    label: str | None = term(None, "name")
    trade: str | None = term(None, "name")
    reduce_only: bool = term(False, "flag")
    take_profit: int | None = term(None, "price")
    stop_loss: int | None = term(None, "price")
    stop_loss_limit: int | None = term(None, "price")
    trail: int | None = term(None, "distance")
    trail_percent: int | None = term(None, "distance")

    @property
    def is_trailing(self) -> bool:
        return self.trail is not None or self.trail_percent is not None

    @property
    def has_exits(self) -> bool:
        return self.take_profit is not None or self.stop_loss is not None


TERMS = [Term(one.name, one.default, *one.metadata["term"]) for one in fields(OrderTerms)]
REPORTED = [one for one in TERMS if one.is_reported]
values_of = attrgetter(*(one.name for one in TERMS))
_reported_values = attrgetter(*(one.name for one in REPORTED))


def names_of(*forms: Form) -> list[str]:
    return [one.name for one in TERMS if one.form in forms]


def copied(source: OrderTerms, flip: int) -> Mapping[str, Any]:
    """Returns the terms that were given as keywords, with their prices negated if `flip` is -1."""
    return _given(values_of(source), flip)


@lru_cache(maxsize=1_024)  # Most orders have the same few terms.
def _given(values: tuple[Any, ...], flip: int) -> Mapping[str, Any]:
    given = ((one, value) for one, value in zip(TERMS, values, strict=True) if value != one.default)
    return {one.name: flip * value if one.form == "price" else value for one, value in given}


def reported(source: OrderTerms, flip: int) -> Mapping[str, Any]:
    """Returns the terms as events give them."""
    return _reported(_reported_values(source), flip)


@lru_cache(maxsize=1_024)
def _reported(values: tuple[Any, ...], flip: int) -> Mapping[str, Any]:
    return {
        name: dollars((flip if form == "price" else 1) * value) if form in DECIMAL else value
        for (name, _, form, _, _), value in zip(REPORTED, values, strict=True)
        if value is not None and value is not False
    }


def from_report(report: Mapping[str, object], flip: int) -> dict[str, Any]:
    """Returns the terms in an event or an order's record as keywords. It undoes `reported`."""
    found = {one.name: report.get(one.name, one.default) for one in REPORTED}
    for one in REPORTED:
        if one.form in DECIMAL and isinstance(text := found[one.name], str):
            found[one.name] = (flip if one.form == "price" else 1) * amount(text)
    return found
