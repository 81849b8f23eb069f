"""A report's returns, margin and benchmark, against figures worked out from the quotes."""

from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pytest

from daemon.ledger.equity import MINUTE_NS
from daemon.ledger.pipeline import Pipeline
from daemon.ledger.reports import member_reports
from feeds import wire
from paperpit import NoMatch
from paperpit.client.report import Report
from paperpit.study.report_html import as_html
from paperpit.study.report_text import as_text

HOLIDAYS = (date(2026, 1, 19), date(2026, 2, 16))
DAYS = [d for n in range(45) if (d := date(2026, 1, 5) + timedelta(n)).weekday() < 5 and d not in HOLIDAYS]
CLOSES = [100 + n * 7 % 11 + n // 3 for n in range(len(DAYS))]  # These are for one share of before the split.
SPLIT, DIVIDEND, DEPOSIT, WITHDRAWAL = 8, 15, 20, 25
PUT, LOWER = "XYZ260109P00100000", "XYZ260109P00090000"


def quote(day, time, price, symbol="XYZ"):
    sides = {"bid": str(price), "ask": str(price), "bid_size": 1_000, "ask_size": 1_000}
    if symbol != "XYZ":
        sides["ask"] = str(Decimal(price) + Decimal("0.10"))
    return {"type": "quote", "ts": f"{day}T{time}", "symbol": symbol, "venue": "C", **sides}


def order(id, side, qty, **subject):
    return {"type": "order", "member": "a", "id": id, "side": side, "qty": qty, "price": "market", **subject}


def cash(dollars):
    return {"type": "member", "member": "a", "starting_cash": str(dollars)}


def shares_held(days, funded=True):
    """Buys 100 shares at 98, an hour after they were 90, and holds them."""
    yield from [cash(20_000)] * funded
    yield {"type": "split", "underlying": "XYZ", "ex_date": str(DAYS[SPLIT]), "new": 2, "old": 1}
    yield {"type": "dividend", "underlying": "XYZ", "ex_date": str(DAYS[DIVIDEND]), "amount": "0.75"}
    yield from (
        quote(DAYS[0], "09:40", 90),
        quote(DAYS[0], "10:40", 98),
        order("1", "buy", 100, symbol="XYZ"),
    )
    for n, day in enumerate(DAYS[:days]):
        yield quote(day, "15:59", CLOSES[n] / (2 if n >= SPLIT else 1))
        if funded and n in (DEPOSIT, WITHDRAWAL):
            yield cash(50_000 if n == DEPOSIT else 45_000)


def expected():
    """Returns the account's daily returns, and the stock's."""
    made = np.diff([98, *CLOSES]) + 1.5 * (np.arange(len(DAYS)) == DIVIDEND)
    at_work = 20_000 + 100 * (made.cumsum() - made)
    at_work[DEPOSIT:] += 30_000
    at_work[WITHDRAWAL + 1 :] -= 5_000
    return 100 * made / at_work, made / [98, *CLOSES[:-1]]


async def reports(tmp_path, messages, *steps_ns):
    async with Pipeline.open(tmp_path / "run.db") as pipeline:
        for message in messages:
            pipeline.submit(wire.decode(message))
        await pipeline.commit()
        found = [member_reports(pipeline.reader, ["a"], pipeline.exchange, ns)[0] for ns in (None, *steps_ns)]
    return [Report(one, as_text([one]), as_html([one])) for one in found]


def yearly(figures):
    return [figures.annual_return, figures.volatility, figures.sharpe, figures.sortino]


async def test_returns_through_a_split_a_dividend_and_deposits_at_any_step(tmp_path):
    report, *others = await reports(tmp_path, shares_held(len(DAYS)), MINUTE_NS, 10_000 * MINUTE_NS)
    own, stock = expected()
    assert list(report.returns().index.date) == DAYS
    assert list(report.returns()) == pytest.approx(own)
    assert list(report.returns(benchmark=True)) == pytest.approx(stock)
    for figures, daily in ((report, own), (report.benchmark, stock)):
        risks = np.array([daily.std(ddof=1), np.sqrt(np.mean(np.minimum(daily, 0) ** 2))]) * 252**0.5
        annual = np.prod(1 + daily) ** (252 / len(daily)) - 1
        assert yearly(figures) == pytest.approx([annual, risks[0], *(252 * daily.mean() / risks)], abs=1e-6)
    january, february = report.monthly
    assert (january.month, january.pnl) == ("2026-01", 100 * (CLOSES[18] - 98) + 150)
    assert january.pnl + february.pnl == report.pnl
    assert february.return_ == pytest.approx(np.prod(1 + own[19:]) - 1, abs=1e-6)
    assert report.peak_margin == 50 * max(CLOSES)
    for other in others:
        assert (other.json["daily"], other.peak_margin) == (report.json["daily"], report.peak_margin)
    for form in (report.text, report.html):
        assert f"{report.benchmark.sharpe:.2f} holding XYZ" in form and f"{february.return_:+.2%}" in form


async def test_quantstats_agrees(tmp_path):
    stats = pytest.importorskip("quantstats").stats
    [report] = await reports(tmp_path, shares_held(len(DAYS)))
    for figures, daily in ((report, report.returns()), (report.benchmark, report.returns(benchmark=True))):
        theirs = [figure(daily) for figure in (stats.cagr, stats.volatility, stats.sharpe, stats.sortino)]
        assert yearly(figures) == pytest.approx(theirs, abs=1e-6)
    months = stats.monthly_returns(report.returns()).loc["2026", ["JAN", "FEB"]]
    assert [month.return_ for month in report.monthly] == pytest.approx(list(months), abs=1e-6)


async def test_a_short_run_has_no_yearly_figures(tmp_path):
    [report] = await reports(tmp_path, shares_held(19))
    assert yearly(report) == yearly(report.benchmark) == [None] * 4
    assert len(report.returns()) == 19 and "Sharpe" not in report.text and "By month" not in report.text


async def test_without_cash_there_are_only_dollars_and_the_benchmark(tmp_path):
    [report] = await reports(tmp_path, shares_held(len(DAYS), funded=False))
    assert yearly(report) == [None] * 4 and report.monthly[0].return_ is None
    assert report.benchmark.return_ == pytest.approx(np.prod(1 + expected()[1]) - 1, abs=1e-6)
    with pytest.raises(NoMatch, match="cash="):
        report.returns()


async def test_an_account_that_is_wiped_out_has_no_yearly_figures(tmp_path):
    bought = [cash(5_000), quote(DAYS[0], "10:00", 100), order("1", "buy", 100, symbol="XYZ")]
    [report] = await reports(tmp_path, [*bought, quote(DAYS[-1], "10:00", 40)])
    assert (yearly(report), report.returns().iloc[-1]) == ([None] * 4, -1.2)


@pytest.mark.parametrize(("closed", "on_margin"), [(True, -60 / 3_000), (False, 90 / 1_000)])
async def test_a_spread_needs_its_width_whether_it_lasts_a_moment_or_expires(tmp_path, closed, on_margin):
    legs = [{"symbol": PUT, "ratio": 1}, {"symbol": LOWER, "ratio": -1}]
    messages = [cash(20_000), quote(DAYS[0], "10:00", 105)]
    messages += [quote(DAYS[0], "10:00", "1.50", PUT), quote(DAYS[0], "10:00", "0.50", LOWER)]
    messages += [order("1", "sell", 1, legs=legs)]
    if closed:
        messages += [order("2", "sell", 2, legs=legs), order("3", "buy", 3, legs=legs)]
    [report] = await reports(
        tmp_path, [*messages, quote(DAYS[4], "15:59", 105), quote(DAYS[5], "10:00", 105)]
    )
    assert (report.peak_margin, report.return_on_margin) == (3_000 if closed else 1_000, on_margin)


async def test_margin_follows_the_market_once_a_spread_has_lost_its_cover(tmp_path):
    legs = [{"symbol": PUT, "ratio": 1}, {"symbol": LOWER, "ratio": -1}]
    messages = [cash(20_000), quote(DAYS[0], "10:00", 105)]
    messages += [quote(DAYS[0], "10:00", "1.50", PUT), quote(DAYS[0], "10:00", "0.50", LOWER)]
    messages += [order("1", "sell", 1, legs=legs), quote(DAYS[0], "11:00", "0.50", LOWER)]
    messages += [order("2", "sell", 1, symbol=LOWER)]
    for day, stock, put in ((DAYS[1], 95, "6.00"), (DAYS[2], 104, "1.00")):
        messages += [quote(day, "15:00", stock), quote(day, "15:00", put, PUT)]
    [report] = await reports(tmp_path, messages)
    assert report.peak_margin == 605 + 9_500 // 5  # The put's mark, and a fifth of the stock.
