"""Accounts in which two features meet. Prices are constant and there are no costs, unless a test says so."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from backtester import Decision, backtest, run_scenario
from backtester.models import JointModel, PortfolioModel
from strategies import Fixed, MaxRatio
from tests.backtester.engine.test_accounts import Quotes
from tests.backtester.engine.test_gaps import EXECUTIONS, column, run
from tests.examples import Scripted, frame, simulated

CASES = Path(__file__).with_name("cases")


def rows(result, *columns):
    return result.trades[list(columns)].to_numpy().tolist()


def test_a_halt_under_next_open_makes_and_loses_nothing():
    assert run_scenario(CASES / "halt_next_open" / "s.toml").wealth.to_numpy() == approx(100_000)


def test_a_switch_during_a_halt_is_made_when_it_ends():
    result = run_scenario(CASES / "schedule_halt" / "s.toml")
    assert column(result, "exposure")[-1] == approx([0, 1])
    assert result.wealth.iloc[-1, 0] == approx(100_000, rel=1e-3)
    assert result.ledger.cash.min() >= 0


def decision_days(result):
    return pd.DatetimeIndex(result.weights.dropna(subset="weight").date.unique())


def test_a_week_that_starts_on_sunday_ends_on_thursday():
    days = decision_days(run_scenario(CASES / "sunday_week" / "s.toml"))
    assert days[1:].tolist() == pd.date_range("2023-01-05", "2023-03-30", freq="W-THU").tolist()


@pytest.mark.parametrize(("rebalance", "weekday"), [("week_end", "Thursday"), ("week_start", "Sunday")])
def test_such_a_week_is_told_from_the_bars_without_a_calendar(rebalance, weekday):
    prices = frame(A=[100] * 60).set_axis(
        pd.bdate_range("2023-01-01", periods=60, freq="C", weekmask="Sun Mon Tue Wed Thu")
    )
    days = decision_days(backtest(prices, Fixed(rebalance=rebalance), warmup=10))
    assert set(days[1:].day_name()) == {weekday}


@pytest.mark.parametrize("halts", [False, True])
def test_max_turnover_is_measured_from_what_the_pending_order_leaves(halts):
    prices = simulated(260, 3)
    if halts:
        prices.iloc[205::4, 1] = np.nan
    rule = MaxRatio(risk="std", max_turnover=0.05, model=JointModel(volatility="ewma", distribution="normal"))
    result = backtest(prices, rule, execution="next_close", warmup=200)
    # A row's exposure is after that close's fill, and its decision is filled at the next.
    changes = np.abs(column(result, "weight") - column(result, "exposure")).sum(axis=1)[1:]
    assert np.nanmax(changes) == approx(0.05, abs=1e-6)


def test_each_fill_is_a_row_with_its_price_cost_and_reason():
    closes, opens = frame(A=[100, 110, 120], B=[50, 40, None]), frame(A=[100, 101, 120], B=[50, 50.5, None])
    keys = {"cost_bps": 100, "stale_limit": 0, "delisting_return": -0.5, "execution": "next_open"}
    result = backtest(Quotes(closes, opens), Scripted([0.5, 0.5]), wealth=1010, **keys)
    assert rows(result, "date", "asset", "reason") == [
        [closes.index[1], "A", "rule"],
        [closes.index[1], "B", "rule"],
        [closes.index[2], "B", "delisting"],
    ]
    bought = 500 / 50.5
    expected = [[500 / 101, 101, 500, 5], [bought, 50.5, 500, 5], [-bought, 20, -20 * bought, 0]]
    assert np.array(rows(result, "units", "price", "value", "cost")) == approx(np.array(expected))


def test_ruin_sells_everything_at_that_close():
    result = backtest(frame(A=[100, 60, 200]), Fixed(borrow=2))
    assert rows(result, "units", "price", "reason") == [[30, 100, "rule"], [-30, 60, "ruin"]]


def test_costs_that_exceed_the_wealth_leave_a_true_exposure():
    halted = backtest(
        frame(A=[100, 70, 70], B=[100, None, 100]), Scripted(Decision([0.5, 0.5], 3), [0, 0]), cost_bps=3000
    )
    held = 0.5 * 4 * 1000 / (1 + 0.3 * 4)
    left = 1000 / (1 + 0.3 * 4) - 0.3 * held - 0.3 * 0.7 * held
    assert column(halted, "exposure")[1] == approx([0, held / left])


def test_a_trade_between_decisions_is_the_sizings():
    model = PortfolioModel(volatility="ewma", innovations="normal")
    rule = Fixed(rebalance_every=0, model=model, sizing={"limit": 0.01})
    assert backtest(simulated(104, 1), rule, warmup=100).trades.reason.tolist() == ["rule", *["sizing"] * 3]


@pytest.mark.parametrize("execution", EXECUTIONS)
def test_an_order_outlasts_a_bar_on_which_only_a_delisting_happens(execution):
    class TwoOfThree(Scripted):
        def assets_it_may_hold(self):
            return np.array([True, True, False])

    closes = frame(A=[100, 100, 100, None, None, 100], B=[50, 50, None, None, None, None], C=[1] * 6)
    rule = TwoOfThree([0, 0.5, 0], None, Decision([0.25, 0, 0]))
    result = run(closes, rule, execution, stale_limit=2)
    assert column(result, "exposure")[-1] == approx([0.25, 0, 0])


def test_impact_takes_no_shut_day_for_a_calm_one():
    prices = frame(A=[100, 110, None, None, 99, 108.9], B=[1] * 6)
    result = backtest(prices, Fixed(weights=[1, 0]), volume=prices * 0 + 1e6, impact=1, warmup=5)
    (money,) = result.trades.value
    assert result.ledger.cost[0] == approx(np.std([0.1, -0.1, 0.1], ddof=1) * money * np.sqrt(money / 1e6))


def test_a_horizon_that_ends_after_a_delisting_bears_its_return():
    prices = simulated(106, 2)
    prices.iloc[101:, 1] = np.nan
    rule = Fixed(rebalance_every=0, model=PortfolioModel(volatility="ewma", innovations="normal"))
    result = backtest(prices, rule, warmup=100, var_horizons=[3], stale_limit=0, delisting_return=-0.4)
    held_on = prices.A.iloc[103] / prices.A.iloc[100] - 1
    assert result.table("horizon_risk").realised[0] == approx(0.5 * held_on - 0.5 * 0.4)
