import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from backtester.models.distributions import sample as sample_module
from backtester.models.distributions.cornish_fisher import CornishFisher, SkewnessOnly
from backtester.models.distributions.hill import Hill, hill_index
from backtester.models.distributions.historical import Historical
from backtester.models.distributions.pareto import GeneralisedPareto, by_likelihood, by_moments
from backtester.models.distributions.sample import ResidualSample

MIDPOINTS = (np.arange(2_000_000) + 0.5) / 2_000_000


def fitted(law, values, weights=None, tail=0.05):
    sample = ResidualSample.of(values, weights)
    return law.fit(np.empty((sample.series, 0)), sample, tail)


def expansion(z, skew, kurtosis):
    return z + skew / 6 * (z**2 - 1) + kurtosis / 24 * (z**3 - 3 * z) - skew**2 / 36 * (2 * z**3 - 5 * z)


def even(count):
    return np.full(count, 1 / count)


@pytest.fixture(scope="module")
def danish(shared):
    losses = pd.read_csv(shared / "reference/danish.csv")["loss"].to_numpy()
    return losses, json.loads((shared / "reference/evt.json").read_text())


def test_guidolins_cornish_fisher_quantile():
    law = CornishFisher(np.array([-0.584]), np.array([2.226]))
    assert law.quantile(0.01)[0] == pytest.approx(-3.148, abs=1e-3)
    assert law.notes == ()


def test_the_skewness_only_form():
    z = stats.norm.ppf(0.01)
    law = SkewnessOnly(np.array([-0.584]), np.array([2.226]))
    assert law.quantile(0.01)[0] == pytest.approx(z - 0.584 / 6 * (z**2 - 1))


def test_guidolins_expansion_that_does_not_rise_is_rearranged_and_noted():
    mean, std, skew, kurtosis = 0.0413, 1.1521, -0.00074, 17.1563
    law = CornishFisher(np.array([skew]), np.array([kurtosis]))
    assert -mean - std * expansion(stats.norm.ppf(0.05), skew, kurtosis) == pytest.approx(1.46, abs=0.01)
    assert -mean - std * law.quantile(0.001)[0] == pytest.approx(20, abs=0.5)
    assert (np.diff(law.quantile(np.linspace(0.001, 0.999, 300))) > 0).all()
    assert "rearranged" in law.notes[0]


@pytest.mark.parametrize(("skew", "kurtosis"), [(0, 0), (-0.5, 2), (0, 17), (-2, 30), (1.5, 0.5), (0.2, -1)])
def test_the_rearranged_law_is_that_of_the_sorted_expansion(skew, kurtosis):
    values = np.sort(expansion(stats.norm.ppf(MIDPOINTS), skew, kurtosis))
    law = CornishFisher(np.array([skew], float), np.array([kurtosis], float))
    for probability in (0.01, 0.05, 0.3):
        count = round(probability * len(values))
        assert law.quantile(probability)[0] == pytest.approx(values[count], abs=1e-3)
        assert law.tail_mean(probability)[0] == pytest.approx(values[:count].mean(), abs=2e-3)
        assert law.cdf(0, law.quantile(probability)[0]) == pytest.approx(probability, abs=1e-6)


def test_a_historical_tail_counts_whole_days_and_splits_the_last():
    law = fitted(Historical, np.random.default_rng(0).permutation(np.arange(1.0, 501)))
    assert (law.quantile(1 - 0.99)[0], law.tail_mean(1 - 0.99)[0]) == pytest.approx((5, 3))
    assert (law.quantile(0.005)[0], law.tail_mean(0.005)[0]) == pytest.approx((3, (1 + 2 + 1.5) / 2.5))
    assert [law.cdf(0, z) for z in (-9, 5, 999)] == pytest.approx([0.001, 0.01, 0.999])


@pytest.mark.parametrize("probability", [0.01, 0.1, 0.5])
def test_age_weighted_quantiles_match_numpy(probability):
    values, weights = np.random.default_rng(1).normal(size=(3, 400)), 0.97 ** np.arange(400)[::-1]
    values[0].sort()
    expected = [np.quantile(row, probability, weights=weights, method="inverted_cdf") for row in values]
    np.testing.assert_array_equal(fitted(Historical, values, weights).quantile(probability), expected)


@pytest.mark.parametrize("law", [Historical, CornishFisher, Hill, GeneralisedPareto])
def test_a_weight_of_two_is_a_day_seen_twice(law):
    values = np.random.default_rng(2).standard_t(5, 1000)
    weighted = fitted(law, values, np.r_[np.full(300, 2.0), np.ones(700)])
    repeated = fitted(law, np.r_[values[:300], values])
    for probability in (0.005, 0.1):
        assert weighted.quantile(probability) == pytest.approx(repeated.quantile(probability))
        assert weighted.tail_mean(probability) == pytest.approx(repeated.tail_mean(probability))


@pytest.mark.parametrize("law", [Historical, CornishFisher, Hill, GeneralisedPareto])
def test_a_grid_in_blocks_equals_its_rows_one_by_one(law, monkeypatch):
    monkeypatch.setattr(sample_module, "BLOCK_VALUES", 1000)
    values = np.random.default_rng(3).standard_t(5, (7, 400))
    together = fitted(law, values)
    for row, alone in enumerate(fitted(law, series) for series in values):
        assert together.tail_mean(0.07)[row] == pytest.approx(alone.tail_mean(0.07)[0])
        assert together.cdf(row, -1.0) == pytest.approx(alone.cdf(0, -1.0))


