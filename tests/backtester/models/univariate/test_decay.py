import numpy as np
import pytest
from scipy import stats

from backtester.models import fit
from backtester.models.univariate import decay
from backtester.models.univariate.settings import Specification
from tests.backtester.models import twins


def test_the_newest_day_has_weight_one():
    np.testing.assert_allclose(decay.likelihood_weights(0.5, 4), [0.125, 0.25, 0.5, 1])
    assert not decay.likelihood_weights(1.0, 4).flags.writeable


def test_each_block_is_scored_by_a_fit_to_the_days_before_it():
    returns = twins.garch_returns(400)
    expected = np.zeros(len(decay.CANDIDATES))
    for index, candidate in enumerate(decay.CANDIDATES):
        for end in range(200, 400, 20):
            past = returns[:end]
            variance = np.average((past - past.mean()) ** 2, weights=candidate ** np.arange(end)[::-1])
            expected[index] += stats.norm.logpdf(
                returns[end : end + 20], past.mean(), np.sqrt(variance)
            ).sum()
    np.testing.assert_allclose(decay.forecast_scores(returns, Specification(volatility="constant")), expected)


def test_a_steady_process_keeps_a_long_memory():
    chosen = [fit(twins.garch_returns(2000, seed), decay="auto").decay for seed in range(10)]
    assert chosen.count(1.0) >= 8


def test_a_change_of_regime_gets_a_short_one():
    returns = np.random.default_rng(0).normal(size=2000) * np.where(np.arange(2000) < 1400, 3.0, 1.0)
    assert fit(returns, volatility="constant", decay="auto").decay == 0.99


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("returns", [twins.garch_returns(100), np.zeros(600)])
def test_without_evidence_every_day_counts_alike(returns):
    assert decay.resolve_decay("auto", returns[:, np.newaxis]) == 1.0
