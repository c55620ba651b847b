"""Gaps, copied prices, young and tiny holdings and absurd forecasts do not mislead a rule or a record."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from backtester import backtest, portfolio_risk, read_prices, run_scenario
from backtester.models import JointModel, NormalForecast, PortfolioModel, RiskModel
from strategies import Fixed, MinRisk
from tests.backtester.models.every_model import every_model, market, model_of
from tests.backtester.models.test_calendars import stranger
from tests.examples import simulated

CASES = Path(__file__).with_name("cases")
PLAIN = PortfolioModel(volatility="constant", innovations="normal", mean="zero", refit_every=1)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_the_move_over_a_long_gap_is_not_fitted_as_one_days():
    result = run_scenario(CASES / "long_gap" / "s.toml")
    assert result.risk["var"].between(0.014, 0.018).all()
    assert result.weights.query("asset == 'A'")["exposure"].max() < 0.2
    assert "773 days" in " ".join(result.events["message"])


def test_a_gap_in_the_only_series_is_no_return_either():
    prices = simulated(700, 1)
    prices.iloc[400:] *= 5
    prices = prices.drop(prices.index[200:400])
    returns = prices["A"].pct_change().drop(prices.index[200]).dropna()
    std = backtest(prices, Fixed(model=PLAIN), warmup=len(prices) - 2).risk["std"][0]
    assert std == approx(np.sqrt((returns[:-1] ** 2).mean()))


def test_weekends_that_repeat_friday_give_the_risk_of_the_weekdays():
    case = CASES / "weekends_filled"
    filled, plain = (portfolio_risk(case / "book.csv", case / f"{n}.csv") for n in ("every_day", "weekdays"))
    pd.testing.assert_frame_equal(filled.risk, plain.risk)
    pd.testing.assert_frame_equal(filled.history, plain.history)
    assert "only repeat the last" in " ".join(filled.notes)


@every_model
def test_copied_holidays_and_weekends_are_neither_fitted_nor_scored(kind):
    plain = market().drop(market().index[[100, 170, 250, 310, 325]])
    filled = plain.reindex(pd.date_range(plain.index[0], plain.index[-1])).ffill()
    rule = Fixed(weights=[0.6, 0.3, 0.1], rebalance_every=0, model=model_of(kind, window=200))
    one, other = (
        backtest(prices, rule, assets=list("ABC"), start=plain.index[290].date()).risk
        for prices in (plain, filled)
    )
    pd.testing.assert_frame_equal(one, other, rtol=1e-6)


def test_prices_in_coarse_ticks_may_all_stand_still_by_chance():
    prices = (simulated(400, 2) / 2).round()
    assert (prices.diff()[300:] == 0).all(axis=1).any()
    assert len(backtest(prices, Fixed(model=PLAIN), warmup=299, var_levels=[0.99]).risk) == 100


def test_a_young_holding_has_the_risk_of_its_own_returns_and_its_real_losses_are_scored():
    case = CASES / "young_holding"
    found, prices = portfolio_risk(case / "book.csv", case / "p.csv", horizon=1), read_prices(case / "p.csv")
    assert 12_500 < found.risk["var_money"][0] < 14_500
    record = found.history.query("confidence == 0.99")
    made = prices.pct_change().fillna(0) @ [800_000, 200_000]
    assert record["realised"].to_numpy() == approx(made[record["date"]].to_numpy())
    assert record["violation"].sum() < 8
    # The true 99% VaR is 1.44%, and the limit 1%.
    assert (1 + run_scenario(case / "s.toml").ledger["borrow"][20:]).between(0.6, 0.8).all()


@every_model
@pytest.mark.parametrize(("seed", "calendar"), list(enumerate(["every day", "own holidays", "late"])))
def test_a_holding_that_shrinks_to_nothing_leaves_the_var_and_the_scored_days_alone(
    kind, seed, calendar, monkeypatch
):
    monkeypatch.setattr("backtester.evaluation.book.forecasting.CHECKED_BARS", 30)
    prices = market(seed=seed)
    start, model = prices.index[310].date(), model_of(kind, window=200)
    prices = pd.concat([prices, stranger(prices, calendar, seed)], axis=1, sort=True)
    a, b = np.random.default_rng(seed).uniform(0.2, 0.5, 2)

    def risks(size):
        weights = {"A": a, "B": b} | ({"X": size} if size else {})
        rule = Fixed(weights=weights, rebalance_every=0, model=model)
        run = backtest(prices, rule, assets=list("ABX"), start=start).risk
        book = portfolio_risk({"value": weights}, prices, model=model, horizon=[1, 2], paths=100)
        var = np.concatenate([run["var"], book.history["var"], book.risk["var_money"]])
        return [*run["date"], *book.history["date"]], var

    days, var = risks(0)
    for size in (1e-4, 1e-7):
        own_days, own_var = risks(size)
        assert own_days == days
        assert np.abs(own_var - var).max() < size


def test_a_loss_on_a_bar_without_a_forecast_is_kept_apart(cli, tmp_path):
    prices = simulated(320, 2)
    day = prices.index[310]
    prices.loc[day:, "A"] *= 0.8
    prices.loc[day, "B"] = np.nan
    result = backtest(prices, Fixed(model=PLAIN), warmup=300, var_levels=[0.99])
    loss = 0.5 * prices["A"].pct_change()[day]
    (row,) = result.unscored.itertuples()
    assert (row.date, row.realised, row.violation) == (day, approx(loss), True)
    assert day not in result.risk["date"].tolist()
    prices.to_csv(tmp_path / "p.csv")
    (tmp_path / "book.csv").write_text("asset,value\nA,50000\nB,50000\n")
    said = " ".join(
        cli("risk", tmp_path / "book.csv", "--data", tmp_path / "p.csv", "--horizon", 1).out.split()
    )
    assert f"1 lost more than the latest VaR, and the worst lost {-1e5 * loss:,.0f} on {day:%Y-%m-%d}" in said


class Lapsing(RiskModel):
    """It is right, except on one day."""

    refit_every = 1

    def __init__(self, shift, factor):
        self.shift, self.factor = shift, factor

    def fit(self, returns, previous):
        return returns

    def forecast(self, returns):
        shift, factor = (self.shift, self.factor) if len(returns) == 305 else (0.0, 1.0)
        scales = np.array([factor, 1.0])
        return NormalForecast([shift, 0.0], np.cov(returns.T) * np.outer(scales, scales))


@pytest.mark.parametrize(("shift", "factor"), [(0, 100), (0, 0.001), (3.0, 1), (0.06, 1), (np.nan, 1)])
def test_an_absurd_forecast_is_a_failure_and_is_not_acted_on(shift, factor):
    prices = simulated(312, 2)
    result = backtest(prices, MinRisk(risk="std", model=Lapsing(shift, factor)), warmup=300)
    assert result.summary["status"].tolist() == ["finished"]
    assert set(result.events.query("kind == 'failure'")["date"]) == {prices.index[305]}
    assert result.ledger.set_index("date")["turnover"][prices.index[305]] == 0
    assert result.unscored["date"].unique().tolist() == [prices.index[306]]


def test_egarch_does_not_promise_to_lose_more_than_everything(shared):
    prices = read_prices(shared / "data" / "us100.csv")[["AAPL"]]["1999":"2001"]
    result = backtest(prices, Fixed(model=PortfolioModel(volatility="egarch", window=250)))
    assert result.risk["var"].max() < 1
    assert "absurd" in " ".join(result.events.query("kind == 'failure'")["message"])


@pytest.mark.parametrize("kind", [PortfolioModel, JointModel])
@pytest.mark.parametrize("volatility", ["egarch", "aparch", "gjr"])
def test_a_window_too_short_to_tell_two_optima_apart_gets_a_warning(kind, volatility):
    result = backtest(simulated(275, 1), Fixed(model=kind(volatility=volatility, window=250)))
    assert result.events["message"].str.contains("equally likely").sum() == (volatility != "gjr")


def test_a_first_fit_that_shut_days_leave_short_is_noted():
    prices = simulated(210, 2)
    prices.iloc[10:100:10, 1] = np.nan
    result = backtest(prices, Fixed(model=JointModel(window=200)))
    assert "window's 200 returns of B (191)" in " ".join(result.events["message"])
