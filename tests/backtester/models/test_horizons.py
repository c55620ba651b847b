"""Forecasts over several bars, from each model's own dynamics."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy import stats

from backtester import InputError, Strategy, backtest, portfolio_risk
from backtester.models import FactorModel, JointModel, NormalForecast, PortfolioModel, RangeModel, RiskModel
from backtester.models.factor import stable
from backtester.models.univariate.estimator import estimator_of
from backtester.models.univariate.settings import Specification
from tests.backtester.models.every_model import RiskMetrics, market
from tests.examples import simulated

PRICES, WEIGHTS = market(700), np.array([0.9, -0.6, 0.5])


def ask(question, model, prices=PRICES, **keys):
    class Asking(Strategy):
        def decide(self, view):
            self.answer = question(view.forecast)

    rule = Asking(model=model)
    assets = [name for name in prices if name != "F"]
    backtest(prices, rule, assets=assets, warmup=len(prices) - 1, strict=True, **keys)
    return rule.answer


@pytest.mark.parametrize(
    "model",
    [
        PortfolioModel(innovations="t", mean="zero"),
        JointModel(distribution="t", innovations="t", mean="zero"),
    ],
    ids=["portfolio", "joint"],
)
def test_the_ten_day_var_of_a_garch_series_agrees_with_archs_simulation(model):
    # Without its drift, which the joint model's distribution would take for a mean of its own.
    prices = (1 + simulated(3000, 1).pct_change().fillna(0) - 0.001).cumprod()
    prices.iloc[-1] *= 0.93
    returns = prices["A"].pct_change().dropna()
    peer = arch_model(100 * returns, mean="Zero", dist="t").fit(disp="off")
    rng, nu = np.random.default_rng(0), peer.params["nu"]
    days = peer.forecast(
        horizon=10,
        method="simulation",
        simulations=100_000,
        rng=lambda size: rng.standard_t(nu, size) * np.sqrt(1 - 2 / nu),
    ).simulations.values[-1]
    held, one_day = ask(lambda forecast: (forecast.over([1], 10, 100_000), forecast.of([1])), model, prices)
    worst = np.sort(np.prod(1 + days / 100, axis=1) - 1)[:1000]
    assert (held.var(0.99), held.es(0.99)) == pytest.approx((-worst[-1], -worst.mean()), rel=0.025)
    assert held.var(0.99) < 0.9 * np.sqrt(10) * one_day.var(0.99)


@pytest.mark.parametrize("returns", ["simple", "log"])
@pytest.mark.parametrize("kind", [PortfolioModel, JointModel])
@pytest.mark.parametrize("weights", [WEIGHTS, [-1, 0, 0], [1, 1, 0.5]], ids=str)
def test_holdings_are_left_alone(kind, returns, weights):
    prices = PRICES**3
    key = "innovations" if kind is PortfolioModel else "distribution"
    model = kind(volatility="constant", returns=returns, **{key: "normal"})
    past = (np.log(prices).diff() if returns == "log" else prices.pct_change()).to_numpy()[1:, :3]
    days = np.random.default_rng(1).multivariate_normal(past.mean(axis=0), np.cov(past.T), (5, 100_000))
    outcomes = ((np.exp(days) if returns == "log" else 1 + days).prod(axis=0) - 1) @ weights
    held = ask(lambda forecast: forecast.over(weights, 5, 100_000), model, prices)
    assert held.var(0.99) == pytest.approx(-np.quantile(outcomes, 0.01), rel=0.03)


@pytest.mark.parametrize(
    "model",
    [
        JointModel(distribution="nig", correlation="dcc"),
        JointModel(distribution="historical", mean="ar1"),
        FactorModel(factors="F", skew=True),
        FactorModel(factors="F", distribution="normal"),
        RangeModel(),
        RiskMetrics(),
    ],
    ids=["nig", "historical", "stable", "normal factor", "range", "own"],
)
def test_the_first_simulated_day_has_the_forecasts_distribution(model):
    draws, held = ask(lambda forecast: (forecast.simulate(1, 200_000), forecast.of(WEIGHTS)), model)
    assert (draws @ WEIGHTS < -held.var(0.95) - 1e-12).mean() == pytest.approx(0.05, abs=0.003)


def test_stable_draws_have_scipys_distribution():
    draws = stable.draw(1.5, np.array([-0.7, 0.4]), 200_000, np.random.default_rng(0))
    for column, skew in zip(draws.T, (-0.7, 0.4), strict=True):
        points = np.array([-6.0, -1.0, 0.5, 4.0])
        assert (column[:, None] < points).mean(axis=0) == pytest.approx(
            stats.levy_stable.cdf(points, 1.5, skew), abs=0.004
        )


def test_a_users_model_is_simulated_through_its_own_update():
    class Doubling(RiskMetrics):
        def fit(self, returns, previous):
            return np.array([[1e-6]])

        def update(self, state, today):
            state *= 4
            return state

        def forecast(self, state):
            return NormalForecast([0.0], state)

    held, after = ask(
        lambda each: (each.over([1], 3, 2000), each.over([1], 2, 2000)), Doubling(), PRICES[["A"]]
    )
    assert (held.std, after.std) == pytest.approx(1e-3 * np.sqrt([1 + 4 + 16, 1 + 4]), rel=0.05)


@pytest.mark.parametrize("model", [PortfolioModel(), JointModel()], ids=["portfolio", "joint"])
def test_a_simulation_depends_on_the_seed_alone(model):
    def var(*horizons, seed=0):
        answers = ask(lambda forecast: [forecast.over(WEIGHTS, each) for each in horizons], model, seed=seed)
        return answers[-1].var(0.99)

    assert var(10) == var(3, 10) != var(10, seed=1)


def test_a_horizon_past_the_limit_is_refused():
    def question(forecast):
        with pytest.raises(InputError, match="from 1 to 2,520"):
            forecast.over(WEIGHTS, 10**6)
        return forecast.over(WEIGHTS, 1).var(0.99) == forecast.of(WEIGHTS).var(0.99)

    assert ask(question, PortfolioModel())


def two_markets(days=1001):
    """East closes first, so it follows 80% of West's move a day late."""
    news, own = np.random.default_rng(3).normal(0, 0.01, (2, days + 1))
    returns = {"West": news[1:], "East": 0.8 * news[:-1] + 0.6 * own[1:]}
    return (1 + pd.DataFrame(returns, pd.bdate_range("2015-01-01", periods=days))).cumprod()


