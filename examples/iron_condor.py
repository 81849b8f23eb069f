"""Sells an iron condor at 10:00 on each day that has an expiry, with a stop, and closes it at 15:45.

python examples/iron_condor.py                 # two days on the simulator
python examples/iron_condor.py SPY quotes.zip  # a backtest on your files, which must be intraday
"""

import sys
from contextlib import suppress

import paperpit


def trade(pit: paperpit.Session, underlying: str, delta: float = 0.20, width: int = 5) -> None:
    for now in pit.daily("10:00"):
        if now.hour >= 15:
            print(f"{now:%F} has no quotes until {now:%H:%M}, and this bot needs intraday data")
            continue
        chain = pit.chain(underlying, dte=0, exact=True)
        with suppress(paperpit.NoMatch):  # The chain is empty on a day with no expiry.
            put, call = chain.nearest("put", delta=delta), chain.nearest("call", delta=delta)
            low = chain.nearest("put", strike=put.strike - width)
            high = chain.nearest("call", strike=call.strike + width)
            if not low.strike < put.strike < call.strike < high.strike:
                continue
            legs = {low: -1, put: 1, call: 1, high: -1}
            if (order := pit.work("sell", legs, 1, limit="0.05")).average_price:
                print(f"{now:%F} sold the {put.strike}/{call.strike} condor for {order.average_price}")
                pit.trade(order).set_exits(stop_loss=round(order.average_price * 3, 2))
                pit.advance_to("15:45")  # On a half day this is after the close, so the condor expires.
        for condor in pit.trades():
            condor.close()


if __name__ == "__main__":
    underlying, *files = sys.argv[1:] or ["SPY"]
    data = files or [paperpit.Simulator(underlying, days=2)]
    try:
        with paperpit.backtest(*data, cash=25_000) as pit:
            trade(pit, underlying)
            print(pit.report())
    except paperpit.Error as error:
        sys.exit(f"Error: {error}")
