"""A risk that has no formula in the weights, such as historical VaR or a GARCH model of each candidate.

The search tries many starts, descends from the best, and then samples around the best portfolios found, which
gets it over the small local optima of a rough risk. It promises a good portfolio, not the best one.
"""

import math
from typing import NamedTuple

import numpy as np

from backtester.ground.arrays import Floats, Ints
from backtester.models.forecast import Forecast, PortfolioForecast, Portfolios
from strategies.solvers.confirming import confirmed_best
from strategies.solvers.goals import Goal, LeastRisk
from strategies.solvers.grid import weight_grid
from strategies.solvers.highest import highest_mean
from strategies.solvers.region import Region
from strategies.solvers.smooth import descend
from strategies.solvers.surrogate import Surrogate


class Effort(NamedTuple):
    steps: int
    """Steps of descent. Each costs one portfolio for each asset."""
    generations: int
    offspring: int
    reach: float = 0.02
    """How far the first generation falls from its parents, in weight."""
    aims: int = 1
    """How often one step is aimed, each time with more damping, before the descent gives up."""
    enough: float = 1e-3
    """The descent goes on while a step improves the score by this share."""


# A warm search starts from the last decision, and a cold one has nothing to go by.
CHEAP = Effort(steps=4, generations=6, offspring=64)
CHEAP_COLD = Effort(steps=20, generations=24, offspring=64, reach=0.08, aims=2)
FITTED = Effort(steps=1, generations=4, offspring=20)
FITTED_COLD = FITTED._replace(steps=20, aims=2)
# In many dimensions a few portfolios at random find nothing, so the fits are spent on descent alone.
FITTED_MANY = Effort(steps=6, generations=0, offspring=0, aims=2, enough=3e-3)
FITTED_MANY_COLD = FITTED_MANY._replace(steps=20, enough=1e-3)
FEW_ASSETS = 5
LATTICE_STEPS = (100, 50, 40, 25, 20, 16, 10, 8, 5, 4, 2)
MOST_ON_LATTICE = 1400
# The reach of the last generation.
NARROW = 0.004
# Wide enough to step over the kinks of a sample quantile and the rounding of a fit.
PROBE = 0.02
FIRST_DAMPING = 2.0
# The shares of the way to the surrogate's optimum that are tried, and the damping's factor if each is best.
STRIDES = (0.2, 0.5, 1.0)
AFTER_STRIDE = (2.5, 1.2, 0.4)
AFTER_FAILURE = 8.0


def lattice(lower: Floats, upper: Floats) -> Floats | None:
    """Starts all over the region, if it has few assets. A model fits them only when it refits."""
    if np.count_nonzero(upper > lower) > FEW_ASSETS:
        return None
    grids = (weight_grid(lower, upper, steps, MOST_ON_LATTICE) for steps in LATTICE_STEPS)
    return next((grid for grid in grids if grid is not None and len(grid)), None)


class Found(NamedTuple):
    weights: Floats
    forecast: PortfolioForecast
    mean: float
    risk: float
    """Both are after fees and costs."""
    score: float
    score_at_start: float


def _effort(forecast: Forecast, region: Region, warm: bool) -> Effort:
    lower, upper = region.bounds
    if not forecast.refits_candidates:
        return CHEAP if warm else CHEAP_COLD
    if np.count_nonzero(upper > lower) <= FEW_ASSETS:
        return FITTED if warm else FITTED_COLD
    return FITTED_MANY if warm else FITTED_MANY_COLD


