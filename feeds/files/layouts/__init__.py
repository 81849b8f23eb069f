"""Lists the table layouts that paperpit knows. docs/layouts.md shows how to add one.

Those that are declarations alone are in `vendors`. One that needs some code has a module of its own.
"""

from feeds.files.layouts import actions, cboe, databento, ibkr, polygon, thetadata, thinkorswim, vendors
from feeds.files.layouts.own import ALPACA_QUOTES, ORDERS, QUOTES

# The more specific layouts come first.
LAYOUTS = (
    cboe.CHAIN,
    cboe.DATASHOP_TRADES,
    cboe.DATASHOP_INTERVALS,
    cboe.DATASHOP_END_OF_DAY,
    databento.QUOTES_AND_TRADES,
    databento.QUOTES,
    databento.TRADES,
    databento.STATISTICS,
    databento.BARS,
    databento.OTHER_SCHEMAS,
    polygon.STOCKS,
    polygon.OPTIONS,
    polygon.TRADES,
    polygon.SNAPSHOT,
    *thetadata.LAYOUTS,
    thinkorswim.CHAIN,
    vendors.ORATS,
    vendors.OPTIONSDX,
    vendors.L2,
    vendors.IVOLATILITY,
    vendors.OPTIONMETRICS,
    vendors.YFINANCE,
    vendors.ALPHA_VANTAGE,
    vendors.TRADIER,
    vendors.SCHWAB,
    vendors.BARCHART_SIDE_BY_SIDE,
    vendors.BARCHART,
    vendors.BLOOMBERG,
    actions.LEAN,
    actions.LEAN_WITH_OTHER_DATES,
    actions.OWN,
    actions.YFINANCE,
    ORDERS,
    ibkr.TICKERS,
    ALPACA_QUOTES,
    QUOTES,
)
