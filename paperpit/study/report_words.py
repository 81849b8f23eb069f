"""Formats a report's figures and tables, for both its text and its page."""

from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from exchange.analysis.report.assumptions import assumption_notes
from exchange.analysis.story import citation
from exchange.terms.calendar import NEW_YORK, SECOND_NS
from exchange.terms.events import Json
from exchange.terms.prices import dollars
from exchange.terms.symbols import parse_contract
from paperpit.study.console import counted
from paperpit.study.text_table import cents

ACTIONS_HEADING = "Splits, dividends and early assignments"

_YEARLY = {
    "annual_return": ("Annual return", "+z,.2%"),
    "volatility": ("Volatility", ",.2%"),
    "sharpe": ("Sharpe ratio", "z,.2f"),
    "sortino": ("Sortino ratio", "z,.2f"),
}


class Figure(NamedTuple):
    name: str
    value: str
    aside: str = ""


class Table(NamedTuple):
    titles: tuple[str, ...]
    rows: list[tuple[object, ...]]


def new_york(ts: int) -> datetime:
    return datetime.fromtimestamp(ts // SECOND_NS, NEW_YORK)


def when(ts: int | None, seconds: bool = False) -> str | None:
    return new_york(ts).strftime("%Y-%m-%d %H:%M" + ":%S" * seconds) if ts else None


def signed(money: str) -> str:
    return f"{'+' * (Decimal(money) > 0)}{cents(money)}"


def span(report: Json) -> str:
    first, last = report["first_ts"], report["last_ts"]
    return f"{when(first)} to {when(last)}, New York time" if first else "no orders"


def assumptions(view: list[Json]) -> list[str]:
    return [f"HOPEFUL FILLS: {note}" for note in assumption_notes(view)]


def other_notes(report: Json) -> list[str]:
    """Returns the notes but those on assumptions, which come first and are shown at the top."""
    notes: list[str] = report["notes"]
    return notes[len(report["assumptions"]) :]


def figures(report: Json) -> list[Figure]:
    totals, drawdown, trades, slippage = (report[key] for key in ("totals", "drawdown", "trades", "slippage"))
    parts = f"{signed(totals['realized'])} realized, {signed(totals['unrealized'])} unrealized"
    if Decimal(totals["dividends"]):
        parts += f", with {signed(totals['dividends'])} of dividends"
    found = [Figure("Profit and loss", signed(totals["pnl"]), f"after fees; {parts}")]
    if totals["starting_cash"] is not None:
        found.append(Figure("Equity", f"{cents(totals['equity'])}", _growth(totals)))
    found.append(Figure("Greatest drawdown", f"{cents(drawdown['amount'])}", _fall(drawdown)))
    found += _performance(report)
    found.append(Figure("Closed round trips", f"{trades['closed']:,}", _results(trades)))
    if trades["closed"]:
        factor = "" if trades["profit_factor"] is None else f"profit factor {trades['profit_factor']:,.2f}"
        found.append(Figure("Win rate", f"{trades['win_rate']:.1%}", factor))
    traded = [counted(totals[f"{noun}s"], noun) for noun in ("contract", "share") if totals[f"{noun}s"]]
    found.append(
        Figure("Fills", f"{totals['fills']:,}", ", ".join([counted(totals["orders"], "order"), *traded]))
    )
    found.append(Figure("Fees", f"{cents(totals['fees'])}"))
    each = f", {cents(slippage['per_contract'])} a contract" if slippage["per_contract"] else ""
    total = f"{cents(slippage['total'])}" if slippage["fills"] else "-"
    return [*found, Figure("Slippage", total, f"paid beyond the midpoint{each}")]


def _percent(ratio: float | None) -> str | None:
    return None if ratio is None else f"{ratio:+z,.2%}".replace("+0.00%", "0.00%")


def _performance(report: Json) -> Iterator[Figure]:
    """Yields the figures that runs are compared by, each beside the benchmark's."""
    own, held = report["performance"], report["benchmark"]
    for key, (name, form) in _YEARLY.items():
        if own[key] is not None:
            beside = f"{held[key]:{form}} holding {held['symbol']}" if held and held[key] is not None else ""
            yield Figure(name, f"{own[key]:{form}}", beside)
    if own["return_on_margin"] is not None:
        aside = f"{_percent(own['return_on_margin'])} return on it; at {when(own['peak_margin_ts'])}"
        yield Figure("Peak margin", f"{cents(own['peak_margin'])}", aside)
    if held:
        yield Figure(f"Holding {held['symbol']}", f"{_percent(held['return'])}", "over the same time")


def months(report: Json) -> Table:
    """Returns a row for each month, or none if the run lies within one."""
    monthly, held = report["monthly"], report["benchmark"]
    columns = {"return": "Return"} if report["totals"]["starting_cash"] is not None else {}
    columns |= {"benchmark": f"Holding {held['symbol']}"} if held else {}
    rows: list[tuple[object, ...]] = [
        (one["month"], signed(one["pnl"]), *(_percent(one[key]) for key in columns)) for one in monthly
    ]
    return Table(("Month", "P&L", *columns.values()), rows if len(rows) > 1 else [])


def _growth(totals: Json) -> str:
    change, net = "" if totals["return"] is None else f"{totals['return']:+.2%} ", Decimal(totals["deposits"])
    since = f", with {cents(str(abs(net)))} {'deposited' if net > 0 else 'withdrawn'}" if net else ""
    return f"{change}from {cents(str(Decimal(totals['starting_cash']) - net))}{since}"


def _fall(drawdown: Json) -> str:
    if drawdown["trough_ts"] is None:
        return ""
    share = "" if drawdown["fraction"] is None else f"{drawdown['fraction']:.2%}, "
    end = f"made up by {when(drawdown['recovered_ts'])}" if drawdown["recovered_ts"] else "not made up"
    return f"{share}lowest at {when(drawdown['trough_ts'])}, {end}"


def _results(trades: Json) -> str:
    parts = [
        f"{trades[count]:,} {verb} ({signed(trades[average])}{' on average' * (trades[count] > 1)})"
        for count, verb, average in (("wins", "won", "average_win"), ("losses", "lost", "average_loss"))
        if trades[count]
    ]
    return ", ".join(parts + [f"{trades['open']:,} still open"] * (trades["open"] > 0))


def legs_in_brief(legs: list[Json]) -> str:
    """Formats legs as in `XYZ 2027-01-15 -2 50P +2 45P`, naming a root and expiry only when they change."""
    words, last = [], None
    for leg in legs:
        if (contract := parse_contract(leg["symbol"])) is None:
            words.append(f"{leg['qty']:+,} {leg['symbol']}")
            continue
        if (contract.root, contract.expiry) != last:
            last = contract.root, contract.expiry
            words.append(f"{contract.root} {contract.expiry}")
        words.append(f"{leg['qty']:+,} {dollars(contract.strike).rstrip('0').rstrip('.')}{contract.right}")
    return " ".join(words)


def _legs(trip: Json) -> str:
    """Describes a round trip's legs. Those of one that was rolled were never all held at once."""
    others = {leg["symbol"] for leg in trip["legs"]} - {leg["symbol"] for leg in trip["fullest"]}
    if not others:
        return legs_in_brief(trip["legs"])
    return f"{legs_in_brief(trip['fullest'])}, and {len(others):,} more by rolling"


def _ending(trip: Json) -> str:
    """Describes how a round trip ended. Options that have become shares leave it open."""
    held = trip["held"]
    only_shares = len(held) == 1 and held != trip["legs"] and not parse_contract(held[0]["symbol"])
    return f"open as {held[0]['qty']:+,} shares" if only_shares else trip["ended"]


def round_trips(report: Json) -> Table:
    """Returns the table, which has a column of labels only if some trip has one."""
    labelled = bool(report["labels"])
    rows: list[tuple[object, ...]] = [
        (
            *(when(trip["opened_ts"]), when(trip["closed_ts"]), *[trip["label"]] * labelled),
            *(trip["kind"], _legs(trip)),
            _ending(trip),
            signed(trip["opening_cash"]),
            signed(str(Decimal(trip["closing_cash"]) + Decimal(trip["value"]))),
            cents(trip["fees"]),
            signed(trip["pnl"]),
        )
        for trip in report["round_trips"]
    ]
    return Table(
        ("Opened", "Closed", *["Label"] * labelled, "Kind", "Legs", "Ended", "In", "Out", "Fees", "P&L"), rows
    )


def labels(report: Json) -> Table:
    rows: list[tuple[object, ...]] = [
        (
            *(one["label"] or "(no label)", one["closed"], one["wins"], one["losses"], one["open"]),
            *(one[name] and signed(one[name]) for name in ("best", "worst")),
            *(cents(one["fees"]), signed(one["pnl"])),
        )
        for one in report["labels"]
    ]
    return Table(("Label", "Closed", "Won", "Lost", "Open", "Best", "Worst", "Fees", "P&L"), rows)


def deposits(report: Json) -> Table:
    return Table(("When", "Amount"), [(when(one["ts"]), signed(one["amount"])) for one in report["deposits"]])


def actions(report: Json) -> Table:
    rows: list[tuple[object, ...]] = [
        (when(one["ts"]), one["symbol"], one["sentence"]) for one in report["actions"]
    ]
    return Table(("When", "Position", "What happened"), rows)


def rules(report: Json) -> Table:
    rows: list[tuple[object, ...]] = [
        (rule["orders"], rule["action"], rule["title"], rule["rule"] and citation(rule["rule"]))
        for rule in report["protections"]["rules"]
    ]
    return Table(("Orders", "Were", "By", "Rule"), rows)


def order_terms(order: Json) -> str:
    if order["qty"] is None:  # It is a refused request.
        return str(order["instrument"])
    terms = f"{order['side'] or 'exercise'} {order['qty']:,} {order['instrument']}"
    return f"{terms} at {order['price'] or 'market'}, {order['filled']:,} filled" if order["side"] else terms


def action_in_words(action: Json) -> str:
    again = f" Then {counted(action['times'] - 1, 'time')} more." if action["times"] > 1 else ""
    return f"{action['sentence']}{again}"
