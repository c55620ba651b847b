import numpy as np
import pytest

from backtester.models import fit
from backtester.models.univariate.estimator import estimator_of
from backtester.models.univariate.panel import weights_of
from backtester.models.univariate.settings import Specification
from backtester.models.volatility import VOLATILITIES
from tests.backtester.models import twins

RETURNS = twins.garch_returns(403)
every_model = pytest.mark.parametrize(
    ("volatility", "law", "mean"),
    [
        (volatility, law, mean)
        for volatility in VOLATILITIES
        for law, mean in [("normal", "zero"), ("t", "estimated"), ("skewed_t", "ar1"), ("skewed_t", "sample")]
    ],
)


@every_model
@pytest.mark.parametrize("days", [400, 401, 402, 403])
def test_the_gradient_agrees_with_finite_differences(volatility, law, mean, days):
    estimator = estimator_of(Specification(volatility=volatility, innovations=law, mean=mean))
    series, weights = RETURNS[np.newaxis, :days].copy(), weights_of(0.997, days)
    series[0, 7] = 0.0
    point = estimator.starts[:1] + np.random.default_rng(days).uniform(0.005, 0.03, estimator.size)
    steps = 1e-6 * np.eye(estimator.size)
    above, below = (estimator.evaluate(series, weights, point + side * steps)[0] for side in (1, -1))
    gradient = estimator.evaluate(series, weights, point)[1][0]
    np.testing.assert_allclose(gradient, (above - below) / 2e-6, rtol=1e-5, atol=1e-5)


@every_model
@pytest.mark.parametrize("decay", [1.0, 0.99])
def test_a_fit_agrees_with_its_plain_twin(volatility, law, mean, decay):
    model = fit(RETURNS, volatility=volatility, innovations=law, mean=mean, decay=decay)
    params, tomorrow = model.params, model.forecast()
    shocks, variances = twins.filtered(volatility, params, RETURNS)
    assert model.loglik == pytest.approx(twins.loglik(volatility, params, RETURNS, decay), abs=1e-7)
    np.testing.assert_allclose(model.volatility, np.sqrt(variances[:-1]), rtol=1e-8)
    np.testing.assert_allclose(model.residuals, shocks / np.sqrt(variances[:-1]), rtol=1e-8)
    assert tomorrow.std**2 == pytest.approx(variances[-1], rel=1e-8)
    assert tomorrow.mean == pytest.approx(params.get("mu", 0) + params.get("phi", 0) * RETURNS[-1])


@pytest.mark.parametrize("volatility", VOLATILITIES)
def test_the_news_impact_curve_is_one_step_of_the_twin(volatility):
    model = fit(RETURNS, volatility=volatility, innovations="normal")
    shocks = [-0.03, 0.0, 0.02]
    expected = [twins.next_variance(volatility, model.params, RETURNS.var(), shock) for shock in shocks]
    np.testing.assert_allclose(model.news_impact(shocks), expected, rtol=1e-9)


def test_days_without_weight_are_left_out_at_no_cost():
    returns = twins.garch_returns(4000)
    model = fit(returns, decay=0.98)
    assert model.loglik == pytest.approx(twins.loglik("garch", model.params, returns, 0.98), abs=1e-6)
    assert len(model.residuals) == 4000
