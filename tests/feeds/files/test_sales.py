"""Every format's sales and open interest, from files that are written here in the vendors' layouts."""

import json
import struct

import databento_dbn as dbn
import pytest
from databento_dbn import v1

from paperpit.study.input_files import describe_files
from tests.feeds.files.formats import opra_encoder as opra
from tests.feeds.files.formats.test_databento import as_csv, metadata
from tests.feeds.files.helpers import CALL, PUT, T0, at, quote, read, zipped

CLOSE, MINUTE = at("2026-12-14 16:00"), 60 * 10**9
LEAN = "20261214_xyz_minute_{}_american_call_500000_20270115.csv"


def figures(result):
    return [row[1:5] for row in result.sales]


def test_leans_trade_bars_and_open_interest(save):
    members = {
        LEAN.format("trade"): "sep=,\n36000000,12000,12500,11500,12200,9\n",
        LEAN.format("openinterest"): "23400000,77\n",
    }
    result = read(save(zipped(members)), strict=True)
    assert result.sales == [
        (at("2026-12-14 06:30"), CALL, 0, 77, "open_interest", "O", 0),
        *(
            (T0 + MINUTE, CALL, *sale, "bar", "O", 60_000)
            for sale in ((1.2, 1), (1.25, 1), (1.15, 1), (1.22, 6))
        ),
    ]
    lines = list(describe_files(result.sources))
    assert "  4 sales, 1 open interest figure" in lines
    assert "no quotes, for XYZ options" in lines[-1]


def test_a_lean_bars_best_quote_counts_only_if_it_beats_both_closes(save):
    bars = (
        "36000000,10000,10000,10000,10000,5,12000,12000,12000,12000,6\n"
        "36060000,10000,10500,9000,9000,7,12000,12000,11500,11500,8\n"
        "36120000,9000,9000,8000,8000,7,11500,12500,11000,12500,9\n"
    )
    assert read(save(bars, LEAN.format("quote"))).sales == [
        (T0 + 2 * MINUTE, CALL, 1.05, 7, "bar_bid", "O", 60_000),
        (T0 + 3 * MINUTE, CALL, 1.10, 9, "bar_offer", "O", 60_000),
    ]


def test_a_stocks_bar_keeps_its_quote_and_an_index_has_no_volume(save):
    stock = read(
        save("20261214 00:00,x,502500,502500,502500,700\n", "xyz_trade.csv"), format="lean", strict=True
    )
    assert stock.items == [quote(CLOSE, "XYZ", 50.25, 1000, 50.25, 1000)]
    assert stock.sales == [(CLOSE, "XYZ", 50.25, 700, "bar", "O", 390 * 60_000)]
    index = read(save("32400000,6000.5,6000.5,6000.5,6000.5,59\n", "20261214_spx_minute_trade.csv"))
    assert figures(index) == [("SPX", 6000.5, 0, "bar")]


def test_opra_trades_and_open_interest(save):
    sales = [opra.last_sale(kind=kind, venue="X") for kind in " IafBAL"]
    result = read(save(opra.pcap([opra.frame(opra.block(opra.open_interest(9), *sales))])), strict=True)
    kinds = ("regular", "regular", "auction", "spread", "late", "cancelled", "spread")
    assert result.sales == [
        (T0, CALL, 0, 9, "open_interest", "O", 0),
        *((T0, CALL, 1.05, 3, k, "X", 0) for k in kinds),
    ]


@pytest.fixture(params=[bytes, as_csv, lambda data: as_csv(data, pretty=False)], ids=["dbn", "pretty", "raw"])
def databento(request, save):
    return lambda schema, *records: read(
        save(request.param(metadata(schema) + b"".join(map(bytes, records)))), strict=True
    )


def book(rtype, action, publisher=22):
    head = (20, rtype, publisher, 7, T0, 1_550_000_000, 4, action, b"N", 0, 0, T0, 0, 0)
    return struct.pack("<BBHIQqIccBBQiIqqIIHxxHxx", *head, 15 * 10**8, 2 * 10**9, 5, 6, 0, 0)


