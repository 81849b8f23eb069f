"""Splits and dividends from Lean's factor files, yfinance's tables and our own."""

from datetime import date
from pathlib import Path

import pytest

from exchange.terms.inputs import Dividend, Split
from feeds.files import Merged, Refused, Selection
from tests.feeds.files.helpers import at, line, px, quote_line, read

# Each gives 0.60 on Monday the 7th, 3-for-2 after Christmas, and 0.25 on a new share.
LEAN = """19980102,0.9751500,0.6666667,1
20150105,0.9751500,0.6666667,30
20261204,0.9850000,0.6666667,59.7
20261224,0.9950000,0.6666667,61
20270104,0.9950000,1,50
20501231,1,1,0
"""
YAHOO = """Date,Dividends,Stock Splits
2015-01-06 00:00:00-05:00,0.2,0.0
2026-12-07 00:00:00-05:00,0.4,0.0
2026-12-28 00:00:00-05:00,0.0,1.5
2027-01-05 00:00:00-05:00,0.25,0.0
"""
OWN = """underlying,ex_date,dividend,split
XYZ,2015-01-06,0.30
XYZ,2026-12-07,$0.60,
XYZ,2026-12-28,,3-for-2
ABC,2026-12-28,,1:10
XYZ,2027-01-05,0.25,
"""
HISTORY = """Date,Open,Close,Dividends,Stock Splits
2026-12-01 00:00:00-05:00,40,40,0,0
2026-12-07 00:00:00-05:00,40,40,0.4,0
2026-12-28 00:00:00-05:00,41,41,0,1.5
"""
ACTIONS = [
    Dividend(underlying="XYZ", ex_date=date(2026, 12, 7), amount=px(0.60)),
    Split(underlying="XYZ", ex_date=date(2026, 12, 28), new=3, old=2),
    Dividend(underlying="XYZ", ex_date=date(2027, 1, 5), amount=px(0.25)),
]


@pytest.fixture(autouse=True)
def quotes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved("q.jsonl", quote_line("2026-12-01T10:00") + quote_line("2026-12-14T10:00"))


def saved(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text)
    return name


@pytest.mark.parametrize(
    ("name", "text"),
    [("xyz.csv", LEAN), ("XYZ_actions.csv", YAHOO), ("actions.csv", YAHOO), ("a.csv", OWN)],
)
def test_actions_come_ahead_of_the_first_quote_with_no_time_and_no_past(name, text):
    result = read("q.jsonl", saved(name, text))
    assert (result.items[:3], len(result.items), result.problems) == (ACTIONS, 5, [])
    assert read(name, "q.jsonl", selection=Selection(start=at("2026-12-10"))).others == ACTIONS[1:]


def test_a_folder_of_factor_files_gives_only_the_quoted_stocks_whatever_is_assumed():
    saved("factors/xyz.csv", LEAN), saved("factors/brk.b.csv", "20261204,1,0.02,3000\n20501231,1,1,0\n")
    assert read("factors", "q.jsonl", assume={"root": "XYZ"}).others == ACTIONS
    (split,) = read("factors/brk.b.csv").others
    assert (split.underlying, split.new, split.old) == ("BRKB", 50, 1)


def test_a_file_is_never_taken_for_another_stocks():
    result = read("q.jsonl", saved("msft.csv", YAHOO))
    assert not result.others and result.noticed("not used")
    assert read("q.jsonl", "msft.csv", assume={"root": "XYZ"}).others == ACTIONS
    with pytest.raises(Refused, match=r"actions.csv: nothing says which stock.*--assume root="):
        read("q.jsonl", saved("r.jsonl", quote_line(symbol="ABC")), saved("actions.csv", YAHOO))


def test_leans_dividend_on_the_day_of_a_split_is_for_a_new_share():
    split, paid = read(saved("xyz.csv", "20261204,0.99,0.5,100\n20501231,1,1,0\n")).others
    assert (split.new, paid.amount) == (2, px(0.50))


def redated(form):
    return "".join(f"{date.fromisoformat(row[:8]):{form}}{row[8:]}\n" for row in LEAN.split())


