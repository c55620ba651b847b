"""The compiled searches: from one start, from several, and along a row of similar series.

A solution is a small table. Its first row has the figures named below, its second the point, and the rest
the curvature that the search has learnt, which makes the next one from there short.
"""

import math

import numpy as np
from numba import float64, int64

from backtester.ground.arrays import Floats, Ints
from backtester.models.compiled import call, inner, kernel
from backtester.models.quasi_newton import bounded_step, update_curvature
from backtester.models.univariate.likelihood import (
    BEGIN,
    IMPROVE,
    OBJECTIVE,
    TOMORROW,
    WEIGHTS,
    load,
    workspace,
)
from backtester.models.univariate.settings import FEWEST_TO_SEARCH

FIGURES, POINT, CURVATURE = range(3)
VALUE, VARIANCE, CONVERGED, EVALUATIONS, TOTAL_WEIGHT = range(5)
CENTRE, SCALE, STALE_DAYS, ZERO_DAYS, LOPSIDED, FIGURE_COUNT = range(5, 11)
# The rows of a `box`.
LOWER, UPPER, SPREAD = range(3)

MOST_STEPS = 400
# With this many days' weight, a likelihood's local optima rise and fall slowly.
WELL_DETERMINED = 1000
# The rest are in units of log-likelihood. Points this near, by the curvature, are on the same optimum.
SAME_OPTIMUM, HARDLY_MOVED = 0.03, 0.1
# A search from afar pauses at this predicted gain, and goes on only if it is within reach of the best.
ROUGH, REACH = 1e-3, 0.3
# No step helps at a kink, or where rounding hides the gain. It is an optimum if the promise was less.
STUCK = 0.01

_TABLE = float64[:, ::1]
IMPROVE_TYPES = (int64[::1], _TABLE, _TABLE, int64, float64, _TABLE, _TABLE, _TABLE)
BEGIN_TYPES = (int64[::1], float64[::1], float64[::1], _TABLE, _TABLE)


def scratch_space(
    days: int, size: int, found: Floats, regressors: Floats | None = None
) -> tuple[Floats, Floats, Floats]:
    """The last arguments of a search: its `work`, two `trials` like a row of `found`, and `spare` vectors."""
    work = workspace(days, regressors)
    return work, np.zeros((2, CURVATURE + size, found.shape[2])), np.empty((size + 8, size))


@inner(allocates=False)
def _copy(source: Floats, target: Floats) -> None:
    for i in range(POINT, len(source)):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@inner(allocates=False)
def _distance(solution: Floats, point: Floats, size: int) -> float:
    total = 0.0
    for i in range(size):
        for j in range(size):
            gaps = (point[i] - solution[POINT, i]) * (point[j] - solution[POINT, j])
            total += 0.5 * gaps * solution[CURVATURE + i, j]
    return total


@inner(allocates=False)
def _forget_curvature(box: Floats, total_weight: float, solution: Floats) -> None:
    for i in range(box.shape[1]):
        spread = box[SPREAD, i]
        for j in range(box.shape[1]):
            solution[CURVATURE + i, j] = 0.01 * total_weight / (spread * spread) if i == j else 0.0


@kernel(allocates=False)
def improve(
    plan: Ints,
    box: Floats,
    work: Floats,
    days: int,
    tolerance: float,
    trial: Floats,
    best: Floats,
    spare: Floats,
) -> float:
    """Descend from `trial`, put the result in `best` if it is better, and return the value reached.

    The searches call it by address, which spares compiling a copy of it for each call.
    """
    size = box.shape[1]
    x, curvature, figures = trial[POINT][:size], trial[CURVATURE:], best[FIGURES]
    gradient, step, ahead, change, scratch = spare[0], spare[1], spare[2], spare[3], spare[4]
    for i in range(size):
        x[i] = min(max(x[i], box[LOWER, i]), box[UPPER, i])
    value = call(plan[OBJECTIVE], (plan, work, days, x, gradient, True))
    variance = work[TOMORROW, 0]
    figures[EVALUATIONS] += 1
    converged, restarts = False, 0
    # With hardly a day that is not stale, the start is a better guess than the optimum.
    hopeless = figures[STALE_DAYS] > max(0, days - FEWEST_TO_SEARCH)
    for _ in range(0 if hopeless or value == math.inf else MOST_STEPS):
        fall = bounded_step(curvature, gradient, x, box[LOWER], box[UPPER], step, spare[5:])
        if fall < tolerance:
            converged = True
            break
        if value > figures[VALUE] and (
            (fall < ROUGH and value > figures[VALUE] + REACH)
            or (value < figures[VALUE] + REACH and _distance(best, x, size) < SAME_OPTIMUM)
        ):
            return value
        slope, share, moved = 0.0, 1.0, False
        for i in range(size):
            slope += gradient[i] * step[i]
        while not moved and -share * slope > 0.1 * tolerance and share > 1e-12:
            for i in range(size):
                ahead[i] = min(max(x[i] + share * step[i], box[LOWER, i]), box[UPPER, i])
            new_value = call(plan[OBJECTIVE], (plan, work, days, ahead, change, False))
            figures[EVALUATIONS] += 1
            moved = new_value <= value + 1e-4 * share * slope
            if moved:
                value, variance = new_value, work[TOMORROW, 0]
            else:
                share *= max(0.1, 0.5 * share * slope / (share * slope + value - new_value))
        if moved:
            for i in range(size):
                step[i], x[i] = ahead[i] - x[i], ahead[i]
                change[i], gradient[i] = change[i] - gradient[i], change[i]
            update_curvature(curvature, step, change, scratch)
        elif fall < STUCK or restarts == 2:
            converged = fall < STUCK
            break
        else:
            restarts += 1
            _forget_curvature(box, figures[TOTAL_WEIGHT], trial)
    if value < figures[VALUE] - tolerance:
        figures[VALUE], figures[VARIANCE], figures[CONVERGED] = value, variance, converged
        _copy(trial, best)
    return value


