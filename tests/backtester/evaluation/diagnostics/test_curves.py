import numpy as np
import pytest
from scipy import stats

from backtester.evaluation.diagnostics.curves import empirical_quantiles, kernel_density


def test_the_kernel_density_is_scipys_at_silvermans_bandwidth():
    series, grid = np.random.default_rng(0).standard_t(3, 500), np.linspace(-5, 5, 21)
    bandwidth = 0.9 * stats.iqr(series) / 1.34 * 500**-0.2
    expected = stats.gaussian_kde(series, bandwidth / series.std(ddof=1))(grid)
    assert kernel_density(series, grid) == pytest.approx(expected)


@pytest.mark.parametrize("days", [50, 51, 10_000])
def test_thinned_quantiles_keep_the_extremes_and_their_probabilities(days):
    probabilities, values = empirical_quantiles(np.random.default_rng(0).permutation(days))
    assert probabilities == pytest.approx((values + 0.5) / days)
    assert {*range(20), *range(days - 20, days)} <= set(values)
    assert len(values) <= 400
