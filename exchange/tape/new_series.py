"""Lists the series that the feed names, unless they have expired or there are too many."""

from collections.abc import Collection
from itertools import filterfalse

from exchange.day.expiry import has_expired
from exchange.market.floor import Floor
from exchange.market.series import Series
from exchange.terms.symbols import by_chain


def room_left(floor: Floor) -> int:
    return max(0, floor.settings.max_series - len(floor.directory.series))


def list_one(floor: Floor, symbol: str) -> Series | None:
    series = floor.directory.find_series(symbol)
    if has_expired(floor, series) or not room_left(floor):
        return None
    floor.directory.keep(series)
    return series


def unexpired(floor: Floor, symbols: Collection[str]) -> list[str]:
    chains, find = by_chain(symbols), floor.directory.find_series
    expired = set[str]().union(*(chain for chain in chains if has_expired(floor, find(chain[0]))))
    return list(filterfalse(expired.__contains__, symbols))


def list_quoted(floor: Floor, symbols: Collection[str]) -> None:
    """Lists different symbols in their order. Only one that needs a mark has its first quote reviewed."""
    directory = floor.directory
    if listed := unexpired(floor, symbols)[: room_left(floor)]:
        owners = directory.keep_quoted(listed)
        marked = {symbol for owner in owners for symbol in (owner.underlying, *owner.holders)}
        for symbol in filter(marked.__contains__, listed):
            floor.set_filter(directory.find_series(symbol))
