"""Runs a paperpit recording through NautilusTrader, in the peer's own environment. Only `run` is timed."""

import json
import sys
import time
from datetime import UTC, datetime

from nautilus_trader.backtest.engine import BacktestEngine, BacktestEngineConfig
from nautilus_trader.config import LoggingConfig, RiskEngineConfig
from nautilus_trader.model.currencies import USD
from nautilus_trader.model.data import QuoteTick
from nautilus_trader.model.enums import AccountType, AssetClass, OmsType, OptionKind, OrderSide
from nautilus_trader.model.identifiers import InstrumentId, Symbol, Venue
from nautilus_trader.model.instruments import Equity, OptionContract
from nautilus_trader.model.objects import Money, Price, Quantity
from nautilus_trader.trading.strategy import Strategy

VENUE = Venue("OPRA")


def instrument(symbol):
    common = {
        "instrument_id": InstrumentId(Symbol(symbol), VENUE),
        "raw_symbol": Symbol(symbol),
        "currency": USD,
        "price_precision": 2,
        "price_increment": Price(0.01, 2),
        "lot_size": Quantity(1, 0),
        "ts_event": 0,
        "ts_init": 0,
    }
    if len(symbol) <= 15:
        return Equity(**common)
    expiry = datetime.strptime(symbol[-15:-9], "%y%m%d").replace(hour=21, tzinfo=UTC)
    return OptionContract(
        **common,
        asset_class=AssetClass.EQUITY,
        multiplier=Quantity(100, 0),
        underlying=symbol[:-15],
        option_kind=OptionKind.CALL if symbol[-9] == "C" else OptionKind.PUT,
        strike_price=Price(int(symbol[-8:]) / 1000, 2),
        activation_ns=0,
        expiration_ns=int(expiry.timestamp()) * 10**9,
    )


class RestOrders(Strategy):
    """Sends the orders at their time. It subscribes to nothing, so no quote calls into Python."""

    def __init__(self, orders):
        super().__init__()
        self.wanted = orders
        self.accepted = 0

    def on_start(self):
        self.clock.set_time_alert_ns("orders", self.wanted[0]["ts"], self.send)

    def send(self, _):
        for order in self.wanted:
            side = OrderSide.BUY if order["side"] == "buy" else OrderSide.SELL
            terms = Quantity(order["qty"], 0), Price(float(order["price"]), 2)
            self.submit_order(
                self.order_factory.limit(InstrumentId(Symbol(order["symbol"]), VENUE), side, *terms)
            )

    def on_order_accepted(self, event):
        self.accepted += 1


def main(path):
    instruments, ticks, orders = {}, [], []
    with open(path) as lines:  # noqa: PTH123
        for message in (json.loads(line) for line in lines if line[0] != "#"):
            if message["type"] == "order":
                orders.append(message)
            elif message["type"] == "quote":
                symbol, ts = message["symbol"], message["ts"]
                if symbol not in instruments:
                    instruments[symbol] = instrument(symbol)
                if float(message["ask"]):  # It has no way to say that there is no offer.
                    prices = Price(float(message["bid"]), 2), Price(float(message["ask"]), 2)
                    sizes = Quantity(message["bid_size"] or 1, 0), Quantity(message["ask_size"], 0)
                    ticks.append(QuoteTick(instruments[symbol].id, *prices, *sizes, ts, ts))
    quiet = LoggingConfig(bypass_logging=True)
    engine = BacktestEngine(
        BacktestEngineConfig(logging=quiet, risk_engine=RiskEngineConfig(bypass=True), run_analysis=False)
    )
    engine.add_venue(VENUE, OmsType.NETTING, AccountType.MARGIN, [Money(1e9, USD)], base_currency=USD)
    for each in instruments.values():
        engine.add_instrument(each)
    engine.add_data(ticks)
    engine.add_strategy(strategy := RestOrders(orders))
    started = time.perf_counter()
    engine.run()
    print(
        json.dumps(
            {"quotes": len(ticks), "seconds": time.perf_counter() - started, "accepted": strategy.accepted}
        )
    )


if __name__ == "__main__":
    main(sys.argv[1])
