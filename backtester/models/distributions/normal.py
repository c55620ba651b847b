"""The standard normal distribution."""

import math
from typing import Any, Self

import numpy as np
from scipy import special

from backtester.ground.arrays import Floats
from backtester.models.compiled import SUMS, kernel
from backtester.models.distributions.base import Distribution, Likelihood
from backtester.models.distributions.sample import ResidualSample

_LOG_2_PI = math.log(2.0 * math.pi)


@kernel(fastmath=SUMS, allocates=False)
def _score(x: Floats, z: Floats, weights: Floats, by_z: Floats, gradient: Floats) -> float:
    total = 0.0
    for t in range(len(z)):
        by_z[t] = -weights[t] * z[t]
        total += weights[t] * (z[t] * z[t] + _LOG_2_PI)
    return -0.5 * total


NORMAL = Likelihood(_score)


class Normal(Distribution):
    likelihood = NORMAL

    def __init__(self, series: int | None) -> None:
        """Without a number of series, the results are plain numbers."""
        self._ones: Any = 1.0 if series is None else np.ones(series)

    @classmethod
    def fit(cls, shape: Floats, sample: ResidualSample, tail: float) -> Self:
        return cls(len(shape))

    def only(self, index: int) -> Self:
        return type(self)(None)

    def quantile(self, probability: float | Floats) -> Floats:
        return self._ones * special.ndtri(probability)

    def tail_mean(self, probability: float) -> Floats:
        return self._ones * -math.exp(-0.5 * (special.ndtri(probability) ** 2 + _LOG_2_PI)) / probability

    def cdf(self, index: int, z: float) -> float:
        return 0.5 * math.erfc(-z / math.sqrt(2.0))
