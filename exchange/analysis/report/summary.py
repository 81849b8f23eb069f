"""Builds one member's report as plain data. docs/report.md describes its fields."""

from collections import Counter, deque
from collections.abc import Iterable, Sequence
from itertools import accumulate, islice

from exchange.analysis.report.assumptions import Assumptions, assumption_notes
from exchange.analysis.report.protections import Protections
from exchange.analysis.report.returns import Measured, performance
from exchange.analysis.story import sentence
from exchange.broker.statement import kind_of, value_of
from exchange.market.directory import Directory
from exchange.market.postings import legs_filled
from exchange.market.trades import Trade, Trades, slippage_of
from exchange.terms.events import Event, Fill, Json
from exchange.terms.prices import amount, dollars, dollars_or_none
from exchange.terms.settings import Settings
from exchange.terms.symbols import parse_contract

_MOST_WARNINGS = 10
_ENDINGS = {"assigned": "assigned", "exercised": "exercised", "closed": "closed", "worthless": "expired"}


def member_report(
    member: str,
    events: Iterable[Event],
    curve: Sequence[tuple[int, int]],
    account: Json,
    notes: Iterable[str] = (),
    directory: Directory | None = None,
    settings: Settings | None = None,
    measured: Measured | None = None,
) -> Json:
    """Builds a report from a member's events, its (time, profit) `curve` and its `account` answer.

    Without the exchange's `directory`, each product has its usual multiplier. Without `measured`, daily
    returns come from the curve, and there is no peak margin or benchmark.
    """
    directory = directory or Directory()
    trades, protections, counts, times = Trades(keeps_closed=True), Protections(), Counter[str](), [0, 0]
    assumptions = Assumptions()
    deposits: list[tuple[int, int]] = []
    actions: list[Json] = []
    warnings: dict[str, None] = {}
    for event in events:
        times = [times[0] or event["ts"], event["ts"]]
        protections.see(event)
        trades.note(event, directory)
        counts["orders"] += _is_new_order(event)
        if event["type"] == "fill":
            _count_fill(counts, event, directory)
            assumptions.see(event, directory)
        elif event["type"] == "warning":
            warnings[f"{event['detail']['message']}."] = None
        elif event["type"] in ("adjusted", "dividend") or (event["type"] == "settled" and "early" in event):
            counts["dividends"] += amount(event["cash"]) if event["type"] == "dividend" else 0
            actions.append(
                {
                    "ts": event["ts"],
                    "type": event["type"],
                    "symbol": event["symbol"],
                    "sentence": sentence(event),
                }
            )
        elif event["type"] == "deposit":
            deposits.append((event["ts"], amount(event["amount"])))
    trades.net_deliveries()
    assumed = assumptions.view(settings)
    paid_in, pnl = amount(account.get("starting_cash")), amount(account["pnl"])
    deposited = sum(size for _, size in deposits)
    positions = {position["symbol"]: position for position in account["positions"]}
    round_trips = [_round_trip(trade, positions, directory) for trade in trades]
    points, drawdown = _curve(curve, paid_in - deposited, deposits)
    cash = None if account.get("starting_cash") is None else paid_in - deposited
    return {
        "member": member,
        "first_ts": min(times[0], curve[0][0]) if curve and times[0] else times[0] or None,
        "last_ts": max(times[1], curve[-1][0] if curve else 0) or None,
        "notes": [
            *assumption_notes(assumed),
            *notes,
            *islice(warnings, _MOST_WARNINGS),
            *_notes(account, counts),
        ],
        "totals": {
            "starting_cash": account.get("starting_cash"),
            "deposits": dollars(deposited),
            "dividends": dollars(counts["dividends"]),
            "equity": dollars(paid_in + pnl),
            "pnl": account["pnl"],
            "return": _ratio(
                pnl, max(accumulate((size for _, size in deposits), initial=paid_in - deposited))
            ),
            "realized": account["realized"],
            "unrealized": account["unrealized"],
            "fees": dollars(amount(account.get("fees"))),
            **{name: counts[name] for name in ("orders", "fills", "contracts", "shares")},
        },
        "drawdown": drawdown,
        **performance(measured or Measured(curve), cash, deposits, pnl),
        "curve": points,
        "trades": _trades(round_trips),
        "round_trips": round_trips,
        "actions": actions,
        "labels": _by_label(round_trips),
        "deposits": [{"ts": ts, "amount": dollars(size)} for ts, size in deposits],
        "slippage": {
            "total": dollars(counts["slippage"]),
            "fills": counts["measured"],
            "per_contract": _average(counts["option_slippage"], counts["measured_contracts"]),
            "unmeasured": counts["fills"] - counts["measured"],
        },
        "assumptions": assumed,
        "protections": protections.view(),
    }


def _is_new_order(event: Event) -> bool:
    """True for an order's first event. A triggered stop's rejection is not one: it was accepted before."""
    if event["type"] == "rejected" and not event["refused"]:
        return not ("request" in event or event.get("triggered"))
    return event["type"] == "accepted"


