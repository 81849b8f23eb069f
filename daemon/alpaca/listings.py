"""Serves the assets and option contracts that the feed has quoted or an order has named."""

from bisect import bisect_right
from collections.abc import Sequence
from datetime import date
from functools import partial
from typing import NamedTuple, Self

from daemon.alpaca import ids
from daemon.alpaca.data_view import listing_exchange
from daemon.alpaca.errors import Code, Failure
from daemon.alpaca.gateway import Context, Gateway
from daemon.alpaca.notation import ASSET_CLASSES, asset_class, read_date
from daemon.http.params import Params
from daemon.ledger.bars import Bar
from exchange.market import tally
from exchange.market.floor import Floor
from exchange.market.series import Deliverable, OptionClass, Series
from exchange.terms import calendar
from exchange.terms.events import Json
from exchange.terms.prices import DOLLAR, HIGHEST_PRICE, dollars
from exchange.terms.symbols import Contract, parse_contract, underlying_of
from feeds import values
from feeds.wire import BadInput

MAX_CONTRACTS_PAGE = 10_000

_RIGHTS = {"C": "call", "P": "put"}
_EXCHANGES = ("amex", "arca", "bats", "nyse", "nasdaq", "nysearca", "otc", "crypto")
_ATTRIBUTES = (
    *("has_options", "options_enabled", "options_late_close", "ipo", "ptp_no_exception"),
    *("ptp_with_exception", "fractional_eh_enabled", "overnight_tradable", "overnight_halted"),
)


def _contract(text: str) -> Contract:
    if (contract := parse_contract(values.symbol(text))) is None:
        raise ValueError(f"{values.shown(text)} is not one that we gave")
    return contract


def _strike(text: str) -> int:
    """Parses a strike bound. Clients compute these, so any number of decimal places is accepted."""
    try:
        return round(min(max(float(text), 0) * DOLLAR, HIGHEST_PRICE))
    except ValueError:
        raise ValueError(f"{values.shown(text)} is not a price") from None


class ContractFilter(NamedTuple):
    """Holds the filters that the contracts route and the chain route share."""

    first_expiry: date
    last_expiry: date
    strikes: range
    right: str | None
    root: str | None
    after: Contract | None

    @classmethod
    def of(cls, params: Params) -> Self:
        expiry = params.optional("expiration_date", read_date)
        low, high = (params.optional(f"strike_price_{end}", _strike) for end in ("gte", "lte"))
        right = params.optional("type", lambda text: values.choice(text, tuple(_RIGHTS.values())))
        return cls(
            max(expiry or date.min, params.optional("expiration_date_gte", read_date) or date.min),
            min(expiry or date.max, params.optional("expiration_date_lte", read_date) or date.max),
            range(low or 0, (HIGHEST_PRICE if high is None else high) + 1),
            right and right[0].upper(),
            params.optional("root_symbol", str.upper),
            params.optional("page_token", _contract),
        )

    def _takes(self, contract: Contract) -> bool:
        return (
            contract.strike in self.strikes
            and self.right in (None, contract.right)
            and self.root in (None, contract.root)
        )

    def _in_expiry(self, floor: Floor, underlying: str, expiry: date) -> list[Contract]:
        listed = floor.directory.find_class(underlying).options(expiry)
        return sorted(each.contract for each in listed if each.contract and self._takes(each.contract))

    async def page(
        self, gateway: Gateway, underlyings: Sequence[str], size: int
    ) -> tuple[list[Contract], str | None]:
        """Returns a page of contracts, by class and expiry, and the next page's token if there is one."""
        found, after = list[Contract](), self.after
        reached = (underlying_of(after.symbol), after.expiry) if after else ("", date.min)
        for underlying in sorted(set(underlyings)):
            for expiry in sorted(gateway.floor.directory.find_class(underlying).expiries):
                if self.first_expiry <= expiry <= self.last_expiry and (underlying, expiry) >= reached:
                    more = await gateway.query(partial(self._in_expiry, underlying=underlying, expiry=expiry))
                    found += (
                        more[bisect_right(more, after) :]
                        if after and (underlying, expiry) == reached
                        else more
                    )
                    if len(found) > size:
                        return found[:size], found[size - 1].symbol
        return found, None


def _name(contract: Contract) -> str:
    strike = dollars(contract.strike).rstrip("0").rstrip(".")
    return f"{contract.root} {contract.expiry:%b %d %Y} {strike} {_RIGHTS[contract.right].title()}"


def _deliverables(series: Series) -> list[Json]:
    """Returns what a contract delivers. The list is empty for an index, or if that is not known."""
    underlying = series.option_class.underlying
    if series.has_unknown_deliverable or series.option_class.settings.kind == "index":
        return []
    _, shares, cash = series.deliverable or Deliverable(series.multiplier, series.multiplier)
    terms = {"settlement_type": "T+0", "settlement_method": "CCC", "delayed_settlement": False}
    stock = {
        "type": "equity",
        "symbol": underlying,
        "asset_id": ids.of_asset(underlying),
        "amount": str(shares),
    }
    money = {"type": "cash", "symbol": "USD", "amount": dollars(cash), "allocation_percentage": "0"}
    return [stock | terms | {"allocation_percentage": "100"}, *([money | terms] if cash else [])]


