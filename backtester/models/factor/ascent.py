"""A quasi-Newton search in a box, for a few parameters that are all of order one.

A refit starts next to its answer, and is repeated for each alpha tried. So the curvature is measured once and
handed from one search to the next, which scipy's bounded optimisers do not allow.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from backtester.ground.arrays import Floats

Objective = Callable[[Floats], tuple[float, Floats]]
"""From a point to the value and its gradient."""

MOST_STEPS = 200
LONGEST_STEP = 0.5
DIFFERENCE = 1e-5


class Optimum(NamedTuple):
    point: Floats
    value: float
    curvature: Floats | None
    converged: bool


def ascend(
    objective: Objective,
    start: Floats,
    box: tuple[Floats, Floats],
    tolerance: float,
    curvature: Floats | None = None,
) -> Optimum:
    """Climb until a step promises less than `tolerance`. `curvature` estimates minus the Hessian."""
    lower, upper = box
    point = np.clip(start, lower, upper)
    value, gradient = objective(point)
    for _ in range(MOST_STEPS):
        measured = curvature is None
        if curvature is None:
            curvature = _measure(objective, point, gradient, upper)
        if not np.isfinite(value + gradient.sum() + curvature.sum()):
            break
        step = _best_step(gradient, curvature, lower - point, upper - point)
        if gradient @ step <= tolerance:
            return Optimum(point, value, curvature, True)
        step *= min(1.0, LONGEST_STEP / np.abs(step).max())
        for _ in range(20 if measured else 2):
            trial = np.clip(point + step, lower, upper)
            new_value, new_gradient = objective(trial)
            if new_value > value:
                curvature = _updated(curvature, step, gradient - new_gradient)
                point, value, gradient = trial, new_value, new_gradient
                break
            step /= 4.0
        else:
            if measured:
                break
            curvature = None
    return Optimum(point, value, None, False)


def _measure(objective: Objective, point: Floats, gradient: Floats, upper: Floats) -> Floats:
    """Minus the Hessian by differences, made positive definite so that every step goes uphill."""
    steps = np.where(point + DIFFERENCE > upper, -DIFFERENCE, DIFFERENCE)
    rows = np.array([gradient - objective(point + step)[1] for step in np.diag(steps)]) / steps[:, np.newaxis]
    if not np.isfinite(rows).all():
        return rows
    sizes, axes = np.linalg.eigh(0.5 * (rows + rows.T))
    return (axes * np.maximum(np.abs(sizes), 1e-10 * np.abs(sizes).max() + 1e-6)) @ axes.T


def _updated(curvature: Floats, step: Floats, fall: Floats) -> Floats | None:
    """The BFGS update, or None if the fall in the gradient is so unlike the estimate that it is of no use."""
    expected = curvature @ step
    if not 0.1 < (fall @ step) / (expected @ step) < 10.0:
        return None
    return curvature + np.outer(fall, fall) / (fall @ step) - np.outer(expected, expected) / (expected @ step)


def _best_step(gradient: Floats, curvature: Floats, least: Floats, most: Floats) -> Floats:
    """Head for the quadratic's optimum, and carry on along each wall that is met."""
    step = np.zeros(len(gradient))
    free = np.where(gradient > 0.0, most, -least) > 1e-12
    while free.any():
        way = np.zeros(len(step))
        way[free] = np.linalg.solve(curvature[free][:, free], (gradient - curvature @ step)[free])
        room = np.where(way > 0.0, most, least) - step
        shares = np.divide(room, way, out=np.full(len(way), np.inf), where=way != 0.0)
        wall = shares.argmin()
        if shares[wall] >= 1.0:
            return step + way
        step += shares[wall] * way
        free[wall] = False
    return step
