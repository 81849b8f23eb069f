"""Builds members' reports from a database."""

from collections.abc import Sequence

from daemon.ledger.equity import MINUTE_NS, Point
from daemon.ledger.journal import recover
from daemon.ledger.performance import PerformanceHistory
from exchange.analysis.report import member_report
from exchange.answers import views
from exchange.core import Exchange
from exchange.recovery.edition import EDITION
from exchange.terms.calendar import SECOND_NS, date_of
from exchange.terms.events import Json
from exchange.terms.prices import amount
from store.reader import Reader

_STEPS_NS = (SECOND_NS, 10 * SECOND_NS, *(minutes * MINUTE_NS for minutes in (1, 5, 30, 60, 24 * 60)))
_MOST_STEPS = 4_000
_TRADING_PART = 5  # The market is open for about a fifth of a week.
_DAY_NS = _STEPS_NS[-1]


def member_reports(
    reader: Reader,
    members: Sequence[str] | None = None,
    exchange: Exchange | None = None,
    step_ns: int | None = None,
) -> list[Json]:
    """Reports on `members`, or on all who sent an order. Passing the current `exchange` saves a recovery."""
    floor = (exchange or recover(reader)).floor
    if members is None:
        members = [
            member for member in sorted(floor.members.keys() | _refused(reader)) if _first_ts(reader, member)
        ]
    starts = {member: _first_ts(reader, member) for member in members}
    step_ns = step_ns or _step_for(floor.now - min(filter(None, starts.values()), default=floor.now))
    history = PerformanceHistory(starts, step_ns)
    history.update(reader)

    notes = []
    if any(stretch.edition < EDITION for stretch in reader.stretches()):
        notes.append(
            "An earlier paperpit made some of these trades. They stand, and are marked by today's rule."
        )
    reports = []
    for member, first_ts in starts.items():
        account = views.of_account(floor, member)
        curve = [Point(first_ts, 0), *history.curve(member)] if first_ts else []
        measured = None
        if curve:
            # The last point is the exchange's own figure, whose marks also use its book.
            last = Point(floor.now, amount(account["pnl"]))
            curve[1:] = [*(point for point in curve[1:] if point.ts < floor.now), last]
            measured = history.measured(member, curve[0], last, floor.directory)
        own = [_pruned(history.unmarked_until_ts)] * (0 < first_ts < history.unmarked_until_ts)
        if not own and (days := history.unquoted_days[member]):
            own.append(_unquoted(days))
        events = reader.events(member=member, before_seq=floor.seq + 1)
        reports.append(
            member_report(
                member, events, curve, account, notes + own, floor.directory, floor.settings, measured
            )
        )
    return reports


def _refused(reader: Reader) -> set[str]:
    """Returns the members with a rejected order. The exchange forgets one who has no other kind."""
    return {record["member"] for record in reader.orders(status="rejected")}


def _first_ts(reader: Reader, member: str) -> int:
    return next((event["ts"] for event in list(reader.events(member=member, limit=1))), 0)


def _step_for(span_ns: int) -> int:
    trading_ns = min(span_ns, _DAY_NS) if span_ns < _TRADING_PART * _DAY_NS else span_ns // _TRADING_PART
    return next((step for step in _STEPS_NS if trading_ns <= step * _MOST_STEPS), _DAY_NS)


def _pruned(until_ts: int) -> str:
    return (
        f"The journal is pruned into {date_of(until_ts)}. Until then the curve holds each position at its "
        "last trade price, so it can understate the drawdown, the volatility and the margin."
    )


def _unquoted(days: int) -> str:
    return (
        f"At {days:,} close{'s' * (days > 1)}, an option that was held had no quote. Its mark was then an "
        "estimate, and so are the drawdown, the volatility and the margin."
    )
