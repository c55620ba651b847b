"""Choose a solver from what the forecast offers, and keep what it can use again tomorrow."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from backtester.ground.arrays import Floats
from backtester.ground.errors import InputError
from backtester.models.forecast import Forecast, NormRisk, ScenarioRisk
from strategies.solvers.confirming import Choice
from strategies.solvers.goals import NO_RISK, Goal, LeastRisk, MostReturn, NoSolution, Parity
from strategies.solvers.grid import Grid, best_of
from strategies.solvers.highest import highest_mean
from strategies.solvers.mandate import NO_MANDATE, Mandate
from strategies.solvers.parity import rough_parity, solve_parity
from strategies.solvers.region import Conflict, Region
from strategies.solvers.ties import SAME_MEAN, all_tied, tied_with

if TYPE_CHECKING:
    from strategies.solvers.conic import ConicSolver
    from strategies.solvers.restarts import Searcher

# A limit is binding when the answer is this near it: that of a formula, and that of a search.
NEAR, NEAR_FOR_SEARCH = 1e-6, 2e-3
MOST_CORRECTIONS = 8
# Keeps a solver off the logarithm of zero, and within the rounding that a limit allows.
LEAST_AT_PARITY = 1e-12
NO_PARITY = "Risk parity needs every long portfolio to have some risk: leave out any asset that has none."


class Optimiser:
    """One strategy's bounds, grid, compiled problems and warm start.

    `standing` has the limits that hold on every day. They are refused if they contradict each other.
    """

    def __init__(
        self, lower: Floats, upper: Floats, step: float | None = None, standing: Mandate = NO_MANDATE
    ) -> None:
        if lower.sum() > 1 + 1e-9 or upper.sum() < 1 - 1e-9:
            raise InputError(
                f"bounds do not let the weights of {len(lower)} assets sum to one: "
                f"the sum lies between {lower.sum():g} and {upper.sum():g}. Widen them."
            )
        if standing.limits:
            _refuse_conflict(Region(lower, upper, standing))
        self._lower, self._upper = lower, upper
        self._grid = None if step is None else Grid(lower, upper, step, standing)
        self._last: Floats | None = None
        self._searcher: Searcher | None = None
        self._conic: ConicSolver | None = None
        self._region: tuple[object, Region] | None = None
        self._only = np.empty((1, 0))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_conic": None, "_region": None}

    def best(self, goal: Goal, forecast: Forecast, mandate: Mandate = NO_MANDATE) -> Choice:
        """Weights of the usable assets that sum to one, or else `NoSolution`."""
        choice = None if self._grid is None else self._grid.best(goal, forecast, mandate)
        if choice is None and isinstance(goal, Parity):
            choice = self._at_parity(goal, forecast, mandate)
        if choice is None:
            region = self.region(forecast, mandate)
            solve = self._safest_of_highest if isinstance(goal, MostReturn) else self._solve
            choice = self._without_choice(goal, forecast, region) or solve(goal, forecast, region)
        self._last = choice.weights
        return choice

    def region(self, forecast: Forecast, mandate: Mandate) -> Region:
        usable = forecast.usable
        if self._region is None or self._region[0] != (usable.tobytes(), mandate):
            region = Region(np.where(usable, self._lower, 0.0), np.where(usable, self._upper, 0.0), mandate)
            self._region = (usable.tobytes(), mandate), region
        return self._region[1]

    def _at_parity(self, goal: Parity, forecast: Forecast, mandate: Mandate) -> Choice:
        """The assets that can be held today share the budgets, and each has some weight."""
        lower, upper = self.region(forecast, mandate).bounds
        budgets = goal.budgets * (upper > 0)
        goal = replace(goal, budgets=budgets / budgets.sum())
        region = Region(np.maximum(lower, np.minimum(upper, LEAST_AT_PARITY)), upper, mandate)
        if only := self._without_choice(goal, forecast, region):
            return only
        try:
            choice = self._solve(goal, forecast, region)
        except Conflict:
            raise
        except NoSolution as cause:
            raise NoSolution(f"{cause} {NO_PARITY}") from None
        if not choice.binding and _fled_to_no_risk(choice.weights, np.minimum(goal.budgets, upper), forecast):
            raise NoSolution(NO_PARITY)
        return choice

    def _without_choice(self, goal: Goal, forecast: Forecast, region: Region) -> Choice | None:
        """The only portfolio, if the bounds leave just one."""
        only = region.only
        if only is None:
            return None
        if not np.array_equal(only, self._only):
            self._only = only
        return best_of(self._only, forecast.track(self._only), goal, forecast, region.mandate)

    def _safest_of_highest(self, goal: Goal, forecast: Forecast, region: Region) -> Choice:
        """The highest mean within the limit on risk, and the least risk of the portfolios that have it."""
        mandate = region.mandate
        means = forecast.expected_returns() if mandate.means is None else mandate.means
        safest = LeastRisk(measure=goal.measure, confidence=goal.confidence)
        if means is not None and all_tied(region, means):
            choice = self._solve(safest, forecast, region)
            if (least := _risk(goal, forecast, mandate, choice.weights)) > goal.limit:
                raise goal.too_risky(least)
            return choice
        choice = self._solve(goal, forecast, region)
        if means is None and choice.forecast is not None and choice.forecast.mean == 0.0:
            # A model need not offer its assets' means. The comparison below tests this guess at them.
            means = np.zeros(len(choice.weights))
        if means is None or region.impact is not None:
            return choice
        if (tied := tied_with(choice.weights, region, means)) is None:
            return choice
        mean, risk = _net(goal, forecast, mandate, choice.weights)
        if region.cost is not None or region.fee.any():
            safest.floor = mean - SAME_MEAN / 2
        try:
            other = self._solve(safest, forecast, tied)
        except NoSolution:
            return choice
        other_mean, other_risk = _net(goal, forecast, mandate, other.weights)
        if other_mean < mean - SAME_MEAN or other_risk > risk - NEAR * abs(risk):
            return choice
        return other._replace(binding=_near(goal, mandate, other.weights, NEAR, other_mean, other_risk))

    def _solve(self, goal: Goal, forecast: Forecast, region: Region) -> Choice:
        # Each solver is imported on first use: cvxpy alone takes longer to load than many a run.
        mandate = region.mandate
        by_asset = forecast.expected_returns() if mandate.means is None else mandate.means
        by_asset = np.zeros(len(forecast.usable)) if isinstance(goal, Parity) else by_asset
        if by_asset is not None:
            means = by_asset[region.assets] + region.fee
            try:
                weights = self._within_limit(goal, forecast, region, means)
            except NoSolution as cause:
                if math.isinf(goal.limit) or isinstance(cause, Conflict):
                    raise
                least = self._least_risk(goal, forecast, region)
                if least > goal.limit:
                    raise goal.too_risky(least) from None
                # The solver lost its way on a problem that has an answer, so the search takes over.
                weights = None
            if weights is not None:
                return Choice(weights, None, _binding(goal, forecast, region, weights, means))
        from strategies.solvers.restarts import Searcher

        self._searcher = self._searcher or Searcher()
        start = region.weights(self._start(goal, forecast, region))
        found, warning = self._searcher.best(goal, forecast, region, by_asset, start)
        binding = _near(goal, mandate, found.weights, NEAR_FOR_SEARCH, found.mean, found.risk)
        return Choice(found.weights, found.forecast, binding, warning)

    def _start(self, goal: Goal, forecast: Forecast, region: Region) -> Floats:
        """A portfolio within the limits, near the last choice."""
        if isinstance(goal, Parity) and (self._last is None or not self._last[goal.budgets > 0].all()):
            return region.start(rough_parity(goal.budgets, forecast.covariance()))
        return region.start(self._last)

    def _within_limit(self, goal: Goal, forecast: Forecast, region: Region, means: Floats) -> Floats | None:
        """A limit on VaR or ES is a simple return, and a formula for them is in the model's own returns."""
        if not (forecast.log_returns and goal.measure in ("var", "es") and goal.limit < 1):
            return self._exactly(goal, forecast, region, means)
        limit, best = -math.log1p(-goal.limit), None
        for _ in range(MOST_CORRECTIONS):
            weights = self._exactly(replace(goal, limit=limit), forecast, region, means)
            if weights is None or (weights.min() >= 0 and limit == -math.log1p(-goal.limit)):
                return weights
            # With shorts the one is no function of the other, so the limit is moved by what is missed.
            room = goal.limit - _risk(goal, forecast, region.mandate, weights)
            if room >= 0:
                if room < NEAR * goal.limit or (best is not None and np.allclose(weights, best, 0, 1e-9)):
                    return weights
                best = weights
            limit += room - NEAR / 2 * goal.limit
        return best

    def _exactly(self, goal: Goal, forecast: Forecast, region: Region, means: Floats) -> Floats | None:
        """The weights by the forecast's own formula for the risk, or None if it has none."""
        form = forecast.risk_form(goal.measure, goal.confidence)
        if isinstance(form, NormRisk) and (weights := self._quickly(goal, form, region, means)) is not None:
            return weights
        start = self._start(goal, forecast, region)
        if goal.least_mean > -math.inf:
            goal.check_mean(region.net_mean(means, highest_mean(region, means)))
        if isinstance(form, ScenarioRisk) and region.impact is None and not isinstance(goal, Parity):
            from strategies.solvers.scenarios import solve_scenarios

            positions = solve_scenarios(goal, form, region, means, start)
        elif form is not None:
            from strategies.solvers.conic import ConicSolver

            self._conic = self._conic or ConicSolver()
            positions = self._conic.solve(goal, form, region, means)
        elif forecast.risk_gradient(goal.measure, goal.confidence, region.weights(start)) is not None:
            from strategies.solvers.smooth import solve_smooth

            positions = solve_smooth(goal, forecast, region, means, start)
        else:
            return None
        return np.clip(region.weights(region.tidy(positions)), *region.bounds)

    def _quickly(self, goal: Goal, form: NormRisk, region: Region, means: Floats) -> Floats | None:
        """By a warm-started method of our own, or None if the problem needs the general solver."""
        if isinstance(goal, Parity):
            if region.cost is not None:
                return None
            last = goal.budgets if self._last is None else self._last
            weights = solve_parity(goal.budgets, form, np.where(last > 0, last, goal.budgets))
            return weights if weights is not None and region.contains(weights) else None
        from strategies.solvers.quadratic import solve_quadratic

        start = self._last if region.cost is None else region.cost.held
        start = np.zeros(len(region.bounds[0])) if start is None else start
        positions = solve_quadratic(goal, form, region, means, region.positions(start))
        if positions is None:
            return None
        return np.minimum(np.maximum(region.weights(positions), region.bounds[0]), region.bounds[1])

    def _least_risk(self, goal: Goal, forecast: Forecast, region: Region) -> float:
        safest = self._solve(LeastRisk(measure=goal.measure, confidence=goal.confidence), forecast, region)
        return _risk(goal, forecast, region.mandate, safest.weights)


