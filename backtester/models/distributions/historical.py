"""The residuals' own distribution.

Under a changing volatility this is filtered historical simulation (Barone-Adesi, Giannopoulos and Vosper,
1999), and under decay it is age-weighted (Boudoukh, Richardson and Whitelaw, 1998).
"""

from typing import Self

import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.distributions.base import Distribution
from backtester.models.distributions.normal import NORMAL
from backtester.models.distributions.sample import ROUNDING, ResidualSample


class Historical(Distribution):
    """A quantile is the lowest value with at least that much weight at or below it, never interpolated."""

    likelihood = NORMAL

    def __init__(self, sample: ResidualSample) -> None:
        self._sample = sample
        self._tails: dict[float, Floats] = {}

    @classmethod
    def fit(cls, shape: Floats, sample: ResidualSample, tail: float) -> Self:
        return cls(sample)

    def quantile(self, probability: float | Floats) -> Floats:
        if isinstance(probability, np.ndarray):
            values, weights = self._sample.ordered_row(0)
            return values[np.searchsorted(np.cumsum(weights), probability * (1.0 - ROUNDING))]
        return self._tail(probability)[0]

    def tail_mean(self, probability: float) -> Floats:
        return self._tail(probability)[1]

    def cdf(self, index: int, z: float) -> float:
        """Kept half a day's weight away from 0 and 1, so that a new record does not count as impossible."""
        values, weights = self._sample.ordered_row(index)
        margin = 0.5 * float(self._sample.weights[-1])
        return min(max(float(weights[: values.searchsorted(z, "right")].sum()), margin), 1.0 - margin)

    def _tail(self, probability: float) -> Floats:
        if probability not in self._tails:
            found = np.empty((2, self._sample.series))
            for rows in self._sample.blocks:
                values, weights = self._sample.lowest(rows, probability)
                below = np.cumsum(weights, axis=1) < probability * (1.0 - ROUNDING)
                quantile = values[np.arange(len(values)), below.sum(axis=1)]
                beyond = ((values - quantile[:, np.newaxis]) * weights * below).sum(axis=1)
                found[:, rows] = quantile, quantile + beyond / probability
            self._tails[probability] = found
        return self._tails[probability]
