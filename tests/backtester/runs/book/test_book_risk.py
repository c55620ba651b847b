import datetime

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from backtester import InputError, backtest, portfolio_risk, read_prices
from backtester.evaluation.book.contributions import of_scenarios
from backtester.evaluation.book.forecasting import BookModel
from backtester.models import (
    FactorModel,
    JointModel,
    NormalForecast,
    PortfolioModel,
    RiskModel,
    ScenarioForecast,
)
from backtester.report.risk.record import would_it_have_held
from backtester.report.run.answers.forecasts import did_forecasts_hold
from backtester.report.run.standings import Standings
from backtester.report.text import jsonable
from data_feeds.market import Market
from strategies import Fixed
from tests.examples import simulated

PRICES = simulated(320, 4).set_axis(list("ABCD"), axis=1)
VALUES = np.array([700.0, 500.0, -400.0])
NORMAL = {"volatility": "constant", "window": 250, "refit_every": 100}


def book(values=VALUES, cash=200.0):
    return {"value": dict(zip("ABC", values, strict=False)) | {"cash": cash}}


class Sample(RiskModel):
    def fit(self, returns, previous):
        return returns.mean(axis=0), np.cov(returns.T, ddof=0)

    def forecast(self, state):
        return NormalForecast(*state)


@pytest.mark.parametrize(
    "model",
    [
        {**NORMAL, "distribution": "normal"},
        {**NORMAL, "innovations": "normal"},
        Sample().with_options(window=250),
    ],
)
def test_a_normal_long_short_book_has_the_closed_forms(model):
    found = portfolio_risk(book(), PRICES, model=model, confidence=0.975, horizon=1)
    returns = PRICES[list("ABC")].pct_change()[-250:]
    means, with_book = returns.mean().to_numpy(), returns.cov(ddof=0).to_numpy() @ VALUES
    z, deviation = stats.norm.ppf(0.975), np.sqrt(VALUES @ with_book)
    for key, multiple in ("var", z), ("es", stats.norm.pdf(z) / 0.025):
        total = multiple * deviation - means @ VALUES
        assert (found.risk[f"{key}_money"][0], found.risk[key][0]) == approx((total, total / 1000), rel=1e-6)
        parts = VALUES * (multiple * with_book / deviation - means)
        assert found.positions[f"{key}_contribution"].to_numpy() == approx(parts, rel=1e-3)
        assert found.positions[f"{key}_contribution"].sum() == approx(total, rel=1e-6)


@pytest.mark.parametrize(
    ("model", "keys", "tolerance"),
    [
        (None, "var es", 1e-4),
        (JointModel(distribution="skewed_t"), "var es", 1e-4),
        (JointModel(returns="log"), "var es", 5e-3),
        (JointModel(distribution="historical"), "es", 1e-4),
        (FactorModel(factors=["D"]), "var es", 1e-4),
        (PortfolioModel(), "var es", 0.01),
    ],
)
def test_contributions_are_finite_differences_of_the_answer(model, keys, tolerance, monkeypatch):
    monkeypatch.setattr("backtester.evaluation.book.forecasting.CHECKED_BARS", 0)
    step = 0.01 if isinstance(model, PortfolioModel) else 1e-4
    found = portfolio_risk(book(), PRICES, model=model, horizon=1)
    up, down = (
        pd.DataFrame(portfolio_risk(book(v), PRICES, model=model, horizon=1).risk.iloc[0] for v in moved)
        for moved in (VALUES + step * np.diag(VALUES), VALUES - step * np.diag(VALUES))
    )
    for key in keys.split():
        slopes = (up[f"{key}_money"].to_numpy() - down[f"{key}_money"].to_numpy()) / (2 * step)
        parts, total = found.positions[f"{key}_contribution"].to_numpy(), found.risk[f"{key}_money"][0]
        assert parts == approx(slopes, abs=tolerance * total) and parts.sum() == approx(total)


def test_var_contributions_from_scenarios_are_near_the_truth_where_one_scenario_is_not():
    rng, covariance = np.random.default_rng(0), np.array([[4.0, 1, -1], [1, 2, 0], [-1, 0, 1]])
    truth = stats.norm.ppf(0.99) * covariance.sum(axis=1) / np.sqrt(covariance.sum())
    ours, single = [], []
    for profits in rng.multivariate_normal(np.zeros(3), covariance, (200, 2000)):
        ours.append(of_scenarios(profits, np.full(2000, 1 / 2000), 0.99)[0])
        single.append(-profits[np.argsort(profits.sum(axis=1))[19]])
    assert np.sum(ours, axis=1) == approx(np.sum(single, axis=1))
    assert np.mean(ours, axis=0) == approx(truth, abs=0.05)
    assert (np.std(ours, axis=0) < np.std(single, axis=0) / 3).all()


