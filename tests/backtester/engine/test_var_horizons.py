import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from backtester import InputError, backtest, load_run, portfolio_risk
from backtester.models import JointModel, NormalForecast, PortfolioModel, RiskModel
from strategies import Fixed
from tests.examples import simulated

NORMAL = JointModel(volatility="constant", distribution="normal", returns="log", window=100, refit_every=1)
SCENARIO = """
[data]
source = "prices.csv"
[backtest]
warmup = 100
var_horizons = [1, 5]
[live]
calendar = "24/7"
[[strategy]]
type = "fixed"
rebalance_every = 7
model = { volatility = "ewma", innovations = "normal" }
"""


@pytest.fixture
def without_lags(monkeypatch):
    """For closed forms of independent days."""
    monkeypatch.setattr("backtester.models.forecasts.lags.CHANCE", 1e9)


def test_a_period_is_dated_by_its_last_bar_and_makes_what_its_first_holdings_would():
    prices, rule = simulated(130), Fixed(weights=[0.9, 0.6, -0.5], borrow=0.5, model=NORMAL)
    result = backtest(prices, rule, var_horizons=[10, 1, 3], var_levels=[0.9], cost_bps=20)
    for horizon in (3, 10):
        rows = result.horizon_risk.query(f"horizon == {horizon}")
        expected = (prices / prices.shift(horizon) - 1)[100 + horizon :] @ [1.35, 0.9, -0.75]
        assert rows["date"].tolist() == expected.index.tolist()
        assert rows["realised"].to_numpy() == approx(expected.to_numpy())
        assert rows["violation"].tolist() == (rows["realised"] < -rows["var"]).tolist()
    assert set(result.horizon_risk["horizon"]) == {3, 10}


@pytest.mark.usefixtures("without_lags")
def test_a_levered_lognormal_var_is_the_closed_form_as_of_the_periods_start():
    prices = simulated(140, assets=1)
    result = backtest(prices, Fixed(borrow=1.0, model=NORMAL), var_horizons=[10], var_levels=[0.95])
    logs = np.log(prices.iloc[:, 0]).diff().rolling(100)
    # The error of a mean of 100 days adds 10**2 / 100 to the variance of ten.
    quantile = 10 * logs.mean() + np.sqrt(11) * logs.std(ddof=0) * stats.norm.ppf(0.05)
    ratios = result.horizon_risk["var"].to_numpy() / (-2 * np.expm1(quantile[100:-10])).to_numpy()
    assert ratios.mean() == approx(1, abs=0.01) and ratios == approx(1, abs=0.06)


def test_horizons_change_no_other_table_and_a_shorter_run_is_the_start_of_a_longer_one():
    prices, rule = simulated(125), Fixed(rebalance_every=4, model=PortfolioModel(window=100))
    plain, longer = backtest(prices, rule), backtest(prices, rule, var_horizons=[5])
    shorter = backtest(prices[:115], rule, var_horizons=[5]).horizon_risk
    assert plain.horizon_risk.empty and plain.horizon_coverage.empty
    pd.testing.assert_frame_equal(plain.risk, longer.risk, check_exact=True)
    pd.testing.assert_frame_equal(shorter, longer.horizon_risk[:20], check_exact=True)


def test_an_asset_that_becomes_worthless_loses_all_within_the_period():
    prices = simulated(112, assets=2)
    prices.iloc[105, 0], prices.iloc[106:, 0] = 0.0, np.nan
    with pytest.warns(UserWarning):
        result = backtest(prices, Fixed(model=NORMAL), var_horizons=[10], var_levels=[0.9])
    other = prices.iloc[110, 1] / prices.iloc[100, 1] - 1
    assert result.horizon_risk["realised"][0] == approx(-0.5 + 0.5 * other)


