"""The general path: any risk with a convex formula, through cvxpy.

A small problem without limits or costs is compiled once and given new numbers. Any other is built afresh,
since its shape changes from day to day, and the memory that compiling takes grows with the cube of its size.
"""

import math
import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.forecast import NormRisk, ScenarioRisk
from strategies.solvers.goals import BestRatio, BestUtility, Goal, LeastRisk, NoSolution, Parity
from strategies.solvers.region import Region

TOLERANCES = {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9}
# Breaks the tie between portfolios that differ only in an asset that is as good as cash, against that asset.
DILUTION_PENALTY = 1e-7
MOST_PARAMETERS = 10_000


class ConicSolver:
    def __init__(self) -> None:
        self._problems: dict[type, _Problem] = {}

    def solve(self, goal: Goal, form: NormRisk | ScenarioRisk, region: Region, means: Floats) -> Floats:
        numbers, mean_unit, unit = _numbers(goal, form, region, means)
        reusable = (
            isinstance(form, NormRisk)
            and not (region.mandate.limits or region.cost or region.mandate.short_fee)
            and not isinstance(goal, Parity)
            and numbers["matrix"].size <= MOST_PARAMETERS
        )
        if isinstance(form, NormRisk) and reusable:
            shape = numbers["matrix"].shape, form.power, math.isfinite(goal.floor)
            problem = self._problems.get(type(goal))
            if problem is None or problem.shape != shape:
                parameters = {name: cp.Parameter(np.shape(value)) for name, value in numbers.items()}
                problem = self._problems[type(goal)] = _Problem(goal, form, region, parameters, 1.0, 1.0)
                problem.shape = shape
            for name, value in numbers.items():
                problem.numbers[name].value = value
        else:
            problem = _Problem(goal, form, region, numbers, mean_unit, unit)
        positions = _solve(problem.problem, problem.positions)
        if positions is None and isinstance(goal, BestRatio):
            return self.solve(goal.without_risk(), form, region, means)
        if positions is None:
            raise NoSolution("The convex solver found no portfolio.")
        return positions


def highest_after_impact(region: Region, values: Floats) -> Floats:
    """The positions with the highest `values @ positions`, less a cost that is not linear."""
    positions, unit = cp.Variable(len(region)), float(np.abs(values - region.spread).max()) or 1.0
    cost, constraints = _cost(region, positions, 1.0)
    constraints += _within(region, positions, 1.0, region.lower, region.upper)
    found = _solve(cp.Problem(cp.Maximize((values @ positions - cost) / unit), constraints), positions)
    return region.lowest(region.spread - values) if found is None else region.tidy(found)


def _numbers(
    goal: Goal, form: NormRisk | ScenarioRisk, region: Region, means: Floats
) -> tuple[dict[str, Any], float, float]:
    """The problem's numbers, and the units of means and of risks that bring them near 1.

    The solver's tolerances are partly absolute.
    """
    held = np.unique(region.assets)
    if isinstance(form, ScenarioRisk):
        matrix, shift = form.returns[:, held], region.fee
        unit = float(np.abs(matrix).mean()) or 1.0
    else:
        matrix, shift = form.matrix[:, held], form.shift[region.assets] + region.fee
        matrix = matrix[matrix.any(axis=1)] if matrix.any() else matrix[:1]
        if form.power == 2:
            matrix = np.asarray(np.linalg.qr(matrix, mode="r"))
        unit = float(np.linalg.norm(matrix, axis=0).mean()) or 1.0
    if isinstance(goal, BestRatio):
        # The positions sum to one, so a constant is the same as a shift of every return.
        means, shift = means - goal.rate, shift - goal.offset
    mean_unit = float(np.abs(means).max()) or 1.0
    if isinstance(goal, BestUtility):
        mean_unit = max(mean_unit, goal.aversion / 2 * unit**2)
        unit = math.sqrt(2 * mean_unit / goal.aversion)
    number = goal.floor / mean_unit if isinstance(goal, LeastRisk) else goal.limit / unit
    numbers = {"matrix": matrix / unit, "shift": shift / unit, "means": means / mean_unit}
    numbers |= {"lower": region.lower, "upper": region.upper}
    return {**numbers, "number": number if math.isfinite(number) else 0.0}, mean_unit, unit


