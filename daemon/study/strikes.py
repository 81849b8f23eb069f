"""The weekly strikes that a class may list (Rule 404, Policies .02(e) and .11), with the reasons."""

from collections.abc import Iterator
from datetime import date
from itertools import groupby
from textwrap import fill
from typing import Any

from exchange.listing import intervals
from exchange.listing.intervals import BASE_RULE, NEAR_TERM_DAYS, TABLE_RULE
from exchange.prices import CENT, dollars, dollars_or_none
from exchange.settings import ClassSettings

FINEST_INTERVAL = 50 * CENT

Report = dict[str, Any]


def needs_figures(settings: ClassSettings, listed: date, expiry: date) -> bool:
    try:
        intervals.table_interval(ClassSettings(kind=settings.kind), listed, expiry)
    except intervals.MissingFigures:
        return True
    return False


def _reasons(settings: ClassSettings, listed: date, expiry: date) -> Iterator[str]:
    if settings.dollar_strikes:
        yield f"Rule {BASE_RULE} allows 0.50 at every strike, as the class has dollar strikes."
    else:
        yield f"Rule {BASE_RULE} allows 0.50 below 100, 1.00 from 100 to 150, and 2.50 above 150."
    if table := intervals.table_interval(settings, listed, expiry):
        tier = intervals.volume_tier(settings.average_daily_volume or 0)
        yield (
            f"Rule {TABLE_RULE} allows {dollars(table)} in volume tier {tier} at a share price of"
            f" {dollars(settings.share_price or 0)}. The greater interval applies."
        )
    elif settings.kind != "equity":
        yield f"Rule {TABLE_RULE} is for equities, and this is an {settings.kind} class."
    else:
        yield f"Rule {TABLE_RULE} does not apply: the expiry is not more than {NEAR_TERM_DAYS} days away."


def strike_report(
    underlying: str, settings: ClassSettings, listed: date, expiry: date, span: range, notes: list[str]
) -> Report:
    """`span` is the candidate strikes, and `notes` says where the figures came from."""
    judged = ((strike, intervals.weekly_interval(settings, strike, listed, expiry)) for strike in span)
    allowed = ((strike, verdict) for strike, verdict in judged if strike % verdict.interval == 0)
    return {
        "underlying": underlying,
        "listed": listed.isoformat(),
        "expiry": expiry.isoformat(),
        "days": (expiry - listed).days,
        "share_price": dollars_or_none(settings.share_price),
        "average_daily_volume": settings.average_daily_volume,
        "reasons": [*notes, *_reasons(settings, listed, expiry)],
        "ranges": [
            {"interval": dollars(interval), "rule": rule, "strikes": [dollars(strike) for strike, _ in run]}
            for (interval, rule), run in groupby(allowed, key=lambda pair: pair[1][:2])
        ],
    }


def describe(report: Report) -> Iterator[str]:
    yield "{underlying} weeklies expiring {expiry}, listed {listed}, {days} days before".format_map(report)
    yield ""
    yield from (fill(reason, 100, subsequent_indent="  ") for reason in report["reasons"])
    for run in report["ranges"]:
        strikes = run["strikes"]
        yield ""
        yield f"{strikes[0]} to {strikes[-1]}, every {run['interval']} (Rule {run['rule']})"
        yield fill(" ".join(strikes), 100, initial_indent="  ", subsequent_indent="  ")
    if not report["ranges"]:
        yield "\nNo strike in this range may be listed."
