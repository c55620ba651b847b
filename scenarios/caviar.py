"""Engle and Manganelli's (2004) CAViaR with the symmetric absolute value, for one series."""

import numpy as np
from scipy.optimize import minimize
from scipy.signal import lfilter

from backtester.models import QuantileForecast, RiskModel


class Caviar(RiskModel):
    def __init__(self, confidence=0.99):
        self.quantile_levels = (confidence,)

    def fit(self, returns, previous):
        moves, tail = returns[:, 0], 1 - self.quantile_levels[0]
        first = -np.quantile(moves[:300], tail)

        def path(base, memory, reaction):
            later = lfilter([1], [1, -memory], base + reaction * abs(moves), zi=[memory * first])[0]
            return np.append(first, later)

        def loss(params):
            slack = moves + path(*params)[:-1]
            return np.mean(slack * (tail - (slack < 0)))

        start = [0.02 * first, 0.9, 0.25] if previous is None else previous[0]
        params = minimize(loss, start, method="Nelder-Mead", bounds=[(0, 1), (0, 0.999), (0, 3)]).x
        return params, path(*params)[-1]

    def update(self, state, today):
        (base, memory, reaction), var = state
        return state[0], base + memory * var + reaction * abs(today[0])

    def forecast(self, state):
        return QuantileForecast(var={self.quantile_levels[0]: state[1]})
