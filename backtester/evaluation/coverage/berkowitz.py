"""Berkowitz's (2001) tests: a true forecast's probability transforms map to independent standard normals."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import log_ndtr, ndtri

from backtester.evaluation.coverage.outcome import DRAWS, Outcome, chi_squared, few, maximum, simulated_p
from backtester.ground.arrays import Floats

FEWEST_DAYS = 20


def normal_scores(pit: Floats) -> Floats:
    """Days without a transform are left out.

    An exact 0 or 1, as from a historical simulation or a rounded file, counts as the most extreme day.
    """
    pit = pit[np.isfinite(pit)]
    inside = (pit > 0) & (pit < 1)
    if inside.all():
        return ndtri(pit)
    edge = 0.5 / max(len(pit), 1000)
    return ndtri(np.clip(pit, pit[inside].min(initial=edge), pit[inside].max(initial=1 - edge)))


def whole_distribution(scores: Floats) -> Outcome:
    """A Gaussian AR(1), by exact likelihood, against mean 0, variance 1 and no autocorrelation."""
    days = len(scores)
    if days < FEWEST_DAYS or np.ptp(scores) == 0:
        return Outcome()
    centred = scores - scores.mean()
    squares, lagged = float(centred @ centred), float(centred[1:] @ centred[:-1])
    ends, end_squares = float(centred[0] + centred[-1]), float(centred[0] ** 2 + centred[-1] ** 2)

    def profile_loglik(rho: float) -> float:
        about_sample_mean = squares - 2 * rho * lagged + rho**2 * (squares - end_squares)
        saved_by_best_mean = (1 - rho) * (rho * ends) ** 2 / (days - (days - 2) * rho)
        variance = (about_sample_mean - saved_by_best_mean) / days
        return (math.log(1 - rho**2) - days * math.log(variance) - days) / 2

    return chi_squared(2 * maximum(profile_loglik, -1.0, 1.0) + float(scores @ scores), 3)


def left_tail(scores: Floats, tail: float, seed: int) -> Outcome:
    """A normal censored at the VaR against the standard one: only the violations' sizes and number count."""
    days = len(scores)
    if days < FEWEST_DAYS:
        return Outcome()
    cut = ndtri(tail)
    beyond = scores[scores < cut] - cut
    if len(beyond) == days:
        return Outcome()
    count, total, squares = np.array([[len(beyond)], [beyond.sum()], [beyond @ beyond]])
    statistic = _censored(count, total, squares, days, tail).item()
    finite_p = simulated_p(statistic, _null(days, tail, seed)) if few(days, tail) else None
    return chi_squared(statistic, 2, finite_p)


def _censored(count: Floats, total: Floats, squares: Floats, days: int, tail: float) -> Floats:
    """The likelihood ratio, from the sum and the sum of squares of the distances beyond the cut.

    In `precision = 1 / sigma` and `place = (cut - mu) / sigma` the likelihood is concave (Olsen 1978). The
    best precision for a place solves a quadratic, which leaves Newton's method one unknown.
    """

    def loglik(precision: Floats | float, place: Floats) -> Floats:
        misfit = precision**2 * squares + 2 * precision * place * total + count * place**2
        return count * np.log(precision) - misfit / 2 + (days - count) * log_ndtr(-place)

    restricted = loglik(1.0, ndtri(tail))
    # Without a violation the best likelihood is 1. Stand-ins keep the search well defined meanwhile.
    empty = count == 0
    count, total, squares = np.minimum(count + empty, days - 0.5), total - empty, squares + empty
    place = ndtri(count / days)
    for _ in range(50):
        precision = (np.sqrt((place * total) ** 2 + 4 * count * squares) - place * total) / (2 * squares)
        hazard = np.exp(-(place**2) / 2 - log_ndtr(-place)) / math.sqrt(2 * math.pi)
        slope = -precision * total - count * place - (days - count) * hazard
        bend = (
            count + (days - count) * hazard * (hazard - place) - total**2 / (count / precision**2 + squares)
        )
        step = slope / bend
        if np.abs(step).max() < 1e-7:
            break
        place = place + step
    return 2 * (np.where(empty, 0.0, loglik(precision, place)) - restricted)


@lru_cache(maxsize=64)
def _null(days: int, tail: float, seed: int) -> Floats:
    random = np.random.default_rng(seed)
    counts = random.binomial(days, tail, DRAWS)
    beyond = ndtri(tail * (1 - random.random(counts.sum()))) - ndtri(tail)
    sample = np.repeat(np.arange(DRAWS), counts)
    total, squares = (np.bincount(sample, values, DRAWS).astype(float) for values in (beyond, beyond**2))
    return _censored(counts.astype(float), total, squares, days, tail)
