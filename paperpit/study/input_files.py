"""Opens the files that a command was given, and describes what was read from them."""

import textwrap
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import count

from exchange.terms.symbols import underlying_of, underlying_of_root
from feeds.files import Merged, ReadOptions, Source
from feeds.files.merged import NOT_READ
from feeds.files.source import SymbolTally, is_option
from feeds.files.tables.names import key
from paperpit.study.console import counted, new_york_time, sales_counted, say

MAX_PROBLEMS_SHOWN = 20
MAX_FILES_SHOWN = 5  # More than this in one format are described together.

_MAX_NAMES_SHOWN = 60
_MAX_TICKERS_SHOWN = 5
_WIDTH = 110


def problem_printer() -> Callable[[object], None]:
    numbers = count(1)

    def show(problem: object) -> None:
        if (number := next(numbers)) <= MAX_PROBLEMS_SHOWN:
            say(f"Skipped {problem}")
        elif number == MAX_PROBLEMS_SHOWN + 1:
            say("There are more. They are counted, and not shown.")

    return show


def open_files(paths: Iterable[str], options: ReadOptions) -> Merged:
    return Merged(paths, options, on_problem=problem_printer())


def _listed(names: Sequence[str], most: int) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def _plain(name: str) -> str:
    """Returns a column's name without control characters, which a file could aim at the terminal."""
    return "".join(character if character.isprintable() else "?" for character in name[:40])


def describe_columns(sources: Sequence[Source]) -> Iterator[str]:
    used = {name: field for source in sources for name, field in source.columns_used.items()}
    unused = dict.fromkeys(name for source in sources for name in source.columns_unused if name not in used)
    lists = {
        "used": [_plain(name) + ("" if key(name) == key(as_) else f" ({as_})") for name, as_ in used.items()],
        "not used": list(map(_plain, unused)),
    }
    for title, names in lists.items():
        if names:
            line = f"columns {title}: {_listed(names, _MAX_NAMES_SHOWN)}"
            yield from textwrap.wrap(
                line, _WIDTH, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False
            )


def _describe(sources: Sequence[Source], symbols: Counter[str]) -> Iterator[str]:
    """Describes files of one format. `symbols` counts their quotes by symbol."""
    first, last = sources[0], sources[-1]
    name = first.name if first is last else f"{first.name} to {last.name} ({len(sources):,} files)"
    rows, bad = sum(source.rows for source in sources), sum(source.bad_rows for source in sources)
    yield f"{name}: {first.format}" + (
        "" if first.format == NOT_READ else f", {counted(rows, 'row')}, {bad:,} bad"
    )
    options = [quotes for symbol, quotes in symbols.items() if is_option(symbol)]
    contents = []
    if options:
        zero_bids = f"{sum(source.zero_bids for source in sources):,} with no bid"
        contents.append(f"{counted(sum(options), 'quote')} in {len(options):,} series ({zero_bids})")
    if stock_quotes := symbols.total() - sum(options):
        contents.append(counted(stock_quotes, "stock quote"))
    contents += sales_counted(sum(one.sales for one in sources), sum(one.open_interest for one in sources))
    if other_inputs := sum(source.other_inputs for source in sources):
        contents.append(counted(other_inputs, "other input"))
    if contents:
        yield "  " + ", ".join(contents)
    if times := [ts for source in sources if source.first_ts for ts in (source.first_ts, source.last_ts)]:
        yield f"  from {new_york_time(min(times))} to {new_york_time(max(times))} New York"
    yield from describe_columns(sources)
    notices = Counter(notice for source in sources for notice in source.notices)
    for notice, files in list(notices.items())[:MAX_PROBLEMS_SHOWN]:
        yield f"  note: {notice}" + (f" (in {counted(files, 'file')})" if files < len(sources) else "")
    if len(notices) > MAX_PROBLEMS_SHOWN:
        yield f"  and {counted(len(notices) - MAX_PROBLEMS_SHOWN, 'more note')}"


def without_a_price(symbols: Iterable[str]) -> Iterator[str]:
    """Yields a warning if some class has option quotes but no price for its underlying."""
    roots: set[str] = set()
    stocks: set[str] = set()
    for symbol in symbols:
        (roots if is_option(symbol) else stocks).add(symbol[:-15] or symbol)
    if missing := sorted(set(map(underlying_of_root, roots)) - stocks):
        yield (
            f"No underlying price for {_listed(missing, _MAX_TICKERS_SHOWN)}: positions held to expiry stay"
            " unsettled, and there are no Greeks."
        )
        yield "  Add a file of the underlying's quotes, or name a column with --column underlying_price=NAME."


def sales_without_quotes(sources: Sequence[Source]) -> Iterator[str]:
    """Yields a warning if some stock, or some class of options, has sales or open interest and no quote."""

    def names(tallies: Iterable[SymbolTally]) -> set[str]:
        symbols = {symbol for tally in tallies for symbol in tally.examples}
        return {f"{underlying_of(symbol)} options" if is_option(symbol) else symbol for symbol in symbols}

    sold = names(source.sales_tally for source in sources)
    if sold and (missing := sorted(sold - names(source.tally for source in sources))):
        yield (
            f"Sales or open interest, and no quotes, for {_listed(missing, _MAX_TICKERS_SHOWN)}: orders have"
            " no market to trade with. Add a file of the quotes."
        )


def describe_files(sources: Iterable[Source]) -> Iterator[str]:
    sources = list(sources)
    formats = Counter(source.format for source in sources)
    groups: dict[object, list[Source]] = defaultdict(list)
    for number, source in enumerate(sources):
        groups[source.format if formats[source.format] > MAX_FILES_SHOWN else number].append(source)
    quoted: set[str] = set()
    for group in groups.values():
        symbols: Counter[str] = Counter()
        for source in group:
            symbols.update(source.quotes_by_symbol)
        quoted.update(symbols)
        yield from _describe(group, symbols)
    yield from without_a_price(quoted)
    yield from sales_without_quotes(sources)
