import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from backtester.evaluation.coverage import (
    assess,
    best_p,
    dynamic_quantile,
    fissler_ziegel_loss,
    quantile_loss,
)
from backtester.evaluation.coverage.duration import duration
from tests.backtester.evaluation.coverage.forecasts import garch_paths, t_forecast

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def forecast():
    realised, std = garch_paths(1, 1000, seed=1)
    return t_forecast(realised[0], std[0], 0.975)


@given(
    days=st.sampled_from([0, 1, 2, 3, 19, 20, 60, 300]),
    rate=st.sampled_from([0.0, 0.01, 0.3, 0.98, 1.0]),
    confidence=st.sampled_from([0.5, 0.9, 0.99, 0.9999]),
    flat=st.booleans(),
    seed=st.integers(0, 5),
)
def test_any_pattern_gives_the_same_keys_and_never_nan(days, rate, confidence, flat, seed):
    random = np.random.default_rng(seed)
    hits = random.random(days) < rate
    var = np.ones(days) if flat else 1 + random.random(days)
    realised = np.where(hits, -2.0, 0.5) * var
    pit = np.where(hits, 0.0, 1.0) if flat else np.where(hits, 1e-5, 0.9) * random.random(days)
    record = assess(realised, var, confidence, es=1.2 * var, pit=pit, std=var)
    assert json.loads(json.dumps(record, allow_nan=False)) == record
    assert list(record) == list(assess(np.zeros(0), np.zeros(0), 0.99))
    assert record["violations"] == hits.sum()
    assert all(0 <= p <= 1 for key, p in record.items() if key.endswith("_p") and p is not None)


def test_a_return_equal_to_the_var_is_no_violation():
    assert assess(np.array([-0.02, -0.0201, 0.03]), np.full(3, 0.02), 0.99)["violations"] == 1


def test_an_es_that_does_not_exist_is_not_tested(forecast):
    record = assess(**forecast | {"es": np.full(1000, np.inf)}, confidence=0.975)
    assert record["es_days"] == 0
    assert {record[key] for key in record if key.startswith(("mcneil", "acerbi", "fissler"))} == {None}
    assert record["kupiec_p"] == assess(**forecast, confidence=0.975)["kupiec_p"]


def test_es_is_tested_on_the_days_that_have_one(forecast):
    later = assess(**{key: series[400:] for key, series in forecast.items()}, confidence=0.975)
    forecast["es"][:400] = np.inf
    record = assess(**forecast, confidence=0.975)
    assert (record["es_days"], record["fissler_ziegel_loss"]) == (600, None)
    assert all(record[key] == later[key] for key in record if key.startswith(("mcneil", "acerbi")))


@pytest.mark.parametrize("factor", [100, 1e-4])
def test_no_test_depends_on_the_units(forecast, factor):
    scaled = {key: series if key == "pit" else factor * series for key, series in forecast.items()}
    expected = assess(**forecast, confidence=0.975)
    expected["quantile_loss"] *= factor
    expected["fissler_ziegel_loss"] += np.log(factor)
    assert assess(**scaled, confidence=0.975) == pytest.approx(expected)


def test_only_simulated_p_values_depend_on_the_seed(forecast):
    first, other, again = (assess(**forecast, confidence=0.975, seed=seed) for seed in (3, 4, 3))
    assert first == again
    changed = {key for key in first if first[key] != other[key]}
    assert "dq_simulated_p" in changed
    assert all("simulated" in key or key in ("duration_discrete_p", "acerbi_szekely_z1_p") for key in changed)


def test_the_finite_sample_p_value_is_preferred():
    assert best_p({"dq_p": 0.01, "dq_simulated_p": 0.2}, "dq") == 0.2
    assert best_p({"dq_p": 0.01, "dq_simulated_p": None}, "dq") == 0.01
    assert best_p({"berkowitz_p": 0.3}, "berkowitz") == 0.3


def test_losses_follow_their_formulas():
    realised, var, es = np.array([-3.0, 1.0, 1.0]), np.full(3, 2.0), np.array([2.5, 2.5, np.inf])
    assert quantile_loss(realised, var, 0.95) == pytest.approx([0.95, 0.15, 0.15])
    calm = 2 / 2.5 + np.log(2.5) - 1
    assert fissler_ziegel_loss(realised, var, es, 0.95) == pytest.approx(
        [8 + calm, calm, np.nan], nan_ok=True
    )


def test_acerbi_szekely_statistics_follow_their_formulas():
    realised = np.array([-3.0, -4.5, *np.zeros(98)])
    record = assess(realised, np.full(100, 2.0), 0.99, es=np.full(100, 3.0))
    assert record["acerbi_szekely_z1_statistic"] == pytest.approx(1 - (1 + 1.5) / 2)
    assert record["acerbi_szekely_z2_statistic"] == pytest.approx(1 - (1 + 1.5) / 1)


def test_z2_has_acerbi_and_szekelys_five_percent_point():
    # Their threshold for 250 days of 97.5% ES is -0.70 under a normal.
    realised = np.zeros(250)
    realised[:10] = -1.70 * 6.25 / 10 * 2.338
    record = assess(realised, np.full(250, 1.960), 0.975, es=np.full(250, 2.338))
    assert record["acerbi_szekely_z2_statistic"] == pytest.approx(-0.70)
    assert record["acerbi_szekely_z2_p"] == pytest.approx(0.05, abs=0.003)


@pytest.mark.parametrize("spread", [0.55, 1.0, 3.0])
def test_the_censored_normal_fit_agrees_with_a_general_optimiser(spread):
    scores = spread * np.random.default_rng(2).normal(size=1000)
    cut = stats.norm.ppf(0.05)
    beyond = scores[scores < cut]

    def loglik(mean, log_std):
        law = stats.norm(mean, np.exp(log_std))
        return law.logpdf(beyond).sum() + (1000 - len(beyond)) * law.logsf(cut)

    best = optimize.minimize(lambda x: -loglik(*x), [0, 0], method="Nelder-Mead", options={"fatol": 1e-9})
    record = assess(scores, np.full(1000, -cut), 0.95, pit=stats.norm.cdf(scores))
    assert record["berkowitz_tail_statistic"] == pytest.approx(2 * (-best.fun - loglik(0, 0)), rel=1e-4)


@pytest.mark.parametrize(("days", "tail"), [(30, 0.3), (100, 0.01), (500, 0.05)])
def test_simulated_quantile_regressions_equal_plain_ones(days, tail):
    level = np.random.default_rng(0).normal(size=days - 4)
    level -= level.mean()
    places, starts, *_ = dynamic_quantile._simulated_lags(days, tail, 0)
    plain = [
        dynamic_quantile.regression(np.isin(np.arange(days), sample), level, tail, 4)[0]
        for sample in np.split(places, starts[1:])
    ]
    assert dynamic_quantile._null(level, tail, 0) == pytest.approx(plain, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(("days", "count"), [(500, 10), (600, 41), (1000, 200)])
def test_the_discrete_duration_p_value_is_uniform_over_shuffles(days, count):
    random = np.random.default_rng(0)
    values = [duration(random.permutation(days) < count, 0).finite_p for _ in range(1000)]
    assert np.mean(np.array(values)[:, None] <= [0.05, 0.5], axis=0) == pytest.approx([0.05, 0.5], abs=0.04)
    assert np.mean(np.array(values) <= 0.05) == pytest.approx(0.05, abs=0.02)