class _Problem:
    shape: object = None

    def __init__(
        self,
        goal: Goal,
        form: NormRisk | ScenarioRisk,
        region: Region,
        numbers: dict[str, Any],
        mean_unit: float,
        unit: float,
    ) -> None:
        self.numbers = numbers
        positions = weights = self.positions = cp.Variable(len(region))
        # A ratio is convex once the positions are scaled to fix one of its parts (Charnes and Cooper, 1962).
        total = cp.Variable(nonneg=True) if isinstance(goal, BestRatio | Parity) else 1.0
        constraints = _within(region, positions, total, numbers["lower"], numbers["upper"])
        held = np.unique(region.assets)
        if len(held) < len(region):
            weights = cp.Variable(len(held))
            constraints.append(weights == (held[:, np.newaxis] == region.assets) @ positions)
        exposures, mean = numbers["matrix"] @ weights, numbers["means"] @ positions
        risk = -numbers["shift"] @ positions
        if region.cost is not None:
            cost, cones = _cost(region, positions, total)
            mean, risk = mean - cost / mean_unit, risk + goal.cost_is_risk * cost / unit
            constraints += cones
        if isinstance(form, ScenarioRisk):
            var = cp.Variable()
            risk += var + form.probabilities / (1 - goal.confidence) @ cp.pos(-exposures - var)
        elif not isinstance(goal, BestUtility):
            norm = cp.Variable()
            risk += norm
            constraints += _norm(exposures, form.power, norm)

        if isinstance(goal, LeastRisk):
            objective = -risk
            constraints += [mean >= numbers["number"]] if math.isfinite(goal.floor) else []
        elif isinstance(goal, Parity):
            given = np.flatnonzero(goal.budgets[held])
            objective = goal.budgets[held][given] @ cp.log(weights[given]) - risk
        elif isinstance(goal, BestRatio):
            objective = mean - DILUTION_PENALTY * total
            constraints.append(risk <= 1)
        elif isinstance(goal, BestUtility):
            objective = mean - cp.sum_squares(exposures)
        else:
            objective = mean
            constraints.append(risk <= numbers["number"])
        self.problem = cp.Problem(cp.Maximize(objective), constraints)


def _solve(problem: cp.Problem, positions: cp.Variable) -> Floats | None:
    """The positions, or None if the problem is infeasible or unbounded."""
    # A solve that stalls near the boundary of a cone often gets through with shorter steps.
    for longest in (0.99, 0.8):
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                problem.solve(solver=cp.CLARABEL, warm_start=False, max_step_fraction=longest, **TOLERANCES)
        except cp.SolverError:
            continue
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            break
        found = np.asarray(positions.value)
        return found / found.sum()
    return None


def _within(
    region: Region, positions: cp.Variable, total: Any, lower: Any, upper: Any
) -> list[cp.Constraint]:
    constraints = [cp.sum(positions) == total, positions >= total * lower, positions <= total * upper]
    limits, most = region.rows.inequalities()
    return [*constraints, limits @ positions <= total * most] if len(limits) else constraints


def _cost(region: Region, positions: cp.Variable, total: Any) -> tuple[cp.Expression, list[cp.Constraint]]:
    """The cost of positions that sum to `total`, on their scale, and the constraints that define it."""
    if region.impact is None:
        return region.spread @ positions, []
    powers, traded = cp.Variable(len(region)), positions - total * region.untraded
    cone = cp.PowCone3D(powers, total * np.ones(len(region)), traded, 2 / 3)
    return region.spread @ positions + region.impact @ powers, [cone]


def _norm(vector: cp.Expression, power: float, norm: cp.Variable) -> list[cp.Constraint]:
    """Constraints that make `norm` at least the vector's norm. cvxpy's own `pnorm` rounds the power."""
    if power in (1, 2):
        return [cp.norm(vector, int(power)) <= norm]
    shares = cp.Variable(vector.shape)
    return [cp.PowCone3D(shares, norm * np.ones(vector.shape), vector, 1 / power), cp.sum(shares) == norm]
