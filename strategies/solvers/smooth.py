"""A risk with a gradient, by sequential quadratic programming."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from backtester.models.forecast import Forecast
from data_feeds.arrays import Floats
from strategies.solvers.goals import Goal, LeastRisk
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
    highest = region.highest(means)
    if risk(start)[0] > goal.limit:
        # SLSQP takes hundreds of steps to give up on a limit that cannot be met, so that is settled first.
        start = solve_smooth(
            LeastRisk(measure=goal.measure, confidence=goal.confidence), forecast, region, means, start
        )
        if (least := risk(start)[0]) > goal.limit:
            raise goal.too_risky(least)
    starts = [start, region.start(), highest] if goal.measure == "var" else [start]
    ends = np.array([*(descend(goal, means, risk, region.lower, region.upper, s) for s in starts), highest])
    return ends[goal.best(ends @ means, np.array([risk(end)[0] for end in ends]))]


def descend(
    goal: Goal,
    means: Floats,
    risk: Risk,
    lower: Floats,
    upper: Floats,
    start: Floats,
    tolerance: float = 1e-12,
) -> Floats:
    """A local optimum near `start`. It breaks the goal's constraints if they cannot be met."""
    latest: dict[bytes, tuple[float, Floats]] = {}

    def risk_at(positions: Floats) -> tuple[float, Floats]:
        key = positions.tobytes()
        if key not in latest:
            latest.clear()
            latest[key] = risk(positions)
        return latest[key]

    # SLSQP's tolerance is absolute and its first step is the gradient, so everything is brought near 1.
    mean_unit = float(np.abs(means).max()) or 1.0
    risk_unit = float(np.abs(risk_at(start)[1]).max()) or 1.0
    by_mean, by_risk = goal.slopes(float(means @ start), risk_at(start)[0])
    unit = abs(by_mean) * mean_unit + abs(by_risk) * risk_unit

    def loss(positions: Floats) -> tuple[float, Floats]:
        mean, (value, gradient) = float(means @ positions), risk_at(positions)
        by_mean, by_risk = goal.slopes(mean, value)
        return -goal.score(mean, value) / unit, -(by_mean * means + by_risk * gradient) / unit

    ones = np.ones(len(start))
    constraints = [{"type": "eq", "fun": lambda x: x.sum() - 1.0, "jac": lambda x: ones}]
    if math.isfinite(goal.floor):
        above = lambda x: (means @ x - goal.floor) / mean_unit - MARGIN  # noqa: E731
        constraints.append({"type": "ineq", "fun": above, "jac": lambda x: means / mean_unit})
    if math.isfinite(goal.limit):
        below = lambda x: (goal.limit - risk_at(x)[0]) / risk_unit - MARGIN  # noqa: E731
        constraints.append({"type": "ineq", "fun": below, "jac": lambda x: -risk_at(x)[1] / risk_unit})
    found = minimize(
        loss,
        start,
        jac=True,
        method="SLSQP",
        bounds=np.column_stack([lower, upper]),
        constraints=constraints,
        options={"ftol": tolerance, "maxiter": 300},
    ).x
    return np.clip(found, lower, upper) if abs(found.sum() - 1) < 1e-7 else start
