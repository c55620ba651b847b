"""The weighted log-likelihood of one series and its gradient, for any volatility and any distribution.

The volatility's and the distribution's kernels are reached by address, so this file is compiled once for all
models. A point of the search holds the mean's coordinates, then the volatility's, then the distribution's.
"""

import math
import threading
from typing import NamedTuple

import numpy as np
from numba import boolean, float64, int64

from backtester.ground.arrays import Floats, Ints
from backtester.models.compiled import SUMS, call, inner, kernel
from backtester.models.volatility.base import SCRATCH_ROWS, Path

# A `plan` describes a model to the kernels: six addresses, two counts and two flags.
FORWARD, BACKWARD, SCORE, OBJECTIVE, BEGIN, IMPROVE = range(6)
MEAN_TERMS, VOLATILITY_TERMS, CENTRED, SKIPS_STALE = range(6, 10)
# The rows of a workspace. The volatility's scratch rows follow them.
RETURNS, WEIGHTS, SHOCKS, LOG_STD, INVERSE_STD, SLOPES, BY_SHOCK, TOMORROW, SCRATCH = range(9)
# This many zero returns in a row are a halt or a stale price, and say nothing of the variance.
STALE_RUN = 10

OBJECTIVE_TYPES = (int64[::1], float64[:, ::1], int64, float64[::1], float64[::1], boolean)


class Loaded(NamedTuple):
    """A workspace holds (returns - centre) / scale. A constant series has a scale of 0."""

    centre: float
    scale: float
    stale_days: int
    zero_days: float
    """Those with a return of zero that are not stale."""
    lopsided: bool
    """Whether one day makes a third of the variance."""


_kept = threading.local()


