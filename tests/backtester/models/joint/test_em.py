import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats

from backtester.models.joint.em import NotConverged, fit_mixture, fit_normal
from backtester.models.joint.families import FAMILIES, unit_mean
from backtester.models.joint.mixing import log_bessel_k
from backtester.models.joint.ranking import rank_distributions
from backtester.models.joint.sample import JointSample
from backtester.models.joint.shocks import MixtureShocks
from tests.backtester.models.joint.laws import MIXTURES, SHAPES, draw, example, mixing_law, unweighted

LAMBDA_3 = replace(FAMILIES["hyperbolic"], mixing=lambda shape: unit_mean(3.0, shape))
REFERENCE_FAMILIES = {"nig": FAMILIES["nig"], "vg": FAMILIES["variance_gamma"], "t": FAMILIES["t"]}
REFERENCE_FAMILIES |= {"gh_lambda1": FAMILIES["hyperbolic"], "hyp_lambda3": LAMBDA_3}


@pytest.fixture(scope="module")
def reference(shared):
    returns = pd.read_csv(shared / "reference" / "gh_returns.csv", index_col=0).to_numpy()
    return unweighted(returns), json.loads((shared / "reference" / "gh.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("skew", ["symmetric", "skewed"])
@pytest.mark.parametrize("name", REFERENCE_FAMILIES)
def test_fits_reach_the_likelihood_and_the_risks_of_r_ghyp(reference, name, skew):
    sample, known = reference
    polished = known["fits"][f"{name}_{skew}"]["polished"]
    fit = fit_mixture(replace(REFERENCE_FAMILIES[name], skewed=skew == "skewed"), sample)
    assert fit.loglik == pytest.approx(polished["loglik"], abs=1e-5)
    weights = np.array([known["weights"]])
    for level in (95, 99):
        tail = (
            np.ravel(MixtureShocks(fit.distribution).left_tail(weights, 1 - level / 100))
            + weights @ fit.distribution.mean
        )
        expected = polished["portfolio"][f"var_{level}"], polished["portfolio"][f"es_{level}"]
        assert -tail == pytest.approx(expected, rel=1e-4)


def test_the_normal_fit_reaches_the_reference_likelihood(reference):
    sample, known = reference
    expected = known["fits"]["gaussian"]["ml"]["loglik"]
    assert fit_mixture(FAMILIES["normal"], sample).loglik == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("name", MIXTURES)
def test_the_density_is_the_normal_one_averaged_over_the_mixing_law(name):
    law, point = example(name), np.array([-2.0, 0.4, -3.0])
    mixing = mixing_law(law)

    def given(w):
        return stats.multivariate_normal.pdf(point, law.location + w * law.skew, w * law.dispersion)

    expected = integrate.quad(lambda w: given(w) * mixing.pdf(w), 0, np.inf)[0]
    assert law.log_density(point[np.newaxis])[0] == pytest.approx(np.log(expected), abs=1e-6)


def test_the_bessel_function_carries_on_where_it_overflows():
    order, x = np.array(300.0), np.array(0.01)
    small_argument = special.gammaln(order) + (order - 1) * np.log(2) - order * np.log(x)
    assert log_bessel_k(order, x) == pytest.approx(small_argument, abs=1e-6)


@pytest.mark.parametrize("name", SHAPES)
def test_a_large_sample_gives_back_its_law(name):
    truth = example(name)
    law = fit_mixture(truth.family, unweighted(draw(truth, 40_000))).distribution
    assert law.shape == pytest.approx(truth.shape, rel=0.1)
    assert law.skew == pytest.approx(truth.skew, abs=0.06)
    assert law.dispersion == pytest.approx(truth.dispersion, abs=0.06)


@pytest.mark.parametrize("name", SHAPES)
def test_a_weight_of_two_is_a_day_seen_twice(name):
    values = draw(example(name), 400)
    weighted = fit_mixture(FAMILIES[name], JointSample(values, np.repeat([1.0, 2.0], 200)))
    repeated = fit_mixture(FAMILIES[name], unweighted(np.vstack([values, values[200:]])))
    assert weighted.loglik == pytest.approx(repeated.loglik, abs=1e-5)
    assert weighted.distribution.dispersion == pytest.approx(repeated.distribution.dispersion, abs=1e-3)


def test_a_warm_start_ends_at_the_same_law_in_fewer_rounds():
    values, family = draw(example("skewed_t"), 3010), FAMILIES["skewed_t"]
    cold = fit_mixture(family, unweighted(values))
    warm = fit_mixture(family, unweighted(values), fit_mixture(family, unweighted(values[:-10])).distribution)
    assert warm.loglik == pytest.approx(cold.loglik, abs=1e-4)
    assert warm.rounds < cold.rounds


def late_sample(name):
    values = draw(example(name), 600)
    values[:200, 1] = values[:450, 2] = np.nan
    return values


def test_late_assets_get_the_maximum_of_the_likelihood_of_all_that_was_seen():
    values, lower = late_sample("t"), np.tril_indices(3)

    def minus_loglik(point):
        root = np.zeros((3, 3))
        root[lower] = point[4:]
        dispersion = root @ root.T
        return -sum(
            stats.multivariate_t.logpdf(
                values[days, :k], point[1 : k + 1], dispersion[:k, :k], point[0]
            ).sum()
            for days, k in ((slice(200), 1), (slice(200, 450), 2), (slice(450, None), 3))
        )

    best = optimize.minimize(minus_loglik, [6.0, 0, 0, 0, *np.eye(3)[lower]], method="BFGS")
    fit = fit_mixture(FAMILIES["t"], unweighted(values))
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-4)
    assert [*fit.distribution.shape, *fit.distribution.location] == pytest.approx(best.x[:4], abs=5e-3)


@pytest.mark.parametrize("name", ["normal", "skewed_t", "nig"])
def test_no_nearby_law_fits_late_assets_better(name):
    sample, rng = unweighted(late_sample(name)), np.random.default_rng(1)
    fit = fit_mixture(FAMILIES[name], sample)

    def loglik(law):
        return sum(law.log_density(sample.values[days, :width]).sum() for days, width in sample.spans)

    assert loglik(fit.distribution) == pytest.approx(fit.loglik, abs=1e-6)
    for _ in range(50):
        location, skew, *rows = 1e-3 * rng.standard_normal((5, 3))
        moved = replace(
            fit.distribution,
            location=fit.distribution.location + location,
            skew=fit.distribution.skew + skew * fit.distribution.family.skewed,
            dispersion=fit.distribution.dispersion + np.add(rows, np.transpose(rows)),
        )
        assert loglik(moved) < fit.loglik


def test_filling_in_late_assets_keeps_what_was_seen_and_the_covariance():
    truth = example("normal")
    values = draw(truth, 20_000)
    values[:10_000, 1] = values[:17_000, 2] = np.nan
    normal = fit_normal(unweighted(values))
    completed = unweighted(values).completed(normal.location, normal.dispersion)
    assert np.array_equal(completed[~np.isnan(values)], values[~np.isnan(values)])
    assert np.cov(completed.T) == pytest.approx(truth.dispersion, abs=0.1)
    assert completed.mean(axis=0) == pytest.approx(truth.location, abs=0.06)


@pytest.mark.parametrize("name", MIXTURES)
def test_normal_days_end_near_the_normal_law(name):
    sample = unweighted(draw(example("normal"), 2000))
    normal, fit = fit_mixture(FAMILIES["normal"], sample), fit_mixture(FAMILIES[name], sample)
    assert fit.loglik == pytest.approx(normal.loglik, abs=6)
    root = MixtureShocks(fit.distribution).root
    assert root.T @ root == pytest.approx(normal.distribution.dispersion, rel=0.02)


@pytest.mark.parametrize("name", ["t", "skewed_t", "variance_gamma"])
def test_an_asset_that_hardly_ever_moves_has_no_maximum(name):
    values = draw(example("t"), 500)
    values[np.arange(500) % 10 > 0, 0] = 0.0
    with pytest.raises(NotConverged):
        fit_mixture(FAMILIES[name], unweighted(values))


@pytest.mark.parametrize("name", ["normal", "t", "nig"])
def test_the_true_law_ranks_first_by_bic(name):
    values = draw(example(name), 6000)
    rows = rank_distributions(unweighted(values), "t")
    assert min(rows, key=lambda row: row["bic"] or np.inf)["law"] == name
    assert [row["law"] for row in rows if row["chosen"]] == ["t"]
    known = [row["aic"] for row in rows if row["aic"] is not None]
    assert known == sorted(known)
    normal = next(row for row in rows if row["law"] == "normal")
    loglik = stats.multivariate_normal.logpdf(values, values.mean(axis=0), np.cov(values.T, ddof=0)).sum()
    assert (normal["aic"], normal["bic"]) == pytest.approx((18 - 2 * loglik, 9 * np.log(6000) - 2 * loglik))
