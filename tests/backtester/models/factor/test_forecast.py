import math

import numpy as np
import pytest
from scipy import optimize, stats

from backtester.models import FactorModel
from tests.backtester.models.factor.markets import Replay, draw, params_of, prices_of

RETURNS = draw(600, 1.75, (-0.6, 0.5, -0.5, 0.2))
WEIGHTS = np.array([0.9, -0.3, 0.4])
LAWS = [{"distribution": "normal"}, {}, {"skew": True}]


def forecast_with(table=RETURNS, factors="F", **keys):
    return Replay(FactorModel(factors=factors, **keys), prices_of(table)).on()


def next_scale(params, shocks):
    """The recursion has long forgotten its start."""
    scale = 0.0
    for shock in shocks:
        scale = params["level"] + params["reaction"] * abs(shock) + params["memory"] * scale
    return scale


def test_a_portfolio_agrees_with_a_million_draws_of_its_assets():
    forecast = forecast_with(skew=True, estimation="joint")
    params, rng = params_of(forecast), np.random.default_rng(0)
    factor = params["factor F"]

    def shocks(own):
        return stats.levy_stable.rvs(params["law"]["alpha"], own["skew"], size=10**6, random_state=rng)

    common = next_scale(factor, RETURNS["F"] - factor["mean"]) * shocks(factor)
    assets = [params[name] for name in "ABC"]
    draws = WEIGHTS @ [
        own["mean"] + own["loading[F]"] * common + own["scale"] * shocks(own) for own in assets
    ]
    portfolio = forecast.of(WEIGHTS)
    for chance in (0.001, 0.01, 0.1):
        var = portfolio.var(1 - chance)
        assert (draws < -var).mean() == pytest.approx(chance, abs=3 * math.sqrt(chance) / 1000)
        assert portfolio.cdf(-var) == pytest.approx(chance)
    between = draws * ((draws > -portfolio.var(0.999)) & (draws < -portfolio.var(0.95)))
    expected = 0.001 * portfolio.es(0.999) - 0.05 * portfolio.es(0.95)
    assert between.mean() == pytest.approx(expected, abs=3 * between.std() / 1000)
    assert portfolio.std == math.inf


def test_the_normal_model_has_the_single_index_covariance():
    forecast = forecast_with(distribution="normal", returns="log")
    params = params_of(forecast)
    loadings, scales = (np.array([params[name][key] for name in "ABC"]) for key in ("loading[F]", "scale"))
    scale = next_scale(params["factor F"], np.log1p(RETURNS["F"]) - params["factor F"]["mean"])
    covariance = 2 * (scale**2 * np.outer(loadings, loadings) + np.diag(scales**2))
    means = np.log1p(RETURNS[list("ABC")]).mean().to_numpy()
    assert forecast.covariance() == pytest.approx(covariance)
    assert forecast.expected_returns() == pytest.approx(means)
    law = stats.norm(WEIGHTS @ means, math.sqrt(WEIGHTS @ covariance @ WEIGHTS))
    assert forecast.of(WEIGHTS).std == pytest.approx(law.std())
    assert forecast.evaluate(WEIGHTS[np.newaxis]).quantile(0.01) == pytest.approx([law.ppf(0.01)])


def test_correlated_factors_are_not_counted_as_independent():
    returns = RETURNS.assign(G=0.8 * RETURNS["F"] + 0.5 * draw(600, seed=6)["F"])
    returns["spread"] = returns["G"] - 0.8 * returns["F"]
    forecast = forecast_with(returns, ["F", "G"], distribution="normal")
    params = params_of(forecast)
    first, second = params["factor F"], params["factor G"]
    slope = np.polyfit(returns["F"], returns["G"], 1)[0]
    assert second["loading[F]"] == pytest.approx(slope)
    shocks = returns["F"] - first["mean"]
    own = next_scale(second, returns["G"] - second["mean"] - slope * shocks)
    expected = math.sqrt(2) * math.hypot(own, (slope - 0.8) * next_scale(first, shocks))
    assert forecast.of([0, 0, 0, 1]).std == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("keys", LAWS)
@pytest.mark.parametrize("measure", ["std", "scale", "var", "es"])
def test_every_formula_on_offer_is_exact(keys, measure):
    forecast = forecast_with(**keys)
    form, offer = forecast.risk_form(measure, 0.975), forecast.risk_gradient(measure, 0.975, WEIGHTS)
    if measure == "std" and "distribution" not in keys:
        assert (form, offer) == (None, None)
        return

    def risk(weights):
        return forecast.evaluate(weights[np.newaxis]).risk(measure, 0.975)[0]

    assert offer[0] == pytest.approx(risk(WEIGHTS))
    assert offer[1] == pytest.approx(optimize.approx_fprime(WEIGHTS, risk, 1e-7), rel=1e-4)
    if "skew" in keys and measure != "scale":
        assert form is None
    else:
        norm = np.linalg.norm(form.matrix @ WEIGHTS, form.power)
        assert norm - form.shift @ WEIGHTS == pytest.approx(risk(WEIGHTS))


def test_nothing_held_has_no_risk():
    forecast = forecast_with(skew=True)
    portfolio = forecast.of(np.zeros(3))
    assert (portfolio.var(0.99), portfolio.es(0.99), portfolio.std) == (0, 0, 0)
    assert forecast.risk_gradient("es", 0.99, np.zeros(3))[0] == 0


def test_every_law_reports_the_same_likelihood_ratios():
    forecasts = [forecast_with(**keys) for keys in LAWS]
    normal, stable, skewed = (forecast.of(WEIGHTS).fits[0].loglik for forecast in forecasts)
    assert normal + 50 < stable < skewed
    for forecast, law in zip(forecasts, ["normal", "stable", "skewed stable"], strict=True):
        rows = forecast.describe()
        assert [row["law"] for row in rows if row["chosen"]] == [law]
        assert [row["law"] for row in rows] == ["skewed stable", "stable", "normal"]
        ratios = [2 * (skewed - normal), 2 * (stable - normal), None]
        assert [row["likelihood_ratio"] for row in rows] == pytest.approx(ratios)
