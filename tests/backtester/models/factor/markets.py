"""Returns drawn from the factor model itself, with scipy's stable generator."""

import datetime

import numpy as np
import pandas as pd
from scipy.stats import levy_stable

from backtester.models.context import Context
from backtester.models.driver import Forecaster
from backtester.models.factor.regressions import FactorSample
from backtester.models.history import History

RECURSION = (2e-4, 0.08, 0.86)
LOADINGS = np.array([0.5, 1.0, 1.4])
SCALES = np.array([0.003, 0.004, 0.005])


def draw(days, alpha=1.8, skews=(0.0, 0.0, 0.0, 0.0), seed=0):
    """The factor F and the assets A, B and C."""
    rng = np.random.default_rng(seed)
    shocks = np.column_stack([levy_stable.rvs(alpha, skew, size=days, random_state=rng) for skew in skews])
    (level, reaction, memory), scale, factor = RECURSION, 0.005, np.empty(days)
    for day in range(days):
        factor[day] = scale * shocks[day, 0]
        scale = level + reaction * abs(factor[day]) + memory * scale
    assets = np.outer(factor, LOADINGS) + SCALES * shocks[:, 1:]
    return pd.DataFrame(3e-4 + np.column_stack([factor, assets]), columns=list("FABC"))


def sample_of(returns, factors=1, decay=1.0):
    return FactorSample(tuple(returns), factors, returns.to_numpy(), decay)


def prices_of(returns):
    prices = 100 * np.cumprod(np.vstack([np.ones(returns.shape[1]), 1 + returns.to_numpy()]), axis=0)
    return pd.DataFrame(prices, pd.bdate_range("2001-01-01", periods=len(prices)), returns.columns)


class Replay:
    """Feeds prices to a forecaster, and keeps what it has to say."""

    def __init__(self, model, prices, assets=None):
        assets = assets or [name for name in prices if name not in model.factors]
        factors = [name for name in model.factors if name not in assets]
        self.history, self._rows = History(assets, factors), prices[[*assets, *factors]].to_numpy()
        self.notes, self.failures = [], []
        self._context = Context(first_day=100, note=self.notes.append, fail=self.failures.append)
        self._forecaster = Forecaster(model, self._context, self.history)

    def on(self, day=None):
        for row in self._rows[self.history.day + 1 : None if day is None else day + 1]:
            self.history.append(datetime.date.min, row)
        self._context.today.clear()
        return self._forecaster.forecast()


def params_of(forecast):
    return {record.component: record.params for record in forecast.of(forecast.usable * 1.0).fits}
