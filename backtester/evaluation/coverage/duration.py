"""Christoffersen and Pelletier's (2004) test that the wait for the next violation has no memory."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import gammainc, ndtr

from backtester.evaluation.coverage.outcome import (
    DRAWS,
    Outcome,
    chi_squared,
    log_choose,
    maximum,
    simulated_p,
)
from backtester.ground.arrays import Bools, Floats, Ints

SIMULATED_UP_TO = 40
LARGEST_SHAPE = 10.0
"""Evenly spaced violations would send the Weibull shape to infinity."""


def duration(hits: Bools, seed: int) -> Outcome:
    """Weibull waits against exponential ones; the spells before the first and after the last are censored.

    Waits are whole days and the exponential distribution is not, so the chi-squared p-value rejects true
    models when violations are frequent, however long the sample. The other p-value allows for that.
    """
    days, places = len(hits), np.flatnonzero(hits)
    if not 2 <= len(places) < days:
        return Outcome()
    waits = np.diff(places)
    censored = np.array([places[0] + 1, days - 1 - places[-1]])[~hits[[0, -1]]]
    log_spells = np.log(np.concatenate([waits, censored]))
    log_waits = float(log_spells[: len(waits)].sum())

    def profile_loglik(shape: float) -> float:
        return len(waits) * math.log(shape / np.exp(shape * log_spells).sum()) + (shape - 1) * log_waits

    statistic = 2 * (maximum(profile_loglik, 0.001, LARGEST_SHAPE) - profile_loglik(1.0))
    return chi_squared(statistic, 1, _discrete_p(np.append(waits, days - waits.sum()), days, seed))


def _score(waits: Ints, rate: float) -> Floats:
    """Each wait's part in the slope of the Weibull likelihood at shape 1. Clusters make the sum small."""
    return (1 - rate * waits) * np.log(waits)


def _discrete_p(waits: Ints, days: int, seed: int) -> float | None:
    """Two-sided, among all orderings of the violations. The sample's two ends are joined into one wait."""
    count = len(waits)
    score = float(_score(waits, count / days).sum())
    if count <= SIMULATED_UP_TO:
        null = _null_scores(count, days, seed)
        return min(1.0, 2 * simulated_p(score, null), 2 * simulated_p(-score, -null))
    if (
        days - count < SIMULATED_UP_TO
    ):  # nearly every wait is one day, and the score has no smooth distribution
        return None
    below = _chance_below(score, count, days)
    return 2 * min(below, 1 - below)


@lru_cache(maxsize=256)
def _null_scores(count: int, days: int, seed: int) -> Floats:
    random = np.random.default_rng(seed)
    # A uniform choice of days makes the calm days in each wait Dirichlet-multinomial.
    waits = 1 + random.multinomial(days - count, random.dirichlet(np.ones(count), DRAWS))
    return _score(waits, count / days).sum(axis=1)


def _chance_below(score: float, count: int, days: int) -> float:
    """From a gamma distribution with the first three moments of the score."""
    waits = np.arange(1, min(days - count + 1, 50 * days // count) + 1)
    chances = np.exp(log_choose(days - waits - 1, count - 2) - log_choose(days - 1, count - 1))
    scores, centred = _score(waits, count / days), waits - days / count
    mean = chances @ scores
    # The waits have a fixed sum, so the part of a score that is linear in its wait cannot vary.
    rest = scores - mean - centred * (chances @ (scores * centred)) / (chances @ centred**2)
    variance = count * (chances @ rest**2)
    skewness = count * (chances @ rest**3) / variance**1.5
    standardised = (score - count * mean) / math.sqrt(variance)
    if skewness > -1e-3:
        return float(ndtr(standardised))
    shape = 4 / skewness**2
    return float(1 - gammainc(shape, max(shape - standardised * math.sqrt(shape), 0.0)))
