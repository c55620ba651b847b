"""Two risk models of your own. own_model.toml runs them."""

import numpy as np

from backtester.models import NormalForecast, RiskModel, ScenarioForecast


class RiskMetrics(RiskModel):
    """An exponentially weighted covariance, with normal returns (J.P. Morgan, 1996)."""

    def __init__(self, smoothing: float = 0.94):
        self.smoothing = smoothing

    def fit(self, returns, previous):
        weights = self.smoothing ** np.arange(len(returns))[::-1]
        return (returns.T * weights) @ returns / weights.sum()

    def update(self, state, today):
        return self.smoothing * state + (1 - self.smoothing) * np.outer(today, today)

    def forecast(self, state):
        return NormalForecast(mean=np.zeros(len(state)), covariance=state)


class HistoricalSimulation(RiskModel):
    """Tomorrow is one of the window's days, each as likely as the next."""

    def fit(self, returns, previous):
        return returns

    def update(self, state, today):
        return np.vstack([state[1:], today])

    def forecast(self, state):
        return ScenarioForecast(state)
