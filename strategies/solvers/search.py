"""A risk that has no formula in the weights, such as historical VaR or a GARCH model of each candidate.

The search tries several starts, descends from the best, and then breeds the best portfolios found, which gets
it over the small peaks of a rough risk. It promises a good portfolio, not the best one.
"""

import math
from typing import NamedTuple

import numpy as np

from backtester.models.forecast import Forecast, PortfolioForecast, Portfolios
from data_feeds.arrays import Floats
from strategies.solvers.goals import Goal, LeastRisk
from strategies.solvers.region import Region
from strategies.solvers.smooth import descend
from strategies.solvers.surrogate import Surrogate


class Effort(NamedTuple):
    spread: int
    """Starts all over the region."""
    steps: int
    """Steps of descent. Each costs one portfolio for each asset."""
    broods: int
    brood: int


CHEAP = Effort(spread=120, steps=4, broods=8, brood=60)
FITTED = Effort(spread=24, steps=3, broods=4, brood=12)
# In many dimensions a few portfolios at random find nothing, so the fits are spent on descent alone.
FITTED_MANY = Effort(spread=0, steps=2, broods=0, brood=0)
FEW_ASSETS = 5
COLD_STEPS = 8
PARENTS = 10
# Wide enough to step over the kinks of a sample quantile and the rounding of a fit.
PROBE = 0.02
ENOUGH = 2e-3


class Search:
    def __init__(self, goal: Goal, forecast: Forecast, region: Region, means: Floats | None) -> None:
        """`means` are those of the positions, if a portfolio's mean is their weighted sum."""
        self._goal, self._forecast, self._region, self._means = goal, forecast, region, means
        self._positions = np.empty((0, len(region)))
        self._mean = self._risk = np.empty(0)
        self._sources: list[tuple[Portfolios, int]] = []
        # The same draws every day, so that a decision depends on the data alone.
        self._random = np.random.default_rng(0)

    def run(self, start: Floats, warm: bool) -> tuple[Floats, PortfolioForecast]:
        """The best weights found, and their forecast. `warm` says that `start` was the last answer."""
        region = self._region
        few = np.count_nonzero(region.upper > region.lower) <= FEW_ASSETS
        effort = CHEAP if not self._forecast.refits_candidates else FITTED if few else FITTED_MANY
        self._try(np.array([start, region.start()]))
        surrogate = Surrogate(self._goal, self._forecast, region, self._means)
        best = self._ranking()[0]
        if surrogate.match(self._positions[best], self._mean[best], self._risk[best]):
            self._try(self._aim(surrogate, best)[np.newaxis])
        self._try(self._spread(effort.spread))
        for _ in range(effort.steps if warm else COLD_STEPS):
            if not self._step(surrogate):
                break
        for _ in range(effort.broods):
            self._try(self._brood(effort.brood))
        best = self._ranking()[0]
        if self._goal.misses(self._mean[best], self._risk[best]):
            best = self._goal.best(self._mean, self._risk)
        portfolios, index = self._sources[best]
        return region.weights(self._positions[best]), portfolios[index]

    def _value(self, positions: Floats) -> tuple[Portfolios, Floats, Floats]:
        portfolios = self._forecast.evaluate(self._region.weights(positions))
        fees = positions @ self._region.fee
        risk = portfolios.risk(self._goal.measure, self._goal.confidence)
        return portfolios, portfolios.mean + fees, risk - fees

    def _try(self, positions: Floats) -> None:
        if len(positions):
            portfolios, mean, risk = self._value(positions)
            self._positions = np.concatenate([self._positions, positions])
            self._mean, self._risk = np.append(self._mean, mean), np.append(self._risk, risk)
            self._sources += [(portfolios, index) for index in range(len(positions))]

    def _ranking(self) -> np.ndarray:
        """What has been tried: the acceptable by score, then the others by how near they come."""
        with np.errstate(invalid="ignore"):
            score = self._goal.score(self._mean, self._risk)
            return np.lexsort((-score, self._goal.misses(self._mean, self._risk)))

    def _aim(self, surrogate: Surrogate, index: int) -> Floats:
        """The best portfolio if the surrogate were right, or the nearest to being acceptable."""
        goal, region, start = self._goal, self._region, self._positions[index]
        highest = region.highest(surrogate.means)
        if goal.misses(surrogate.means @ highest, -math.inf):
            return highest
        if goal.misses(surrogate.means @ start, -math.inf):
            start = highest
        found = descend(goal, surrogate.means, surrogate.risk, region.lower, region.upper, start, 1e-7)
        if surrogate.risk(found)[0] > goal.limit * (1 + 1e-4):
            safest = LeastRisk(measure=goal.measure)
            found = descend(safest, surrogate.means, surrogate.risk, region.lower, region.upper, start, 1e-7)
        return region.tidy(found)

    def _step(self, surrogate: Surrogate) -> bool:
        """Give the surrogate the true slopes at the best portfolio, and follow it. Say whether that paid."""
        best = self._ranking()[0]
        here, mean, risk = self._positions[best], self._mean[best], self._risk[best]
        if not surrogate.match(here, mean, risk):
            return False
        probes = here + PROBE * (np.eye(len(here)) - here)
        surrogate.learn_slopes(here, PROBE, probes, *self._value(probes)[1:])
        target = self._aim(surrogate, best)
        self._try(np.array([(here + target) / 2, target]))
        for _ in range(3):
            # A binding limit is overshot by the surrogate's error. Aim again, allowing for that error.
            if not 0 < self._goal.misses(self._mean[-1], self._risk[-1]) < math.inf:
                break
            surrogate.shift_to(self._positions[-1], self._mean[-1], self._risk[-1])
            self._try(self._aim(surrogate, -1)[np.newaxis])
        after = self._ranking()[0]
        if missed := self._goal.misses(mean, risk):
            return self._goal.misses(self._mean[after], self._risk[after]) < missed * (1 - ENOUGH)
        score = self._goal.score(mean, risk)
        return self._goal.score(self._mean[after], self._risk[after]) > score + ENOUGH * abs(score)

    def _spread(self, count: int) -> Floats:
        """Mixtures of the region's corners, many of them near an edge, where optima tend to lie."""
        if not count:
            return self._positions[:0]
        region, size = self._region, len(self._region)
        orders = self._random.random((size, size)) + np.eye(size)
        corners = np.array([region.highest(order) for order in orders])
        mixtures = self._random.dirichlet(np.full(size, 0.7), count) @ corners
        return np.concatenate([corners, region.nearest(mixtures)])

    def _brood(self, count: int) -> Floats:
        """Good portfolios moved by the difference between two others, as in differential evolution."""
        ranked = self._positions[self._ranking()[: 3 * PARENTS]]
        base = ranked[self._random.integers(min(PARENTS, len(ranked)), size=count) // 2]
        one, other = ranked[self._random.integers(len(ranked), size=(2, count))]
        moves = (one - other) * self._random.uniform(0.1, 0.9, (count, 1))
        return self._region.nearest(base + moves + self._random.normal(0, 0.003, base.shape) * (base != 0))