@pytest.mark.parametrize(
    "text",
    [
        *map(redated, ("%Y-%m-%d", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", "%Y-%m-%d 00:00:00", "%Y%m%d.0")),
        redated("%Y-%m-%d").replace(",1,", ",1E+00,"),
        "".join(
            f"{(date.fromisoformat(row[:8]) - date(1899, 12, 30)).days}{row[8:]}\n" for row in LEAN.split()
        ),
        "".join(f'"{int(row[:8]):,}"{row[8:]}\n' for row in LEAN.split()),
        "".join(
            row[:8] + "".join(f",{float(cell):e}" for cell in row.split(",")[1:]) + "\n"
            for row in LEAN.split()
        ),
    ],
)
def test_a_factor_file_that_was_saved_again(text):
    assert read("q.jsonl", saved("xyz.csv", text), strict=True).others == ACTIONS


def test_other_dates_without_leans_last_row_could_be_prices_so_the_format_must_be_named():
    saved("xyz.csv", redated("%Y-%m-%d").replace("2050-12-31", "2027-06-01"))
    with pytest.raises(Refused, match="it can be read with --format lean-factors"):
        read("xyz.csv")
    assert read("q.jsonl", "xyz.csv", format="lean-factors").others == ACTIONS


def test_a_factor_that_was_rounded_to_an_exponent_gives_no_split():
    result = read(saved("xyz.csv", "20261204,1,1.2E+07,100\n20501231,1,1,0\n"))
    assert not result.others and result.noticed("a row without factors")


def test_a_bad_factor_row_moves_no_action_to_another_date():
    result = read("q.jsonl", saved("xyz.csv", LEAN.replace("20261224,0.9950000", "20261224,oops")))
    assert result.others == ACTIONS[2:]
    assert result.faults == [(4, "price_factor: 'oops' is not a number from 0 up")]


def test_a_reverse_split_is_made_exact_and_a_spin_off_is_left_out():
    result = read(
        saved("xyz.csv", "Date,Dividends,Stock Splits\n2026-12-07,0,0.0666667\n2026-12-08,0,1.324\n")
    )
    assert [(split.new, split.old) for split in result.others] == [(1, 15)]
    assert result.noticed("1.324 of 2026-12-08")


def test_bad_rows_of_our_own_table_are_named():
    text = "ticker,ex_date,amount,new,old\nXYZ,2026-12-07,-1\nXYZ,soon,1\n"
    text += "XYZ,2026-12-08,,2\nXYZ,2026-12-28,,3,2\n"
    result = read(saved("a.csv", text))
    assert (result.others, sorted(number for number, _ in result.faults)) == ([ACTIONS[1]], [2, 3, 4])


def test_yahoos_adjusted_closes_never_become_prices():
    assert read(saved("xyz.csv", HISTORY)).items == ACTIONS[:2]
    asked = read("xyz.csv", columns={"bid": "Close", "ask": "Close"}, assume={"symbol": "XYZ"})
    assert [(quote[0], quote[3]) for quote in asked.quotes] == [(at("2026-12-28 16:00"), px(41))]


def test_a_history_that_was_adjusted_after_its_last_row_is_refused():
    saved("s.jsonl", line(type="quote", ts="2026-12-01T10:00", symbol="XYZ", venue="O", bid=60, ask=60))
    assert read("s.jsonl", saved("xyz.csv", HISTORY)).others == ACTIONS[:2]
    with pytest.raises(Refused, match=r"XYZ at 40.00 on 2026-12-01, and another file has 60.00"):
        read("s.jsonl", saved("xyz.csv", HISTORY.replace("1.5", "0")))


def test_an_exchange_that_has_begun_gets_only_what_is_still_to_come():
    with Merged([saved("xyz.csv", LEAN)]) as merged:
        assert list(merged.actions.without_past(merged, at("2026-12-07 10:00"))) == ACTIONS[1:]


def test_a_timed_action_from_before_the_selection_is_not_moved_past_its_date():
    told = {"type": "dividend", "ts": "2026-12-01T09:00", "underlying": "XYZ", "amount": 1}
    saved("a.jsonl", line(**told, ex_date="2026-12-07") + line(**told, ex_date="2026-12-21"))
    (kept,) = read("a.jsonl", "q.jsonl", selection=Selection(start=at("2026-12-10"))).others
    assert kept.ex_date == date(2026, 12, 21)
