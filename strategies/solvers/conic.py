"""A risk that is a norm of the weights, through cvxpy. A problem is compiled once and given new numbers."""

import math
import warnings

import cvxpy as cp
import numpy as np

from backtester.models.forecast import NormRisk
from data_feeds.arrays import Floats
from strategies.solvers.goals import BestRatio, BestUtility, Goal, LeastRisk, NoSolution
from strategies.solvers.region import Region

TOLERANCES = {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9}
# Breaks the tie between portfolios that differ only in an asset that is as good as cash, against that asset.
DILUTION_PENALTY = 1e-7


class ConicSolver:
    def __init__(self) -> None:
        self._problems: dict[type, _Problem] = {}

    def solve(self, goal: Goal, form: NormRisk, region: Region, means: Floats) -> Floats:
        matrix = form.matrix[:, region.assets]
        matrix = matrix[matrix.any(axis=1)] if matrix.any() else matrix[:1]
        if form.power == 2:
            matrix = np.asarray(np.linalg.qr(matrix, mode="r"))
        shape = matrix.shape, form.power, math.isfinite(goal.floor)
        problem = self._problems.get(type(goal))
        if problem is None or problem.shape != shape:
            problem = self._problems[type(goal)] = _Problem(goal, shape)
        positions = problem.solve(goal, matrix, form.shift[region.assets] + region.fee, region, means)
        if positions is None and isinstance(goal, BestRatio):
            return self.solve(goal.without_risk(), form, region, means)
        if positions is None:
            raise NoSolution("The convex solver found no portfolio.")
        return positions


class _Problem:
    def __init__(self, goal: Goal, shape: tuple[tuple[int, ...], float, bool]) -> None:
        self.shape = shape
        (rows, size), power, has_floor = shape
        self._matrix, self._number = cp.Parameter((rows, size)), cp.Parameter()
        self._shift, self._means, self._lower, self._upper = (cp.Parameter(size) for _ in range(4))
        positions = self._positions = cp.Variable(size)
        norm = cp.Variable()
        risk, mean = norm - self._shift @ positions, self._means @ positions
        # A ratio is convex once the positions are scaled to a risk of one (Charnes and Cooper, 1962).
        total = cp.Variable(nonneg=True) if isinstance(goal, BestRatio) else 1.0
        constraints = [cp.sum(positions) == total, positions >= total * self._lower]
        constraints += [positions <= total * self._upper, *_norm(self._matrix @ positions, power, norm)]
        if isinstance(goal, LeastRisk):
            objective = -risk
            constraints += [mean >= self._number] if has_floor else []
        elif isinstance(goal, BestRatio):
            objective = mean - DILUTION_PENALTY * total
            constraints.append(risk <= 1)
        elif isinstance(goal, BestUtility):
            objective, constraints = mean - cp.sum_squares(self._matrix @ positions), constraints[:3]
        else:
            objective = mean
            constraints.append(risk <= self._number)
        self._problem = cp.Problem(cp.Maximize(objective), constraints)

    def solve(
        self, goal: Goal, matrix: Floats, shift: Floats, region: Region, means: Floats
    ) -> Floats | None:
        """The positions, or None if the problem is infeasible or unbounded."""
        if isinstance(goal, BestRatio):
            # The positions sum to one, so a constant is the same as a shift of every return.
            means, shift = means - goal.rate, shift - goal.offset
        # The solver's tolerances are partly absolute, so means and risks are both brought near 1.
        mean_unit = float(np.abs(means).max()) or 1.0
        unit = float(np.linalg.norm(matrix, axis=0).mean()) or 1.0
        if isinstance(goal, BestUtility):
            mean_unit = max(mean_unit, goal.aversion / 2 * unit**2)
            unit = math.sqrt(2 * mean_unit / goal.aversion)
        number = goal.floor / mean_unit if isinstance(goal, LeastRisk) else goal.limit / unit
        self._number.value = number if math.isfinite(number) else 0.0
        self._matrix.value, self._shift.value = matrix / unit, shift / unit
        self._means.value, self._lower.value, self._upper.value = (
            means / mean_unit,
            region.lower,
            region.upper,
        )
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                self._problem.solve(solver=cp.CLARABEL, warm_start=False, **TOLERANCES)
        except cp.SolverError:
            return None
        if self._problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return None
        positions = np.asarray(self._positions.value)
        return positions / positions.sum()


def _norm(vector: cp.Expression, power: float, norm: cp.Variable) -> list[cp.Constraint]:
    """Constraints that make `norm` at least the vector's norm. cvxpy's own `pnorm` rounds the power."""
    if power in (1, 2):
        return [cp.norm(vector, int(power)) <= norm]
    shares = cp.Variable(vector.shape)
    return [cp.PowCone3D(shares, norm * np.ones(vector.shape), vector, 1 / power), cp.sum(shares) == norm]
