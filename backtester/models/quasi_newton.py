"""The steps of a bounded quasi-Newton method for a handful of parameters, for use inside kernels."""

import math

from backtester.ground.arrays import Floats
from backtester.models.compiled import inner


@inner(allocates=False)
def bounded_step(
    curvature: Floats,
    gradient: Floats,
    point: Floats,
    lower: Floats,
    upper: Floats,
    step: Floats,
    work: Floats,
) -> float:
    """Write the `step` that minimises the quadratic model within the bounds, and return the fall it predicts.

    This is the primal active-set method (Nocedal and Wright, 2006, section 16.5). The result is NaN if
    `curvature` is not positive definite. `work` is scratch space, with three more rows than columns.
    """
    size = len(point)
    slope, move, held = work[size], work[size + 1], work[size + 2]
    for i in range(size):
        step[i], slope[i] = 0.0, gradient[i]
        pushed_out = point[i] <= lower[i] if gradient[i] > 0.0 else point[i] >= upper[i]
        held[i] = 1.0 if pushed_out else 0.0
    for _ in range(4 * size):
        if not _newton_move(curvature, slope, held, work, move):
            return math.nan
        share, blocked = 1.0, -1
        for i in range(size):
            if move[i] != 0.0:
                reach = ((upper[i] if move[i] > 0.0 else lower[i]) - point[i] - step[i]) / move[i]
                if reach < share:
                    share, blocked = reach, i
        for i in range(size):
            step[i] += share * move[i]
            for j in range(size):
                slope[j] += share * move[i] * curvature[i, j]
        if blocked >= 0:
            held[blocked] = 1.0
            continue
        freed, best = -1, 1e-14
        for i in range(size):
            inwards = (slope[i] < 0.0) == (point[i] + step[i] < 0.5 * (lower[i] + upper[i]))
            if held[i] and inwards and slope[i] * slope[i] > best * curvature[i, i]:
                freed, best = i, slope[i] * slope[i] / curvature[i, i]
        if freed < 0:
            break
        held[freed] = 0.0
    fall = 0.0
    for i in range(size):
        fall -= 0.5 * (gradient[i] + slope[i]) * step[i]
    return fall


@inner(allocates=False)
def _newton_move(curvature: Floats, slope: Floats, held: Floats, factor: Floats, move: Floats) -> bool:
    """Solve `curvature @ move = -slope` by Cholesky's method, in the coordinates that are not held."""
    size = len(slope)
    for i in range(size):
        total = 0.0 if held[i] else -slope[i]
        for j in range(i + 1):
            entry = (1.0 if i == j else 0.0) if held[i] or held[j] else curvature[i, j]
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = entry * factor[j, j]
                total -= factor[i, j] * move[j]
            elif entry > 0.0:
                factor[i, i] = 1.0 / math.sqrt(entry)
            else:
                return False
        move[i] = total * factor[i, i]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            move[i] -= factor[j, i] * move[j]
        move[i] *= factor[i, i]
    return True


@inner(allocates=False)
def update_curvature(curvature: Floats, step: Floats, change: Floats, expected: Floats) -> None:
    """The BFGS update for a `step` that changed the gradient by `change`. `expected` is scratch space.

    Powell's damping keeps the curvature positive definite where the function is not convex.
    """
    size = len(step)
    modelled = found = 0.0
    for i in range(size):
        expected[i] = 0.0
        for j in range(size):
            expected[i] += curvature[i, j] * step[j]
        modelled += expected[i] * step[i]
        found += change[i] * step[i]
    if not modelled > 0.0:
        return
    if found < 0.2 * modelled:
        trust = 0.8 * modelled / (modelled - found)
        found = 0.2 * modelled
        for i in range(size):
            change[i] = trust * change[i] + (1.0 - trust) * expected[i]
    for i in range(size):
        for j in range(size):
            curvature[i, j] += change[i] * change[j] / found - expected[i] * expected[j] / modelled
