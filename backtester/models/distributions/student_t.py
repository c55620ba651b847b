"""Student's t, scaled to unit variance, with the three estimators of Guidolin (2013), section 4.1."""

import math
from typing import Any, Self

import numpy as np
from scipy import special

from backtester.ground.arrays import Floats
from backtester.models.compiled import SUMS, inner, kernel
from backtester.models.distributions.base import Distribution, Likelihood
from backtester.models.distributions.normal import NORMAL
from backtester.models.distributions.sample import ResidualSample
from backtester.models.univariate.coordinate import Coordinate
from backtester.models.vector_math import log

FEWEST_DEGREES, MOST_DEGREES = 2.05, 500.0
# The likelihood is far nearer to a parabola in 1 / nu than in nu.
INVERSE_DEGREES = Coordinate(1.0 / MOST_DEGREES, 1.0 / FEWEST_DEGREES, 0.08, "nu")


@inner(allocates=False)
def log_peak(nu: float) -> tuple[float, float]:
    """The log density at 0, and its derivative in nu."""
    # log(gamma(a + 1/2) / gamma(a)), by recurrence up to where its asymptotic series is exact to rounding.
    a, ratio, slope = 0.5 * nu, 1.0, 0.0
    while a < 20.0:
        ratio *= a / (a + 0.5)
        slope += 0.5 / (a * (a + 0.5))
        a += 1.0
    s = 1.0 / (a * a)
    value = (-1 / 8 + s * (1 / 192 + s * (-1 / 640 + s * (17 / 14336 - s * 31 / 18432)))) / a
    slope += 0.5 / a + s * (1 / 8 + s * (-1 / 64 + s * (1 / 128 + s * (-17 / 2048 + s * 31 / 2048))))
    return value + math.log(ratio * math.sqrt(a / (math.pi * (nu - 2.0)))), 0.5 * (slope - 1.0 / (nu - 2.0))


@kernel(fastmath=SUMS, allocates=False)
def _score(x: Floats, z: Floats, weights: Floats, by_z: Floats, gradient: Floats) -> float:
    nu = 1.0 / x[0]
    narrowing = 1.0 / (nu - 2.0)
    total = logs = shares = 0.0
    for t in range(len(z)):
        base = 1.0 + z[t] * z[t] * narrowing
        pull = weights[t] * z[t] * narrowing / base
        by_z[t] = -(nu + 1.0) * pull
        total += weights[t]
        logs += weights[t] * log(base)
        shares += pull * z[t]
    peak, peak_by_nu = log_peak(nu)
    gradient[0] = -nu * nu * (total * peak_by_nu - 0.5 * logs + 0.5 * (nu + 1.0) * narrowing * shares)
    return total * peak - 0.5 * (nu + 1.0) * logs


def peak(nu: Floats) -> Floats:
    return np.exp(special.gammaln(0.5 * (nu + 1.0)) - special.gammaln(0.5 * nu)) / np.sqrt(np.pi * (nu - 2.0))


def notes_on(nu: Floats) -> tuple[str, ...]:
    if not np.count_nonzero(nu < FEWEST_DEGREES + 1e-6):
        return ()
    return (f"nu is on its bound of {FEWEST_DEGREES}, where a t barely has a variance, so std means little.",)


def t_quantile(nu: Floats, probability: float | Floats) -> Floats:
    return special.stdtrit(nu, probability) * np.sqrt((nu - 2.0) / nu)


def t_cdf(nu: float, z: float) -> float:
    return float(special.stdtr(nu, z * math.sqrt(nu / (nu - 2.0))))


def t_partial_mean(nu: Floats, z: Floats) -> Floats:
    """The integral of u times the density, up to z."""
    return -peak(nu) * (nu - 2.0) / (nu - 1.0) * (1.0 + z * z / (nu - 2.0)) ** (0.5 * (1.0 - nu))


class StudentT(Distribution):
    """The degrees of freedom are fitted together with the volatility."""

    likelihood = Likelihood(_score, (INVERSE_DEGREES,), (0.14,))

    def __init__(self, nu: Floats) -> None:
        self.nu, self.notes = nu, notes_on(nu)

    @classmethod
    def fit(cls, shape: Floats, sample: ResidualSample, tail: float) -> Self:
        return cls(1.0 / shape[:, 0])

    def quantile(self, probability: float | Floats) -> Floats:
        return t_quantile(self.nu, probability)

    def tail_mean(self, probability: float) -> Floats:
        return t_partial_mean(self.nu, self.quantile(probability)) / probability

    def cdf(self, index: int, z: float) -> float:
        return t_cdf(float(self.nu[index]), z)

    def only(self, index: int) -> Self:
        one: Any = object.__new__(type(self))
        one.nu = self.nu.item(index)
        return one

    def params(self, index: int) -> dict[str, float]:
        return {"nu": self.nu[index]}

    def half_moments(self, power: float) -> tuple[float, float]:
        return super().half_moments(power) if power < self.nu[0] else (math.inf, math.inf)


class TwoStepT(StudentT):
    """The volatility is fitted by the normal likelihood, and then nu by the t's, on the residuals."""

    likelihood = NORMAL

    @classmethod
    def fit(cls, shape: Floats, sample: ResidualSample, tail: float) -> Self:
        rows = (row for block in sample.blocks for row in sample.residuals(block))
        return cls(np.array([_likeliest_degrees(row, sample.weights) for row in rows]))


class MomentsT(StudentT):
    """The volatility is fitted by the normal likelihood, and nu gives the residuals' kurtosis."""

    likelihood = NORMAL

    @classmethod
    def fit(cls, shape: Floats, sample: ResidualSample, tail: float) -> Self:
        return cls.from_kurtosis(sample.skewness_and_kurtosis()[1])

    @classmethod
    def from_kurtosis(cls, excess: Floats) -> Self:
        least = 6.0 / (MOST_DEGREES - 4.0)
        distribution = cls(4.0 + 6.0 / np.maximum(excess, least))
        if (excess < least).any():
            distribution.notes = (
                f"The residuals have no excess kurtosis, so nu was set to {MOST_DEGREES:g}.",
            )
        return distribution


def _likeliest_degrees(z: Floats, weights: Floats) -> float:
    from scipy.optimize import brentq

    by_z, gradient = np.empty_like(z), np.empty(1)

    def slope(inverse: float) -> float:
        _score(np.array([inverse]), z, weights, by_z, gradient)
        return gradient[0]

    lower, upper = INVERSE_DEGREES[:2]
    if slope(lower) <= 0.0:
        return MOST_DEGREES
    return FEWEST_DEGREES if slope(upper) >= 0.0 else 1.0 / brentq(slope, lower, upper, xtol=1e-10)
