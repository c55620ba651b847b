"""A generalised Pareto tail for the worst losses, joined to the residuals' own distribution above it."""

import math
from abc import abstractmethod
from typing import Self

import numpy as np
from scipy import special

from backtester.ground.arrays import Bools, Floats
from backtester.models.distributions.base import Distribution
from backtester.models.distributions.historical import Historical
from backtester.models.distributions.normal import NORMAL
from backtester.models.distributions.sample import ROUNDING, ResidualSample
from backtester.models.univariate.settings import FEWEST_IN_TAIL

# Under decay a few recent days can carry nearly all of a tail's weight.
FEWEST_EFFECTIVE = 3.0
NO_SHORTFALL = "A tail index of 1 or more was estimated, so the expected shortfall does not exist."


class PowerTail(Distribution):
    """A `share` of the losses exceeds `threshold`, by y with the chance (1 + xi * y / scale) ** (-1 / xi)."""

    likelihood = NORMAL

    def __init__(
        self, sample: ResidualSample, share: Floats, threshold: Floats, xi: Floats, scale: Floats
    ) -> None:
        self.share, self.threshold, self.xi, self.scale = share, threshold, xi, scale
        self._sample = sample
        self._body = Historical(sample)
        self._replaced = np.zeros(len(share))
        """The integral of the residuals that the tail stands in for."""

    @staticmethod
    @abstractmethod
    def estimate(excesses: Floats, weights: Floats, threshold: float) -> tuple[float, float, str]:
        """xi, the scale, and any fallback that was taken. A NaN xi gives up.

        The excesses come largest first, and their weights sum to 1.
        """

    @classmethod
    def fit(cls, shape: Floats, sample: ResidualSample, tail: float) -> Self:
        found = np.zeros((5, sample.series))
        failures: dict[str, None] = {}
        for rows in sample.blocks:
            tails = zip(*sample.lowest(rows, tail), strict=True)
            for index, (values, weights) in enumerate(tails, rows.start):
                if values[0] == values[-1]:  # only the other days can tell whether the series is constant
                    values, weights = sample.ordered_row(index)
                found[:, index], failure = cls._fit_one(values, weights, tail)
                failures[failure] = None
        distribution = cls(sample, *found[:4])
        distribution._replaced = found[4]
        distribution.failures = tuple(filter(None, failures))
        distribution.notes = (NO_SHORTFALL,) if (distribution.xi >= 1.0).any() else ()
        return distribution

    @classmethod
    def _fit_one(cls, values: Floats, weights: Floats, tail: float) -> tuple[tuple[float, ...], str]:
        no_tail = (0.0, 0.0, 0.0, 1.0, 0.0)
        if values[0] == values[-1]:
            return no_tail, ""
        threshold = -values[np.cumsum(weights).searchsorted(tail * (1.0 + ROUNDING), "right")]
        count = values.searchsorted(-threshold)
        values, weights, share = values[:count], weights[:count], weights[:count].sum()
        if count < FEWEST_IN_TAIL or not share**2 > FEWEST_EFFECTIVE * (weights @ weights):
            cause = "Too few days carry the tail's weight (raise tail, decay or window)"
        else:
            xi, scale, cause = cls.estimate(-values - threshold, weights / share, threshold)
            if not math.isnan(xi):
                return (share, threshold, xi, scale, float(values @ weights)), cause
        return no_tail, f"{cause}, so the historical tail was used."

    def quantile(self, probability: float | Floats) -> Floats:
        inside = self._inside(probability)
        pareto = -self._loss(probability)
        return pareto if inside.all() else np.where(inside, pareto, self._body.quantile(probability))

    def tail_mean(self, probability: float) -> Floats:
        finite, inside = self.xi < 1.0, self._inside(probability)
        excess = self.scale - self.xi * self.threshold
        mean = -(self._loss(probability) + excess) / np.where(finite, 1.0 - self.xi, 1.0)
        if not inside.all():
            joined = self._body.tail_mean(probability) + (self.share * mean - self._replaced) / probability
            mean = np.where(inside, mean, joined)
        return np.where(finite, mean, -np.inf)

    def cdf(self, index: int, z: float) -> float:
        excess, xi = (-z - self.threshold[index]) / self.scale[index], self.xi[index]
        if excess <= 0.0 or not self.share[index]:
            return self._body.cdf(index, z)
        return 0.0 if xi * excess <= -1.0 else float(self.share[index] / special.inv_boxcox(excess, xi))

    def params(self, index: int) -> dict[str, float]:
        if not self.share[index]:
            return {"tail_share": 0.0}
        return {
            "xi": self.xi[index],
            "tail_scale": self.scale[index],
            "threshold": self.threshold[index],
            "tail_share": self.share[index],
        }

    def half_moments(self, power: float) -> tuple[float, float]:
        falls, rises = super().half_moments(power)
        return (falls if power * self.xi[0] < 1.0 else math.inf), rises

    def _inside(self, probability: float | Floats) -> Bools:
        return probability <= self.share * (1.0 + ROUNDING)

    def _loss(self, probability: float | Floats) -> Floats:
        """The tail's quantile, or the threshold for a probability outside the tail."""
        return self.threshold + self.scale * special.boxcox(
            np.maximum(self.share / probability, 1.0), self.xi
        )