@pytest.mark.parametrize("model", [{"calibrate": True}, {"innovations": "historical"}])
@pytest.mark.parametrize("horizon", [1, 5])
def test_contributions_add_up_at_any_horizon(model, horizon):
    found = portfolio_risk(book(), PRICES, model=model, horizon=horizon, paths=2000)
    sums = found.positions[["var_contribution", "es_contribution"]].sum().tolist()
    assert sums == approx(found.risk[["var_money", "es_money"]].iloc[0].tolist())


def test_ten_day_var_and_es_of_a_garch_series_agree_with_arch():
    from arch import arch_model

    prices = simulated(1500, 1, seed=4).set_axis(["A"], axis=1)
    model = PortfolioModel(innovations="normal", mean="zero", returns="log", refit_every=500)
    ours = portfolio_risk({"value": {"A": 1.0}}, prices, model=model, horizon=10).risk.iloc[0]
    fitted = arch_model(100 * np.log(prices["A"]).diff().dropna(), mean="Zero").fit(disp="off")
    draw = np.random.default_rng(1).standard_normal
    paths = fitted.forecast(horizon=10, method="simulation", simulations=100_000, rng=draw).simulations.values
    losses = np.sort(-np.expm1(paths[-1].sum(axis=1) / 100))[-1000:]
    assert (ours["var"], ours["es"]) == approx((losses[0], losses.mean()), rel=0.025)


@pytest.mark.parametrize("calibrate", [False, True])
def test_the_record_is_that_of_a_run_which_holds_todays_weights(calibrate):
    model = JointModel(window=250, refit_every=20, calibrate=calibrate)
    found = portfolio_risk(book(), PRICES, model=model, horizon=1)
    run = backtest(PRICES[list("ABC")], Fixed(weights=list(VALUES / 800), model=model))
    theirs, ours = (table.query("confidence == 0.99") for table in (run.risk, found.history))
    for key in ("var", "es", "realised"):
        assert ours[key].to_numpy() == approx(800 * theirs[key].to_numpy())


def test_a_date_sees_no_later_price():
    day, keys = PRICES.index[299], {"shock": {"D": -0.1}, "paths": 1000}
    then, cut = portfolio_risk(book(), PRICES, date=day, **keys), portfolio_risk(book(), PRICES[:300], **keys)
    assert jsonable(then.record()) == jsonable(cut.record()) and then.date == day.date()


def test_a_period_runs_from_close_to_close_and_a_late_listing_moves_by_its_beta():
    prices = PRICES.assign(B=100 * (1 + 2 * PRICES["A"].pct_change().fillna(0)).cumprod())
    prices.loc[:"2015-02-01", "B"] = np.nan
    periods = ["2015-03-02:2015-03-15", ("2015-01-06", datetime.date(2015, 1, 20))]
    found = portfolio_risk(book([700.0, -300.0]), prices, model=Sample(), horizon=1, stress=periods).stress
    growth = prices.loc["2015-03-13"] / prices.loc["2015-03-02"]
    assert found["profit"][0] == approx(700 * (growth["A"] - 1) - 300 * (growth["B"] - 1))
    early = prices.loc["2015-01-20", "A"] / prices.loc["2015-01-06", "A"]
    assert found["profit"][1] == approx(700 * (early - 1) - 300 * (early**2 - 1))
    assert "2015-03-13" in found["note"][0] and "no prices then for B" in found["note"][1]


def test_the_assets_that_are_not_shocked_move_by_their_conditional_mean():
    found = portfolio_risk(book(), PRICES, model=Sample(), horizon=1, shock={"a": "-10%", "D": 0.05})
    covariance = PRICES.pct_change().cov()
    given = np.linalg.solve(covariance.loc[["A", "D"], ["A", "D"]], [-0.1, 0.05])
    others = VALUES[1:] @ covariance.loc[["B", "C"], ["A", "D"]].to_numpy() @ given
    assert found.stress[["profit", "estimated"]].iloc[0].tolist() == approx([others - 70, others])


def test_crises_are_those_that_the_data_reaches_by_the_date():
    found = portfolio_risk({"value": {"SP500": 1.0}}, "sample:us_indices", model=Sample(), date="2010-01-04")
    profits = found.stress.set_index("name")["profit"]
    assert list(profits.index) == ["Dot-com bust", "September 11", "Financial crisis", "Lehman's failure"]
    assert profits["Financial crisis"] == approx(676.53 / 1565.15 - 1, abs=1e-4)


def test_monthly_bars_give_only_the_crises_that_they_can_show_with_their_own_dates():
    prices = read_prices("sample:us_stocks")[["SP500"]].resample("ME").last()[:"2012"]
    found = portfolio_risk({"value": {"SP500": 1.0}}, prices, model=Sample(), horizon=1)
    assert found.stress[["name", "start", "end"]].to_numpy().tolist() == [
        ["Financial crisis", datetime.date(2007, 9, 30), datetime.date(2009, 2, 28)]
    ]


