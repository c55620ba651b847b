"""Expected shortfall over scenarios, as the dual of the linear program of Rockafellar and Uryasev (2000).

ES is the largest mean loss over all reweightings q of the scenarios with q <= probability / tail. The dual
has one row for each position and one column for each scenario, and only scenarios in the optimum's tail
matter. So it starts with the worst ones for yesterday's portfolio and adds any that turn out to be missing.
"""

import math

import highspy
import numpy as np

from backtester.ground.arrays import Floats, Ints
from backtester.models.forecast import ScenarioRisk
from strategies.solvers.goals import NO_RISK, BestRatio, Goal, LeastRisk, NoSolution
from strategies.solvers.region import Region

MOST_STEPS = 100
TOLERANCE = 1e-10
# The column of the multiplier on the mean. The budget's comes before it.
MEAN = 1
OPTIONS: dict[str, bool | str | float] = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "parallel": "off",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}


def solve_scenarios(goal: Goal, form: ScenarioRisk, region: Region, means: Floats, start: Floats) -> Floats:
    """The region's cost must be linear."""
    gross, means = means, means - region.spread
    program = _Program(form, goal, region, means, start)
    if isinstance(goal, LeastRisk):
        return program.least_risk(goal.floor)[0]
    positions = region.highest(gross)
    if isinstance(goal, BestRatio):
        # Dinkelbach (1967): price the mean at the best ratio so far, until that finds nothing better.
        positions = start if means @ start > goal.rate else positions
        price = math.inf
        for _ in range(MOST_STEPS):
            risk, excess = program.risk(positions) + goal.offset, float(means @ positions) - goal.rate
            if risk <= NO_RISK or excess <= 0:
                return solve_scenarios(goal.without_risk(), form, region, gross, start)
            if risk / excess > price * (1 - TOLERANCE):
                return positions
            price = risk / excess
            positions = program.least_priced_risk(price)
    else:
        # The least risk is convex and piecewise linear in the target, so Newton's method from above is exact.
        target = float(means @ positions)
        for _ in range(MOST_STEPS):
            positions, slope = program.least_risk(target)
            over = program.risk(positions) - goal.limit
            if over <= TOLERANCE * program.unit:
                return positions
            if slope <= 0:
                raise goal.too_risky(goal.limit + over)
            target = float(means @ positions) - over / slope
    raise NoSolution("The linear program for ES did not converge.")


class _Program:
    def __init__(self, form: ScenarioRisk, goal: Goal, region: Region, means: Floats, start: Floats) -> None:
        self._form, self._region = form, region
        self._fee = region.fee - goal.cost_is_risk * region.spread
        self._caps = form.probabilities / (1.0 - goal.confidence)
        self._included = np.zeros(len(self._caps), dtype=bool)
        self.unit = float(np.abs(form.returns[:, region.assets][::16]).mean()) or 1.0
        """A typical return. The solver's tolerances are absolute, so it works in these."""
        self._mean_unit = float(np.abs(means).max()) or 1.0
        size = len(region)
        highs = self._highs = highspy.Highs()
        for option, value in OPTIONS.items():
            highs.setOptionValue(option, value)
        sides = np.append(np.zeros(size), 1.0)
        highs.addRows(size + 1, sides, sides, 0, np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))
        # The multipliers of the budget, the mean, the lower and the upper bounds, and the limits.
        unit = np.eye(size, size + 1)
        limits, most = region.rows.inequalities()
        mean = np.append(means / self._mean_unit, 0.0)
        columns = np.vstack([unit.sum(axis=0), mean, unit, -unit, np.pad(-limits, ((0, 0), (0, 1)))])
        costs = np.concatenate([[-1.0, 0.0], -region.lower, region.upper, most])
        least = np.append(-np.inf, np.zeros(len(costs) - 1))
        self._add_columns(columns, costs, least, np.full(len(costs), np.inf))
        self._include(self._worst(self._losses(start), 1.5))

    def least_risk(self, target: float) -> tuple[Floats, float]:
        """The positions, and how fast their risk rises with the target."""
        binds = math.isfinite(target)
        self._highs.changeColBounds(MEAN, 0.0, np.inf if binds else 0.0)
        self._highs.changeColCost(MEAN, -target / self._mean_unit if binds else 0.0)
        positions = self._run()
        return positions, self._highs.getSolution().col_value[MEAN] * self.unit / self._mean_unit

    def least_priced_risk(self, price: float) -> Floats:
        """The positions with the least `risk - price * mean`."""
        price *= self._mean_unit / self.unit
        self._highs.changeColBounds(MEAN, price, price)
        return self._run()

    def risk(self, positions: Floats) -> float:
        losses = self._losses(positions)
        worst = self._worst(losses, 1.0)
        return float(np.diff(np.minimum(np.cumsum(self._caps[worst]), 1.0), prepend=0.0) @ losses[worst])

    def _run(self) -> Floats:
        while True:
            self._highs.run()
            status = self._highs.getModelStatus()
            if status != highspy.HighsModelStatus.kOptimal:
                raise NoSolution(
                    f"The linear program for ES failed: {self._highs.modelStatusToString(status)}."
                )
            duals = -np.array(self._highs.getSolution().row_dual)
            positions, var = duals[:-1], duals[-1] * self.unit
            losses = self._losses(positions)
            if not (~self._included & (losses > var + TOLERANCE * self.unit)).any():
                return positions
            missing = np.flatnonzero(~self._included & (losses > var))
            self._include(self._worst(losses, 1.0, missing))

    def _losses(self, positions: Floats) -> Floats:
        return -(self._form.returns @ self._region.weights(positions) + self._fee @ positions)

    def _worst(self, losses: Floats, tails: float, among: Ints | None = None) -> Ints:
        """The worst scenarios, worst first, until they hold this multiple of the tail's probability."""
        order = np.argsort(-losses) if among is None else among[np.argsort(-losses[among])]
        return order[: np.searchsorted(np.cumsum(self._caps[order]), tails) + 1]

    def _include(self, scenarios: Ints) -> None:
        self._included[scenarios] = True
        returns = (self._form.returns[np.ix_(scenarios, self._region.assets)] + self._fee) / self.unit
        zeros = np.zeros(len(scenarios))
        self._add_columns(np.column_stack([returns, zeros + 1.0]), zeros, zeros, self._caps[scenarios])

    def _add_columns(self, columns: Floats, costs: Floats, least: Floats, most: Floats) -> None:
        column, row = np.nonzero(columns)
        starts = np.searchsorted(column, np.arange(len(columns))).astype(np.int32)
        values = columns[column, row]
        self._highs.addCols(len(columns), costs, least, most, len(row), starts, row.astype(np.int32), values)
