"""Under a model of log returns, VaR and ES are those of the money that the book really loses."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from backtester import Strategy, backtest, read_prices, run_scenario
from backtester.models import JointModel, PortfolioModel

CASE = Path(__file__).with_name("cases") / "short_log_var"
COVARIANCE = 1e-4 * np.array([[25.0, 12.0, 2.0], [12.0, 16.0, 1.0], [2.0, 1.0, 4.0]])
LOGS = np.random.default_rng(3).multivariate_normal([1e-3, 0, 5e-4], COVARIANCE, 1000)
PRICES = pd.DataFrame(
    np.exp(np.vstack([np.zeros(3), LOGS.cumsum(axis=0)])),
    pd.bdate_range("2015-01-01", periods=1001),
    list("ABC"),
)
WITH_SHORTS = [[-1, 0, 0], [0, -2.5, 0], [1, -1, 0], [-1, 0, 1], [1.3, -0.6, 0.3], [-0.5, -0.5, 0]]


def forecast_of(distribution, kind):
    class Watcher(Strategy):
        def decide(self, view):
            self.forecast = view.forecast

    key = "innovations" if kind is PortfolioModel else "distribution"
    watcher = Watcher(model=kind(volatility="constant", returns="log", **{key: distribution}))
    backtest(PRICES, watcher, warmup=1000)
    return watcher.forecast


def test_a_short_loses_what_the_price_gains():
    first = run_scenario(CASE / "s.toml").risk.iloc[0]
    gains = np.sort(read_prices(CASE / "A.csv")["A"].pct_change()[1:501])[-5:]
    assert (first["var"], first["es"]) == pytest.approx((gains[0], gains.mean()))
    assert (first["var"], first["es"]) == pytest.approx((0.1458, 0.1694), abs=5e-5)


@pytest.mark.parametrize("kind", [PortfolioModel, JointModel])
def test_a_book_with_shorts_is_revalued_in_each_historical_scenario(kind):
    portfolios = forecast_of("historical", kind).evaluate(np.array(WITH_SHORTS))
    worst = np.sort(np.array(WITH_SHORTS) @ np.expm1(LOGS).T)[:, :10]
    np.testing.assert_allclose(portfolios.var(0.99), -worst[:, -1], rtol=1e-6)
    np.testing.assert_allclose(portfolios.es(0.99), -worst.mean(axis=1), rtol=1e-6)


@pytest.mark.parametrize("kind", [PortfolioModel, JointModel])
def test_under_normal_log_returns_any_book_agrees_with_simulation(kind):
    forecast, rng = forecast_of("normal", kind), np.random.default_rng(0)
    draws = np.expm1(rng.multivariate_normal(LOGS.mean(axis=0), np.cov(LOGS.T, ddof=0), 10**6))
    for weights in [*WITH_SHORTS, [3, 0, 0], [0.25, 0, 0], [1, 1, 0]]:
        held, worst = forecast.of(weights), np.partition(draws @ weights, 10**4)[: 10**4]
        assert (held.var(0.99), held.es(0.99)) == pytest.approx((-worst.max(), -worst.mean()), rel=0.01)
        assert held.cdf(-held.var(0.99)) == pytest.approx(0.01)


@pytest.mark.parametrize("size", [-2.0, -1.0, 0.5, 3.0])
def test_one_asset_has_the_lognormal_var(size):
    held = forecast_of("normal", PortfolioModel).of([size, 0, 0])
    move = stats.norm.ppf(0.01 if size > 0 else 0.99, LOGS[:, 0].mean(), LOGS[:, 0].std())
    assert held.var(0.99) == pytest.approx(-size * np.expm1(move))
