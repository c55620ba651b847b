import math

import numpy as np
import pytest
from scipy import optimize, stats

from backtester.models import FactorModel
from backtester.models.factor.ascent import ascend
from backtester.models.factor.density import log_density
from backtester.models.factor.estimation import estimate
from backtester.models.factor.likelihood import ShockLikelihood
from backtester.models.factor.regressions import regress_all
from tests.backtester.models.factor.markets import LOADINGS, RECURSION, SCALES, draw, sample_of


def fit(returns, decay=1.0, start=None, **keys):
    return estimate(FactorModel(factors="F", **keys), sample_of(returns, decay=decay), start)


def plain_loglik(params, returns, weights, density=log_density):
    """Equation 10, with the factor's Jacobian, for one factor and one asset."""
    alpha, factor_mean, level, reaction, memory, factor_skew, mean, loading, scale, skew = params
    factor = returns["F"].to_numpy() - factor_mean
    own = returns["A"].to_numpy() - mean - loading * factor
    before = np.abs(factor[:50]).mean()
    scales = [level + reaction * before + memory * before * math.sqrt(math.pi) / 2]
    for shock in factor[:-1]:
        scales.append(level + reaction * abs(shock) + memory * scales[-1])
    terms = density(factor / scales, alpha, factor_skew) + density(own / scale, alpha, skew)
    return weights @ (terms - np.log(scales) - math.log(scale))


def flat(fitted):
    law, factor, asset = (record.params for record in fitted.records)
    keys = "mean", "level", "reaction", "memory", "skew"
    return np.array([law["alpha"], *(factor[key] for key in keys), *asset.values()])


@pytest.mark.parametrize("estimation", ["joint", "two_step"])
def test_known_parameters_are_recovered(estimation):
    skews = (-0.5, 0.0, 0.6, -0.3)
    fitted = fit(draw(8000, 1.6, skews), skew=True, estimation=estimation)
    factor, *assets = fitted.in_order
    assert fitted.alpha == pytest.approx(1.6, abs=0.03)
    assert (factor.reaction, factor.memory) == pytest.approx(RECURSION[1:], abs=0.02)
    assert [asset.coefficients[1] for asset in assets] == pytest.approx(LOADINGS, abs=0.02)
    assert [asset.level for asset in assets] == pytest.approx(SCALES, rel=0.04)
    if estimation == "joint":
        assert [equation.skew for equation in fitted.in_order] == pytest.approx(skews, abs=0.12)


def test_the_weighted_likelihood_is_the_papers_formula_on_scipys_density():
    returns = draw(80, seed=2)[["F", "A"]]
    fitted = fit(returns, decay=0.99, skew=True)
    expected = plain_loglik(flat(fitted), returns, 0.99 ** np.arange(80)[::-1], stats.levy_stable.logpdf)
    assert fitted.loglik == pytest.approx(expected, abs=0.01)


def test_scipy_cannot_improve_a_joint_fit():
    returns = draw(600, 1.7, (-0.4, 0.3, 0, 0), seed=3)[["F", "A"]]
    fitted = fit(returns, decay=0.998, skew=True, estimation="joint")
    found, units = flat(fitted), np.array([0.05, 3e-4, 5e-5, 0.01, 0.02, 0.1, 3e-4, 0.02, 1e-4, 0.1])

    def loss(move):
        return -plain_loglik(found + units * move, returns, fitted.sample.weights)

    best = optimize.minimize(loss, np.zeros(10), method="L-BFGS-B", bounds=[(-1, 1)] * 10)
    assert loss(np.zeros(10)) - best.fun < 0.002


def test_normal_assets_are_weighted_least_squares():
    returns = draw(400)
    fitted = fit(returns, decay=0.99, distribution="normal")
    weights = fitted.sample.weights
    slope, intercept = np.polyfit(returns["F"], returns["B"], 1, w=np.sqrt(weights))
    variance = np.average((returns["B"] - intercept - slope * returns["F"]) ** 2, weights=weights)
    assert fitted.equations[2].coefficients == pytest.approx([intercept, slope])
    assert 2 * fitted.equations[2].level ** 2 == pytest.approx(variance, rel=1e-4)
    assert fitted.means == pytest.approx(np.average(returns, axis=0, weights=weights))


@pytest.mark.parametrize("unit", [100.0, 1e-3])
def test_the_fit_does_not_depend_on_units(unit):
    returns = draw(500)
    plain, scaled = (fit(own, estimation="joint") for own in (returns, returns * unit))
    assert scaled.alpha == pytest.approx(plain.alpha, abs=1e-5)
    assert scaled.factor_scales() == pytest.approx(plain.factor_scales() * unit, rel=1e-4)


def test_a_warm_start_ends_where_a_cold_one_does():
    returns, keys = draw(700), {"skew": True, "estimation": "joint"}
    warm = fit(returns, start=fit(returns[:600][["F", "C", "A"]], **keys), **keys)
    assert warm.loglik == pytest.approx(fit(returns, **keys).loglik, abs=1e-3)


def test_a_late_asset_brings_its_own_days_and_shortens_no_other():
    returns = draw(600)
    late = returns.assign(A=returns["A"].where(returns.index >= 400))
    whole, recent, mixed = (fit(own, distribution="normal") for own in (returns, returns[400:], late))
    assert mixed.equations[1].coefficients == pytest.approx(recent.equations[1].coefficients)
    assert mixed.equations[1].level == pytest.approx(recent.equations[1].level)
    assert mixed.equations[2].level == pytest.approx(whole.equations[2].level)


def test_alpha_stops_at_its_bounds():
    assert fit(draw(3000, alpha=2.0)).alpha > 1.99
    wild = draw(400)
    wild[["A", "B", "C"]] = 1e-4 * np.random.default_rng(0).standard_cauchy((400, 3))
    fitted = fit(wild, estimation="joint")
    assert fitted.alpha < 1.3
    wild["F"] = 1e-4 * np.random.default_rng(1).standard_cauchy(400)
    fitted = fit(wild, estimation="joint")
    assert fitted.alpha == 1.1
    assert "alpha is at its least" in fitted.notes[-1]


@pytest.mark.parametrize(
    ("column", "point"), [(0, [0.05, 0.1, 0.8, -0.3, 0.02]), (1, [-0.2, 0.4, 0.1, -0.1])]
)
def test_gradients_equal_differences(column, point):
    regression = regress_all(sample_of(draw(300), decay=0.99))[0][column]
    likelihood = ShockLikelihood(regression, (), dynamic=column == 0, skewed=True, joint=True)
    _, gradient, by_alpha = likelihood.evaluate(np.array(point), 1.7)
    expected = optimize.approx_fprime([*point, 1.7], lambda x: likelihood.evaluate(x[:-1], x[-1])[0])
    assert [*gradient, by_alpha] == pytest.approx(expected, rel=1e-4, abs=1e-3)


def test_the_search_follows_a_curved_valley_to_a_wall():
    def objective(point):
        return -optimize.rosen(point), -optimize.rosen_der(point)

    optimum = ascend(objective, np.array([-1.2, 1.0]), (np.full(2, -2.0), np.array([0.5, 2.0])), 1e-12)
    assert optimum.converged
    assert optimum.point == pytest.approx([0.5, 0.25], abs=1e-6)


def test_the_search_owns_up_when_it_is_stuck_or_lost():
    box = np.array([-1.0]), np.array([1.0])
    assert not ascend(lambda x: (-abs(x[0]), np.ones(1)), np.zeros(1), box, 1e-7).converged
    assert not ascend(lambda x: (math.nan, np.ones(1)), np.zeros(1), box, 1e-7).converged