def _open_interest(floor: Floor, series: Series) -> Json:
    """Returns the open interest. A day's figure is counted at the close before it, which gives its date."""
    if (qty := floor.directory.board.tally.of(series.away.slot).open_interest) == tally.NONE:
        return dict.fromkeys(("open_interest", "open_interest_date"))
    eve = calendar.trading_day_on_or_before(calendar.date_of(floor.now) - calendar.ONE_DAY)
    return {"open_interest": str(qty), "open_interest_date": eve}


def _contract_view(floor: Floor, series: Series, close: Bar | None, with_deliverables: bool) -> Json:
    contract, option_class = series.contract, series.option_class
    assert contract is not None
    return {
        "id": ids.of_asset(series.symbol),
        "symbol": series.symbol,
        "name": _name(contract),
        "status": "active",
        "tradable": True,
        "expiration_date": contract.expiry,
        "root_symbol": contract.root,
        "underlying_symbol": option_class.underlying,
        "underlying_asset_id": ids.of_asset(option_class.underlying),
        "type": _RIGHTS[contract.right],
        "style": option_class.settings.style,
        "strike_price": dollars(contract.strike),
        "multiplier": str(series.multiplier),
        "size": str(series.deliverable.shares if series.deliverable else series.multiplier),
        **({"deliverables": _deliverables(series)} if with_deliverables else {}),
        **_open_interest(floor, series),
        "close_price": close and dollars(close.close),
        "close_price_date": close and calendar.date_of(close.start_ts),
    }


async def _contract_views(gateway: Gateway, symbols: list[str], with_deliverables: bool) -> list[Json]:
    floor, closes = gateway.floor, await gateway.past.closes(symbols, gateway.now)

    def view(symbol: str) -> Json:
        return _contract_view(
            floor, floor.directory.find_series(symbol), closes.get(symbol), with_deliverables
        )

    return await gateway.query_in_chunks(symbols, lambda some: map(view, some))


async def contracts(ctx: Context) -> Json:
    params, directory = ctx.params, ctx.gateway.floor.directory
    wanted, size = ContractFilter.of(params), min(params.whole("limit", 100, 1), MAX_CONTRACTS_PAGE)
    style = params.choice("style", "any", "american", "european")
    underlyings = params.several("underlying_symbols", values.underlying) or list(directory.classes)
    pennies = params.choice("ppind", "any", "true", "false")
    underlyings = [
        name
        for name in underlyings
        if style in ("any", (settings := directory.find_class(name).settings).style)
        and pennies in ("any", "false" if settings.tick == "standard" else "true")
    ]
    with_deliverables = params.choice("show_deliverables", "false", "true") == "true"
    is_active = params.choice("status", "active", "inactive") == "active"  # An expired series is gone.
    page, token = await wanted.page(ctx.gateway, underlyings if is_active else [], size)
    found = await _contract_views(ctx.gateway, [contract.symbol for contract in page], with_deliverables)
    return {"option_contracts": found, "next_page_token": token}


def _listed(floor: Floor, symbol: str) -> Series:
    directory = floor.directory
    if symbol not in directory.series and symbol not in directory.classes:
        raise Failure(Code.NOT_FOUND, f"asset not found for {symbol}: it has not been quoted here")
    return directory.find_series(symbol)


async def contract(ctx: Context) -> Json:
    symbol = ctx.params.required("symbol", ids.symbol_of)
    if parse_contract(symbol) is None:
        raise Failure(Code.NOT_FOUND, f"{symbol} is not an option contract")
    await ctx.gateway.query(partial(_listed, symbol=symbol))
    return (await _contract_views(ctx.gateway, [symbol], with_deliverables=True))[0]


def _attributes(option_class: OptionClass) -> list[str]:
    late = ["options_late_close"] if option_class.settings.late_close else []
    return ["has_options", "options_enabled", *late] if option_class.expiries else []


def _asset_view(series: Series) -> Json:
    is_stock = series.contract is None and series.option_class.settings.kind != "index"
    return {
        "id": ids.of_asset(series.symbol),
        "class": asset_class(series.symbol),
        "exchange": listing_exchange(series.option_class),
        "symbol": series.symbol,
        "name": _name(series.contract) if series.contract else series.symbol,
        "status": "active",
        "tradable": is_stock or series.contract is not None,
        **dict.fromkeys(("marginable", "shortable", "easy_to_borrow"), is_stock),
        "fractionable": False,
        "attributes": [] if series.contract else _attributes(series.option_class),
    }


async def asset(ctx: Context) -> Json:
    symbol = ctx.params.required("symbol", ids.symbol_of)
    return await ctx.gateway.query(lambda floor: _asset_view(_listed(floor, symbol)))


async def assets(ctx: Context) -> list[Json]:
    """Lists the underlyings. Options have their own route."""
    params, directory = ctx.params, ctx.gateway.floor.directory
    is_active = params.choice("status", "active", "inactive") == "active"
    if (kind := params.choice("asset_class", *ASSET_CLASSES)) == "us_option":
        raise BadInput("asset_class", "options are listed by /v2/options/contracts")
    exchange = params.optional("exchange", partial(values.choice, options=_EXCHANGES))
    attributes = params.several("attributes", partial(values.choice, options=_ATTRIBUTES))
    found = await ctx.gateway.query_in_chunks(
        sorted(directory.classes) if is_active and kind == "us_equity" else [],
        lambda some: [_asset_view(directory.find_series(ticker)) for ticker in some],
    )
    return [
        one
        for one in found
        if exchange in (None, one["exchange"].lower())
        and (not attributes or not set(attributes).isdisjoint(one["attributes"]))
    ]
