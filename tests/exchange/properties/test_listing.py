"""Series are listed and expired in bulk. That must give what one row at a time gives."""

import random
from datetime import date, timedelta

import pytest

from exchange.broker.closing import closing_orders
from exchange.broker.statement import kind_of
from exchange.core import Exchange
from exchange.market.postings import posting_of
from exchange.recovery import snapshot
from exchange.terms import calendar
from exchange.terms.inputs import NewOrder, SetSettings
from exchange.terms.quotes import Quotes, Symbols
from tests.exchange.properties.test_random_sessions import SEEDS

MONDAY = date(2026, 3, 16)
ROOTS = ("SPX", "SPXW", "XYZ")  # They stop trading on the eve, at 16:00, and with their class.


def day_of_rows(chance, day):
    """Returns quotes and sales at different times, some of them in series that have expired."""
    expiries = [day + timedelta(days) for days in (-1, 0, 1, 2)]
    names = [
        f"{root}{on:%y%m%d}C{strike:05}000" for root in ROOTS for on in expiries for strike in (50, 55, 60)
    ]
    names = chance.sample(names, 25) * 2 + ["SPX", "XYZ"]
    chance.shuffle(names)
    start_ts, kinds = calendar.close_of(day) - 40 * 10**9, ["", "", "", "day", "open_interest"]
    rows = [
        (start_ts + at * 10**9, name, "C", 10_000, 5, 11_000, 5, chance.choice(kinds))
        for at, name in enumerate(names)
    ]
    return [(*row[:5], 0, 0, row[7]) if row[7] else row for row in rows]


def outcome(seed, most, run_length, *, looks):
    chance, exchange, symbols, events = random.Random(seed), Exchange(), Symbols(), []
    exchange.apply(SetSettings(changes={"max_series": most}))
    for day in (MONDAY + timedelta(days) for days in range(5)):
        rows = day_of_rows(chance, day)
        for part in (rows[:20], rows[20:]):
            for at in range(0, len(part), run_length):
                events += exchange.apply(Quotes.of(part[at : at + run_length], symbols))
                if looks:
                    list(exchange.floor.directory.series.values())
            symbol = chance.choice(rows)[1]
            events += exchange.apply(
                NewOrder(member="a", id=str(part[0][0]), symbol=symbol, side=1, qty=1, price=11_000)
            )
    return events, list(snapshot.dump(exchange))


@pytest.mark.parametrize("most", [12, 1_000])
@pytest.mark.parametrize("seed", SEEDS[:10])
def test_a_whole_run_lists_what_its_rows_would(seed, most):
    events, records = outcome(seed, most, 100, looks=False)
    assert (events, records) == outcome(seed, most, 1, looks=True)
    assert records[0]["ignored_quotes"] > 0
    assert 0 < sum(record["record"] == "series" for record in records) <= most


def test_a_series_that_is_only_quoted_costs_no_object():
    exchange, ts = Exchange(), calendar.open_of(MONDAY)
    names = [f"XYZ260320C{strike:05}000" for strike in range(1, 500)]
    rows = [(ts, name, "C", 10_000, 5, 11_000, 5, "") for name in names]
    exchange.apply(Quotes.of(rows + [(ts, name, "O", 0, 7, 0, 0, "open_interest") for name in names]))
    directory = exchange.floor.directory
    assert (list(directory.series), directory.series.in_use) == (names, {})
    assert directory.series[names[3]].abbo() == (10_000, 5, 11_000, 5)
    assert list(directory.series.in_use) == [names[3]]


def test_what_other_threads_call_makes_no_object():
    exchange, names = Exchange(), ["XYZ260320C00050000", "XYZ260320C00055000"]
    exchange.apply(Quotes.of([(calendar.open_of(MONDAY), name, "C", 100, 5, 200, 5, "") for name in names]))
    directory, held = exchange.floor.directory, dict(zip(names, (1, -1), strict=True))
    fill = {"type": "fill", "symbol": names[0], "side": "buy", "qty": 2, "price": "1.00", "venue": "C"}
    assert posting_of(fill, directory).cash == -2_000_000
    assert (kind_of(held, directory), len(closing_orders(held, directory))) == ("call vertical", 1)
    assert not directory.series.in_use
