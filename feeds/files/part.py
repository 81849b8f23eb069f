"""Defines what a format's reader is given: one file or zip member, and the means to report on it."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count, groupby
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from exchange.terms.inputs import Input, SetClass
from exchange.terms.prices import SHARES_PER_LOT
from exchange.terms.quotes import Quotes, Symbols
from exchange.terms.settings import class_defaults
from exchange.terms.symbols import underlying_of_root
from feeds.files.containers import text
from feeds.files.containers.streams import Damaged, Stream, peek
from feeds.files.options import ReadOptions
from feeds.files.source import OPTION_SUFFIX, OnProblem, Problem, Refused, Source, is_option
from feeds.files.timeline.actions import Actions
from feeds.files.timeline.conflicts import Conflicts
from feeds.files.timeline.halts import Halts
from feeds.files.timeline.sorting import AfterQuotes

MAX_DOCUMENT_BYTES = 128 << 20

Row = Input | AfterQuotes

_FOLDER_OR_PACKING = re.compile(r"^.*[/\\]|\.(gz|zst)$")
_HEAD_BYTES = 1 << 16


@dataclass(slots=True)
class ReadContext:
    """Holds what the files of one run share."""

    options: ReadOptions
    on_problem: OnProblem | None
    symbols: Symbols = field(default_factory=Symbols)  # Every reader numbers its quotes' series by it.
    first_problem: Problem | None = None
    class_facts: set[tuple[str, str]] = field(default_factory=set)
    instruments: dict[int, str] = field(default_factory=dict)  # Databento's definitions fill this.
    halts: Halts = field(default_factory=Halts)  # Databento's status records fill this.
    actions: Actions = field(default_factory=Actions)  # Tables of splits and dividends fill this.
    conflicts: Conflicts = field(default_factory=Conflicts)  # Tables of snapshots fill this.
    order_numbers: Iterator[int] = field(default_factory=lambda: count(1))  # Orders without an id take these.
    members: dict[str, str] = field(default_factory=dict)  # This maps lower case to the first spelling.
    # These checks need another file's quotes. Each sees the merged runs until it returns False.
    watchers: list[Callable[[Quotes], bool]] = field(default_factory=list)
    _tickers: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))

    def tickers(self, series: NDArray[np.int64]) -> NDArray[np.int64]:
        """Returns the number of each option's underlying. A stock gets -1, and a negative number is kept."""
        if new := self.symbols.names[len(self._tickers) :]:
            found: list[int] = []
            for root, alike in groupby(new, itemgetter(slice(-OPTION_SUFFIX))):
                found += [self.symbols.number(underlying_of_root(root)) if root else -1] * len(list(alike))
            self._tickers = np.append(self._tickers, found)
        return (
            np.where(series < 0, series, self._tickers.take(series, mode="clip")) if self.symbols else series
        )

    def watched(self, item: Input) -> Input:
        """Shows an input to the watchers, and returns it. Raises Refused."""
        if self.watchers and isinstance(item, Quotes):
            quotes = item.split()[0] if item.has_sales else item
            self.watchers = [watch for watch in self.watchers if not len(quotes) or watch(quotes)]
        return item

    def note_member(self, source: Source, member: str) -> None:
        if (first := self.members.setdefault(member.lower(), member)) != member:
            source.notice(f"{first} and {member} differ only in case, and are two members")

    def report(self, source: Source, problem: Problem) -> None:
        source.bad_rows += 1
        if self.options.strict:
            raise Refused(str(problem))
        self.first_problem = self.first_problem or problem
        if self.on_problem:
            self.on_problem(problem)


class Part:
    def __init__(self, stream: Stream, base_name: str, source: Source, context: ReadContext) -> None:
        self.stream = stream
        self.name = stream.name
        self.base_name = _FOLDER_OR_PACKING.sub("", base_name.lower())
        self.source = source
        self.context = context
        self.options = context.options
        self.notice = source.notice

    @cached_property
    def head(self) -> bytes:
        return peek(self.stream, _HEAD_BYTES)[0]

    @cached_property
    def head_lines(self) -> list[str]:
        """The first 64 KiB as lines of text, of which the last may be cut short."""
        return text.decode_text(self.head, self.options.encoding).split("\n")

    def blocks(self) -> Iterator[bytes]:
        return text.without_floods(self.name, text.blocks(self.stream, self.options.encoding, self.notice))

    def document(self) -> tuple[bytes, Damaged | None]:
        """Returns the whole text, for a format that is one JSON value, and any damage that ended it early."""
        stored, damage = bytearray(), None
        try:
            for chunk in self.stream:
                stored += chunk
                if len(stored) > MAX_DOCUMENT_BYTES:
                    raise self.refusal(f"a JSON document is limited to {MAX_DOCUMENT_BYTES >> 20} MiB")
        except Damaged as error:
            damage = error
        return text.decode_text(bytes(stored), self.options.encoding).encode(), damage

    def refusal(self, cause: str, line: int | None = None, unit: str = "line") -> Refused:
        return Refused(str(Problem(self.name, line, cause, unit)))

    def bad_row(self, line: int | None, cause: object, unit: str = "line") -> None:
        self.context.report(self.source, Problem(self.name, line, str(cause), unit))

    def default_size(self, symbol: str) -> int:
        return self.default_contracts() if is_option(symbol) else self.default_shares()

    def default_contracts(self) -> int:
        self.notice(f"no sizes: using {self.options.default_size} (--default-size sets another)")
        return self.options.default_size

    def default_shares(self) -> int:
        return self.options.default_size * SHARES_PER_LOT

    def class_fact(self, underlying: str, setting: str, value: str) -> SetClass | None:
        """Returns a SetClass for what a file says of a class, once, and only if it is not the default."""
        known = self.context.class_facts
        if getattr(class_defaults(underlying), setting) == value or (underlying, setting) in known:
            return None
        known.add((underlying, setting))
        return SetClass(underlying=underlying, changes={setting: value})
