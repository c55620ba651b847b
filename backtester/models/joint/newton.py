"""Newton's method in a box, for two or three parameters.

A refit starts next to its answer and ends in about two steps. scipy's L-BFGS-B, which has to learn the
curvature again each time, needs several times the evaluations, and they are most of a run's time.
"""

from collections.abc import Callable

import numpy as np

from backtester.ground.arrays import Floats

Derivatives = Callable[[Floats], tuple[float, Floats, Floats]]
"""From a point to the value, the gradient, and the negative of the Hessian or an estimate of it."""

_LONGEST_STEP = 1.5
_MOST_STEPS = 100


def climb(
    derivatives: Derivatives, start: Floats, low: Floats, high: Floats, tolerance: float
) -> tuple[Floats, float, bool]:
    """The maximum's place and value, and whether less than `tolerance` was left to gain there."""
    point = np.clip(start, low, high)
    value, gradient, curvature = derivatives(point)
    for _ in range(_MOST_STEPS):
        if not np.isfinite(value + gradient.sum() + curvature.sum()):
            break
        free = ~(((point <= low) & (gradient < 0.0)) | ((point >= high) & (gradient > 0.0)))
        sizes, axes = np.linalg.eigh(curvature[np.ix_(free, free)])
        slopes = gradient[free] @ axes
        # Each axis goes uphill whatever the sign of its curvature, and a flat one does not swamp the others.
        step = np.zeros_like(point)
        step[free] = axes @ (slopes / np.maximum(np.abs(sizes), np.abs(slopes) / _LONGEST_STEP + 1e-300))
        while gradient @ step > 2.0 * tolerance:
            trial = np.clip(point + step, low, high)
            found = derivatives(trial)
            if found[0] > value:
                point, (value, gradient, curvature) = trial, found
                break
            step /= 3.0
        else:
            return point, value, True
    return point, value, False
