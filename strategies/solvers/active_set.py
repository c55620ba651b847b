"""A quadratic program by an active-set method, which needs few steps when it starts near the answer.

    minimise    scale / 2 * |sum(x[j] * columns[assets[j]])|**2 + linear @ x
                + sum(curvature / 2 * (x - start)**2)
    subject to  lower <= x <= upper,  rows @ x = 0

The bounds are kept exactly, by Newton steps in the variables that are off them. The rows are met by the
method of multipliers (Hestenes, 1969), so the start need not satisfy them, and they may repeat each other.
The tolerances are absolute: the caller brings the objective's coefficients near 1.
"""

import numpy as np

from backtester.ground.arrays import Floats, Ints
from backtester.models.compiled import SUMS, inner, kernel

PENALTY = 1e3
# Added to the Hessian's diagonal, which may be singular. It shortens steps, and does not move the optimum.
DAMPING = 1e-8
SLOPE_TOLERANCE = 1e-10
ROW_TOLERANCE = 1e-12
MOST_ROUNDS = 80


@kernel()
def minimise(
    columns: Floats,
    assets: Ints,
    scale: float,
    linear: Floats,
    curvature: Floats,
    lower: Floats,
    upper: Floats,
    rows: Floats,
    x: Floats,
) -> bool:
    """Move `x` to the optimum, and say whether it got there. Variables past `assets` have no column.

    `rows` is transposed: one line for each variable.
    """
    size, count = rows.shape
    start, slopes, step = x.copy(), np.zeros(size), np.zeros(size)
    exposure, residual = np.zeros(columns.shape[1]), np.zeros(count)
    multipliers, prices, by_asset = np.zeros(count), np.zeros(count), np.zeros(len(columns))
    factor, free, is_free = np.empty((size, size)), np.empty(size, np.int64), np.zeros(size, np.bool_)
    known = ready = rounds = 0  # the free variables, and how many of them the factor holds
    for j in range(size):
        if x[j] != 0.0:
            _move(columns, assets, rows, j, x[j], exposure, residual)
        if lower[j] < x[j] < upper[j]:
            free[known], is_free[j] = j, True
            known += 1
    last_miss, boost, settled = np.inf, 1.0, False
    for _ in range(1000 + 20 * size):
        while ready < known:
            _extend(columns, assets, scale, curvature, rows, factor, free, ready)
            ready += 1
        for r in range(count):
            prices[r] = multipliers[r] + PENALTY * residual[r]
        if settled:
            for asset in range(len(columns)):
                by_asset[asset] = _dot(columns[asset], exposure, len(exposure))
        for place in range(size if settled else known):
            j = place if settled else free[place]
            slopes[j] = linear[j] + curvature[j] * (x[j] - start[j]) + _dot(rows[j], prices, count)
            if j < len(assets):
                asset = assets[j]
                slopes[j] += scale * (
                    by_asset[asset] if settled else _dot(columns[asset], exposure, len(exposure))
                )

        if settled:
            settled = False
            unrest, best, pull = _steepest(slopes, curvature, x, lower, upper, is_free)
            if pull > max(SLOPE_TOLERANCE, unrest):
                free[known], is_free[best] = best, True
                _extend(columns, assets, scale, curvature, rows, factor, free, known)
                known = ready = known + 1
            elif unrest <= SLOPE_TOLERANCE:
                miss = 0.0
                for r in range(count):
                    miss = max(miss, abs(residual[r]))
                rounds += 1
                if miss <= ROW_TOLERANCE or rounds > MOST_ROUNDS:
                    _snap(x, lower, upper)
                    return miss <= ROW_TOLERANCE
                # While no variable answers to the multipliers, they move in ever longer strides.
                boost = 2.0 * boost if 0.9 * last_miss < miss < 1.1 * last_miss else 1.0
                last_miss = miss
                for r in range(count):
                    multipliers[r] += boost * PENALTY * residual[r]
                if boost > 1e12:
                    return False
                continue

        _newton(factor, free, known, slopes, step)
        length, blocked = 1.0, -1
        for place in range(known):
            j = free[place]
            room = (upper[j] if step[place] > 0.0 else lower[j]) - x[j]
            if abs(room) < length * abs(step[place]):
                length, blocked = room / step[place], place
        for place in range(known):
            j = free[place]
            moved = min(max(x[j] + length * step[place], lower[j]), upper[j])
            if place == blocked:
                moved = upper[j] if step[place] > 0.0 else lower[j]
            _move(columns, assets, rows, j, moved - x[j], exposure, residual)
            x[j] = moved
        if blocked >= 0:
            is_free[free[blocked]] = False
            _remove(factor, free, known, blocked, step)
            known = ready = known - 1
        settled = blocked < 0
    return False


