"""Kupiec's (1995) test of how many violations there are, and Christoffersen's (1998) of whether they cluster.

Each statistic depends only on the number of violations, the number of runs that they form, and whether the
first and last days are among them. Counting the sequences of each such pattern gives exact p-values.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import xlogy

from backtester.evaluation.coverage.outcome import TIE, Outcome, chi_squared, few, likely_counts, log_choose
from backtester.ground.arrays import Bools, Floats, Ints


def kupiec(violations: int, days: int, tail: float) -> Outcome:
    statistic = float(_rate_statistic(violations, days, tail))
    counts, chances = likely_counts(days, tail)
    return chi_squared(statistic, 1, _exact_p(statistic, _rate_statistic(counts, days, tail), chances))


def independence(hits: Bools) -> Outcome:
    """The exact p-value is among all orderings of these violations, so it holds whatever their true rate."""
    days, count = len(hits), int(hits.sum())
    if days < 2:
        return Outcome()
    statistic = _observed_clustering(hits)
    if count in (0, days):
        return chi_squared(statistic, 1, 1.0)
    _, null, chances = _patterns(np.array([count]), days)
    return chi_squared(statistic, 1, _exact_p(statistic, null, chances))


def conditional_coverage(hits: Bools, tail: float) -> Outcome:
    days = len(hits)
    if days < 2:
        return Outcome()
    statistic = float(_rate_statistic(int(hits.sum()), days, tail)) + _observed_clustering(hits)
    exact_p = _exact_p(statistic, *_conditional_null(days, tail)) if few(days, tail) else None
    return chi_squared(statistic, 2, exact_p)


def _exact_p(statistic: float, null: Floats, chances: Floats) -> float:
    return min(float(chances[null >= statistic - TIE].sum()), 1.0)


def _best_loglik(ones: Ints | int, zeros: Ints | int) -> Floats:
    """Of a Bernoulli sample at its own rate."""
    return xlogy(ones, ones) + xlogy(zeros, zeros) - xlogy(ones + zeros, ones + zeros)


def _rate_statistic(count: Ints | int, days: int, tail: float) -> Floats:
    promised = count * math.log(tail) + (days - count) * math.log1p(-tail)
    return 2 * (_best_loglik(count, days - count) - promised)


def _clustering(
    count: Ints | int, runs: Ints | int, first: Ints | int, last: Ints | int, days: int
) -> Floats:
    """A first-order Markov chain against independent days, over the `days - 1` transitions."""
    hit_hit, calm_hit, hit_calm = count - runs, runs - first, runs - last
    calm_calm = days - 1 - hit_hit - calm_hit - hit_calm
    markov = _best_loglik(calm_hit, calm_calm) + _best_loglik(hit_hit, hit_calm)
    return 2 * (markov - _best_loglik(calm_hit + hit_hit, calm_calm + hit_calm))


def _observed_clustering(hits: Bools) -> float:
    count = int(hits.sum())
    runs = count - int(np.count_nonzero(hits[1:] & hits[:-1]))
    return float(_clustering(count, runs, int(hits[0]), int(hits[-1]), len(hits)))


def _patterns(counts: Ints, days: int) -> tuple[Ints, Floats, Floats]:
    """For each likely pattern of a count between 1 and `days - 1`: its count's index, its clustering
    statistic, and its probability given the count."""
    share = counts / days
    usual_runs = np.rint(days * share * (1 - share)).astype(np.int64)
    reach = int(8 * math.sqrt(days) * np.max(share * (1 - share))) + 8
    index, offset, first, last = np.indices((len(counts), 2 * reach + 1, 2, 2)).reshape(4, -1)
    count, runs = counts[index], usual_runs[index] + offset - reach
    calm_runs = runs + 1 - first - last
    possible = (runs >= 1) & (runs <= count) & (calm_runs >= 1) & (calm_runs <= days - count)
    index, count, runs, calm_runs, first, last = np.stack([index, count, runs, calm_runs, first, last])[
        :, possible
    ]
    ways = log_choose(count - 1, runs - 1) + log_choose(days - count - 1, calm_runs - 1)
    return index, _clustering(count, runs, first, last, days), np.exp(ways - log_choose(days, counts)[index])


@lru_cache(maxsize=16)
def _conditional_null(days: int, tail: float) -> tuple[Floats, Floats]:
    counts, chances = likely_counts(days, tail)
    rate = _rate_statistic(counts, days, tail)
    mixed = (counts > 0) & (counts < days)
    index, clustering, given_count = _patterns(counts[mixed], days)
    return (
        np.concatenate([rate[~mixed], rate[mixed][index] + clustering]),
        np.concatenate([chances[~mixed], chances[mixed][index] * given_count]),
    )
