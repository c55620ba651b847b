"""A scenario whose price file grows, and a live account that keeps up with it."""

import json

from backtester import read_prices
from tests.examples import scenario, write

WARMUP = 260
# Its weights depend on everything that it has seen, and on its random stream.
WITH_STATE = """
import numpy as np
from backtester import Decision, Strategy


class Drifting(Strategy):
    resumable = True

    def __init__(self):
        self.score = 0.0

    def decide(self, view):
        self.score = 0.9 * self.score + view.returns[-1] + 0.001 * view.rng.random()
        if view.date.weekday() == 2:
            return None
        weights = np.exp(20 * self.score)
        return Decision(weights / weights.sum(), borrow=0.2)
"""
OWN = '[[strategy]]\ntype = "mine.py:Drifting"\nmodel = { volatility = "ewma", innovations = "normal" }\n'


def real_prices(days):
    """The crash of 2020, after a year of warm-up."""
    return read_prices("sample:us_stocks").loc["2019-02-01":, ["KO", "MSFT", "XOM", "SP500"]][: WARMUP + days]


def study(folder, strategies, prices, backtest=""):
    write(folder / "mine.py", WITH_STATE)
    terms = f"warmup = {WARMUP}\ncost_bps = 5\nrisk_free = 0.02\n{backtest}"
    return scenario(folder, strategies, prices=prices, data='assets = ["KO", "MSFT", "XOM"]', backtest=terms)


def once(cli, file, *more, status=0):
    """Catch up, and return the briefing."""
    done = cli("live", file, "--out", file.parent / "account", "--once", "--json", *more)
    assert done.status == status, done.err
    return json.loads(done.out)
