"""Listing a series on request."""

from exchange.day.calendar import date_of
from exchange.entry.checks import check_instrument
from exchange.floor import Floor
from exchange.inputs import ListSeries
from exchange.listing.intervals import TABLE_RULE, MissingFigures, weekly_interval
from exchange.prices import dollars
from exchange.protections.verdict import Verdict, explained


def on_list_series(floor: Floor, item: ListSeries) -> None:
    series = floor.directory.find_series(item.symbol)
    fields = {"underlying": series.option_class.underlying, "symbol": item.symbol, "interval": None}
    verdict = refusal = check_instrument(floor, series)
    if item.weekly and series.contract and not refusal:
        strike, expiry = series.contract.strike, series.contract.expiry
        try:
            found = weekly_interval(series.option_class.settings, strike, date_of(floor.now), expiry)
        except MissingFigures as error:
            verdict = refusal = explained("missing_figures", TABLE_RULE, str(error))
        else:
            fields["interval"] = dollars(found.interval)
            prices = {"strike": strike, "base_interval": found.base, "table_interval": found.table}
            verdict = Verdict("strike_interval", found.rule, prices)
            refusal = verdict if strike % found.interval else None
    if not refusal:
        floor.directory.keep(series)
    floor.record("rejected" if refusal else "series_listed", fields | (verdict.fields() if verdict else {}))
