"""Files as people download them: conflicting rows, more vendors' spellings, and oversized tables."""

import json
from datetime import date

import pandas as pd
import pytest

from feeds.files import Merged, Refused
from feeds.files.tables import delimited
from feeds.files.timeline import conflicts
from tests.feeds.files.helpers import CALL, PUT, T0, at, px, quote, read, zipped

CLOSE = at("2026-12-14 16:00")
DAILY = "date,symbol,bid,ask\n"


def chain(when, strikes=range(10, 40)):
    return "".join(f"{when},XYZ270115C{strike:05}000,2.00,2.10\n" for strike in strikes)


def unfirm(result):
    return [(row[1], row[3]) for row in result.quotes if row[7] == "F"]


@pytest.mark.parametrize("when", ["2026-12-14", "2026-12-14 15:45"])
def test_a_series_with_two_markets_in_a_snapshot_has_no_firm_one(save, when):
    twice = f"{when},{CALL},1.20,1.25\n{chain(when)}{when},{CALL},1.50,1.60\n" + f"{when},{PUT},1,2\n" * 2
    result = read(save(f"{DAILY}{twice}{when.replace('-14', '-15')},{CALL},1.20,1.25\n"))
    assert unfirm(result) == [(CALL, px(1.20)), (CALL, px(1.50))]
    assert result.noticed(f"1 conflict, the first in {CALL} on 2026-12-14")


def test_conflicting_rows_may_be_far_apart(save, monkeypatch):
    monkeypatch.setattr(delimited, "BATCH_BYTES", 1)
    monkeypatch.setattr(conflicts, "ROWS_COMPARED", 30_000)
    between = "".join(chain(f"2026-12-{day}", range(100, 10_000)) for day in (15, 16, 17))
    before = chain("2026-12-11", range(100, 9_000))
    text = f"{DAILY}{before}2026-12-14,{CALL},1,2\n{between}2026-12-14,{CALL},66,69\n"
    assert unfirm(read(save(text))) == [(CALL, px(1)), (CALL, px(66))]


@pytest.mark.parametrize(
    ("when", "ticks"), [("2026-12-14 10:00", 2), ("2026-12-14 10:00", 9), ("2026-12-14", 9)]
)
def test_ticks_with_coarse_times_stay_firm(save, when, ticks):
    rows = (f"{when},XYZ270115C{k:05}000,1.{n}0,1.{n}5\n" for n in range(ticks) for k in range(10, 40))
    result = read(save(DAILY + "".join(rows)))
    assert (len(result.quotes), unfirm(result)) == (30 * ticks, [])


def test_venues_and_other_files_do_not_conflict(save):
    venues = f"date,symbol,venue,bid,ask\n2026-12-14,{PUT},C,1,2\n2026-12-14,{PUT},X,1.1,2\n"
    rows = (
        f"{DAILY}2026-12-14,{CALL},1,2\n2026-12-14,{CALL},8,9\n",
        f"{DAILY}2026-12-14,{CALL},3,4\n",
        venues,
    )
    assert unfirm(read(*map(save, rows))) == [(CALL, px(1)), (CALL, px(8))]


@pytest.mark.parametrize(
    ("ticker", "symbol"),
    [
        ("XYZ 1/15/27 C50", CALL),
        ("BRK/B US 02/05/27 P452.5 Equity", "BRKB270205P00452500"),
        ("spxw us 01/04/27 c6000 index", "SPXW270104C06000000"),
        ("XYZ US Equity", "XYZ"),
        ("SPX Index", "SPX"),
    ],
)
def test_bloombergs_tickers(save, ticker, symbol):
    result = read(save(f"date,security,PX_BID,PX_ASK\n2026-12-14,{ticker},#N/A N/A,1.25\n"), strict=True)
    assert [(row[1], row[3], row[5]) for row in result.quotes] == [(symbol, 0, px(1.25))]


def test_the_error_names_the_format_that_reads_a_file(save):
    brokers = save(f"time,symbol,bid,bidSize,ask,askSize\n2026-12-14 10:00,{CALL},-1.0,0.0,0.05,30.0\n")
    assert read(brokers, format="ibkr").quotes == [quote(T0, CALL, 0, 0, 0.05, 30)]
    with pytest.raises(Refused, match="it can be read with --format ibkr"):
        read(brokers, strict=True)
    listed = save(
        json.dumps({"contracts": [{"date": "2026-12-14", "symbol": CALL, "bid": 1, "ask": 2}]}, indent=1)
    )
    assert read(listed, format="json-table").quotes == [quote(CLOSE, CALL, 1, 10, 2, 10)]
    with pytest.raises(Refused, match="it can be read with --format json-table"):
        read(listed)


