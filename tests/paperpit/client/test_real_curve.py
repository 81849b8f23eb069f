"""On a real file with gaps, the report's curve ends each day where the account stood that evening."""

import random

import pandas as pd
import pytest

import paperpit
from tests.market_data import DATA, needs_data


@needs_data
@pytest.mark.parametrize(("share_kept", "late_close"), [(1, True), (0.7, False), (0.4, True)])
def test_the_curve_agrees_with_each_evenings_account(tmp_path, share_kept, late_close):
    rows = pd.read_csv(DATA / "end-of-day/VXX.csv.gz").sample(frac=share_kept, random_state=1)
    rows.sort_index().to_csv(path := tmp_path / "gaps.csv", index=False)
    chance, evenings = random.Random(1), {}
    with paperpit.backtest(path, cash=10**6, config={"classes": {"VXX": {"late_close": late_close}}}) as pit:
        for now in pit.every(86_400):
            quoted = [row for row in pit.chain("VXX", dte=chance.choice([2, 7, 20])) if row.bid and row.ask]
            for what in (*chance.sample(quoted, min(2, len(quoted))), "VXX"):
                chance.choice([pit.buy, pit.sell])(what, 100 if what == "VXX" else chance.randint(1, 4))
            pit.advance_to("18:00")
            evenings[now.date()] = pit.account().pnl
        assert {point.time.date(): point.pnl for point in pit.report().curve} == evenings
    assert len(set(evenings.values())) >= 15
