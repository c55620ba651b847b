"""Likelihood weights, and the choice of their decay from past days."""

from dataclasses import replace
from typing import Literal

import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.univariate.panel import Panel, weights_of
from backtester.models.univariate.settings import Specification

CANDIDATES = (1.0, 0.999, 0.997, 0.994, 0.99)
# Each candidate is judged on up to this many blocks of days, but never on more than half of the window.
BLOCKS, BLOCK_DAYS = 25, 20
FEWEST_TO_FIT = 125
# A shorter memory must win by this much log-likelihood, since a smaller lead is mostly luck.
MARGIN = 2.0


def likelihood_weights(decay: float, days: int) -> Floats:
    """decay ** age: oldest first, and 1 for the newest."""
    weights = weights_of(decay, int(days)).view()
    weights.setflags(write=False)
    return weights


def resolve_decay(
    decay: float | Literal["auto"], returns: Floats, specification: Specification | None = None
) -> float:
    """A number as it is. For "auto", the decay that would have forecast the latest of `returns` best.

    `returns` is days by assets, and what is forecast is their mean, by default under a GARCH with a t.
    """
    if decay != "auto":
        return decay
    series = returns.reshape(len(returns), -1).mean(axis=1)
    scores = forecast_scores(series, specification or Specification(innovations="t"))
    return CANDIDATES[int(np.argmax(scores >= scores.max() - MARGIN))]


def forecast_scores(series: Floats, specification: Specification) -> Floats:
    """Each candidate's log-likelihood of the latest blocks, each under a fit to the days before it."""
    from backtester.models.univariate.descent import CENTRE, FIGURES, SCALE, VALUE
    from backtester.models.univariate.estimator import estimator_of

    estimator = estimator_of(replace(specification, regressors=()))
    blocks = min(BLOCKS, min(len(series) // 2, len(series) - FEWEST_TO_FIT) // BLOCK_DAYS)
    scores = np.zeros(len(CANDIDATES))
    for index, decay in enumerate(CANDIDATES):
        found, starts = estimator.unsolved(1), estimator.starts
        for end in range(len(series) - blocks * BLOCK_DAYS, len(series), BLOCK_DAYS):
            panel = Panel(series[np.newaxis, :end], decay)
            found = estimator.starting_at(found)
            estimator.search(panel.returns, panel.weights, found, starts, 1e-3)
            if not found[0, FIGURES, VALUE] < np.inf:
                continue
            starts = starts[:0]
            centre, scale = found[0, FIGURES, [CENTRE, SCALE]]
            later = (series[end - len(panel.weights) : end + BLOCK_DAYS] - centre) / scale
            scores[index] += estimator.score_last(later, BLOCK_DAYS, found) - BLOCK_DAYS * np.log(scale)
    return np.nan_to_num(scores, nan=-np.inf)
