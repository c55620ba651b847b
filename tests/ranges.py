"""Bars with highs and lows, and a rule and a model that keep what they are shown."""

import numpy as np
import pandas as pd

from backtester import Strategy
from backtester.models import NormalForecast, RiskModel

FIELDS = ["open", "high", "low", "close"]


def bars(days=40, symbols=("A", "B"), seed=0):
    """A long table, with a row for each symbol and weekday."""
    rng, parts = np.random.default_rng(seed), []
    for symbol in symbols:
        close = 100 * np.exp(np.cumsum(rng.normal(0, 0.01, days)))
        opens = np.r_[100, close[:-1]] * np.exp(rng.normal(0, 0.002, days))
        high = np.maximum(opens, close) * np.exp(rng.uniform(0.001, 0.01, days))
        low = np.minimum(opens, close) * np.exp(-rng.uniform(0.001, 0.01, days))
        columns = dict(zip(FIELDS, np.round([opens, high, low, close], 4), strict=True))
        parts.append(
            pd.DataFrame({"date": pd.bdate_range("2020-01-06", periods=days), "symbol": symbol} | columns)
        )
    return pd.concat(parts, ignore_index=True)


def wide(table, field):
    return table.pivot(index="date", columns="symbol", values=field)


class Watcher(Strategy):
    """Keeps the last view's arrays."""

    def decide(self, view):
        self.seen = {"open": view.open, "high": view.high, "low": view.low, "close": view.prices}
        self.dates, self.signals = view.dates, dict(view.signals)


class Parkinson(RiskModel):
    def fit_window(self, window, previous):
        return self.update_window(np.nanvar(window.own_returns, axis=0), window)

    def update_window(self, variance, window):
        for today in np.log(window.high / window.low) ** 2 / (4 * np.log(2)):
            variance = np.where(np.isnan(today), variance, 0.9 * variance + 0.1 * today)
        return variance

    def forecast(self, variance):
        return NormalForecast(np.zeros(len(variance)), np.diag(variance))