@pytest.mark.parametrize(
    "text",
    [
        "symbol,lastTradeDateOrContractMonth,strike,right,tradingClass,bid,ask\n"
        "XYZ,,0.0,,NMS,50.24,50.26\nXYZ,20270115,50.0,C,XYZ,1,2\n",
        "symbol,lastTradeDateOrContractMonth,strike,right,localSymbol,tradingClass,bid,ask\n"
        f"XYZ,,0E-01,?,XYZ,NMS,50.24,50.26\nXYZ,20270115,50,C,{CALL},XYZ,1,2\n",
        f"localSymbol,strike,bid,ask\nXYZ,0.0,50.24,50.26\n{CALL},50.0,1,2\n",
        "contract,bid,ask,modelGreeks\n"
        "\"Stock(conId=1, localSymbol='XYZ')\",50.24,50.26,\n"
        f"\"Option(conId=2, localSymbol='{CALL}')\",1,2,\n",
    ],
    ids=["parts", "both", "symbols", "printed"],
)
def test_interactive_brokers_stock_has_a_strike_of_zero(save, text):
    assert read(save(text), strict=True).quotes == [
        quote(0, "XYZ", 50.24, 1000, 50.26, 1000),
        quote(0, CALL, 1, 10, 2, 10),
    ]


def test_interactive_brokers_unset_price_is_no_bid_and_an_infinite_one_is_bad(save):
    result = read(
        save(f"localSymbol,bid,ask\n{CALL},1.7976931348623157e+308,2\n{PUT},inf,2\n{PUT},1,1e999\n")
    )
    assert result.quotes == [quote(0, CALL, 0, 0, 2, 10)]
    assert [(line, cause[:4]) for line, cause in result.faults] == [(3, "bid:"), (4, "ask:")]


@pytest.mark.parametrize(("orient", "count"), [("columns", 2), ("split", 2), ("list", 2), ("list", 4000)])
def test_json_with_an_array_for_each_column(save, orient, count):
    symbols = [f"XYZ270115C{strike + 1:05}000" for strike in range(count)]
    frame = pd.DataFrame({"symbol": symbols, "date": "2026-12-14", "type": "call", "bid": 1.2, "ask": 1.25})
    text = json.dumps(frame.to_dict("list")) if orient == "list" else frame.to_json(orient=orient)
    assert read(save(text)).quotes == [quote(CLOSE, symbol, 1.2, 10, 1.25, 10) for symbol in symbols]


def test_a_nan_in_a_column_is_an_empty_side(save):
    text = json.dumps({"symbol": [CALL, PUT], "bid": [float("nan")] * 2, "ask": [2, 3]})
    assert [(row[3], row[5]) for row in read(save(text)).quotes] == [(0, px(2)), (0, px(3))]


def test_bloombergs_monitor_has_a_line_for_each_expiry(save):
    header = ",".join(["Ticker,Strike,Bid,Ask,Last,IVM,Volm"] * 2)
    row = "XYZ 1/15/27 C50,50,1.2,1.25,,21,,XYZ 1/15/27 P50,50,.95,1,,22,"
    result = read(save(f"Calls,,,,,,,Puts\n{header}\n15-Jan-27 (32d); CSize 100\n{row}\n"), strict=True)
    assert result.quotes == [quote(0, CALL, 1.2, 10, 1.25, 10), quote(0, PUT, 0.95, 10, 1, 10)]


def test_columns_of_unequal_length_are_refused(save):
    with pytest.raises(Refused, match="from 1 to 2 values"):
        read(save(json.dumps({"symbol": [CALL, PUT], "bid": [1], "ask": [2, 3]})))


