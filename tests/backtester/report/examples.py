"""Small runs for the tests of statistics and reports. They need no model, so nothing is compiled."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

from backtester import Decision, Strategy
from backtester.models.forecast import FitRecord

AWKWARD = ["</script><img src=x>", "[bold]", "=1+1", "日本株の戦略"]


class Normal(NamedTuple):
    std: float
    fits: tuple = ()

    def var(self, confidence):
        return self.std * NormalDist().inv_cdf(confidence)

    def es(self, confidence):
        return self.std * NormalDist().pdf(NormalDist().inv_cdf(confidence)) / (1 - confidence)

    def cdf(self, value):
        return NormalDist(0, self.std).cdf(value)


class Stated(Strategy):
    """Holds `share` in the first asset and the rest in the second, and forecasts a given deviation."""

    def __init__(self, share=1.0, std=0.01, borrow=0.0, crash_on=None, confidence=None):
        self.share, self.std, self.borrow, self.crash_on = share, std, borrow, crash_on
        self.confidence = confidence

    def decide(self, view):
        if len(view.returns) == self.crash_on:
            raise ValueError("no more ideas")
        fit = FitRecord("portfolio", {"std": self.std, "year": len(view.returns) // 252}, 0.0, True)
        return Decision([self.share, 1 - self.share], self.borrow, Normal(self.std, (fit,)))


def prices_of(*returns, assets=("A", "B"), start="2001-01-01"):
    growth = np.vstack([np.ones(len(returns)), 1 + np.column_stack(returns)]).cumprod(axis=0)
    dates = pd.bdate_range(start, periods=len(growth), name="date")
    return pd.DataFrame(100 * growth, index=dates, columns=list(assets[: len(returns)]))


def random_prices(days, seed=0, **options):
    """Two independent assets with a daily deviation of 1%."""
    return prices_of(*np.random.default_rng(seed).normal(0.0003, 0.01, (2, days)), **options)


def write_scenario(folder, prices, text, name="study"):
    """A scenario whose strategies may be of type "rules.py:Stated"."""
    folder.mkdir(exist_ok=True)
    prices.to_parquet(folder / f"{name}.parquet")
    (folder / "rules.py").write_text(f"from {__name__} import Stated\n")
    (folder / f"{name}.toml").write_text(f'data.source = "{name}.parquet"\n{text}', encoding="utf-8")
    return folder / f"{name}.toml"