@inner()
def _snap(x: Floats, lower: Floats, upper: Floats) -> None:
    """Rounding must not leave a trace of an asset, or of a trade."""
    for j in range(len(x)):
        if x[j] - lower[j] < 10 * ROW_TOLERANCE:
            x[j] = lower[j]
        elif upper[j] - x[j] < 10 * ROW_TOLERANCE:
            x[j] = upper[j]


@inner(fastmath=SUMS)
def _dot(one: Floats, other: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += one[i] * other[i]
    return total


@inner()
def _move(
    columns: Floats, assets: Ints, rows: Floats, j: int, change: float, exposure: Floats, residual: Floats
) -> None:
    if j < len(assets):
        column = columns[assets[j]]
        for i in range(len(exposure)):
            exposure[i] += change * column[i]
    for r in range(len(residual)):
        residual[r] += change * rows[j, r]


@inner()
def _steepest(
    slopes: Floats, curvature: Floats, x: Floats, lower: Floats, upper: Floats, is_free: np.ndarray
) -> tuple[float, int, float]:
    """The largest slope of a free variable; the variable pulled hardest off its bound; and that pull."""
    unrest, best, hardest = 0.0, -1, 0.0
    for j in range(len(x)):
        slope = slopes[j] / (1.0 + 1e-4 * curvature[j])  # a high curvature magnifies the rounding of x
        if is_free[j]:
            unrest = max(unrest, abs(slope)) if slope == slope else np.inf
        elif abs(slope) > hardest and (x[j] > lower[j] if slope > 0.0 else x[j] < upper[j]):
            best, hardest = j, abs(slope)
    return unrest, best, hardest


@inner()
def _extend(
    columns: Floats,
    assets: Ints,
    scale: float,
    curvature: Floats,
    rows: Floats,
    factor: Floats,
    free: Ints,
    last: int,
) -> None:
    """Add the line of `free[last]` to the lower Cholesky factor of the free variables' Hessian."""
    j, line = free[last], factor[last]
    for place in range(last + 1):
        i = free[place]
        entry = PENALTY * _dot(rows[i], rows[j], rows.shape[1]) - _dot(factor[place], line, place)
        if max(i, j) < len(assets):
            entry += scale * _dot(columns[assets[i]], columns[assets[j]], columns.shape[1])
        if place < last:
            line[place] = entry / factor[place, place]
        else:
            line[place] = np.sqrt(max(entry, 0.0) + curvature[j] + DAMPING)


@inner()
def _remove(factor: Floats, free: Ints, known: int, gone: int, sines: Floats) -> None:
    """Take a variable's line out of the factor, and rotate the later lines back to a triangle (Givens)."""
    cosines = np.empty(known)
    for place in range(gone, known - 1):
        free[place] = free[place + 1]
        old, new = factor[place + 1], factor[place]
        for i in range(gone):
            new[i] = old[i]
        carried = old[gone]
        for i in range(gone, place):
            new[i] = cosines[i] * carried + sines[i] * old[i + 1]
            carried = cosines[i] * old[i + 1] - sines[i] * carried
        new[place] = np.hypot(carried, old[place + 1])
        cosines[place], sines[place] = carried / new[place], old[place + 1] / new[place]


@inner()
def _newton(factor: Floats, free: Ints, known: int, slopes: Floats, step: Floats) -> None:
    for place in range(known):
        step[place] = (-slopes[free[place]] - _dot(factor[place], step, place)) / factor[place, place]
    for place in range(known - 1, -1, -1):
        line, share = factor[place], step[place] / factor[place, place]
        step[place] = share
        for i in range(place):
            step[i] -= share * line[i]