def test_yahoos_formatted_straddles(save):
    call = {"contractSymbol": CALL, "ask": {"raw": 1.25, "fmt": "1.25"}}
    stock = {"regularMarketTime": {"raw": T0 // 10**9}, "regularMarketPrice": {"raw": 50.25}}
    result = {"underlyingSymbol": "XYZ", "quote": stock, "options": [{"straddles": [{"call": call}]}]}
    assert read(save(json.dumps([{"optionChain": {"result": [result]}}]))).quotes == [
        quote(T0, "XYZ", 50.25, 1000, 50.25, 1000),
        quote(T0, CALL, 0, 0, 1.25, 10),
    ]


@pytest.mark.parametrize(("day", "price"), [("date_pulled", "upx"), ("Scraped at", "Price of Underlying")])
def test_other_names_for_the_date_and_the_stocks_price(save, day, price):
    result = read(save(f"{day},symbol,{price},bid,ask\n2026-12-14,{CALL},50.25,1,2\n"))
    assert result.quotes == [quote(CLOSE, "XYZ", 50.25, 1000, 50.25, 1000), quote(CLOSE, CALL, 1, 10, 2, 10)]


def test_an_update_does_not_replace_a_date(save):
    assert (
        read(save(f"date,updated,symbol,bid,ask\n2026-12-14,2026-12-20 03:00,{CALL},1,2\n")).quotes[0][0]
        == CLOSE
    )


def test_datashop_saved_by_excel(save):
    header = "underlying_symbol,quote_datetime,root,expiration,strike,option_type,bid,ask\n"
    result = read(save(f"{header}XYZ,11/2/2022 10:10,XYZ,11/4/2022,50,P,0.95,1\n"))
    assert result.quotes == [quote(at("2022-11-02 10:10"), "XYZ221104P00050000", 0.95, 10, 1, 10)]


@pytest.mark.parametrize(
    ("strings", "rows", "cause"),
    [
        (
            "",
            '<row r="1"><c r="A1"><v>1</v></c></row><row r="999999"><c r="Z999999"><v>1</v></c></row>',
            "nearly empty",
        ),
        (f"<si/><si><t>{'n' * 32_000}</t></si>", '<row><c t="s"><v>1</v></c></row>' * 3000, "repeated text"),
    ],
    ids=["stray", "repeated"],
)
def test_a_small_workbook_that_would_fill_memory_is_refused(save, strings, rows, cause):
    members = dict.fromkeys(("[Content_Types].xml", "xl/workbook.xml"), "")
    members |= {"xl/sharedStrings.xml": strings, "xl/worksheets/sheet1.xml": rows}
    with pytest.raises(Refused, match=cause):
        read(save(zipped(members), "a.xlsx"))


def test_parquet_with_too_many_columns_is_refused(tmp_path):
    pd.DataFrame([range(1001)], columns=["bid", "ask", *map(str, range(999))]).to_parquet(tmp_path / "a")
    with pytest.raises(Refused, match="more than 1,000 columns"):
        read(tmp_path / "a")


@pytest.mark.parametrize(
    "change", [list, reversed, lambda cells: [*cells, "up to date"]], ids=["saved", "reversed", "added"]
)
@pytest.mark.parametrize("order", [1, -1])
def test_yf_downloads_header_of_three_rows(save, order, change):
    header = ["Price,Dividends,Dividends,Stock Splits,Stock Splits\n", "Ticker,ABC,XYZ,ABC,XYZ\n"][::order]
    rows = "Date,,,,\n2026-12-14,0.25,0.5,0.0,0.0\n2026-12-15,,0.0,0.0,2.0\n"
    text = "".join(",".join(change(row.split(","))) + "\n" for row in ("".join(header) + rows).splitlines())
    with Merged([save(text)], on_problem=pytest.fail) as merged:
        list(merged)
        found = sorted((one.underlying, one.dividends, one.splits) for one in merged.actions.histories)
    paid, split = date(2026, 12, 14), date(2026, 12, 15)
    assert found == [("ABC", {paid: px(0.25)}, {}), ("XYZ", {paid: px(1.00)}, {split: 2})]
    assert "the dividend is empty in line 5, and counts as none" in merged.sources[0].notices
    assert merged.sources[0].rows == 2


def test_a_label_that_is_not_utf8_is_shown(save):
    start = f"symbol,side,qty,price,label\n{CALL},buy,1,1.25,".encode()
    stray = read(save(start + "价差é".encode() + b"\xe9\n"))
    assert stray.items[0].label == "价差éé"
    assert stray.noticed("the label '价差éé' may be misread")
    chinese = save(start + "价差\n".encode("gbk"))
    assert read(chinese).noticed("may be misread")
    named = read(chinese, encoding="gbk")
    assert (named.items[0].label, named.noticed("may be misread")) == ("价差", False)
