"""How often each test rejects at the 5% level, judged by the p-value that the product recommends."""

import numpy as np
import pytest

from backtester.evaluation.coverage import assess, best_p
from tests.backtester.evaluation.coverage.forecasts import garch_paths, t_forecast

CLUSTERING = ["independence", "conditional", "duration", "dq"]
TAIL_SHAPE = ["berkowitz_tail", "mcneil_frey", "acerbi_szekely_z1"]
LEVEL = ["kupiec", "berkowitz", "acerbi_szekely_z2"]


def rejections(forecast, confidence):
    records = [
        assess(**{key: series[path] for key, series in forecast.items()}, confidence=confidence)
        for path in range(len(forecast["var"]))
    ]
    return {
        test: np.mean([(p := best_p(record, test)) is not None and p <= 0.05 for record in records])
        for test in CLUSTERING + TAIL_SHAPE + LEVEL
    }


def test_a_true_model_is_rejected_about_one_time_in_twenty():
    rates = rejections(t_forecast(*garch_paths(1000, 1000, seed=0), 0.95), 0.95)
    assert rates == pytest.approx(dict.fromkeys(rates, 0.05), abs=0.025)


@pytest.mark.slow
@pytest.mark.parametrize(("days", "confidence"), [(250, 0.99), (1000, 0.99), (1000, 0.9), (5000, 0.9)])
def test_no_test_over_rejects_with_few_or_many_violations(days, confidence):
    rates = rejections(t_forecast(*garch_paths(2000, days, seed=1), confidence), confidence)
    assert max(rates.values()) < 0.07
    # With few violations an exact test cannot reach its level, because its statistic takes few values.
    assert min(rates.values()) > (0.025 if days * (1 - confidence) > 50 else 0)


def test_ignoring_clusters_is_detected():
    realised, _ = garch_paths(100, 2000, seed=2)
    constant = np.broadcast_to(realised.std(axis=1, keepdims=True), realised.shape)
    rates = rejections(t_forecast(realised, constant, 0.95), 0.95)
    assert min(rates[test] for test in CLUSTERING) > 0.5


def test_thin_tails_are_detected():
    rates = rejections(t_forecast(*garch_paths(100, 2000, seed=3), 0.95, degrees=1e6), 0.95)
    assert min(rates[test] for test in TAIL_SHAPE) > 0.5


def test_too_low_a_volatility_is_detected():
    realised, std = garch_paths(100, 2000, seed=4)
    rates = rejections(t_forecast(realised, 0.85 * std, 0.95), 0.95)
    assert min(rates[test] for test in LEVEL) > 0.5