@pytest.mark.parametrize("probability", [0.01, 0.05, 0.4, 0.9])
def test_a_grid_in_blocks_has_numpys_quantiles_despite_ties(probability, monkeypatch):
    monkeypatch.setattr(sample_module, "BLOCK_VALUES", 1000)
    values = np.random.default_rng(3).standard_t(5, (7, 401)).round(1)
    expected = np.quantile(values, probability, axis=1, method="inverted_cdf")
    np.testing.assert_array_equal(fitted(Historical, values).quantile(probability), expected)


def test_a_tail_of_equal_losses_is_not_taken_for_a_constant_series():
    law = fitted(GeneralisedPareto, np.r_[np.full(100, -1.0), np.linspace(0, 1, 300)])
    assert law.quantile(0.01)[0] == -1 and "historical tail was used" in law.failures[0]


@pytest.mark.parametrize("law", [Hill, GeneralisedPareto])
@pytest.mark.parametrize("probability", [0.01, 0.05, 0.2])
def test_the_shortfall_is_the_mean_of_the_quantiles_below(law, probability):
    tail = fitted(law, np.random.default_rng(4).standard_t(6, 2000))
    assert tail.tail_mean(probability)[0] == pytest.approx(
        tail.quantile(probability * MIDPOINTS).mean(), rel=1e-4
    )
    assert tail.cdf(0, tail.quantile(probability)[0]) == pytest.approx(probability, abs=6e-4)


def test_the_hill_quantile_depends_on_the_probability():
    z = np.random.default_rng(5).standard_t(4, 1000)
    losses = np.sort(-z)[::-1]
    xi = np.log(losses[:40] / losses[40]).mean()
    var = losses[40] * (0.001 * 1000 / 40) ** -xi
    law = fitted(Hill, z, tail=0.04)
    assert (-law.quantile(0.001)[0], -law.tail_mean(0.001)[0]) == pytest.approx((var, var / (1 - xi)))


def test_hill_matches_the_reference(danish):
    losses, reference = danish
    expected = reference["hill_k109"]["threshold_is_next_largest"]
    assert hill_index(losses, 109) == pytest.approx((expected["xi"], expected["threshold"]), rel=1e-12)
    assert fitted(Hill, -losses, tail=109 / len(losses)).xi[0] == pytest.approx(expected["xi"], rel=1e-12)


@pytest.mark.parametrize(("method", "estimate"), [("ml", by_likelihood), ("pwm", by_moments)])
def test_the_pareto_tail_matches_the_reference(danish, method, estimate):
    losses, reference = danish
    xi, scale = estimate(np.sort(losses[losses > 10] - 10)[::-1].copy(), even(109))
    law = GeneralisedPareto(ResidualSample.of(-losses), *np.array([[109 / len(losses)], [10], [xi], [scale]]))
    found = {"xi": xi, "beta": scale}
    for level, probability in (("99", 0.01), ("999", 0.001)):
        found |= {
            f"var_{level}": -law.quantile(probability)[0],
            f"es_{level}": -law.tail_mean(probability)[0],
        }
    assert found == pytest.approx({name: reference[method][name] for name in found}, rel=1e-6)


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.25, 1.5])
def test_the_pareto_likelihood_peaks_where_scipy_says(shape):
    excesses = np.sort(stats.genpareto.rvs(shape, scale=2, size=300, random_state=6))[::-1].copy()
    xi, _, scale = stats.genpareto.fit(excesses, floc=0)
    assert by_likelihood(excesses, even(300)) == pytest.approx((xi, scale), abs=1e-3)


def test_a_tail_without_a_regular_maximum_falls_back_to_weighted_moments():
    law = fitted(GeneralisedPareto, np.linspace(-1, 1, 360))
    assert "probability-weighted moments" in law.failures[0]
    assert law.quantile(0.01)[0] == pytest.approx(-0.98, abs=0.01)


@pytest.mark.parametrize("law", [Hill, GeneralisedPareto])
def test_too_few_days_in_the_tail_fall_back_to_the_historical_one(law):
    z, weights = np.random.default_rng(7).normal(size=500), 0.9 ** np.arange(500)[::-1]
    tail, historical = fitted(law, z, weights), fitted(Historical, z, weights)
    assert "Too few days" in tail.failures[0]
    assert (tail.quantile(0.01), tail.tail_mean(0.01)) == (
        historical.quantile(0.01),
        historical.tail_mean(0.01),
    )


def test_hill_needs_a_threshold_that_is_a_loss():
    assert "not a loss" in fitted(Hill, 5 + np.random.default_rng(8).normal(size=500)).failures[0]


@pytest.mark.parametrize("law", [Hill, GeneralisedPareto])
def test_a_shortfall_that_does_not_exist_is_infinite(law):
    tail = fitted(law, stats.t.ppf(np.linspace(0.0005, 0.9995, 2000), 0.6))
    assert np.isfinite(tail.quantile(0.01)[0])
    assert tail.tail_mean(0.01)[0] == tail.tail_mean(0.2)[0] == -np.inf
    assert "does not exist" in tail.notes[0]