def test_the_folder_the_terminal_the_report_and_a_resumed_live_account_agree(cli, tmp_path):
    prices, scenario, run = simulated(125), tmp_path / "s.toml", tmp_path / "run"
    scenario.write_text(SCENARIO)
    for days in (108, 111, 125):
        prices[:days].to_csv(tmp_path / "prices.csv")
        if days == 125:
            for checkpoint in (tmp_path / "live").glob("*checkpoint*"):
                checkpoint.unlink()
        assert cli("live", scenario, "--once", "--out", tmp_path / "live").status == 0
    assert "over longer horizons" in cli("run", scenario, "--out", run).out
    assert "over longer horizons" in (run / "report.html").read_text(encoding="utf-8")
    stored = pd.read_parquet(run / "horizon_risk.parquet")
    assert list(stored) == ["strategy", "date", "horizon", "confidence", "var", "es", "realised", "violation"]
    pd.testing.assert_frame_equal(load_run(tmp_path / "live").horizon_risk, stored, check_exact=True)
    tests = json.loads(cli("run", scenario, "--out", run, "--json").out)["strategies"][0]["horizons"]
    assert json.loads(cli("compare", run, "--json").out)["strategies"][0]["horizons"] == tests
    assert [(test["horizon"], test["confidence"], test["periods"]) for test in tests] == [
        (5, 0.95, 20),
        (5, 0.99, 20),
    ]


@pytest.mark.parametrize("horizons", [[0], [2.5], [10_000], list(range(1, 30))])
def test_impossible_horizons_are_refused(horizons):
    with pytest.raises(InputError, match="var_horizons"):
        backtest(simulated(120), Fixed(model=NORMAL), var_horizons=horizons)


def test_a_period_counts_only_the_days_on_which_the_books_markets_are_open():
    shares = simulated(125, assets=1).set_axis(["share"], axis=1)
    days = pd.date_range(shares.index[0], shares.index[-1], name="date")
    prices = shares.reindex(days).assign(coin=simulated(len(days), 1, seed=2).to_numpy())
    result = backtest(
        prices, Fixed(model=NORMAL), var_horizons=[5], var_levels=[0.9], start=shares.index[110].date()
    )
    rows, weekdays = result.horizon_risk, prices.dropna()
    expected = (weekdays / weekdays.shift(5) - 1).mean(axis=1)[115:]
    assert rows["date"].tolist() == expected.index.tolist()
    assert rows["realised"].to_numpy() == approx(expected.to_numpy())


def test_a_model_without_simulate_is_said_to_be_slow_once():
    class Smoothed(RiskModel):
        def fit(self, returns, previous):
            return returns.var()

        def update(self, state, today):
            return 0.9 * state + 0.1 * today[0] ** 2

        def forecast(self, state):
            return NormalForecast([0.0], [[state]])

    with pytest.warns(UserWarning, match="no simulate method") as caught:
        result = backtest(simulated(103, 1), Fixed(model=Smoothed()), var_horizons=[2], warmup=100)
    assert len(caught) == 1 and len(result.horizon_risk) == 2


@pytest.mark.usefixtures("without_lags")
def test_a_period_of_shares_beside_a_coin_has_the_coins_weekends():
    """The coin moves by 1% on each day and the share is still, so five open bars hold seven moves."""
    days = pd.date_range("2020-01-06", periods=7 * 40 + 5)
    coin = 100 * np.cumprod(np.resize([1.01, 0.99], len(days)))
    prices = pd.DataFrame({"A": 100 + 1e-6 * np.arange(len(days)), "B": coin}, days)
    prices.loc[days.day_of_week > 4, "A"] = np.nan
    model = PortfolioModel(volatility="constant", innovations="normal", mean="zero", window=150)
    right = 1.645 * 0.5 * 0.01 * (7 * (1 + 5 / 150)) ** 0.5
    run = backtest(prices, Fixed(model=model), warmup=270, var_horizons=[5], var_levels=[0.95])
    assert run.horizon_risk["var"].median() == approx(right, rel=0.04)
    book = portfolio_risk({"value": {"A": 50, "B": 50}}, prices, model=model, horizon=5, confidence=0.95)
    assert book.risk["var"][0] == approx(right, rel=0.04)