class Lagged(RiskModel):
    def fit(self, returns, previous):
        return returns

    def forecast(self, returns):
        return NormalForecast([0.0, 0.0], np.cov(returns.T))

    def past_shocks(self, returns):
        return returns


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "model",
    [
        PortfolioModel(volatility="constant", innovations="normal", mean="zero"),
        JointModel(volatility="constant", distribution="normal", mean="zero"),
        Lagged(),
    ],
    ids=type,
)
def test_a_horizon_allows_for_a_market_that_follows_another_a_day_late(model, sign):
    held = ask(lambda forecast: forecast.over([0.5, 0.5 * sign], 10, 50_000), model, two_markets())
    # Ten days of each, and nine pairs of days that have the covariance 0.8.
    assert held.std == pytest.approx(0.005 * np.sqrt(20 + 2 * sign * 9 * 0.8), rel=0.1)


@pytest.mark.parametrize("kind", [PortfolioModel, JointModel])
def test_contributions_over_a_horizon_allow_for_that_too(kind):
    model = kind(volatility="constant", innovations="normal", mean="zero", refit_every=500)
    found = portfolio_risk({"value": {"West": 0.8, "East": -0.2}}, two_markets(), model=model, horizon=10)
    # East's covariance with the book is 0.8 * 7.2 - 0.2 * 10, and West's 0.8 * 10 - 0.2 * 7.2.
    share = -0.2 * 3.76 / (0.8 * 6.56 - 0.2 * 3.76)
    assert found.positions["es_contribution"][1] / found.risk["es_money"][0] == pytest.approx(share, abs=0.05)


@pytest.mark.parametrize("kind", [PortfolioModel, JointModel])
def test_over_years_the_mean_is_the_plain_one_and_is_barely_known(kind):
    rng = np.random.default_rng(0)
    returns = rng.permutation(np.r_[rng.normal(0.001, 0.004, 950), rng.normal(-0.02, 0.004, 50)])
    prices = pd.DataFrame({"A": np.exp(np.r_[0, returns.cumsum()])}, pd.bdate_range("2015", periods=1001))
    model = kind(volatility="constant", innovations="t", mean="estimated", returns="log")
    held = ask(lambda forecast: forecast.over([1], 1000, 4000), model, prices)
    assert np.log1p(-held.var(0.5)) == pytest.approx(returns.sum(), abs=0.03)
    model = kind(volatility="constant", innovations="normal", returns="log")
    held = ask(lambda forecast: forecast.over([1], 1000, 4000), model, prices)
    # As many days ahead as were fitted double the variance.
    deviation = (np.log1p(-held.var(0.1587)) - np.log1p(-held.var(0.8413))) / 2
    assert deviation == pytest.approx(returns.std() * np.sqrt(2000), rel=0.08)


@pytest.mark.parametrize("name", ["constant", "ewma", "garch", "gjr", "ngarch"])
def test_the_quick_form_of_a_recursion_is_its_step(name):
    volatility = estimator_of(Specification(volatility=name)).volatility
    x = np.array(volatility.starts[0], dtype=float)
    omega, rise, fall, cross, beta = volatility.quadratic(x)
    for z in (-1.7, 0.6):
        quick = omega + ((fall if z < 0 else rise) * z**2 + cross * z + beta) * 2.0
        assert quick == pytest.approx(volatility.step(x, 2.0, z * np.sqrt(2.0)))
