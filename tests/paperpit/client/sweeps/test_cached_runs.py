"""A cached run journals its quotes only when bars are asked for, and nobody can tell."""

import paperpit
from tests.paperpit.client.helpers import CALL
from tests.paperpit.client.sweeps.helpers import BIDS


def seen(week, asks_from, **options):
    with paperpit.backtest(week, cash=10_000, **options) as pit:
        bars = []
        for day, _ in enumerate(pit.every(86_400)):
            pit.buy(CALL, 2, pit.quote(CALL).ask)
            if day == 1:
                pit.report()  # This commits, so the deferred quotes are in more than one batch.
            if day >= asks_from:
                bars.append([float(bar.close) for bar in pit.history(CALL, 86_400, 9, partial=True)])
        return bars, pit.report().json


def test_bars_and_the_report_are_those_of_a_run_without_the_cache(week):
    for asks_from in (2, 9):
        assert seen(week, asks_from, cache=True) == seen(week, asks_from)
    assert seen(week, 4, cache=True)[0] == [[round(bid + 0.05, 2) for bid in BIDS.values()]]
