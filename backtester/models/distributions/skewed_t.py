"""The skewed t of Hansen (1994), with mean 0 and variance 1.

It is also the distribution of Lambert and Laurent (2001), whose xi gives lambda = (xi**2 - 1) / (xi**2 + 1).
A unit-variance t is stretched by 1 - lambda left of its mode and by 1 + lambda right of it, which gives it
the mean `shift` and the deviation `spread`, and is then standardised.
"""

import math
from typing import Self

import numpy as np

from backtester.ground.arrays import Bools, Floats
from backtester.models.compiled import SUMS, kernel
from backtester.models.distributions.base import Distribution, Likelihood
from backtester.models.distributions.sample import ResidualSample
from backtester.models.distributions.student_t import (
    INVERSE_DEGREES,
    log_peak,
    notes_on,
    peak,
    t_cdf,
    t_partial_mean,
    t_quantile,
)
from backtester.models.univariate.coordinate import Coordinate
from backtester.models.vector_math import log


@kernel(fastmath=SUMS, allocates=False)
def _score(x: Floats, z: Floats, weights: Floats, by_z: Floats, gradient: Floats) -> float:
    nu, skew = 1.0 / x[0], x[1]
    narrowing = 1.0 / (nu - 2.0)
    log_height, log_height_by_nu = log_peak(nu)
    shift_by_skew = 4.0 * math.exp(log_height) * (nu - 2.0) / (nu - 1.0)
    shift = skew * shift_by_skew
    spread = math.sqrt(1.0 + 3.0 * skew * skew - shift * shift)
    middle = 1.0 / (1.0 - skew * skew)
    total = logs = shares = by_shift = by_spread = by_skew = 0.0
    for t in range(len(z)):
        from_mode = spread * z[t] + shift
        # 1 / (1 -+ skew), left and right of the mode. Written as a choice, it is compiled to a division.
        side = middle - math.copysign(1.0, from_mode) * (skew * middle)
        u = from_mode * side
        base = 1.0 + u * u * narrowing
        pull = weights[t] * u * narrowing / base
        push = -(nu + 1.0) * pull * side
        by_z[t] = push * spread
        total += weights[t]
        logs += weights[t] * log(base)
        shares += pull * u
        by_shift += push
        by_spread += push * z[t]
        by_skew -= push * abs(u)
    by_spread += total / spread
    by_shift -= by_spread * shift / spread
    by_nu = total * log_height_by_nu - 0.5 * logs + 0.5 * (nu + 1.0) * narrowing * shares
    by_nu += by_shift * shift * (log_height_by_nu + narrowing - 1.0 / (nu - 1.0))
    gradient[0] = -nu * nu * by_nu
    gradient[1] = by_skew + by_shift * shift_by_skew + by_spread * 3.0 * skew / spread
    return total * (log_height + math.log(spread)) - 0.5 * (nu + 1.0) * logs


class SkewedT(Distribution):
    """A negative lambda makes the left tail the longer one."""

    likelihood = Likelihood(_score, (INVERSE_DEGREES, Coordinate(-0.99, 0.99, 0.13, "lambda")), (0.14, 0.0))

    def __init__(self, nu: Floats, skew: Floats) -> None:
        self.nu, self.skew, self.notes = nu, skew, notes_on(nu)
        self._shift = 4.0 * skew * peak(nu) * (nu - 2.0) / (nu - 1.0)
        self._spread = np.sqrt(1.0 + 3.0 * skew**2 - self._shift**2)

    @classmethod
    def fit(cls, shape: Floats, sample: ResidualSample, tail: float) -> Self:
        return cls(1.0 / shape[:, 0], shape[:, 1])

    def quantile(self, probability: float | Floats) -> Floats:
        _, stretch, u = self._unstretched(probability)
        return (stretch * u - self._shift) / self._spread

    def tail_mean(self, probability: float) -> Floats:
        right, stretch, u = self._unstretched(probability)
        # Right of the mode, it is the whole mean less the part above the quantile.
        partial = stretch**2 * t_partial_mean(self.nu, u) + right * self._shift
        return (partial / probability - self._shift) / self._spread

    def cdf(self, index: int, z: float) -> float:
        nu, skew = self.nu.item(index), self.skew.item(index)
        from_mode = self._spread.item(index) * z + self._shift.item(index)
        if from_mode < 0.0:
            return (1.0 - skew) * t_cdf(nu, from_mode / (1.0 - skew))
        return 1.0 - (1.0 + skew) * t_cdf(nu, -from_mode / (1.0 + skew))

    def only(self, index: int) -> Self:
        one = object.__new__(type(self))
        for name in "nu", "skew", "_shift", "_spread":
            setattr(one, name, getattr(self, name).item(index))
        return one

    def params(self, index: int) -> dict[str, float]:
        return {"nu": self.nu[index], "lambda": self.skew[index]}

    def half_moments(self, power: float) -> tuple[float, float]:
        return super().half_moments(power) if power < self.nu[0] else (math.inf, math.inf)

    def _unstretched(self, probability: float | Floats) -> tuple[Bools, Floats, Floats]:
        """Whether the quantile is right of the mode, the stretch there, and the t's quantile before it."""
        right = 2.0 * probability > 1.0 - self.skew
        side = 2.0 * right - 1.0
        stretch = 1.0 + side * self.skew
        return right, stretch, -side * t_quantile(self.nu, np.abs(right - probability) / stretch)