class Search:
    def __init__(
        self, goal: Goal, forecast: Forecast, region: Region, means: Floats | None, seed: int, warm: bool
    ) -> None:
        """`means` are the assets', if means are linear. A `warm` search starts from a recent answer."""
        self._goal, self._forecast, self._region = goal, forecast, region
        self._means = None if means is None else means[region.assets] + region.fee
        self._positions = np.empty((0, len(region)))
        self._mean = self._risk = np.empty(0)
        """After costs. The risk is NaN outside the limits."""
        self._gross = np.empty((0, 2))
        """Each mean and risk before costs, which the surrogate knows exactly and need not learn."""
        self._batches: list[Portfolios] = []
        self._effort = _effort(forecast, region, warm)
        self._random = np.random.default_rng(seed)

    def run(self, start: Floats, starts: Floats | None) -> Found:
        """`start` is a portfolio's weights, and `starts` a lattice of them."""
        region, effort = self._region, self._effort
        self._try(np.array([region.positions(start), region.start()]))
        surrogate = Surrogate(self._goal, self._forecast, region, self._means)
        if starts is not None:
            self._try(region.positions(starts), self._forecast.track(starts))
        else:
            best = self._ranking()[0]
            if surrogate.match(self._positions[best], *self._gross[best]):
                self._try(self._aim(surrogate, best)[np.newaxis])
        surrogate.damping = FIRST_DAMPING
        for _ in range(effort.steps):
            if not self._step(surrogate):
                break
        for reach in np.geomspace(effort.reach, NARROW, effort.generations):
            self._try(self._offspring(effort.offspring, reach))
        best, own = confirmed_best(
            self._forecast, self._mean, self._risk, self._best, self._locate, self._revised
        )
        weights = np.clip(region.weights(self._positions[best]), *region.bounds)
        mean, risk = float(self._mean[best]), float(self._risk[best])
        with np.errstate(invalid="ignore"):
            score_at_start = float(self._goal.score(self._mean[0], self._risk[0]))
        return Found(weights, own, mean, risk, float(self._goal.score(mean, risk)), score_at_start)

    def _best(self, mean: Floats, risk: Floats) -> int:
        self._mean, self._risk = mean, risk
        best = int(self._ranking()[0])
        return self._goal.best(mean, risk) if self._goal.misses(mean[best], risk[best]) else best

    def _locate(self, index: int) -> tuple[Portfolios, int]:
        for portfolios in self._batches:
            if index < len(portfolios.mean):
                break
            index -= len(portfolios.mean)
        return portfolios, index

    def _figures(self, positions: Floats, portfolios: Portfolios) -> tuple[Floats, Floats]:
        """The means and the risks, after the fee on shorts."""
        fees = positions @ self._region.fee
        mean, risk = self._region.mandate.figures(self._goal, self._region.weights(positions), portfolios)
        return mean + fees, risk - fees

    def _net(self, positions: Floats, mean: Floats, risk: Floats) -> tuple[Floats, Floats]:
        mandate, weights = self._region.mandate, self._region.weights(positions)
        if mandate.cost is not None:
            mean, risk = self._goal.net(mean, risk, mandate.cost.value(weights))
        return mean, np.where(mandate.allows(weights), risk, np.nan)

    def _revised(self, index: int, portfolios: Portfolios) -> tuple[Floats, Floats]:
        positions = self._positions[[index]]
        return self._net(positions, *self._figures(positions, portfolios))

    def _evaluate(self, positions: Floats) -> Portfolios:
        return self._forecast.evaluate(self._region.weights(positions))

    def _try(self, positions: Floats, portfolios: Portfolios | None = None) -> None:
        self._batches.append(portfolios or self._evaluate(positions))
        gross = self._figures(positions, self._batches[-1])
        mean, risk = self._net(positions, *gross)
        self._gross = np.concatenate([self._gross, np.column_stack(gross)])
        self._positions = np.concatenate([self._positions, positions])
        self._mean, self._risk = np.append(self._mean, mean), np.append(self._risk, risk)

    def _ranking(self) -> Ints:
        """What has been tried: the acceptable by score, then the others by how near they come."""
        with np.errstate(invalid="ignore"):
            score = self._goal.score(self._mean, self._risk)
            return np.lexsort((-score, self._goal.misses(self._mean, self._risk)))

    def _aim(self, surrogate: Surrogate, index: int) -> Floats:
        """The best portfolio if the surrogate were right, or the nearest to being acceptable."""
        goal, region, start = self._goal, self._region, self._positions[index]
        if goal.misses(region.net_mean(surrogate.means, start), -math.inf):
            start = highest_mean(region, surrogate.means)
            if goal.misses(region.net_mean(surrogate.means, start), -math.inf):
                return start
        if surrogate.risk(start)[0] > goal.limit:
            # SLSQP is slow to give up on a limit that cannot be met, so that is settled first.
            start = descend(
                LeastRisk(measure=goal.measure), surrogate.means, surrogate.risk, region, start, 1e-7
            )
            if surrogate.risk(start)[0] > goal.limit:
                return region.tidy(start)
        found = descend(goal, surrogate.means, surrogate.risk, region, start, 1e-7)
        return region.tidy(start if surrogate.risk(found)[0] > goal.limit * (1 + 1e-4) else found)

    def _step(self, surrogate: Surrogate) -> bool:
        """Give the surrogate the true slopes at the best portfolio, and follow it. Say whether that paid."""
        best = self._ranking()[0]
        here, mean, risk = self._positions[best], self._mean[best], self._risk[best]
        if not surrogate.match(here, *self._gross[best]):
            return False
        probes = here + PROBE * (np.eye(len(here)) - here)
        surrogate.learn_slopes(here, PROBE, probes, *self._figures(probes, self._evaluate(probes)))
        for _ in range(self._effort.aims):
            tried = len(self._positions)
            self._try(here + np.outer(STRIDES, self._aim(surrogate, best) - here))
            if self._overshot() or self._ranking()[0] != best:
                break
            surrogate.damping *= AFTER_FAILURE
        for _ in range(3):
            # A binding limit is overshot by the surrogate's error. Aim again, allowing for that error.
            if not self._overshot():
                break
            surrogate.shift_to(self._positions[-1], *self._gross[-1])
            self._try(self._aim(surrogate, -1)[np.newaxis])
        after = self._ranking()[0]
        if after >= tried:
            surrogate.damping *= AFTER_STRIDE[min(after - tried, len(STRIDES) - 1)]
        enough = self._effort.enough
        if missed := self._goal.misses(mean, risk):
            return self._goal.misses(self._mean[after], self._risk[after]) < missed * (1 - enough)
        score = self._goal.score(mean, risk)
        return self._goal.score(self._mean[after], self._risk[after]) > score + enough * abs(score)

    def _overshot(self) -> bool:
        """Whether the last portfolio tried misses `target_return` or `risk_limit`."""
        return bool(0 < self._goal.misses(self._mean[-1], self._risk[-1]) < math.inf)

    def _offspring(self, count: int, reach: float) -> Floats:
        """At random near the best few that lie apart, and near better ones that only just miss a limit."""
        ranking = self._ranking()
        parents = self._apart(ranking, count // 8, reach)
        with np.errstate(invalid="ignore"):
            score = self._goal.score(self._mean, self._risk)
        parents += self._apart(ranking[score[ranking] > score[ranking[0]]], count // 8, reach)
        base = self._positions[np.resize([parents[0], *parents], count)]
        # Only some of many assets move, and mostly those that are off their bounds.
        inside = (base > self._region.lower) & (base < self._region.upper)
        odds = np.where(inside, 4.0, 0.3) / inside.sum(axis=1, keepdims=True).clip(1)
        moving = self._random.random(base.shape) < odds
        moves = self._random.normal(0.0, reach, base.shape) * moving
        takers = moving & inside
        moves -= takers * moves.sum(axis=1, keepdims=True) / takers.sum(axis=1, keepdims=True).clip(1)
        return self._region.nearest(base + moves)

    def _apart(self, ranked: Ints, count: int, distance: float) -> list[int]:
        chosen: list[int] = []
        ranked = ranked[: 40 * count]
        while len(ranked) and len(chosen) < count:
            chosen.append(int(ranked[0]))
            gaps = np.abs(self._positions[ranked] - self._positions[ranked[0]]).max(axis=1)
            ranked = ranked[gaps > 1.5 * distance]
        return chosen
