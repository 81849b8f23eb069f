from concurrent.futures import ThreadPoolExecutor

import pytest

import paperpit
from tests.daemon.monitor.conftest import browser, page  # noqa: F401
from tests.paperpit.client.sweeps.helpers import gain, hold, write_week

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    def bot(pit, qty, days, pnl):
        assert (qty, days) != (10, 1), MARKUP
        hold(pit, qty, days)

    week = write_week(tmp_path_factory.mktemp("week"))
    grid = {"qty": [2, 10], "days": [1, 2, 3], "pnl": [MARKUP]}
    with ThreadPoolExecutor(1) as executor:
        return paperpit.sweep(bot, week, grid=grid, cash=10_000, cache=False, executor=executor)


def test_the_table_has_a_row_for_each_run(runs):
    frame = runs.to_pandas()
    assert list(frame.columns[:4]) == ["qty", "days", "pnl_param", "pnl"]
    assert frame.pnl.dropna().tolist() == [gain(2, 1), gain(2, 2), gain(2, 3), gain(10, 2), gain(10, 3)]
    assert frame.error.notna().tolist() == [False, False, False, True, False, False]
    text = repr(runs)
    assert "+900.00" in text.splitlines()[7]
    assert "Failed: qty=10, days=1" in text
    assert "The best of 6 runs is flattered" in text


def test_the_best_run_has_the_most_gain_or_the_least_risk(runs):
    assert runs.best() is runs[5]
    assert runs.best("max_drawdown") is runs[0]
    with pytest.raises(paperpit.NoMatch):
        runs.best("sharpe")  # A week is too short.
    with pytest.raises(paperpit.BadInput, match="not one of pnl"):
        runs.best("luck")


def test_a_run_that_never_traded_is_not_the_best_and_a_fixed_option_fills_its_column(tmp_path):
    def bot(pit, qty):
        return qty and hold(pit, qty, 1)

    with ThreadPoolExecutor(1) as executor:
        grid = [{"qty": 0}, {"qty": 2, "fee": 100}]
        runs = paperpit.sweep(bot, write_week(tmp_path), grid=grid, fee=1, cache=False, executor=executor)
    assert runs[1].report.pnl < 0 and runs.best() is runs.best("fees") is runs[1]
    assert runs.to_pandas().fee.tolist() == [1, 100]


def test_the_heat_map_needs_two_parameters_of_the_grid(runs, tmp_path):
    with pytest.raises(paperpit.BadInput, match="axes"):
        runs.save(tmp_path / "sweep.html", axes=("qty", "size"))
    runs.save(tmp_path / "sweep.html", axes=("days", "pnl"))
    assert f">+{(gain(2, 3) + gain(10, 3)) / 2:.2f}</td>" in (tmp_path / "sweep.html").read_text()


def test_the_page_sorts_and_shows_text_as_text(runs, tmp_path, page):  # noqa: F811
    runs.save(tmp_path / "sweep.html")
    page.goto((tmp_path / "sweep.html").as_uri())
    assert "flattered" in page.inner_text(".assumed")
    assert (page.locator(".line").count(), page.locator("img").count()) == (5, 0)
    squares = ["", "+80.00", "+20.00", "+180.00", "-", "+100.00", "+900.00"]
    assert page.locator(".heat td").all_inner_texts() == squares
    for order in ("524013", "104253"):
        page.get_by_role("button", name="P&L").click()
        assert "".join(page.locator(".runs td:first-child").all_inner_texts()) == order
    page.hover(".runs tbody tr")
    assert page.locator(".line:not(.faded)").get_attribute("data-run") == "1"