@kernel(allocates=False)
def begin(plan: Ints, series: Floats, weights: Floats, work: Floats, solution: Floats) -> float:
    """Load a series, and return its scale, which is 0 unless it varies. It is called by address."""
    loaded, figures = load(plan, series, weights, work), solution[FIGURES]
    figures[CENTRE], figures[SCALE], figures[STALE_DAYS] = loaded.centre, loaded.scale, loaded.stale_days
    figures[ZERO_DAYS], figures[LOPSIDED] = loaded.zero_days, loaded.lopsided
    figures[TOTAL_WEIGHT] = _total(work[WEIGHTS][: len(weights)])
    return loaded.scale


@inner(fastmath={"reassoc"}, allocates=False)
def _total(values: Floats) -> float:
    total = 0.0
    for t in range(len(values)):
        total += values[t]
    return total


@kernel(allocates=False)
def search_each(
    plan: Ints,
    box: Floats,
    tolerance: float,
    series: Floats,
    weights: Floats,
    starts: Floats,
    probe: int,
    found: Floats,
    work: Floats,
    trials: Floats,
    spare: Floats,
) -> None:
    """Fit each row of `series` from the point in its row of `found`, unless NaN, and from every start.

    Unless `probe` is negative, a well-determined fit that hardly moves gets only that start, if it exists.
    """
    size, days = box.shape[1], len(weights)
    trial, before = trials[0], trials[1]
    for row in range(len(series)):
        best, settled = found[row], False
        if not call(plan[BEGIN], (plan, series[row], weights, work, best)) > 0.0:
            continue
        if not math.isnan(best[POINT, 0]):
            _copy(best, trial)
            _copy(best, before)
            call(plan[IMPROVE], (plan, box, work, days, tolerance, trial, best, spare))
            settled = probe >= 0 and best[FIGURES, TOTAL_WEIGHT] >= WELL_DETERMINED
            settled = settled and _distance(before, best[POINT], size) < HARDLY_MOVED
        for start in range(len(starts)):
            if not settled or start == probe or best[FIGURES, VALUE] == math.inf:
                for i in range(size):
                    trial[POINT, i] = starts[start, i]
                _forget_curvature(box, best[FIGURES, TOTAL_WEIGHT], trial)
                call(plan[IMPROVE], (plan, box, work, days, tolerance, trial, best, spare))


@kernel(allocates=False)
def search_along(
    plan: Ints,
    box: Floats,
    tolerance: float,
    series: Floats,
    weights: Floats,
    old: Floats,
    found: Floats,
    work: Floats,
    trials: Floats,
    spare: Floats,
) -> None:
    """Fit similar series whose first and last are solved, passing each optimum on for as long as it wins.

    `old` has the last refit's solutions, or NaN. A row that is solved already can only improve.
    """
    size, days, rows = box.shape[1], len(weights), len(series)
    trial = trials[0]
    for visit in range(1, 2 * rows - 1):
        row = visit if visit < rows else 2 * rows - 2 - visit
        source = row - 1 if visit < rows else row + 1
        best, neighbour = found[row], found[source]
        solved = best[FIGURES, VALUE] < math.inf
        if solved and _distance(neighbour, best[POINT], size) < SAME_OPTIMUM:
            continue
        if not call(plan[BEGIN], (plan, series[row], weights, work, best)) > 0.0:
            continue
        followed = False
        if neighbour[FIGURES, VALUE] < math.inf:
            _copy(neighbour, trial)
            followed = _distance(old[source], old[row, POINT], size) < SAME_OPTIMUM
            # Along one optimum the solutions lie on a smooth curve, which the two before this row give.
            if not solved and row > 1 and _distance(neighbour, found[row - 2, POINT], size) < SAME_OPTIMUM:
                for i in range(size):
                    trial[POINT, i] += neighbour[POINT, i] - found[row - 2, POINT, i]
            call(plan[IMPROVE], (plan, box, work, days, tolerance, trial, best, spare))
        if not solved and not followed and not math.isnan(old[row, POINT, 0]):
            _copy(old[row], trial)
            call(plan[IMPROVE], (plan, box, work, days, tolerance, trial, best, spare))