def statistic(kind, quantity, record=dbn.StatMsg):
    return record(
        publisher_id=22,
        instrument_id=7,
        ts_event=T0,
        ts_recv=T0,
        ts_ref=T0,
        price=0,
        quantity=quantity,
        stat_type=kind,
    )


def test_databentos_trades(databento):
    sale = (T0, CALL, 1.55, 4, "regular", "C", 0)
    trade = dbn.TradeMsg(22, 7, T0, 1_550_000_000, 4, dbn.Action.TRADE, dbn.Side.NONE, 0, T0)
    assert databento("trades", trade).sales == [sale]
    assert databento("cmbp-1", book(177, b"A"), book(177, b"T")).sales == [sale]
    assert databento("mbp-1", book(1, b"A"), book(1, b"T"), book(1, b"T", publisher=30)).sales == [sale]
    assert databento("cbbo-1s", book(192, b"\0")).sales == []
    for schema, rtype in (("tbbo", 1), ("tcbbo", 194)):
        result = databento(schema, book(rtype, b"T"))
        assert (result.items, result.sales) == ([quote(T0, CALL, 1.5, 5, 2, 6)], [sale])


def test_databentos_open_interest(databento, save):
    kinds = dbn.StatType
    records = [
        statistic(kinds.OPEN_INTEREST, 80),
        statistic(kinds.CLOSE_PRICE, 3),
        statistic(kinds.OPEN_INTEREST, 2**63 - 1),
    ]
    assert figures(databento("statistics", *records)) == [(CALL, 0, 80, "open_interest")]
    old = metadata("statistics", version=1) + bytes(statistic(kinds.OPEN_INTEREST, 80, v1.StatMsg))
    assert figures(read(save(old))) == [(CALL, 0, 80, "open_interest")]


@pytest.mark.parametrize(
    ("schema", "rtype", "start", "end", "bar_ms"),
    [
        ("ohlcv-1m", 33, T0, T0 + MINUTE, 60_000),
        ("ohlcv-1d", 35, at("2026-12-14", "UTC"), CLOSE, 390 * 60_000),
    ],
)
def test_databentos_bars_count_at_their_ends(databento, schema, rtype, start, end, bar_ms):
    bar = dbn.OHLCVMsg(rtype, 22, 7, start, 10**9, 2 * 10**9, 10**9, 10**9, 5)
    assert databento(schema, bar).sales == [
        (end, CALL, *sale, "bar", "O", bar_ms) for sale in ((1, 1), (2, 1), (1, 3))
    ]


def test_polygons_trades(save):
    codes = ("209", "", "232", "227", "201", '"209,202"', "999")
    rows = "".join(f"O:{CALL},{code},0,323,1.25,{T0},2\n" for code in codes)
    result = read(
        save(f"ticker,conditions,correction,exchange,price,sip_timestamp,size\n{rows}"), strict=True
    )
    kinds = ("regular", "regular", "spread", "auction", "cancelled", "late", "late")
    assert (result.items, result.sales) == ([], [(T0, CALL, 1.25, 2, kind, "X", 0) for kind in kinds])
    assert result.noticed("'999' is unknown")


def test_a_bad_trade_is_a_bad_row(save):
    rows = "".join(
        f"O:{CALL},209,0,323,{price},{T0},{size}\n" for price, size in (("x", 1), (1, ""), (1, -1), (1, 1))
    )
    result = read(save(f"ticker,conditions,correction,exchange,price,sip_timestamp,size\n{rows}"))
    assert ([line for line, _ in result.faults], figures(result)) == ([2, 3, 4], [(CALL, 1, 1, "regular")])


THETA, THETA_SERIES = "symbol,expiration,strike,right", "XYZ,2027-01-15,50.000,CALL"
THETA_TRADE = (
    "sequence,ext_condition1,ext_condition2,ext_condition3,ext_condition4,condition,size,exchange,price"
)
THETA_QUOTE = "bid_size,bid_exchange,bid,bid_condition,ask_size,ask_exchange,ask,ask_condition"


