"""What a distribution of the standardised returns provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numba import float64

from backtester.ground.arrays import Floats
from backtester.models.distributions.sample import ResidualSample
from backtester.models.univariate.coordinate import Coordinate

SCORE = (float64[::1],) * 5


class Likelihood(NamedTuple):
    """A density with mean 0 and variance 1, by which a mean and a volatility are fitted."""

    score: Callable[[Floats, Floats, Floats, Floats, Floats], float]
    """The kernel `score(x, z, weights, by_z, gradient)`. It returns the weighted sum of log densities at `z`,
    and writes that sum's derivatives in each z to `by_z`, and in the shape `x` to `gradient`."""
    coordinates: tuple[Coordinate, ...] = ()
    start: tuple[float, ...] = ()


class Distribution(ABC):
    """The fitted distributions of several series. Every array has one entry for each series."""

    likelihood: ClassVar[Likelihood]
    """A distribution that is read off the residuals afterwards has the normal one."""
    notes: tuple[str, ...] = ()
    failures: tuple[str, ...] = ()
    """The fallbacks that `fit` took, each with its cause."""

    @classmethod
    @abstractmethod
    def fit(cls, shape: Floats, sample: ResidualSample, tail: float) -> Self:
        """`shape` has the likelihood's fitted coordinates, a row for each series."""

    @abstractmethod
    def quantile(self, probability: float | Floats) -> Floats:
        """An array of probabilities is passed only to the distribution of a single series."""

    @abstractmethod
    def tail_mean(self, probability: float) -> Floats:
        """The mean of the lowest `probability` of the distribution: -inf if there is none."""

    @abstractmethod
    def cdf(self, index: int, z: float) -> float:
        """The chance that one series' standardised return is at most z."""

    def only(self, index: int) -> Self | None:
        """One series' distribution in plain numbers, if that is quicker than taking it from the arrays."""
        return None

    def params(self, index: int) -> dict[str, float]:
        return {}

    def draw(self, generator: np.random.Generator, size: int) -> tuple[Floats, float]:
        """Draws for the first series, and the deviation by which a recursion must divide them."""
        return self.quantile(np.maximum(generator.random(size), 2.0**-53)), self.spread()

    def spread(self) -> float:
        """The deviation by which a recursion must divide the first series' draws."""
        return 1.0

    def half_moments(self, power: float) -> tuple[float, float]:
        """The first series' E[|z|**power], in two parts: over the negative and over the positive z."""
        # The midpoint rule, after a substitution that crowds the points into both tails.
        t = (np.arange(4000) + 0.5) / 4000
        z = self.quantile(np.minimum(t**3 * (10.0 - 15.0 * t + 6.0 * t**2), 1.0 - 2.0**-53))
        terms = np.abs(z) ** power * 30.0 * (t * (1.0 - t)) ** 2 / len(t)
        return float(terms[z < 0.0].sum()), float(terms[z >= 0.0].sum())


Law = Distribution  # its name in version 0.1
