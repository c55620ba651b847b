"""A risk that is a standard deviation less a linear term, as a series of warm-started quadratic programs.

With s the deviation, s = min over d of (s**2 / d + d) / 2. So `s - linear @ x` has the same minimum as the
quadratic `s**2 / 2 - d * linear @ x`, once d equals the answer's own deviation.
"""

import math
from collections.abc import Callable

import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.forecast import NormRisk
from strategies.solvers.goals import BestRatio, BestUtility, Goal, LeastRisk, MostReturn
from strategies.solvers.highest import highest_mean
from strategies.solvers.linear import Rows
from strategies.solvers.program import Program
from strategies.solvers.region import Region

MOST_STEPS = 60
TOLERANCE = 1e-10
# A portfolio with less than this share of a typical asset's deviation is as good as cash.
RISKLESS = 1e-3


class _Unsolved(Exception):
    """The general solver is to take over."""


def solve_quadratic(
    goal: Goal, form: NormRisk, region: Region, means: Floats, start: Floats
) -> Floats | None:
    """The optimum, or None if the problem is infeasible, degenerate, or of another kind."""
    if form.power != 2 or (math.isfinite(goal.floor) and region.impact is not None):
        return None
    try:
        family = _Family(goal, form, region, means, start)
        if isinstance(goal, BestUtility):
            return family.solve(means / goal.aversion, 1 / goal.aversion)
        if isinstance(goal, LeastRisk):
            return family.least_priced_risk(0.0, float(goal.cost_is_risk))
        if isinstance(goal, BestRatio):
            return _best_ratio(goal, family, region, means, start)
        if isinstance(goal, MostReturn):
            return _most_return(goal, family, region, means)
    except _Unsolved:
        pass
    return None


class _Family:
    def __init__(self, goal: Goal, form: NormRisk, region: Region, means: Floats, start: Floats) -> None:
        self._region, self._means = region, means
        self._columns = np.require(form.matrix.T, float, ["C", "W"])
        self._shift = form.shift[region.assets] + region.fee
        self._variance = float(np.vdot(self._columns, self._columns)) / len(self._columns)
        if not 0.0 < self._variance < math.inf:
            raise _Unsolved
        self.unit = math.sqrt(self._variance)
        """A typical asset's deviation."""
        rows = region.rows
        if math.isfinite(goal.floor):
            net = means - region.spread
            unit = float(np.abs(net).max()) or 1.0
            rows = Rows(
                np.vstack([rows.matrix, net / unit]),
                np.append(rows.least, goal.floor / unit),
                np.append(rows.most, np.inf),
            )
        self._program = Program(region.lower, region.upper, rows, start)

    def deviation(self, positions: Floats) -> float:
        exposure = self._region.weights(positions) @ self._columns
        return math.sqrt(exposure @ exposure)

    def risk(self, positions: Floats) -> float:
        return self.deviation(positions) - float(self._shift @ positions)

    def solve(self, linear: Floats, costs: float) -> Floats:
        """The least `deviation**2 / 2 - linear @ positions + costs * cost`."""
        region, program = self._region, self._program
        linear = costs * region.spread - linear
        unit = max(self._variance, float(np.abs(linear).max()))
        risk = self._columns, region.assets, 1 / unit
        if region.impact is None or not costs:
            solved = program.solve(linear / unit, 0.0, *risk)
        else:
            impact = costs / unit * region.side * region.impact
            solved = program.solve_with_impact(linear / unit, impact, region.untraded, *risk)
        if not solved:
            raise _Unsolved
        return program.positions

    def least_priced_risk(self, price: float, costs: float) -> Floats:
        """The least `risk - price * mean + costs * cost`."""
        linear = self._shift + price * self._means
        quadratic = not linear.any() and not (costs and self._region.cost is not None)

        def excess(guess: float) -> float:
            deviation = self.deviation(self.solve(math.exp(guess) * linear, math.exp(guess) * costs))
            if deviation < RISKLESS * self.unit:
                raise _Unsolved
            return 0.0 if quadratic else guess - math.log(deviation)

        _find_root(excess, math.log(self.deviation(self._program.positions) or self.unit), 1.0)
        return self._program.positions


def _best_ratio(goal: BestRatio, family: _Family, region: Region, means: Floats, start: Floats) -> Floats:
    """Dinkelbach (1967): price the mean at the best ratio so far, until that finds nothing better."""
    positions, price = start, math.inf
    if region.net_mean(means, start) <= goal.rate or not region.holds(start):
        positions = highest_mean(region, means)
    for _ in range(MOST_STEPS):
        risk, excess = family.risk(positions) + goal.offset, region.net_mean(means, positions) - goal.rate
        if risk <= RISKLESS * family.unit or excess <= 0:
            break
        if risk / excess > price * (1 - TOLERANCE):
            return positions
        price = risk / excess
        positions = family.least_priced_risk(price, price)
    raise _Unsolved


def _most_return(goal: MostReturn, family: _Family, region: Region, means: Floats) -> Floats:
    """The highest mean if its risk is within the limit, and else the price of the mean that puts it there."""
    found = [highest_mean(region, means)]
    if family.risk(found[0]) <= goal.limit:
        return found[0]
    if family.risk(family.least_priced_risk(0.0, 0.0)) > goal.limit - 1e-7 * family.unit:
        raise _Unsolved

    def excess(price: float) -> float:
        found[0] = family.least_priced_risk(math.exp(price), math.exp(price))
        # Aimed just inside the limit, so that rounding cannot break it.
        return (family.risk(found[0]) - goal.limit) / family.unit + TOLERANCE

    _find_root(excess, math.log(family.unit / (float(np.ptp(means)) or 1.0)), 10.0)
    return found[0]


def _find_root(rising: Callable[[float], float], guess: float, stride: float) -> None:
    """Call a rising function until it gives zero: secant steps, kept within what is known of the root."""
    low, high, last = -math.inf, math.inf, None
    for number in range(MOST_STEPS):
        value = rising(guess)
        if abs(value) <= TOLERANCE:
            return
        low, high = (low, guess) if value > 0 else (guess, high)
        step = -stride * value
        if last is not None:
            slope = (value - last[1]) / (guess - last[0])
            step = -value / slope if slope > 0 else -math.copysign(math.inf, value)
        last, guess = (guess, value), guess + min(max(step, -2.0), 2.0)
        if math.isfinite(high - low) and (not low < guess < high or number % 8 == 7):
            guess = (low + high) / 2
        if guess == last[0] or abs(guess) > 40:
            break
    raise _Unsolved
