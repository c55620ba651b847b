"""Engle and Manganelli's (2004) test that nothing known the day before predicts a violation."""

import math
from functools import lru_cache

import numpy as np

from backtester.evaluation.coverage.outcome import DRAWS, Outcome, chi_squared, few, simulated_p
from backtester.ground.arrays import Bools, Floats, Ints

LAGS = 4
FEWEST_DAYS = 20


def dynamic_quantile(hits: Bools, var: Floats, tail: float, seed: int) -> Outcome:
    """Violations on a constant, the day's VaR and the last four violations.

    The simulated p-value draws independent violations against the same VaR series.
    """
    days = len(hits)
    if days < FEWEST_DAYS:
        return Outcome()
    level = var[LAGS:] - var[LAGS:].mean()
    spread = level.std()
    # A VaR that moves only by rounding error is a second constant.
    level = level / spread if spread > 1e-9 * np.abs(var).max() else np.zeros_like(level)
    statistic, rank = regression(hits, level, tail, LAGS)
    finite_p = simulated_p(statistic, _null(level, tail, seed)) if few(days, tail) else None
    return chi_squared(statistic, rank, finite_p)


def regression(hits: Bools, known: Floats, tail: float, lags: int) -> tuple[float, int]:
    """The statistic and its degrees of freedom. `known` is one or more series, less `lags` first days."""
    surprises = hits - tail
    earlier = [surprises[lags - lag : -lag] for lag in range(1, lags + 1)]
    design = np.vstack([np.ones(len(hits) - lags), known, *earlier])
    moments = design @ surprises[lags:]
    slopes, _, rank, _ = np.linalg.lstsq(design @ design.T, moments, rcond=1e-11)
    return float(moments @ slopes) / (tail * (1 - tail)), int(rank)


def _null(level: Floats, tail: float, seed: int) -> Floats:
    """The statistic of each simulated sample: what the lags explain, and then what the centred VaR adds."""
    places, starts, inverse, slopes, explained = _simulated_lags(len(level) + LAGS, tail, seed)
    padded = np.concatenate([np.zeros(LAGS), level, np.zeros(LAGS + 1)])
    sums = np.array([np.add.reduceat(padded[lag:].take(places), starts) for lag in range(LAGS + 1)]).T
    with_hits, with_lags = sums[:, 0], sums[:, 1:]
    unexplained = level @ level - np.einsum("si,sij,sj->s", with_lags, inverse, with_lags)
    gain = (with_hits - np.einsum("si,si->s", with_lags, slopes)) ** 2
    added = np.divide(gain, unexplained, out=np.zeros(DRAWS), where=unexplained > 1e-6)
    return (explained + added) / (tail * (1 - tail))


@lru_cache(maxsize=8)
def _simulated_lags(days: int, tail: float, seed: int) -> tuple[Ints, Ints, Floats, Floats, Floats]:
    """Simulated violations, and their regressions on a constant and their own lags.

    Only the days of the violations are kept, sample after sample, each closed by the day after the last.
    """
    expected = days * tail
    width = int(expected + 6 * math.sqrt(expected)) + 6
    places = np.random.default_rng(seed).geometric(tail, (DRAWS, width)).cumsum(axis=1) - 1
    places[:, -1] = days
    inside = places < days
    kept = inside.copy()
    kept[:, -1] = True
    places = np.minimum(places, days)[kept]
    ends = np.flatnonzero(places == days)
    starts = np.concatenate([[0], ends[:-1] + 1])
    sample = np.repeat(np.arange(DRAWS), ends + 1 - starts)

    # products[s, i, j] counts the regression's rows with a violation both i and j days earlier.
    products = np.empty((DRAWS, LAGS + 1, LAGS + 1))
    in_a_line = places + sample * (days + 2 * LAGS)
    for gap in range(LAGS + 1):
        paired = np.zeros(len(places), dtype=bool)
        for back in range(gap + 1):
            paired[back:] |= in_a_line[back:] - in_a_line[: len(places) - back] == gap
        later, owner = places[paired], sample[paired]
        for lag in range(LAGS + 1 - gap):
            counts = np.bincount(owner[(later + lag >= LAGS) & (later + lag < days)], minlength=DRAWS)
            products[:, lag, lag + gap] = products[:, lag + gap, lag] = counts

    rows = days - LAGS
    totals = np.einsum("sii->si", products)
    centred = products - totals[:, :, None] * totals[:, None, :] / rows
    # The ridge only keeps a sample without violations, whose lags are all zero, from being singular.
    inverse = np.linalg.inv(centred[:, 1:, 1:] + 1e-11 * np.eye(LAGS))
    slopes = np.einsum("sij,sj->si", inverse, centred[:, 0, 1:])
    explained = (totals[:, 0] - rows * tail) ** 2 / rows + np.einsum("si,si->s", slopes, centred[:, 0, 1:])
    return places, starts, inverse, slopes, explained
