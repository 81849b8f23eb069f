"""Declares Interactive Brokers' contracts and tickers, as its API names them and a data frame saves them."""

import math
import re
from collections.abc import Callable
from contextlib import suppress

from feeds import values
from feeds.files.fields import quote_fields
from feeds.files.fields.numbers import Numbers
from feeds.files.layouts.layout import Layout
from feeds.files.layouts.own import has_quotes
from feeds.files.options import ReadOptions
from feeds.files.tables.columns import EMPTY
from feeds.files.tables.names import QUOTE, find

_OWN_NAMES = "last_trade_date_or_contract_month local_symbol con_id trading_class model_greeks"
_LOCAL_SYMBOL = re.compile(r"localSymbol='([^']*)'")
_STOCK_PRICE = re.compile(r"undPrice=([^,)]*)")
_UNSET_TERM = re.compile(r"0+([.,]0*)?([eE][-+]?[0-9]+)?|\?")  # A stock has these for its strike and right.
_UNSET = 1e300  # The API's unset value is the largest float.


def _fits(keys: list[str], options: ReadOptions) -> bool:
    return (options.format == "ibkr" or find(keys, _OWN_NAMES) is not None) and has_quotes(keys, options)


def _local_symbol(cell: str) -> str:
    """Returns a local symbol, by itself or from a printed contract such as `Option(conId=1, ...)`."""
    return found[1] if (found := _LOCAL_SYMBOL.search(cell)) else cell


def _unless_unset(cell: str) -> str:
    return "" if _UNSET_TERM.fullmatch(cell) else cell


def _unless_absent(parse: Callable[[str, Numbers], int], absent: int) -> Callable[[str, Numbers], int]:
    def read(cell: str, numbers: Numbers) -> int:
        if cell.lower() in ("", "nan", "none"):
            return EMPTY
        with suppress(ValueError):
            if (number := float(numbers.plain(cell))) == -1 or _UNSET < number < math.inf:
                return absent
        return parse(cell, numbers)

    return read


_price = _unless_absent(lambda cell, numbers: quote_fields.rounded_price(numbers.plain(cell)), 0)
_size = _unless_absent(lambda cell, numbers: values.whole(numbers.count(cell)), EMPTY)


def _stock_price(cell: str, numbers: Numbers) -> int:
    """Parses the underlying's price, by itself or among printed Greeks."""
    return _price(found[1] if (found := _STOCK_PRICE.search(cell)) else cell, numbers)


# Its `symbol` is the underlying's, the trading class is the root, and `exchange` is where orders would go.
TICKERS = Layout(
    name="ibkr",
    header=_fits,
    columns={
        "symbol": f"local_symbol {QUOTE['symbol']}",
        "root": f"trading_class {QUOTE['root']}",
        "ticker": "symbol local_symbol",  # A stock's trading class may be its market's, such as NMS.
        "expiry": f"last_trade_date_or_contract_month {QUOTE['expiry']}",
        "underlying_price": f"{QUOTE['underlying_price']} model_greeks",
    },
    is_generic=True,
    symbol=lambda _: lambda cell: quote_fields.option_symbol(_local_symbol(cell)),
    respell={
        "symbol": _local_symbol,
        "ticker": _local_symbol,
        "strike": _unless_unset,
        "right": _unless_unset,
    },
    cells={
        "bid": _price,
        "ask": _price,
        "bid_size": _size,
        "ask_size": _size,
        "underlying_price": _stock_price,
    },
    ignore="exchange",
)
