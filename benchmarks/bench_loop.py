"""A Python strategy that is called on every bar, against bt, vectorbt and a bare numpy loop."""

import warnings
from pathlib import Path

import bt
import numpy as np
import pandas as pd
import vectorbt

from backtester import Decision, Strategy, View, backtest, read_prices
from benchmarks.measure import SHARED, Row, cpu_seconds, markdown

COST = 0.001


class Equal(Strategy):
    def decide(self, view: View) -> Decision:
        return Decision(np.full(len(view.assets), 1 / len(view.assets)))


def ours(prices: pd.DataFrame, cost: float) -> float:
    result = backtest(prices, Equal(), cost_bps=1e4 * cost)
    assert len(result.weights) == prices.size
    return result.ledger["wealth"].iloc[-1]


def with_bt(prices: pd.DataFrame, cost: float) -> float:
    steps = [bt.algos.RunDaily(), bt.algos.SelectAll(), bt.algos.WeighEqually(), bt.algos.Rebalance()]
    test = bt.Backtest(
        bt.Strategy("equal", steps),
        prices,
        initial_capital=1000.0,
        integer_positions=False,
        commissions=lambda units, price: cost * abs(units) * price,
        progress_bar=False,
    )
    test.run()
    return test.strategy.values.iloc[-1]


def with_vectorbt(prices: pd.DataFrame, cost: float) -> float:
    orders = {"size": 1 / prices.shape[1], "size_type": "targetpercent", "call_seq": "auto", "fees": cost}
    account = {"group_by": True, "cash_sharing": True, "init_cash": 1000.0}
    return vectorbt.Portfolio.from_orders(prices, **orders, **account).final_value()


def with_numpy(prices: pd.DataFrame, cost: float) -> float:
    closes, units, cash = prices.to_numpy(), np.zeros(prices.shape[1]), 1000.0
    for close in np.ascontiguousarray(closes):
        holdings = units * close
        wealth, weights = cash + holdings.sum(), np.full(len(close), 1 / len(close))
        left = wealth - cost * np.abs(weights * wealth - holdings).sum()
        units, cash = weights * left / close, 0.0
    return wealth


def rows(data: Path) -> list[Row]:
    warnings.simplefilter("ignore")
    prices = read_prices("sample:us_stocks").drop(columns="SP500")
    answer, found = ours(prices, COST), []
    peers = [("bt", with_bt, 1), ("vectorbt, compiled", with_vectorbt, 3), ("bare numpy", with_numpy, 3)]
    task = f"A Python strategy on {len(prices):,} bars of 20 assets, with costs and full records"
    for name, peer, repeats in peers:
        wealth = []
        seconds = cpu_seconds(lambda: wealth.append(peer(prices, COST)), repeats)  # noqa: B023
        own, gap = cpu_seconds(lambda: ours(prices, COST), 5), abs(wealth[-1] / answer - 1)
        speed = (
            f"{seconds / own:.0f} times as fast" if seconds > own else f"{own / seconds:.1f} times as slow"
        )
        found.append(
            Row(
                "The same" if found else task,
                f"{1e6 * own / len(prices):.1f} µs a bar",
                f"{name}: {1e6 * seconds / len(prices):,.1f} µs",
                f"{speed}; final wealth within {gap:.0e}",
                "60 times" if name == "bt" else "",
                name != "bt" or (seconds / own >= 60 and gap < 1e-3),
            )
        )
    return found


if __name__ == "__main__":
    print(markdown(rows(SHARED / "data")))
