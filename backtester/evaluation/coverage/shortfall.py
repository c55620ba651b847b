"""Tests of expected shortfall. Each is one-sided: a small p-value says that the ES was too low."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import gammaincc, ndtr

from backtester.evaluation.coverage.outcome import DRAWS, Outcome, likely_counts, simulated_p
from backtester.ground.arrays import Floats

RESAMPLED = range(4, 100)
"""Numbers of violations that are bootstrapped. Fewer have too few distinct resamples; more need none."""


def mcneil_frey(loss: Floats, es: Floats, std: Floats | None, seed: int) -> Outcome:
    """McNeil and Frey (2000): on the days of a violation, loss less ES has mean zero.

    It is divided by the forecast's standard deviation if each of those days has one.
    """
    if std is not None and np.all(np.isfinite(std) & (std > 0)):
        return _mean_above_zero((loss - es) / std, seed)
    return _mean_above_zero(loss - es, seed)


def acerbi_szekely_z1(loss: Floats, es: Floats, seed: int) -> Outcome:
    """Acerbi and Székely's (2014) first test, on the days of a violation: 1 less the mean of loss over ES."""
    if len(loss) == 0:
        return Outcome()
    residuals = loss / es - 1
    outcome = _mean_above_zero(residuals, seed)
    return Outcome(-float(residuals.mean()), outcome.finite_p if len(loss) < RESAMPLED.stop else outcome.p)


def acerbi_szekely_z2(loss: Floats, var: Floats, es: Floats, tail: float) -> Outcome:
    """Their second test, on all days, of the violations' number and size together.

    They simulate from each day's whole forecast, which is not kept. The number of violations decides most of
    the statistic, so its distribution hardly depends on the tail's shape: here the excess over VaR is
    exponential, with the mean that the ES implies. The sum of loss over ES is then a binomial mixture of
    gamma distributions.
    """
    days, hits = len(loss), loss > var
    if days == 0:
        return Outcome()
    total = float(np.sum(loss[hits] / es[hits]))
    excess = max(float(np.mean(1 - var / es)), 1e-9)
    counts, chances = likely_counts(days, tail)
    needed = np.maximum(total - counts * (1 - excess), 0.0) / excess
    reached = np.where(counts == 0, total <= 0, gammaincc(np.maximum(counts, 1), needed))
    return Outcome(1 - total / (days * tail), min(float(chances @ reached), 1.0))


def _mean_above_zero(residuals: Floats, seed: int) -> Outcome:
    """A t statistic with its normal p-value and, for few residuals, its centred bootstrap, as in esback."""
    count = len(residuals)
    if count < 2 or residuals.std() <= 1e-12 * np.abs(residuals).max():
        return Outcome()
    mean, std = residuals.mean(), residuals.std(ddof=1)
    statistic = float(mean / std * math.sqrt(count))
    if count not in RESAMPLED:
        return Outcome(statistic, float(ndtr(-statistic)))
    centred = (residuals - mean) / std
    shares = _resampled_shares(count, seed)
    means = shares @ centred
    variances = shares @ centred**2 - means**2
    varied = variances > 1e-12
    resampled = (means[varied] + mean / std) * np.sqrt((count - 1) / variances[varied])
    null = resampled - resampled.mean()
    return Outcome(statistic, float(ndtr(-statistic)), simulated_p(statistic, null))


@lru_cache(maxsize=16)
def _resampled_shares(count: int, seed: int) -> Floats:
    """Resamples by residuals: the share of each resample that a residual makes up."""
    picks = np.random.default_rng(seed).integers(count, size=(DRAWS, count))
    picks += count * np.arange(DRAWS)[:, None]
    return np.bincount(picks.ravel(), minlength=picks.size).reshape(DRAWS, count) / count
