import numpy as np
import pytest
from pytest import approx
from scipy import stats

from backtester.evaluation.coverage.counts import kupiec
from backtester.evaluation.coverage.overlap import assess_overlapping

HORIZON, SLOW = 10, pytest.mark.slow


def true_violations(samples, periods, confidence, alpha, beta, freedom):
    """Of ten-day sums of a GARCH series, against the true VaR given each day's variance."""
    rng = np.random.default_rng(5)

    def path(variance, days):
        for _ in range(days):
            z = rng.standard_t(freedom, variance.shape) * np.sqrt(1 - 2 / freedom)
            yield variance, np.sqrt(variance) * z
            variance = 1 - alpha - beta + (alpha * z**2 + beta) * variance

    grid = np.geomspace(0.1, 300, 10) if alpha else np.ones(1)
    sums = sum(shock for _, shock in path(np.repeat(grid[:, None], 100_000, axis=1), HORIZON))
    per_deviation = np.quantile(sums, 1 - confidence, axis=1) / np.sqrt(grid)
    variances, shocks = np.array(list(path(np.ones(samples), periods + HORIZON + 100))[100:]).swapaxes(0, 1)
    walk = np.cumsum(shocks, axis=0)
    variances = variances[1 : periods + 1]
    quantiles = np.interp(np.log(variances), np.log(grid), per_deviation) * np.sqrt(variances)
    return (walk[HORIZON:] - walk[:-HORIZON] < quantiles).T


def rejected(samples, confidence):
    return np.mean([assess_overlapping(hits, confidence, HORIZON)["overlap_p"] <= 0.05 for hits in samples])


@pytest.mark.parametrize(("alpha", "beta", "freedom"), [pytest.param(0, 0, 1000, marks=SLOW), (0.08, 0.9, 6)])
@pytest.mark.parametrize("confidence", [pytest.param(0.95, marks=SLOW), 0.99])
def test_a_true_model_is_rejected_about_one_time_in_twenty(confidence, alpha, beta, freedom):
    samples = true_violations(1500, 2500, confidence, alpha, beta, freedom)
    assert 0.03 < rejected(samples, confidence) < 0.07
    assert np.mean([kupiec(hits.sum(), 2500, 1 - confidence).p <= 0.05 for hits in samples[:300]]) > 0.2


def test_three_times_too_many_violations_are_mostly_caught():
    assert rejected(true_violations(300, 2500, 0.97, 0, 0, 6), 0.99) > 0.85


def test_without_overlap_it_is_the_binomial_test():
    exact = 2 * (stats.binom.sf(9, 500, 0.01) + stats.binom.pmf(9, 500, 0.01) / 2)
    assert assess_overlapping(np.arange(500) < 9, 0.99, 1)["overlap_p"] == approx(exact, abs=0.015)
