"""Paths of future returns under a fitted model."""

import numpy as np
from scipy import special

from backtester.ground.arrays import Floats
from backtester.models.compiled import call, kernel
from backtester.models.distributions.base import Distribution
from backtester.models.univariate.descent import SCALE
from backtester.models.univariate.estimates import Estimates
from backtester.models.univariate.filters import Filters

# Drawing from a distribution can be slow, so a mean over many paths shuffles one day's draws for the next.
PATHS_FOR_MEAN = 50_000
_SCORES = np.linspace(-5.0, 5.0, 201)


@kernel()
def _steps(step: int, x: Floats, variances: Floats, shocks: Floats) -> Floats:
    result = np.empty(len(shocks))
    for i in range(len(shocks)):
        result[i] = call(step, (x, variances[i], shocks[i]))
    return result


def next_variances(estimates: Estimates, variances: Floats, shocks: Floats, index: int = 0) -> Floats:
    """One series' recursion, in its own units."""
    estimator, scale = estimates.estimator, estimates.figures[index, SCALE]
    if not scale:
        return variances
    x = estimates.recursion(index)
    return scale**2 * _steps(estimator.step, x, variances / scale**2, shocks / scale)


class Paths:
    """Futures of one filtered series, a day at a time."""

    def __init__(self, filters: Filters, paths: int, index: int = 0) -> None:
        estimates = self._estimates = filters.estimates
        self._params = estimates.params(index, estimates.estimator.points(estimates.solutions)[index])
        self._index, self._means = index, np.full(paths, filters.mean[index])
        self.variances = np.full(paths, filters.std[index] ** 2)

    def step(self, z: Floats, spread: float = 1.0) -> Floats:
        """The next day's returns, given its standardised ones and the deviation of their distribution."""
        shocks = np.sqrt(self.variances) * z
        returns = self._means + shocks
        if "phi" in self._params:
            self._means = self._params["mu"] + self._params["phi"] * returns
        self.variances = next_variances(self._estimates, self.variances, shocks / spread, self._index)
        return returns


def quick_paths(filters: Filters, days: int, paths: int, generator: np.random.Generator) -> Floats:
    """As `simulate`, with quantiles interpolated in normal scores, since a run needs them on every bar."""
    distribution, spread = filters.estimates.distribution, 1.0
    if type(distribution).draw is Distribution.draw:
        quantiles = distribution.quantile(special.ndtr(_SCORES))
        places = np.clip(generator.standard_normal(days * paths) - _SCORES[0], 0.0, np.ptp(_SCORES) - 1e-9)
        below = (places := places / (_SCORES[1] - _SCORES[0])).astype(int)
        z = quantiles[below] + (places - below) * np.diff(quantiles)[below]
    else:
        z, spread = distribution.draw(generator, days * paths)
    futures = Paths(filters, paths)
    return np.array([futures.step(row, spread) for row in z.reshape(days, paths)])


def simulate(filters: Filters, days: int, paths: int, seed: int) -> Floats:
    generator = np.random.default_rng(seed)
    z, spread = filters.estimates.distribution.draw(generator, days * paths)
    futures = Paths(filters, paths)
    return np.array([futures.step(row, spread) for row in z.reshape(days, paths)])


def expected_variances(filters: Filters, days: int) -> Floats:
    estimates, estimator = filters.estimates, filters.estimates.estimator
    x, unit = (
        estimates.recursion(0),
        estimates.figures[0, SCALE] ** 2,
    )
    line = estimator.volatility.variance_line(x, estimates.distribution)
    if line is None:
        generator = np.random.default_rng(0)
        z, spread = estimates.distribution.draw(generator, PATHS_FOR_MEAN)
        futures, means = Paths(filters, len(z)), np.empty(days)
        for day in range(days):
            means[day] = futures.variances.mean()
            futures.step(generator.permutation(z), spread)
        return means
    variances = np.full(days, filters.std[0] ** 2)
    for day in range(1, days):
        variances[day] = line[0] * unit + line[1] * variances[day - 1]
    return variances
