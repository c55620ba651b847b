"""Each position's part of a VaR and an ES: its size times the risk's slope in it (Tasche, 1999).

By Euler's theorem the parts add up to the whole. Every function returns two rows, for VaR and for ES.
"""

import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.forecast import Forecast, ScenarioRisk

# A position is moved by this share of itself. A refit is only as exact as its search, so it needs more.
STEP, STEP_WITH_REFITS = 1e-4, 0.02
FEWEST_NEIGHBOURS = 50


def of_one_bar(forecast: Forecast, weights: Floats, confidence: float, ragged: bool) -> Floats:
    """`ragged` says that the VaR is a single past day's loss, though the model lists no scenarios."""
    if not forecast.log_returns:
        found = [forecast.risk_gradient(measure, confidence, weights) for measure in ("var", "es")]
        if found[0] is not None and found[1] is not None:
            return weights * np.array([found[0][1], found[1][1]])
    if isinstance(form := forecast.risk_form("es", confidence), ScenarioRisk):
        returns = np.expm1(form.returns) if forecast.log_returns else form.returns
        return of_scenarios(returns * weights, form.probabilities, confidence)
    return _by_differences(forecast, weights, confidence, ragged)


def of_scenarios(profits: Floats, probabilities: Floats, confidence: float) -> Floats:
    """`profits` are scenarios by positions.

    A part of ES is the position's mean loss in the book's tail. A part of VaR is its mean loss given that the
    book loses its VaR, from a local regression on the book's loss, since one scenario alone is mostly noise.
    """
    order = np.argsort(profits.sum(axis=1), kind="stable")
    losses, chances, tail = -profits[order], probabilities[order], 1.0 - confidence
    book, below = losses.sum(axis=1), np.cumsum(chances)
    es = np.clip(tail - (below - chances), 0.0, chances) @ losses / tail
    at = min(int(np.searchsorted(below, tail - 1e-12)), len(book) - 1)
    reach = max(2.0 * tail, FEWEST_NEIGHBOURS * float(chances @ chances))
    near = chances * np.maximum(1.0 - np.abs(below - below[at]) / reach, 0.0)
    near /= near.sum()
    centred = book - near @ book
    spread = near @ centred**2
    slopes = (near * centred) @ losses / spread if spread > 1e-24 else 0.0
    return np.array([near @ losses + slopes * centred[at], es])


def adding_up(parts: Floats, totals: Floats, means: Floats) -> Floats:
    """Stretch the parts about the positions' mean profits, as calibration does, to meet the totals."""
    spread = parts + means
    sums = spread.sum(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        factors = np.divide(totals[:, np.newaxis] + means.sum(), sums, out=np.ones((2, 1)), where=sums != 0.0)
        return np.where(np.isfinite(totals)[:, np.newaxis], factors * spread - means, np.nan)


def _by_differences(forecast: Forecast, weights: Floats, confidence: float, ragged: bool) -> Floats:
    held = np.flatnonzero(weights)
    step = STEP_WITH_REFITS if forecast.refits_candidates else STEP
    moves = step * np.diag(weights)[held]
    moved = forecast.evaluate(np.concatenate([weights + moves, weights - moves]))
    var, tail = moved.var(confidence), 1.0 - confidence
    if ragged:  # the mean of the VaRs from a quarter of the tail to twice it
        wide, narrow = min(2.0 * tail, 0.5), tail / 4.0
        var = (wide * moved.es(1.0 - wide) - narrow * moved.es(1.0 - narrow)) / (wide - narrow)
    up, down = np.split(np.array([var, moved.es(confidence)]), 2, axis=1)
    parts = np.zeros((2, len(weights)))
    with np.errstate(invalid="ignore"):
        parts[:, held] = (up - down) / (2.0 * step)
    return parts