def workspace(days: int, regressors: Floats | None = None) -> Floats:
    """Rows that start on cache lines, which wide loads and stores need for their full speed.

    A thread keeps its widest one, since making it would add a tenth to a warm refit. The last days of
    `regressors`, which has a row for each, follow the scratch rows.
    """
    rows = SCRATCH + SCRATCH_ROWS + (0 if regressors is None else len(regressors))
    if getattr(_kept, "width", 0) <= days or len(_kept.rows) < rows:
        width = 8 * ((days // 6 + 8) | 1)
        size = rows * width
        memory = np.empty(size + 8)
        first = 8 - memory.ctypes.data // 8 % 8
        _kept.width, _kept.rows = width, memory[first : first + size].reshape(rows, width)
    if regressors is not None:
        _kept.rows[SCRATCH + SCRATCH_ROWS : rows, :days] = regressors[:, -days:]
    return _kept.rows


@inner(fastmath=SUMS, allocates=False)
def load(plan: Ints, series: Floats, weights: Floats, work: Floats) -> Loaded:
    """Standardise the last `len(weights)` days of a series, so that no fit depends on its units."""
    centre = 0.0
    if plan[CENTRED]:
        for t in range(len(series)):
            centre += series[t]
        centre /= len(series)
    days = len(weights)
    latest = series[len(series) - days :]
    total = squares = zeros = giants = 0.0
    for t in range(days):
        work[WEIGHTS, t] = weights[t]
        total += weights[t]
        gap = latest[t] - centre
        squares += weights[t] * (gap * gap)
    scale = math.sqrt(squares / total)
    # A steady yield differs from its mean only by the rounding of its prices.
    if not scale > 1e-9 * abs(centre):
        return Loaded(centre, 0.0, 0, 0.0, False)
    for t in range(days):
        gap = latest[t] - centre
        work[RETURNS, t] = work[SHOCKS, t] = gap / scale
        zeros += 1.0 if latest[t] == 0.0 else 0.0
        giants += 1.0 if 3.0 * weights[t] * (gap * gap) > squares else 0.0
    stale = _skip_stale(latest, work) if plan[SKIPS_STALE] and zeros >= STALE_RUN else 0
    return Loaded(centre, scale if stale < days else 0.0, stale, zeros - stale, giants > 0.0)


@inner(allocates=False)
def _skip_stale(series: Floats, work: Floats) -> int:
    """Take the weight off long runs of zeros, and give the recursion shocks of an ordinary size for them."""
    run = stale = 0
    for t in range(len(series) + 1):
        if t < len(series) and series[t] == 0.0:
            run += 1
            continue
        if run >= STALE_RUN:
            stale += run
            for day in range(t - run, t):
                work[WEIGHTS, day] = 0.0
        run = 0
    total = squares = 0.0
    for t in range(len(series) if stale else 0):
        total += work[WEIGHTS, t]
        squares += work[WEIGHTS, t] * (work[RETURNS, t] * work[RETURNS, t])
    for t in range(len(series) if total else 0):
        if work[WEIGHTS, t] == 0.0 and series[t] == 0.0:
            work[RETURNS, t] = work[SHOCKS, t] = math.sqrt(squares / total) * (1 - 2 * (t % 2))
    return stale


@kernel(fastmath=SUMS, allocates=False)
def objective(plan: Ints, work: Floats, days: int, x: Floats, gradient: Floats, fresh: bool) -> float:
    """Minus the log-likelihood of the loaded series. It is called by address, so that it is compiled once.

    It writes the gradient, and leaves tomorrow's variance in `work[TOMORROW, 0]`.
    """
    terms = plan[MEAN_TERMS]
    split = terms + plan[VOLATILITY_TERMS]
    returns, weights, shocks = work[RETURNS], work[WEIGHTS][:days], work[SHOCKS][:days]
    log_std, inverse_std = work[LOG_STD][:days], work[INVERSE_STD][:days]
    slopes, by_z = work[SLOPES][:days], work[BY_SHOCK][:days]
    if terms:
        intercept, phi = x[0], (x[1] if terms > 1 else 0.0)
        shocks[0] = returns[0] - intercept
        for t in range(days - 1):
            shocks[t + 1] = returns[t + 1] - intercept - phi * returns[t]
    by_shock = by_z[: days if terms else 0]
    path = Path(shocks, log_std, inverse_std, slopes, by_shock, work[SCRATCH:], fresh or terms > 0)
    work[TOMORROW, 0] = variance = call(plan[FORWARD], (x[terms:split], path))
    # `slopes` holds the standardised shocks until the distribution has seen them.
    value = 0.0
    for t in range(days):
        slopes[t] = shocks[t] * inverse_std[t]
        value += weights[t] * log_std[t]
    value -= call(plan[SCORE], (x[split:], slopes, weights, by_z, gradient[split:]))
    for t in range(days):
        slopes[t] = -weights[t] - by_z[t] * slopes[t]
    for t in range(len(by_shock)):
        by_shock[t] *= inverse_std[t]
    call(plan[BACKWARD], (x[terms:split], path, gradient[terms:split]))
    if terms:
        by_intercept, by_phi = -by_shock[0], 0.0
        for t in range(days - 1):
            by_intercept -= by_shock[t + 1]
            by_phi -= by_shock[t + 1] * returns[t]
        gradient[terms - 1] = by_phi
        gradient[0] = by_intercept
    check = value + variance
    for i in range(len(x)):
        gradient[i] = -gradient[i]
        check += gradient[i]
    return value if abs(check) < math.inf else math.inf


@kernel(allocates=False)
def evaluate(
    plan: Ints,
    series: Floats,
    weights: Floats,
    points: Floats,
    values: Floats,
    gradients: Floats,
    paths: Floats,
    work: Floats,
    spare: Floats,
) -> None:
    """Write `objective` at each row of `points`, for the matching row of `series` or for its only one.

    `paths[row]` gets each day's deviation in the series' units, then its weight in the likelihood.
    `spare` is a solution that may be overwritten.
    """
    days = len(weights)
    for row in range(len(points)):
        scale = call(plan[BEGIN], (plan, series[row % len(series)], weights, work, spare))
        values[row] = (
            call(plan[OBJECTIVE], (plan, work, days, points[row], gradients[row], True)) if scale else 0.0
        )
        for t in range(days if len(paths) else 0):
            paths[row, 0, t] = scale / work[INVERSE_STD, t] if scale else 0.0
            paths[row, 1, t] = work[WEIGHTS, t]


@kernel()
def score_last(plan: Ints, standardised: Floats, count: int, x: Floats, work: Floats) -> float:
    """The plain log-likelihood of the last `count` days of a series that is standardised already."""
    days = len(standardised)
    for t in range(days):
        work[RETURNS, t] = work[SHOCKS, t] = standardised[t]
        work[WEIGHTS, t] = 1.0 if t >= days - count else 0.0
    return -call(plan[OBJECTIVE], (plan, work, days, x, np.empty(len(x)), True))


@kernel()
def log_densities(plan: Ints, z: Floats, points: Floats) -> Floats:
    """The distribution's log density at each entry of `z`, with the shape in the matching row of `points`."""
    found, spare = np.empty(z.shape), np.empty((3, points.shape[1] + 1))
    spare[0, 0] = 1.0
    for row in range(len(z)):
        shape = points[row][plan[MEAN_TERMS] + plan[VOLATILITY_TERMS] :]
        for t in range(z.shape[1]):
            found[row, t] = call(plan[SCORE], (shape, z[row][t : t + 1], spare[0], spare[1], spare[2]))
    return found
