"""Paths of future returns under a fitted model."""

from collections.abc import Iterator

import numpy as np

from backtester.models.compiled import call, kernel
from backtester.models.univariate.bank import Bank
from backtester.models.univariate.descent import SCALE
from backtester.models.univariate.estimates import Estimates
from data_feeds.arrays import Floats

# Drawing from a law can be slow, so a mean over many paths shuffles one day's draws for the next.
PATHS_FOR_MEAN = 50_000


@kernel()
def _steps(step: int, x: Floats, variances: Floats, shocks: Floats) -> Floats:
    result = np.empty(len(shocks))
    for i in range(len(shocks)):
        result[i] = call(step, (x, variances[i], shocks[i]))
    return result


def next_variances(estimates: Estimates, variances: Floats, shocks: Floats) -> Floats:
    """The first series' recursion, in its own units."""
    estimator, scale = estimates.estimator, estimates.figures[0, SCALE]
    x = estimator.points(estimates.solutions)[0, estimator.of_volatility]
    return scale**2 * _steps(estimator.step, x, variances / scale**2, shocks / scale)


def _days(bank: Bank, draws: Iterator[tuple[Floats, float]], paths: int) -> Iterator[tuple[Floats, Floats]]:
    """Each day's variances and returns."""
    estimates = bank.estimates
    params = estimates.params(0, estimates.estimator.points(estimates.solutions)[0])
    means, variances = np.full(paths, bank.mean[0]), np.full(paths, bank.std[0] ** 2)
    for z, spread in draws:
        shocks = np.sqrt(variances) * z
        yield variances, means + shocks
        if "phi" in params:
            means = params["mu"] + params["phi"] * (means + shocks)
        variances = next_variances(estimates, variances, shocks / spread)


def simulate(bank: Bank, days: int, paths: int, seed: int) -> Floats:
    generator = np.random.default_rng(seed)
    z, spread = bank.estimates.law.draw(generator, days * paths)
    draws = ((row, spread) for row in z.reshape(days, paths))
    return np.array([returns for _, returns in _days(bank, draws, paths)])


def expected_variances(bank: Bank, days: int) -> Floats:
    estimates, estimator = bank.estimates, bank.estimates.estimator
    x, unit = (
        estimator.points(estimates.solutions)[0, estimator.of_volatility],
        estimates.figures[0, SCALE] ** 2,
    )
    line = estimator.volatility.variance_line(x, estimates.law)
    if line is None:
        generator = np.random.default_rng(0)
        z, spread = estimates.law.draw(generator, PATHS_FOR_MEAN)
        draws = ((generator.permutation(z), spread) for _ in range(days))
        return np.array([variances.mean() for variances, _ in _days(bank, draws, len(z))])
    variances = np.full(days, bank.std[0] ** 2)
    for day in range(1, days):
        variances[day] = line[0] * unit + line[1] * variances[day - 1]
    return variances
