"""One portfolio's futures in one compiled pass, since a run needs them on every bar.

A refit's draws are one shuffled list of evenly spaced quantiles. Each day of a simulation reads that list
from a random place of its own, so a bar needs only a few random numbers.
"""

import functools
import math

import numpy as np
from scipy import special

from backtester.ground.arrays import Floats, Ints
from backtester.models.compiled import SUMS, call, kernel
from backtester.models.distributions.base import Distribution
from backtester.models.forecast import Sleeve
from backtester.models.forecasts.lags import Lag
from backtester.models.univariate.descent import SCALE
from backtester.models.univariate.estimates import Estimates
from backtester.models.univariate.filters import Filters
from backtester.models.univariate.simulation import later_mean

# A path draws from the list without replacement, so the list is long beside the horizon.
FEWEST_DRAWS, DRAWS_A_DAY = 10_000, 100
# So many paths' variances, means and returns stay in the processor's nearest cache.
BLOCK = 512
_SCORES = np.linspace(-5.0, 5.0, 201)
_NOT_QUADRATIC = np.empty(0)


@functools.lru_cache(maxsize=4)
def _normal_scores(size: int) -> tuple[Floats, Ints, Floats]:
    """The shuffled list for a normal distribution, twice over, and each entry's place among `_SCORES`."""
    # The outermost stand for all of the tail beyond them, so they lie further out than the middle of it.
    scores = np.random.default_rng(0).permutation(special.ndtri((np.arange(size) + 0.35) / (size - 0.3)))
    places = np.interp(scores, _SCORES, np.arange(len(_SCORES)) * (1.0 - 1e-12))
    return np.tile(scores, 2), places.astype(np.intp), places % 1.0


class Futures:
    """Of the one series of a fit."""

    def __init__(self, estimates: Estimates) -> None:
        self.estimates = estimates
        estimator = estimates.estimator
        self._scale = estimates.figures.item(0, SCALE)
        self._x = estimates.recursion(0)
        terms = estimator.volatility.quadratic(self._x)
        self._terms = _NOT_QUADRATIC if terms is None else np.array(terms, dtype=float)
        self._lag = Lag.of(self._scale * estimates.residuals(slice(0, 1))[0]) if self._scale else Lag()
        self._draws: dict[int, Floats] = {}

    def returns(
        self,
        filters: Filters,
        sleeves: list[Sleeve],
        shape: tuple[int, int],
        log_returns: bool,
        rng: np.random.Generator,
    ) -> list[Floats]:
        """Each sleeve's simple return on each path. `shape` is the horizon and the number of paths."""
        horizon, paths = shape
        size = max(paths, FEWEST_DRAWS, DRAWS_A_DAY * horizon)
        starts = rng.choice(size, horizon + 1, replace=False)
        errors = _normal_scores(size)[0][starts[-1] :][:paths]
        scale = self._scale or 1.0
        recursion = self.estimates.estimator.step, self._x, self._terms, self.estimates.distribution.spread()
        today = filters.mean.item(), (filters.std.item() / scale) ** 2
        moves = *later_mean(filters, 0), self._scale, self._lag.stretch(horizon), self._lag.mean_error
        draws, found = self._list(size), []
        for sleeve in sleeves:
            total = np.zeros(paths)
            part = sleeve.slope, sleeve.drift, 0.0 if log_returns else 1.0
            _compound(recursion, today, moves, part, draws, starts[:-1], errors, np.empty((2, BLOCK)), total)
            found.append(np.expm1(total.clip(max=200.0)) if log_returns else total)
        return found

    def _list(self, size: int) -> Floats:
        if size not in self._draws:
            self._draws[size] = _draws_of(self.estimates.distribution, size)
        return self._draws[size]


def _draws_of(distribution: Distribution, size: int) -> Floats:
    """The shuffled list, twice over. Its mean is zero, so that a drift is the model's mean alone."""
    _, below, beyond = _normal_scores(size)
    quantiles = distribution.quantile(special.ndtr(_SCORES))
    draws = quantiles[below] + beyond * np.diff(quantiles)[below]
    return np.tile(draws - draws.mean(), 2)


@kernel(fastmath=SUMS, allocates=False)
def _compound(
    recursion: tuple[int, Floats, Floats, float],
    today: tuple[float, float],
    moves: tuple[float, float, float, float, float],
    sleeve: tuple[float, float, float],
    draws: Floats,
    starts: Ints,
    errors: Floats,
    work: Floats,
    total: Floats,
) -> None:
    """Add up or compound each path's days in `total`. Variances are in units of the series' own."""
    step, x, terms, spread = recursion
    intercept, phi, scale, stretch, mean_error = moves
    slope, drift, compounds = sleeve
    floor = -1.0 if compounds else -math.inf
    means, variances = work[0], work[1]
    for first in range(0, len(total), BLOCK):
        so_far, error = total[first : first + BLOCK], errors[first : first + BLOCK]
        for path in range(len(so_far)):
            means[path], variances[path] = today
        for start in starts:
            z = draws[start + first : start + first + BLOCK]
            for path in range(len(so_far)):
                shock = scale * math.sqrt(variances[path]) * z[path]
                made = slope * (means[path] + stretch * shock + mean_error * error[path]) + drift
                made = made if made > floor else floor
                grown = so_far[path] + made + compounds * so_far[path] * made
                so_far[path] = grown if grown < 1e100 else 1e100
                means[path] = intercept + phi * (means[path] + shock)
            if len(terms):
                omega, rise, fall, cross, beta = terms[0], terms[1], terms[2], terms[3], terms[4]
                for path in range(len(so_far)):
                    unit = z[path] / spread
                    news = ((fall if unit < 0.0 else rise) * unit + cross) * unit
                    variance = omega + (news + beta) * variances[path]
                    variances[path] = variance if variance < 1e100 else 1e100
            else:
                for path in range(len(so_far)):
                    shock = math.sqrt(variances[path]) * z[path] / spread
                    variance = call(step, (x, variances[path], shock))
                    variances[path] = variance if variance < 1e100 else 1e100
