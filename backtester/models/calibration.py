"""Correct one strategy's VaR and ES from its own past forecasts and outcomes."""

import math
from collections.abc import Sequence

import numpy as np

from backtester.models.forecast import Portfolios, WrappedPortfolios
from data_feeds.arrays import Floats


class Correction:
    """One day's factors on the distance from the mean to VaR and to ES, at each tracked confidence."""

    def __init__(self, levels: Sequence[float], factors: Sequence[tuple[float, float]]) -> None:
        self.levels = levels
        self._factors = dict(zip(levels, factors, strict=True))

    def factors(self, confidence: float) -> tuple[float, float]:
        """Between the tracked levels they are interpolated, and beyond them those of the nearest."""
        if confidence not in self._factors:
            places = [-math.log1p(-level) for level in self.levels]
            known = np.array([self._factors[level] for level in self.levels]).T
            var, es = (float(np.interp(-math.log1p(-confidence), places, row)) for row in known)
            self._factors[confidence] = var, es
        return self._factors[confidence]


class CalibratedPortfolios(WrappedPortfolios):
    """A higher confidence never has a lower VaR or ES than a tracked level below it, nor an ES below VaR."""

    def __init__(self, raw: Portfolios, correction: Correction) -> None:
        super().__init__(raw)
        self._correction = correction
        self._tails: dict[tuple[float, bool], Floats] = {}

    def quantile(self, probability: float) -> Floats:
        return self._tail(round(1.0 - probability, 12), False)

    def tail_mean(self, probability: float) -> Floats:
        return self._tail(round(1.0 - probability, 12), True)

    def probability(self, index: int, value: float) -> float:
        """The raw distribution, stretched piece by piece so that its quantiles are the corrected ones."""
        mean, tails = float(self.mean[index]), [1.0 - level for level in self._correction.levels]
        corrected = [mean - float(self.quantile(tail)[index]) for tail in tails]
        raw = [mean - float(self._inner.quantile(tail)[index]) for tail in tails]
        distance = mean - value
        if corrected[0] > 0.0:
            nearest = min(max(distance, corrected[0]), corrected[-1])
            distance *= float(np.interp(nearest, corrected, raw)) / nearest
        return self._inner.probability(index, mean - distance)

    def _tail(self, confidence: float, shortfall: bool) -> Floats:
        if (found := self._tails.get((confidence, shortfall))) is None:
            raw, levels = self._inner, self._correction.levels
            found = raw.tail_mean(1.0 - confidence) if shortfall else raw.quantile(1.0 - confidence)
            found = self.mean + self._correction.factors(confidence)[shortfall] * (found - self.mean)
            if lower := [level for level in levels if level < confidence]:
                found = np.minimum(found, self._tail(lower[-1], shortfall))
            if shortfall:
                found = np.minimum(found, self._tail(confidence, False))
            if confidence not in levels and (higher := [level for level in levels if level > confidence]):
                found = np.maximum(found, self._tail(higher[0], shortfall))
            found.setflags(write=False)
            self._tails[confidence, shortfall] = found
        return found

    def _uncalibrated(self) -> Portfolios:
        return self._inner


class Calibration:
    def __init__(self, levels: Sequence[float]) -> None:
        self.correction = Correction(levels, [(1.0, 1.0)] * len(levels))
