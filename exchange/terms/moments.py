"""Groups quotes into moments, which are the quotes that were true together (house rule).

Bar and snapshot files give many series one time. Taken row by row, one leg's new price would meet another's
old one, at a net price that never existed. So strategies, stops and margin see only whole moments.

A moment ends at a later time, at a quote marked `new_moment`, at a second quote for the same series and
venue, and at the end of a `Quotes` input. Whoever reads in pieces must therefore not cut inside one.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from exchange.terms.inputs import Input
from exchange.terms.quotes import VENUES, Columns, Quotes, is_quote

MAX_MOMENT_QUOTES = 1 << 21  # More than OPRA has series. It bounds what a reader holds back.
_MANY = 100
_FEW = 1 << 16  # Quotes of one time that are held back without looking for moments among them.


def moment_ends(columns: Columns) -> Iterator[int]:
    """Yields the index just past each moment, among quotes that share one time."""
    if _MANY < len(columns) <= MAX_MOMENT_QUOTES and not columns["new_moment"][1:].any():
        markets = (columns["series"] * np.int32(len(VENUES)) + columns["venue"])[is_quote(columns)]
        markets.sort()
        if (markets[1:] != markets[:-1]).all():  # A snapshot of a chain is one moment.
            yield len(columns)
            return
    seen: set[int] = set()
    for start in range(0, len(columns), _FEW):
        some = columns[start : start + _FEW]
        markets = some["series"].astype(np.int64) * len(VENUES) + some["venue"]
        keys = np.where(
            is_quote(some), markets, -1 - start - np.arange(len(some))
        ).tolist()  # Sales end none.
        for at, (key, marked) in enumerate(zip(keys, some["new_moment"].tolist(), strict=True), start):
            if key in seen or (marked and seen) or len(seen) == MAX_MOMENT_QUOTES:
                yield at
                seen.clear()
            seen.add(key)
    yield len(columns)


def whole_moments(items: Iterable[Input]) -> Iterator[Input]:
    """Yields time-ordered inputs with their runs of quotes recut, so that no cut falls inside a moment."""
    held: list[Quotes] = []  # All of one time, and starting where a moment does.
    count, look_at = 0, _FEW
    for item in items:
        if not isinstance(item, Quotes):
            if held:
                yield Quotes.joined(held)
            held, count, look_at = [], 0, _FEW
            yield item
        elif len(item):
            last = int(np.searchsorted(item.columns["ts"], item.last_ts))
            if last or (held and held[-1].last_ts != item.ts):
                yield Quotes.joined([*held, item[:last]])
                held, count, look_at = [], 0, _FEW
            held.append(item[last:])
            if (count := count + len(item) - last) >= look_at:
                run = Quotes.joined(held)
                *_, last, _ = 0, *moment_ends(run.columns)
                if last:
                    yield run[:last]
                held, count = [run[last:]], count - last
                look_at = max(_FEW, 2 * count)
    if held:
        yield Quotes.joined(held)
