"""Time one short backtest for each name that is read, so that two releases can take turns closely."""

import contextlib
import sys
import time
import warnings
from unittest import mock

import numpy as np

from backtester import Decision, Strategy, View, backtest, read_prices
from backtester.models import PortfolioModel
from strategies import Fixed

BARS = 1500


class Equal(Strategy):
    def decide(self, view: View) -> Decision:
        return Decision(np.full(len(view.assets), 1 / len(view.assets)))


def main() -> None:
    warnings.simplefilter("ignore")
    prices = read_prices("sample:us_stocks").drop(columns="SP500")[:BARS]
    ewma = PortfolioModel(volatility="ewma", innovations="normal")
    runs = {
        "plain": lambda: backtest(prices, Equal(), cost_bps=10, jobs=1),
        "monthly": lambda: backtest(prices, Fixed(rebalance_every=21), risk_free=0.02, jobs=1),
        "forecast": lambda: backtest(prices.iloc[:, :2], Fixed(model=ewma), warmup=250, jobs=1),
    }
    for line in sys.stdin:
        name, *unaudited = line.split()
        audit = "backtester.engine.books.audit.Audit.check"
        with mock.patch(audit, lambda *_: None) if unaudited else contextlib.nullcontext():
            started = time.thread_time()
            result = runs[name]()
            seconds = time.thread_time() - started
        print(seconds / BARS, result.wealth.iloc[-1, 0], flush=True)


if __name__ == "__main__":
    main()
