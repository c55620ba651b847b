"""A risk with a gradient, by sequential quadratic programming."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from backtester.ground.arrays import Floats
from backtester.models.forecast import Forecast
from strategies.solvers.goals import Goal, LeastRisk, Parity
from strategies.solvers.highest import highest_mean
from strategies.solvers.region import Region

Risk = Callable[[Floats], tuple[float, Floats]]
"""The risk of some positions, and its gradient in them."""

# A constraint is aimed at from this far inside, relative to its size, so that rounding cannot break it.
MARGIN = 1e-9


def solve_smooth(goal: Goal, forecast: Forecast, region: Region, means: Floats, start: Floats) -> Floats:
    """The best local optimum. VaR need not be convex, so it gets two more starts."""

    def risk(positions: Floats) -> tuple[float, Floats]:
        found = forecast.risk_gradient(goal.measure, goal.confidence, region.weights(positions))
        assert found is not None
        return found[0] - float(region.fee @ positions), found[1][region.assets] - region.fee

    if not math.isfinite(risk(start)[0]):
        raise goal.too_risky(math.inf)
    highest = highest_mean(region, means)
    if risk(start)[0] > goal.limit:
        # SLSQP takes hundreds of steps to give up on a limit that cannot be met, so that is settled first.
        start = solve_smooth(
            LeastRisk(measure=goal.measure, confidence=goal.confidence), forecast, region, means, start
        )
        if (least := risk(start)[0]) > goal.limit:
            raise goal.too_risky(least)
    starts = [start, region.start(), highest] if goal.measure == "var" else [start]
    starts = starts[:2] if isinstance(goal, Parity) else starts
    ends = np.array([*(descend(goal, means, risk, region, s) for s in starts), highest])
    mean, costs = goal.rewards(region.weights(ends), ends @ means), [region.cost_of(end)[0] for end in ends]
    return ends[goal.best(*goal.net(mean, np.array([risk(end)[0] for end in ends]), np.array(costs)))]


def descend(
    goal: Goal, means: Floats, risk: Risk, region: Region, start: Floats, tolerance: float = 1e-12
) -> Floats:
    """A local optimum near `start`. It breaks the goal's constraints if they cannot be met."""
    latest: dict[bytes, _Figures] = {}

    def at(positions: Floats) -> _Figures:
        key = positions.tobytes()
        if key not in latest:
            latest.clear()
            latest[key] = _figures(goal, means, risk, region, positions)
        return latest[key]

    # SLSQP's tolerance is absolute and its first step is the gradient, so everything is brought near 1.
    first = at(start)
    mean_unit = float(np.abs(first.mean_slopes).max()) or 1.0
    risk_unit = float(np.abs(first.risk_slopes).max()) or 1.0
    by_mean, by_risk = goal.slopes(first.mean, first.risk)
    unit = abs(by_mean) * mean_unit + abs(by_risk) * risk_unit

    def loss(positions: Floats) -> tuple[float, Floats]:
        mean, value, mean_slopes, risk_slopes = at(positions)
        by_mean, by_risk = goal.slopes(mean, value)
        return -goal.score(mean, value) / unit, -(by_mean * mean_slopes + by_risk * risk_slopes) / unit

    ones = np.ones(len(start))
    constraints = [{"type": "eq", "fun": lambda x: x.sum() - 1.0, "jac": lambda x: ones}]
    if math.isfinite(goal.floor):
        above = lambda x: (at(x).mean - goal.floor) / mean_unit - MARGIN  # noqa: E731
        constraints.append({"type": "ineq", "fun": above, "jac": lambda x: at(x).mean_slopes / mean_unit})
    if math.isfinite(goal.limit):
        below = lambda x: (goal.limit - at(x).risk) / risk_unit - MARGIN  # noqa: E731
        constraints.append({"type": "ineq", "fun": below, "jac": lambda x: -at(x).risk_slopes / risk_unit})
    limits, most = region.rows.inequalities()
    if len(limits):
        constraints.append({"type": "ineq", "fun": lambda x: most - limits @ x, "jac": lambda x: -limits})
    found = minimize(
        loss,
        start,
        jac=True,
        method="SLSQP",
        bounds=np.column_stack([region.lower, region.upper]),
        constraints=constraints,
        options={"ftol": tolerance, "maxiter": 300},
    ).x
    within = abs(found.sum() - 1) < 1e-7 and (limits @ found < most + 1e-7).all()
    return np.clip(found, region.lower, region.upper) if within else start


class _Figures(NamedTuple):
    mean: float
    risk: float
    mean_slopes: Floats
    risk_slopes: Floats


def _figures(goal: Goal, means: Floats, risk: Risk, region: Region, positions: Floats) -> _Figures:
    mean, (value, gradient) = float(means @ positions), risk(positions)
    if isinstance(goal, Parity):
        weights = region.weights(positions)
        mean = float(goal.rewards(weights))
        means = mean * (goal.budgets / np.maximum(weights, 1e-300))[region.assets]
    cost, cost_slopes = region.cost_of(positions)
    return _Figures(*goal.net(mean, value, cost), *goal.net(means, gradient, cost_slopes))
