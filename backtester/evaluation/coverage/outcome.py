"""What a test returns, and the ways of getting a p-value that the tests share."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, gammaln

from backtester.ground.arrays import Floats, Ints

DRAWS = 999
"""Simulated samples behind a p-value. With the observed one they make a thousand."""
TIE = 1e-9
"""Statistics this close are equal: two routes to one number differ by rounding."""


class Outcome(NamedTuple):
    statistic: float | None = None
    p: float | None = None
    """From the statistic's asymptotic distribution."""
    finite_p: float | None = None
    """From its distribution in a sample of this size, exact or simulated."""


def few(days: int, tail: float) -> bool:
    """Whether a true model gives too few violations, or too few on adjacent days, for a chi-squared test."""
    return days * tail < 50 or days * tail**2 < 2


def chi_squared(statistic: float, degrees_of_freedom: int, finite_p: float | None = None) -> Outcome:
    statistic = max(float(statistic), 0.0)
    return Outcome(statistic, float(chdtrc(degrees_of_freedom, statistic)), finite_p)


def simulated_p(statistic: float, null: Floats) -> float:
    """The share of samples at least as large, counting the observed one, so never zero (Dufour 2006)."""
    return (1 + int(np.count_nonzero(null >= statistic - TIE))) / (1 + len(null))


def log_choose(total: Ints | int, chosen: Ints | int) -> Floats:
    """Minus infinity where more are chosen than there are."""
    return gammaln(total + 1) - gammaln(chosen + 1) - gammaln(np.maximum(total - chosen + 1, 0))


def likely_counts(days: int, tail: float) -> tuple[Ints, Floats]:
    """Numbers of violations and their binomial probabilities. Those left out weigh under 1e-14 together."""
    reach = 8 * math.sqrt(days * tail * (1 - tail)) + 16
    counts = np.arange(max(0, int(days * tail - reach)), min(days, int(days * tail + reach)) + 1)
    logs = log_choose(days, counts) + counts * math.log(tail) + (days - counts) * math.log1p(-tail)
    return counts, np.exp(logs)


def maximum(function: Callable[[float], float], low: float, high: float) -> float:
    """The maximum of a unimodal function, by golden section. scipy.optimize is too slow to import."""
    shrink = (math.sqrt(5) - 1) / 2
    left, right = high - shrink * (high - low), low + shrink * (high - low)
    at_left, at_right = function(left), function(right)
    while high - low > 1e-6:
        if at_left > at_right:
            high, right, at_right = right, left, at_left
            left = high - shrink * (high - low)
            at_left = function(left)
        else:
            low, left, at_left = left, right, at_right
            right = low + shrink * (high - low)
            at_right = function(right)
    return max(at_left, at_right)
