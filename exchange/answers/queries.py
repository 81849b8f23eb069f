"""Answers `Query` inputs, and starts or ends a member's `Watch` on a strategy."""

from exchange.answers import views
from exchange.answers.greeks import chain_view, greeks_of
from exchange.broker.statement import of_trade, of_trades
from exchange.day.expiry import has_expired
from exchange.entry.amendments import refuse_legs
from exchange.entry.checks import check_instrument
from exchange.entry.ids import with_sides
from exchange.market.floor import Floor
from exchange.market.orders import order_status, plain_legs
from exchange.protections.validity import check_legs
from exchange.terms.calendar import close_of, date_of
from exchange.terms.events import Json
from exchange.terms.inputs import Query, Watch
from exchange.terms.prices import NET_PRICE_GRID, Grid, dollars


def on_query(floor: Floor, item: Query) -> None:
    asker = {"tag": item.tag} | ({"member": item.member} if item.member else {})
    if item.symbol is not None:
        series = floor.directory.find_series(item.symbol)
        market = views.of_series(series) | floor.directory.board.tally.view(series.away.slot, floor.now)
        market |= _terms(floor, series.grid)
        market["known"] = series.symbol in floor.directory.series or has_expired(floor, series)
        floor.answer("market", asker | market | _greeks(floor, item, [(item.symbol, 1)]))
    elif item.legs is not None:
        if verdict := check_legs(item.legs, floor.directory):
            floor.answer(
                "rejected",
                {
                    **asker,
                    "refused": True,
                    "request": "query",
                    "legs": plain_legs(item.legs),
                    **verdict.fields(),
                },
            )
        else:
            strategy, flip = floor.directory.find_strategy(item.legs)
            market = views.of_strategy(floor, strategy, item.legs, flip) | _terms(floor, NET_PRICE_GRID)
            floor.answer("market", asker | market | _greeks(floor, item, list(item.legs)))
    elif item.chain is not None:
        floor.answer("chain", asker | chain_view(floor, item.chain, item.expiry, item.dte))
    elif item.member is not None and item.id is not None:
        own, *sides = (floor.orders.find(key) for key in with_sides(item.member, item.id))
        unknown = {"id": item.id, "status": None, "reason": "unknown_order"}
        for record in [own] if own else [side for side in sides if side] or [unknown]:
            floor.answer("order_status", asker | order_status(record))
    elif item.member is not None and item.trade is not None:
        trade = of_trade(floor, item.member, item.trade)
        held = [(leg["symbol"], leg["qty"]) for leg in trade["legs"]] if trade else []
        floor.answer("trade_status", asker | {"trade": trade} | _greeks(floor, item, held, per_share=False))
    elif item.member is not None and item.trades:
        floor.answer("trades", asker | {"trades": of_trades(floor, item.member)})
    elif item.member is not None:
        account = views.of_account(floor, item.member)
        held = [(position["symbol"], position["qty"]) for position in account["positions"]]
        floor.answer("account", asker | account | _greeks(floor, item, held, per_share=False))


def _terms(floor: Floor, grid: Grid) -> Json:
    """Returns the price steps below 3.00 and from there up, and the time of today's regular close."""
    return {
        "ticks": [dollars(grid.low_step), dollars(grid.high_step)],
        "close_ts": close_of(date_of(floor.now)),
    }


def _greeks(floor: Floor, item: Query, legs: list[tuple[str, int]], per_share: bool = True) -> Json:
    return {"greeks": greeks_of(floor, legs, per_share=per_share)} if item.greeks else {}


def on_watch(floor: Floor, item: Watch) -> None:
    if verdict := check_legs(item.legs, floor.directory):
        refuse_legs(floor, item, "watch", verdict)
        return
    strategy, flip = floor.directory.find_strategy(item.legs)
    if item.active and (verdict := check_instrument(floor, strategy)):
        refuse_legs(floor, item, "watch", verdict)
        return
    if item.active and item.member not in strategy.watchers:
        strategy.watchers.append(item.member)
        floor.directory.keep(strategy)
    elif not item.active and item.member in strategy.watchers:
        strategy.watchers.remove(item.member)
    floor.queue_review(strategy)
    floor.answer("market", {"member": item.member, **views.of_strategy(floor, strategy, item.legs, flip)})