def test_thetadatas_trades_and_open_interest(save):
    trade, sale = "1,255,255,255,255,130,2,5,1.22", (T0, CALL, 1.22, 2, "spread", "C", 0)
    v3 = f"{THETA},timestamp,{THETA_TRADE}\n{THETA_SERIES},2026-12-14T10:00:00.000,{trade}\n"
    older = f"root,expiration,strike,right,ms_of_day,{THETA_TRADE},date\n"
    older += f"XYZ,20270115,50000,C,36000000,{trade},20261214\n"
    assert read(save(v3), strict=True).sales == read(save(older), strict=True).sales == [sale]
    both = read(
        save(
            f"{THETA},trade_timestamp,quote_timestamp,{THETA_TRADE},{THETA_QUOTE}\n"
            f"{THETA_SERIES},2026-12-14T10:00:00,2026-12-14T09:59:00,{trade},5,5,1.20,50,6,5,1.25,50\n"
        ),
        strict=True,
    )
    assert (both.items, both.sales) == ([quote(T0 - MINUTE, CALL, 1.2, 5, 1.25, 6)], [sale])
    counted = read(
        save(f"{THETA},timestamp,open_interest\n{THETA_SERIES},2026-12-14T06:30:00,41\n"), strict=True
    )
    assert figures(counted) == [(CALL, 0, 41, "open_interest")]


def test_datashops_trades_have_the_best_market_and_any_number_of_exchanges(save):
    header = (
        "underlying_symbol,quote_datetime,root,expiration,strike,option_type,exchange_id,trade_size,trade_price,"
        "trade_condition_id,canceled_trade_condition_id,best_bid,best_ask,number_of_exchanges,"
        "{exchange,bid_size,bid,ask_size,ask}[number_of_exchanges]\n"
    )
    rows = "".join(
        f"XYZ,2026-12-14 10:00:00.000,XYZ,2027-01-15,50.000,C,5,{size},1.25,{codes},1.20,1.25,{size}"
        + ",5,300,1.05,400,1.40" * (size % 4)
        + "\n"
        for size, codes in ((4, "18,0"), (1, "119,0"), (2, "114,0"), (3, "18,40"))
    )
    result = read(save(header + rows), strict=True)
    assert result.items == [quote(T0, CALL, 1.2, 10, 1.25, 10)] * 4
    assert figures(result) == [
        (CALL, 1.25, 4, "regular"),
        (CALL, 1.25, 1, "spread"),
        (CALL, 1.25, 2, "auction"),
    ]


@pytest.mark.parametrize(
    "moved", ["strike", "quote_datetime", "underlying_bid", "canceled_trade_condition_id"]
)
def test_datashops_trades_with_a_column_moved_behind_the_exchanges(save, moved):
    row = {"quote_datetime": "2026-12-14 10:00", "root": "XYZ", "expiration": "2027-01-15", "strike": "50"}
    row |= {
        "option_type": "C",
        "trade_size": "4",
        "trade_price": "1.25",
        "best_bid": "1.2",
        "best_ask": "1.25",
    }
    row |= {"underlying_bid": "50.24", "underlying_ask": "50.26", "canceled_trade_condition_id": "0"}
    row |= {"number_of_exchanges": "2", "{exchange,bid_size,bid,ask_size,ask}": "5,300,1.05,400,1.40"}
    row[moved] = row.pop(moved)
    rows = (row, row | {"canceled_trade_condition_id": "40"})
    text = ",".join(row) + "".join(f"\n{','.join(one.values())},7,7,0.95,9,1.30" for one in rows)
    result = read(save(text), strict=True)
    assert result.items == [
        quote(T0, "XYZ", 50.24, 1000, 50.26, 1000),
        *[quote(T0, CALL, 1.2, 10, 1.25, 10)] * 2,
    ]
    assert figures(result) == [(CALL, 1.25, 4, "regular")]


