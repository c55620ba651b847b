"""Simulated GARCH returns with Student t shocks, and right and wrong forecasts of them."""

import numpy as np
from scipy import stats

DEGREES = 6


def garch_paths(paths, days, seed, alpha=0.1):
    """Returns and their true standard deviations, paths by days. The long-run deviation is 1%."""
    shocks = np.random.default_rng(seed).standard_t(DEGREES, (days, paths)) * np.sqrt(1 - 2 / DEGREES)
    std, variance = np.empty_like(shocks), np.ones(paths)
    for day in range(days):
        std[day] = 0.01 * np.sqrt(variance)
        variance = 0.02 + (alpha * shocks[day] ** 2 + 0.98 - alpha) * variance
    return (shocks * std).T.copy(), std.T.copy()


def t_forecast(realised, std, confidence, degrees=DEGREES):
    """The arguments of `assess` for a unit-variance t. Very many degrees of freedom make it a normal."""
    scale = std * np.sqrt(1 - 2 / degrees)
    quantile = stats.t.ppf(confidence, degrees)
    shortfall = stats.t.pdf(quantile, degrees) / (1 - confidence) * (degrees + quantile**2) / (degrees - 1)
    return {
        "realised": realised,
        "var": scale * quantile,
        "es": scale * shortfall,
        "pit": stats.t.cdf(realised / scale, degrees),
        "std": std,
    }