def _count_fill(counts: Counter[str], fill: Fill, directory: Directory) -> None:
    legs = legs_filled(fill)
    contracts = sum(leg["qty"] for leg in legs if parse_contract(leg["symbol"]))
    counts.update(fills=1, contracts=contracts, shares=sum(leg["qty"] for leg in legs) - contracts)
    if (slippage := slippage_of(fill, directory)) is not None:
        counts.update(measured=1, slippage=slippage)
        counts.update(measured_contracts=contracts, option_slippage=slippage if contracts else 0)


def _ratio(part: int, whole: int) -> float | None:
    return round(part / whole, 6) if whole > 0 else None


def _average(total: int, count: int) -> str | None:
    return dollars(round(total / count)) if count else None


def _curve(
    curve: Sequence[tuple[int, int]], start: int, deposits: list[tuple[int, int]]
) -> tuple[list[Json], Json]:
    """Returns the points, and the greatest fall in profit. A deposit adds to equity only from its time on."""
    points = []
    high, high_ts = 0, curve[0][0] if curve else None
    deepest = fell_from = equity_then = 0
    to_come = deque(deposits)
    worst: Json = {"peak_ts": None, "trough_ts": None, "recovered_ts": None}
    for ts, pnl in curve:
        while to_come and to_come[0][0] <= ts:
            start += to_come.popleft()[1]
        if pnl >= high:
            high, high_ts = pnl, ts
        if high - pnl > deepest:
            deepest, fell_from, equity_then = high - pnl, high, start + high
            worst = {"peak_ts": high_ts, "trough_ts": ts, "recovered_ts": None}
        elif deepest and pnl >= fell_from and worst["recovered_ts"] is None:
            worst["recovered_ts"] = ts
        figures = {"equity": dollars(start + pnl), "pnl": dollars(pnl), "drawdown": dollars(high - pnl)}
        points.append({"ts": ts, **figures})
    fraction = _ratio(deepest, equity_then or start) if start else None
    return points, {"amount": dollars(deepest), "fraction": fraction, **worst}


def _round_trip(trip: Trade, positions: dict[str, Json], directory: Directory) -> Json:
    value = value_of(trip.held, positions)
    legs = {symbol: qty for symbol, qty in trip.opened.items() if qty} or trip.opened
    ended = "open" if trip.held else next(word for key, word in _ENDINGS.items() if key in trip.endings)
    return {
        "id": trip.id,
        "label": trip.label,
        "kind": kind_of(fullest := trip.fullest(), directory),
        "underlying": trip.underlying,
        "legs": [{"symbol": symbol, "qty": qty} for symbol, qty in legs.items()],
        "fullest": [{"symbol": symbol, "qty": qty} for symbol, qty in fullest.items()],
        "held": [{"symbol": symbol, "qty": qty} for symbol, qty in trip.held.items()],
        "opened_ts": trip.opened_ts,
        "closed_ts": None if trip.held else trip.last_ts,
        "ended": ended,
        "opening_cash": dollars(trip.opening_cash),
        "closing_cash": dollars(trip.closing_cash),
        "value": dollars(value),
        "fees": dollars(trip.fees),
        "slippage": dollars(trip.slippage),
        "pnl": dollars(trip.opening_cash + trip.closing_cash + value - trip.fees),
        "opened_by": list(trip.opened_by),
        "closed_by": list(trip.closed_by),
    }


def _by_label(round_trips: list[Json]) -> list[Json]:
    """Returns totals for each label, and last for the trades with none. It is empty if no trade has one."""
    groups: dict[str | None, list[Json]] = {}
    for trip in sorted(round_trips, key=lambda trip: trip["label"] is None):
        groups.setdefault(trip["label"], []).append(trip)
    return [
        {
            "label": label,
            **{name: dollars(sum(amount(trip[name]) for trip in its)) for name in ("pnl", "fees")},
            **_trades(its),
        }
        for label, its in groups.items()
        if any(groups)
    ]


def _trades(round_trips: list[Json]) -> Json:
    results = [amount(trip["pnl"]) for trip in round_trips if trip["ended"] != "open"]
    wins, losses = [pnl for pnl in results if pnl > 0], [pnl for pnl in results if pnl < 0]
    return {
        "closed": len(results),
        "open": len(round_trips) - len(results),
        "wins": len(wins),
        "losses": len(losses),
        "win_rate": _ratio(len(wins), len(results)),
        "average_win": _average(sum(wins), len(wins)),
        "average_loss": _average(sum(losses), len(losses)),
        "best": dollars_or_none(max(results, default=None)),
        "worst": dollars_or_none(min(results, default=None)),
        "profit_factor": _ratio(sum(wins), -sum(losses)),
    }


def _notes(account: Json, counts: Counter[str]) -> list[str]:
    notes = []
    if unsettled := [one["symbol"] for one in account["positions"] if one["unsettled"]]:
        notes.append(f"Expired and not settled, so still at the last mark: {_some(unsettled)}.")
    if unmarked := [one["symbol"] for one in account["positions"] if one["mark"] is None]:
        notes.append(f"With no mark, so counted at cost: {_some(unmarked)}.")
    if unmeasured := counts["fills"] - counts["measured"]:
        notes.append(
            f"Slippage leaves out {unmeasured:,} of {counts['fills']:,} fills, which have no midpoint."
        )
    return notes


def _some(symbols: list[str]) -> str:
    return ", ".join(symbols[:5]) + (f" and {len(symbols) - 5:,} more" if symbols[5:] else "")