def _refuse_conflict(region: Region) -> None:
    try:
        region.lowest(np.zeros(len(region)))
    except Conflict as conflict:
        *others, last = conflict.limits
        least, most = region.reach(last, others)
        besides = "".join(f" and {limit.name}" for limit in others)
        need = f"at least {least:.4g}, above its most of {last.most:g}"
        need = need if least > last.most else f"at most {most:.4g}, below its least of {last.least:g}"
        raise InputError(
            f"{last.name} contradicts bounds{besides}: with weights that sum to one, it is {need}. "
            "Widen one of these limits."
        ) from None


def _risk(goal: Goal, forecast: Forecast, mandate: Mandate, weights: Floats) -> float:
    risk = forecast.evaluate(weights[np.newaxis]).risk(goal.measure, goal.confidence)[0]
    return float(risk - mandate.short_fee * np.minimum(weights, 0.0).sum())


def _net(goal: Goal, forecast: Forecast, mandate: Mandate, weights: Floats) -> tuple[float, float]:
    """The mean and the risk that the goal judges."""
    row = weights[np.newaxis]
    mean, risk = mandate.net(goal, row, forecast.evaluate(row))
    return float(mean[0]), float(risk[0])


def _binding(
    goal: Goal, forecast: Forecast, region: Region, weights: Floats, means: Floats
) -> tuple[str, ...]:
    mean = region.net_mean(means, region.positions(weights)) if goal.floor > -math.inf else 0.0
    risk = _risk(goal, forecast, region.mandate, weights) if goal.limit < math.inf else 0.0
    return _near(goal, region.mandate, weights, NEAR, mean, risk)


def _near(
    goal: Goal, mandate: Mandate, weights: Floats, near: float, mean: float, risk: float
) -> tuple[str, ...]:
    names = [limit.name for limit in mandate.limits if limit.binds(weights, near)]
    at_floor = mean <= goal.floor + max(10 * near * abs(mean), NO_RISK)
    if goal.own_limit is not None and (at_floor or risk >= goal.limit - 10 * near * abs(risk)):
        names.append(goal.own_limit)
    return tuple(names)


def _fled_to_no_risk(weights: Floats, budgets: Floats, forecast: Forecast) -> bool:
    """Whether risk parity ran towards a portfolio without risk. Solvers differ in how near they get."""
    if (weights < 1e-5 * budgets).any():
        return True
    covariance = forecast.covariance() if (weights < 0.1 * budgets).any() else None
    return covariance is not None and bool((np.diagonal(covariance)[budgets > 0] <= NO_RISK**2).any())
