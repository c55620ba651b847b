"""Paths of future returns under a fitted model."""

import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.compiled import call, kernel
from backtester.models.univariate.descent import CENTRE, SCALE
from backtester.models.univariate.estimates import Estimates
from backtester.models.univariate.filters import Filters

# Drawing from a distribution can be slow, so a mean over many paths shuffles one day's draws for the next.
PATHS_FOR_MEAN = 50_000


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


def later_mean(filters: Filters, index: int) -> tuple[float, float]:
    """(a, b): beyond tomorrow, a day's mean is a + b * the return of the day before.

    It settles at the window's plain mean. A constant that is fitted under a symmetric distribution follows
    the usual day and ignores the crashes, so over years it would promise far too much.
    """
    estimates = filters.estimates
    if not estimates.estimator.mean_terms or not estimates.figures[index, SCALE]:
        return float(filters.mean[index]), 0.0
    phi = float(estimates.points[index, 1]) if estimates.estimator.mean_terms > 1 else 0.0
    return estimates.figures.item(index, CENTRE) * (1.0 - phi), phi


class Paths:
    """Futures of one filtered series, a day at a time. By default its mean is the one that was fitted."""

    def __init__(
        self, filters: Filters, paths: int, index: int = 0, mean: tuple[float, float] | None = None
    ) -> None:
        estimates = self._estimates = filters.estimates
        if mean is None:
            params = estimates.params(index, estimates.points[index])
            mean = (params["mu"], params["phi"]) if "phi" in params else (filters.mean[index], 0.0)
        self._intercept, self._phi = mean
        self._index = index
        self._means = filters.mean[index]
        self.variances = np.full(paths, filters.std[index] ** 2)

    def step(self, z: Floats, spread: float = 1.0) -> Floats:
        """The next day's returns, given its standardised ones and the deviation of their distribution."""
        shocks = np.sqrt(self.variances) * z
        returns = self._means + shocks
        self._means = self._intercept + self._phi * returns if self._phi else self._intercept
        self.variances = next_variances(self._estimates, self.variances, shocks / spread, self._index)
        return returns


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