def test_young_and_stale_holdings_are_named_and_still_count():
    prices = PRICES.copy()
    prices.iloc[:-30, 1], prices.iloc[-2:, 2] = np.nan, np.nan
    with pytest.warns(UserWarning) as caught:
        found = portfolio_risk(book([700.0, 100.0, 200.0]), prices, model=Sample(), horizon=1)
    said = " ".join(str(warning.message) for warning in caught)
    assert "B has only 29 returns" in said and f"C ({prices.index[-3]:%Y-%m-%d})" in said
    total, parts = found.risk["var_money"][0], found.positions["var_contribution"]
    assert (parts.sum(), found.wealth) == approx((total, 1200))
    with_book = PRICES[list("ABC")].pct_change().cov().to_numpy() @ [700, 100, 200]
    assert parts[1] / total == approx(100 * with_book[1] / (with_book @ [700, 100, 200]), abs=0.03)


def test_a_mostly_young_book_is_fitted_on_what_there_is_or_else_refused():
    prices = PRICES.copy()
    prices.iloc[:-100, 0] = np.nan
    with pytest.warns(UserWarning, match=r"few returns of A \(99\)"):
        found = portfolio_risk(book(), prices, model=Sample(), horizon=1)
    profits = prices[list("ABC")].pct_change()[-99:] @ VALUES
    assert found.risk["var_money"][0] == approx(stats.norm.ppf(0.99) * profits.std(ddof=0) - profits.mean())
    prices.iloc[:-10, 0] = np.nan
    with pytest.raises(InputError, match=r"too little history.* A"):
        portfolio_risk(book(), prices)


def test_a_book_without_net_worth_has_its_risk_in_money_alone():
    with pytest.warns(UserWarning, match="no net worth"):
        found = portfolio_risk(book(cash=-800.0), PRICES, model=Sample(), horizon=1)
    funded = portfolio_risk(book(), PRICES, model=Sample(), horizon=1)
    assert found.risk["var"].isna().all() and found.risk["var_money"].equals(funded.risk["var_money"])


def test_a_runs_book_has_the_var_that_the_run_forecast_that_day():
    model = JointModel(distribution="normal", volatility="constant", window=250, refit_every=1)
    run = backtest(PRICES, Fixed(weights=[0.8, 0.5, -0.3, 0], borrow=0.5, rebalance_every=7, model=model))
    found = portfolio_risk(run, date=PRICES.index[-2], horizon=1)
    assert found.risk["var"][0] == approx(run.account_risk.query("confidence == 0.99")["var"].iloc[-1])
    assert found.wealth == approx(run.wealth.iloc[-2, 0])


def test_contributions_under_log_returns_are_of_the_money_that_is_lost():
    class Scenarios(RiskModel):
        log_returns = True

        def fit(self, returns, previous):
            return returns

        def forecast(self, state):
            return ScenarioForecast(state)

    prices, values = PRICES[list("AB")][:201] ** 8, np.array([700.0, -600.0])
    found = portfolio_risk(book(values), prices, model=Scenarios(), confidence=0.95, horizon=1)
    profits = prices.pct_change()[1:].to_numpy() * values
    worst = profits[np.argsort(profits.sum(axis=1))[:10]]
    assert found.positions["es_contribution"].to_numpy() == approx(-worst.mean(axis=0))


def test_a_position_that_is_not_linear_is_revalued_in_the_forecast_the_contributions_and_the_record():
    class WithPut:
        """A share, and a put on it at the money that cost nothing."""

        exposures, linear = np.array([0.5]), False

        def profits(self, returns, bars):
            return np.column_stack([returns, 0.75 * np.maximum(-returns, 0.0)])

    prices = PRICES[["A"]]
    market = Market(prices.index.to_numpy().astype("M8[D]"), ("A",), prices.to_numpy())
    fitted = BookModel(Sample().with_options(window=250), market, WithPut(), [0.99], 0, lambda bars: None)
    returns = prices["A"].pct_change().to_numpy()
    alone = -stats.norm.ppf(0.01, returns[-250:].mean(), returns[-250:].std())
    held = fitted.over(1, 100_000)
    assert held.var(0.99) == approx(alone / 4, rel=0.02)
    parts = fitted.parts(np.array([held.var(0.99), held.es(0.99)]), 0.99, 1)
    assert parts[0] == approx([alone, -0.75 * alone], rel=0.02)
    made = fitted.record.records.outcome[1:, 0]
    assert made == approx(np.maximum(returns, returns / 4)[-len(made) :])


def test_a_yellow_light_and_the_tested_horizon_are_in_the_answer():
    returns = np.tile([0.01, -0.01], 400)
    returns[-240::40] = -0.05
    prices = pd.DataFrame({"A": (1 + returns).cumprod()}, pd.bdate_range("2015", periods=800))
    found = portfolio_risk({"value": {"A": 1.0}}, prices, model=Sample(), confidence=0.99, horizon=1)
    said = would_it_have_held(found).headline
    assert "But Basel's light is yellow" in said and "6 of the last 250" in said and "over one day" in said
    run = backtest(prices, Fixed(model=Sample()), warmup=299, var_levels=[0.99])
    assert "light on the one-day 99% VaR is yellow" in next(did_forecasts_hold(Standings(run)))
