"""Risk parity where the risk is a standard deviation less a linear term, and no limit binds.

The minimum of `risk(y) - budgets @ log(y)` has y[i] * d risk / d y[i] = budgets[i] (Roncalli, 2013).
"""

import math

import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.forecast import NormRisk

MOST_STEPS = 50


def rough_parity(budgets: Floats, covariance: Floats | None) -> Floats:
    """Each budget over its asset's standard deviation: a start for any solver."""
    variances = np.ones(len(budgets)) if covariance is None else np.diagonal(covariance)
    if not 0 < variances.max() < math.inf:
        return budgets
    weights = budgets / np.sqrt(np.maximum(variances, 1e-16 * variances.max()))
    return weights / weights.sum()


def solve_parity(budgets: Floats, form: NormRisk, start: Floats) -> Floats | None:
    """The weights by Newton's method, or None if that fails, as it does where some mix has no risk."""
    if form.power != 2:
        return None
    held = np.flatnonzero(budgets)
    matrix, shift, shares, y = form.matrix[:, held], form.shift[held], budgets[held], start[held]
    covariance = matrix.T @ matrix
    if not (risk := math.sqrt(max(float(y @ covariance @ y), 0.0)) - shift @ y) > 0:
        return None
    y = y / risk
    for _ in range(MOST_STEPS):
        deviation = math.sqrt(max(float(y @ covariance @ y), 1e-300))
        along = y * (covariance @ y) / deviation
        errors = along - y * shift - shares
        if np.abs(errors / shares).max() < 1e-10:
            weights = np.zeros(len(budgets))
            weights[held] = y / y.sum()
            return weights
        # In relative changes of y, which keeps the system well scaled and a short step positive.
        hessian = (covariance * np.outer(y, y) - np.outer(along, along)) / deviation + np.diag(shares)
        try:
            step = -np.linalg.solve(hessian, errors)
        except np.linalg.LinAlgError:
            break
        y = y * (1 + step / max(1.0, -2 * step.min(), step.max() / 2))
    return None
