"""A Pareto tail whose index comes from the estimator of Hill (1975)."""

import math

import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.distributions.power_tail import PowerTail


class Hill(PowerTail):
    """The loss quantile at p is threshold * (p / share) ** -xi, and the shortfall is that over 1 - xi."""

    @staticmethod
    def estimate(excesses: Floats, weights: Floats, threshold: float) -> tuple[float, float, str]:
        if threshold <= 0.0:
            return math.nan, math.nan, "Hill's threshold is not a loss (lower tail)"
        xi = float(np.log1p(excesses / threshold) @ weights)
        return xi, xi * threshold, ""


def hill_index(losses: Floats, count: int) -> tuple[float, float]:
    """xi from the `count` largest losses, and the next largest as threshold. Unless that is a loss, NaN."""
    largest = np.sort(losses)[::-1][: count + 1]
    threshold = float(largest[count])
    return Hill.estimate(largest[:count] - threshold, np.full(count, 1.0 / count), threshold)[0], threshold