def test_a_trade_without_a_price_is_noted(save):
    trades = (
        dbn.TradeMsg(22, 7, T0, px, 4, dbn.Action.TRADE, dbn.Side.NONE, 0, T0) for px in (2**63 - 1, 10**9)
    )
    result = read(save(as_csv(metadata("trades") + b"".join(map(bytes, trades)))), strict=True)
    assert figures(result) == [(CALL, 1, 4, "regular")] and result.noticed("trades without a price")


def test_datashops_end_of_day_volume_comes_at_the_close(save):
    result = read(
        save(
            "underlying_symbol,quote_date,root,expiration,strike,option_type,open,high,low,close,trade_volume,"
            "bid_1545,ask_1545,bid_eod,ask_eod,open_interest\n"
            "XYZ,2026-12-14,XYZ,2027-01-15,50,C,1,2,1,1.5,30,1,2,1,2,8\n"
        )
    )
    assert [row[:5] for row in result.sales] == [
        (CLOSE, CALL, 0, 8, "open_interest"),
        (CLOSE, CALL, 1.5, 30, "day"),
    ]


def test_a_last_price_without_volume_is_not_todays(save):
    rows = f"2026-12-14,{CALL},1,2,1.5,0,\n2026-12-14,{PUT},1,2,1.6,12,n/a\n"
    result = read(save(f"date,symbol,bid,ask,last,volume,open_interest\n{rows}"), strict=True)
    assert (len(result.items), figures(result)) == (2, [(CALL, 0, 0, "day"), (PUT, 1.6, 12, "day")])
    assert result.noticed("some cells of open_interest")


@pytest.mark.parametrize("assume", [{"ts": "2026-12-14 10:00"}, {}])
def test_the_volume_of_an_earlier_day_is_not_todays(save, assume):
    rows = f"{CALL},2026-12-11 20:00:00+00:00,1.5,1,2,7.0\n{PUT},2026-12-14 14:45:00+00:00,1.6,1,2,9.0\n"
    result = read(save(f"contractSymbol,lastTradeDate,lastPrice,bid,ask,volume\n{rows}"), assume=assume)
    assert figures(result) == [(CALL, 0, 0, "day"), (PUT, 1.6, 9, "day")]


@pytest.mark.parametrize(
    ("volumes", "expected"),
    [((3, 3, 5), [(3, "day", 0), (5, "day", 0)]), ((3, 0, 5), [(3, "bar", 300_000), (5, "bar", 300_000)])],
)
def test_a_volume_that_falls_within_a_day_is_each_intervals(save, volumes, expected):
    rows = "".join(f"2026-12-14 10:{5 * n:02},{CALL},1,2,1.5,{volume}\n" for n, volume in enumerate(volumes))
    assert [
        (row[3], row[4], row[6]) for row in read(save(f"ts,symbol,bid,ask,last,volume\n{rows}")).sales
    ] == expected


def test_a_call_and_a_put_in_one_row_have_their_own_volumes(save):
    header = "date,root,expiry,strike,volume,call_bid,call_ask,call_last,call_volume,put_bid,put_ask\n"
    result = read(save(f"{header}2026-12-14,XYZ,2027-01-15,50,9999,1,2,1.5,4,1,2\n"))
    assert figures(result) == [(CALL, 1.5, 4, "day")]


@pytest.mark.parametrize(("updated", "day"), [(T0, (1.5, 4)), (T0 - 3 * 1440 * MINUTE, (0, 0))])
def test_polygons_snapshot(save, updated, day):
    option = {
        "details": {"ticker": f"O:{CALL}"},
        "day": {"close": 1.5, "volume": 4, "last_updated": updated},
        "open_interest": 8,
        "last_quote": {"bid": 1, "ask": 2, "bid_size": 1, "ask_size": 1, "last_updated": T0},
    }
    result = read(save(json.dumps({"results": [option]})), strict=True)
    assert figures(result) == [(CALL, 0, 8, "open_interest"), (CALL, *day, "day")]
