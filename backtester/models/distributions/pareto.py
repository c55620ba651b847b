"""A generalised Pareto tail, fitted to the losses beyond a threshold (McNeil and Frey, 2000)."""

import math

import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.compiled import inner, kernel
from backtester.models.distributions.power_tail import PowerTail

# Below this the likelihood's maximum loses its usual properties, and below -1 there is none (Smith, 1985).
LEAST_XI = -0.5


class GeneralisedPareto(PowerTail):
    @staticmethod
    def estimate(excesses: Floats, weights: Floats, threshold: float) -> tuple[float, float, str]:
        xi, scale = by_likelihood(excesses, weights)
        if xi > LEAST_XI:
            return xi, scale, ""
        cause = "The Pareto tail's likelihood has no regular maximum"
        xi, scale = by_moments(excesses, weights)
        if not 0.0 < scale < math.inf:
            return math.nan, math.nan, cause
        return xi, scale, f"{cause}, so probability-weighted moments were used."


def by_moments(excesses: Floats, weights: Floats) -> tuple[float, float]:
    """xi and the scale by the probability-weighted moments of Hosking and Wallis (1987)."""
    above = np.cumsum(weights) - 0.65 * weights
    mean, moment = float(excesses @ weights), float(excesses @ (weights * above))
    gap = mean - 2.0 * moment
    return (2.0 - mean / gap, 2.0 * mean * moment / gap) if gap > 0.0 else (math.nan, math.nan)


@inner()
def _profile(excesses: Floats, weights: Floats, ratio: float) -> tuple[float, float]:
    """The likeliest xi for a given xi / scale, and the likelihood's slope in that ratio (Grimshaw, 1993)."""
    xi = xi_by_ratio = 0.0
    for i in range(len(excesses)):
        xi += weights[i] * math.log1p(ratio * excesses[i])
        xi_by_ratio += weights[i] * excesses[i] / (1.0 + ratio * excesses[i])
    return xi, 1.0 / ratio - xi_by_ratio * (1.0 + 1.0 / xi)


@kernel()
def by_likelihood(excesses: Floats, weights: Floats) -> tuple[float, float]:
    """xi and the scale at the first maximum uphill from the exponential, or NaN if there is none."""
    near = 1e-6 / excesses[0]
    heavy = _profile(excesses, weights, near)[1] > 0.0
    for attempt in range(1, 120):
        # A light tail must reach past the largest excess, so there the ratio creeps towards -1 / largest.
        far = (0.1 * 1.5**attempt if heavy else 0.8**attempt - 1.0) / excesses[0]
        if (_profile(excesses, weights, far)[1] > 0.0) != heavy:
            break
        near = far
    else:
        return math.nan, math.nan
    for _ in range(36):
        middle = 0.5 * (near + far)
        near, far = (
            (middle, far) if (_profile(excesses, weights, middle)[1] > 0.0) == heavy else (near, middle)
        )
    xi = _profile(excesses, weights, near)[0]
    return xi, xi / near
