"""The weighted likelihood of one shock, given alpha, and its maximum."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.compiled import kernel
from backtester.models.factor.ascent import Optimum, ascend
from backtester.models.factor.density import log_density_and_slopes, tabulate
from backtester.models.factor.regressions import Regression
from backtester.models.factor.stable import NORMAL, SKEW_LIMIT, mean_absolute

TOLERANCE = 1e-7
START_UP_DAYS = 50
# The GARCH alpha and beta of a typical daily recursion, a short-lived one, and one that barely reacts.
DYNAMIC_STARTS = ((0.07, 0.9), (0.15, 0.4), (0.01, 0.985))
# While a factor's mean is searched for, the corner of |residual| is rounded over this share of its mean size.
ROUNDING = 1e-3


@dataclass(frozen=True, eq=False)
class Equation:
    """One series' estimates. Its shock's scale is `level + reaction * |last shock| + memory * last scale`.

    These are the omega, alpha and beta of an absolute-value GARCH(1,1). Here `alpha` names the tail index.
    """

    parents: tuple[str, ...]
    coefficients: Floats
    """The intercept, then a loading on each parent."""
    level: float
    reaction: float = 0.0
    memory: float = 0.0
    skew: float = 0.0
    loglik: float = math.nan
    converged: bool = True


class ShockLikelihood:
    """Works on residuals of mean size one, so that nothing depends on their units.

    A point holds the scale's parameters (the log of a constant one, or else level, reaction and memory), the
    skew if it is free, and under joint estimation the move from least squares along the regression's basis.
    """

    def __init__(
        self, regression: Regression, parents: tuple[str, ...], *, dynamic: bool, skewed: bool, joint: bool
    ) -> None:
        self.regression, self._parents = regression, parents
        self._dynamic, self._skewed, self._joint = dynamic, skewed, joint
        self._residuals = regression.residuals / regression.size
        self._start_up = start_up(self._residuals)
        self._days = float(regression.weights.sum())
        box = [(1e-4, 10.0), (0.0, 1.0), (0.0, 0.999)] if dynamic else [(-12.0, 12.0)]
        box += [(-SKEW_LIMIT, SKEW_LIMIT)] * skewed
        self._first_move = len(box)
        box += [(-np.inf, np.inf)] * (len(regression.basis) * joint)
        lower, upper = np.array(box).T
        self._box = lower, upper

    def starts(self, alpha: float, last: Equation | None) -> list[Floats]:
        """The last refit's estimates. A recursion can have several local optima, so it gets more starts."""
        scale = 1.0 / mean_absolute(alpha)
        guesses = [[math.log(scale)]]
        if self._dynamic:
            guesses = [
                [scale * (1 - react - memory), scale * react, memory] for react, memory in DYNAMIC_STARTS
            ]
        points = [np.pad(guess, (0, len(self._box[0]) - len(guess))) for guess in guesses]
        if last is None or last.parents != self._parents or last.level == 0.0:
            return points
        return [self._point_of(last), *(points if self._dynamic else [])]

    def maximise(self, alpha: float, start: Floats, curvature: Floats | None = None) -> tuple[Optimum, float]:
        """The nearest optimum, and the log-likelihood's slope in alpha there."""
        slopes = {}

        def objective(point: Floats) -> tuple[float, Floats]:
            value, gradient, slopes[point.tobytes()] = self.evaluate(point, alpha)
            return value, gradient

        optimum = ascend(objective, start, self._box, TOLERANCE, curvature)
        return optimum, slopes[optimum.point.tobytes()]

    def evaluate(self, point: Floats, alpha: float) -> tuple[float, Floats, float]:
        """The log-likelihood in the returns' own units, its gradient, and its slope in alpha."""
        regression, first_move = self.regression, self._first_move
        weights = regression.weights
        residuals = (
            self._residuals - point[first_move:] @ regression.basis if self._joint else self._residuals
        )
        skew = float(point[first_move - 1]) if self._skewed else 0.0
        if self._dynamic:
            sizes = np.hypot(residuals, ROUNDING) if self._joint else np.abs(residuals)
            scales = scale_path(sizes, self._start_up, point[0], point[1], point[2])[:-1]
            jacobian = weights @ np.log(scales)
        else:
            scales, jacobian = np.exp(point[:1]), self._days * point[0]
        shocks = residuals / scales
        rows = log_density_and_slopes(shocks, alpha, skew, _table(alpha, skew))
        value, _, by_alpha, by_skew = rows @ weights
        by_shock = weights * rows[1]
        gradient = np.empty(len(point))
        if self._dynamic:
            by_scale = _carried_back(-(by_shock * shocks + weights) / scales, point[2])
            first = by_scale[0] * np.array([1.0, self._start_up, self._start_up / mean_absolute(NORMAL)])
            later = by_scale[1:]
            gradient[:3] = first + np.array([later.sum(), later @ sizes[:-1], later @ scales[:-1]])
        else:
            gradient[0] = -(by_shock @ shocks) - self._days
        if self._skewed:
            gradient[first_move - 1] = by_skew
        if self._joint:
            by_residual = by_shock / scales
            if self._dynamic:
                by_residual[:-1] += point[1] * later * (residuals / sizes)[:-1]
            gradient[first_move:] = -(regression.basis @ by_residual)
        return float(value - jacobian) - self._days * math.log(regression.size), gradient, float(by_alpha)

    def equation(self, optimum: Optimum) -> Equation:
        regression, point = self.regression, optimum.point
        coefficients = regression.coefficients
        if self._joint:
            coefficients = (
                coefficients + regression.size * regression.to_coefficients @ point[self._first_move :]
            )
        level, reaction, memory = point[:3].tolist() if self._dynamic else (math.exp(point[0]), 0.0, 0.0)
        skew = float(point[self._first_move - 1]) if self._skewed else 0.0
        return Equation(
            self._parents, coefficients, level * regression.size, reaction, memory, skew, optimum.value
        )

    def _point_of(self, last: Equation) -> Floats:
        regression = self.regression
        level = last.level / regression.size
        point = [level, last.reaction, last.memory] if self._dynamic else [math.log(level)]
        point += [last.skew] * self._skewed
        if self._joint:
            move = (last.coefficients - regression.coefficients) / regression.size
            point += np.linalg.lstsq(regression.to_coefficients, move)[0].tolist()
        return np.array(point)


def start_up(residuals: Floats) -> float:
    """The size that is assumed for the shock on the day before the first."""
    return float(np.abs(residuals[:START_UP_DAYS]).mean())


@kernel()
def scale_path(sizes: Floats, before: float, level: float, reaction: float, memory: float) -> Floats:
    """Each day's scale from the absolute shocks before it, and last of all tomorrow's (equation 4)."""
    scales = np.empty(len(sizes) + 1)
    scale = scales[0] = level + reaction * before + memory * before * (0.5 * math.sqrt(math.pi))
    for day in range(len(sizes)):
        scale = scales[day + 1] = level + reaction * sizes[day] + memory * scale
    return scales


@kernel()
def _carried_back(slopes: Floats, memory: float) -> Floats:
    """Add, in place, to the slope in each day's scale its effect through all later scales."""
    for day in range(len(slopes) - 2, -1, -1):
        slopes[day] += memory * slopes[day + 1]
    return slopes


@lru_cache(maxsize=8)
def _table(alpha: float, skew: float) -> Floats:
    return tabulate(alpha, skew)
