from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from backtester.models.forecast import NormRisk
from backtester.models.joint.forecast import JointForecast
from backtester.models.joint.shocks import HistoricalShocks, MixtureShocks
from tests.backtester.models.joint.laws import SHAPES, draw, example

WEIGHTS = np.array([[0.5, 0.2, 0.3], [1.4, -0.9, 0.5], [-1.0, 1.0, 1.0]])


def forecast_of(shocks):
    return JointForecast(False, shocks.mean, np.eye(3), shocks)


@pytest.mark.parametrize("name", SHAPES)
def test_the_integrals_agree_with_a_million_draws(name):
    law = example(name)
    portfolios = forecast_of(MixtureShocks(law)).evaluate(WEIGHTS)
    returns = draw(law, 1_000_000) @ WEIGHTS.T

    def within_sampling_error(draws, exact):
        assert (np.abs(draws.mean(axis=0) - exact) < 4 * draws.std(axis=0) / 1000).all()

    within_sampling_error(returns, portfolios.mean)
    within_sampling_error((returns - portfolios.mean) ** 2, portfolios.std**2)
    for tail in (0.05, 0.01, 0.001):
        quantile = portfolios.quantile(tail)
        within_sampling_error(returns < quantile, tail)
        within_sampling_error(quantile + np.minimum(returns - quantile, 0) / tail, portfolios.tail_mean(tail))
        assert portfolios.probability(1, quantile[1]) == pytest.approx(tail, rel=1e-9)


@pytest.mark.parametrize("nu", [2.05, 2.5, 5.0, 30.0, 200.0])
@pytest.mark.parametrize("tail", [0.45, 0.05, 0.01, 1e-5])
def test_the_t_matches_its_closed_form(nu, tail):
    law = replace(example("t"), shape=(nu,))
    (quantile,), (tail_mean,) = MixtureShocks(law).left_tail(np.array([[1.0, 0.0, 0.0]]), tail)
    q = stats.t.ppf(tail, nu)
    assert quantile == pytest.approx(q, rel=1e-7)
    assert tail_mean == pytest.approx(-stats.t.pdf(q, nu) / tail * (nu + q**2) / (nu - 1), rel=1e-7)


@pytest.mark.parametrize("alpha_bar", [0.01, 1.2, 100.0])
def test_the_nig_matches_scipy(alpha_bar):
    law = replace(example("nig"), shape=(alpha_bar,))
    beta = law.skew[0] * np.sqrt(alpha_bar)
    known = stats.norminvgauss(np.hypot(alpha_bar, beta), beta, law.location[0], np.sqrt(alpha_bar))
    portfolio = forecast_of(MixtureShocks(law)).of(np.array([1.0, 0.0, 0.0]))
    assert (portfolio.mean, portfolio.std) == pytest.approx((known.mean(), known.std()))
    assert known.cdf(-portfolio.var(0.99)) == pytest.approx(0.01, rel=1e-5)


@pytest.mark.parametrize("nu", [2.05, 3.0])
def test_a_skewed_t_keeps_its_es_where_it_has_no_variance(nu):
    law = replace(example("skewed_t"), shape=(nu,))
    forecast = forecast_of(MixtureShocks(law))
    long, short = forecast.evaluate(WEIGHTS[:1]), forecast.evaluate(-WEIGHTS[:1])
    assert long.std[0] == np.inf
    assert forecast.risk_form("std", 0.99) is None
    # The worst 1% and the best 99% make up the mean, which is known in closed form.
    mean = WEIGHTS[0] @ (law.location + nu / (nu - 2) * law.skew)
    assert 0.01 * long.tail_mean(0.01)[0] - 0.99 * short.tail_mean(0.99)[0] == pytest.approx(mean, rel=1e-7)


@pytest.mark.parametrize("name", ["skewed_t", "variance_gamma", "historical"])
def test_a_large_grid_gives_what_its_portfolios_give_alone(name):
    days = draw(example("t"), 1000)
    shocks = (
        HistoricalShocks(days, np.full(1000, 1e-3)) if name == "historical" else MixtureShocks(example(name))
    )
    grid = np.random.default_rng(0).dirichlet(np.ones(3), 5000) * 3 - 2 / 3
    together, alone = forecast_of(shocks).evaluate(grid), forecast_of(shocks).evaluate(grid[::100])
    assert together.var(0.99)[::100] == pytest.approx(alone.var(0.99), rel=1e-8)
    assert together.es(0.99)[::100] == pytest.approx(alone.es(0.99), rel=1e-8)


@pytest.mark.parametrize("measure", ["std", "scale", "var", "es"])
@pytest.mark.parametrize("name", SHAPES)
def test_gradients_and_convex_forms_are_of_the_same_risk(name, measure):
    forecast, weights = forecast_of(MixtureShocks(example(name))), WEIGHTS[1]

    def risk(w):
        return forecast.evaluate(w[np.newaxis]).risk(measure, 0.975)[0]

    value, gradient = forecast.risk_gradient(measure, 0.975, weights)
    assert value == pytest.approx(risk(weights))
    assert gradient == pytest.approx(optimize.approx_fprime(weights, risk, 1e-6), abs=1e-5)
    form = forecast.risk_form(measure, 0.975)
    assert isinstance(form, NormRisk) == (name in ("normal", "t") or measure in ("std", "scale"))
    if form is not None:
        assert np.linalg.norm(form.matrix @ weights) - form.shift @ weights == pytest.approx(value)


@pytest.mark.parametrize("decay", [1.0, 0.99])
@pytest.mark.parametrize("tail", [0.05, 0.0137, 1e-4])
def test_historical_figures_are_those_of_the_weighted_days(decay, tail):
    days, chances = draw(example("t"), 400), decay ** np.arange(400.0)[::-1]
    chances /= chances.sum()
    forecast = forecast_of(HistoricalShocks(days, chances))
    portfolio, returns = forecast.of(WEIGHTS[1]), days @ WEIGHTS[1]
    quantile = np.quantile(returns, tail - 1e-12, weights=chances, method="inverted_cdf")
    assert portfolio.var(1 - tail) == pytest.approx(-quantile)
    rockafellar_uryasev = min(-cut + chances @ np.maximum(cut - returns, 0) / tail for cut in returns)
    assert portfolio.es(1 - tail) == pytest.approx(rockafellar_uryasev)
    assert forecast.covariance() == pytest.approx(np.cov(days.T, aweights=chances, ddof=0))
    assert forecast.risk_form("es", 1 - tail).returns == pytest.approx(days)
    assert forecast.risk_form("var", 1 - tail) is forecast.risk_gradient("var", 1 - tail, WEIGHTS[1]) is None
