import math

import numpy as np
import pytest

from backtester import Decision, Strategy, backtest
from backtester.evaluation.performance import realised_tail, worst_drawdown
from strategies.fixed import Fixed
from tests.backtester.report.examples import Stated, prices_of, random_prices


def summary_of(prices, strategy, **keys):
    return backtest(prices, {"it": strategy}, **keys).summary.loc["it"]


def test_return_and_ratios_are_those_of_arithmetic():
    # Four bars a year, and cash earns 1% in each.
    row = summary_of(
        prices_of([0.10, -0.05, 0.04, -0.01]), Fixed(), periods_per_year=4, risk_free=1.01**4 - 1
    )
    deviation = math.sqrt((0.08**2 + 0.07**2 + 0.02**2 + 0.03**2) / 3)
    assert row["final_wealth"] == pytest.approx(1075.932)
    assert row["annual_return"] == pytest.approx(0.075932)
    assert (row["worst_day"], row["best_day"]) == pytest.approx((-0.05, 0.10))
    assert row["volatility"] == pytest.approx(2 * deviation)
    assert row["sharpe"] == pytest.approx(2 * 0.01 / deviation)
    assert row["sortino"] == pytest.approx(2 * 0.01 / math.sqrt((0.06**2 + 0.02**2) / 4))


def test_the_annual_return_is_that_of_rengifo_and_rombouts_table_5():
    growth = np.full(1000, 1.586 ** (1 / 1000) - 1)
    assert round(summary_of(prices_of(growth), Fixed(), periods_per_year=250)["annual_return"], 3) == 0.122


@pytest.mark.parametrize(
    ("wealth", "depth", "days", "recovered"),
    [
        ([100, 120, 90, 110, 120, 100], 0.25, 3, True),
        ([100, 80, 90], 0.2, 2, False),
        ([100, 99, 98, 99, 100, 100, 50, 101], 0.5, 2, True),
        ([100, 100, 101], 0.0, 0, True),
        ([100, 50, 0, 0], 1.0, 3, False),
    ],
)
def test_the_worst_drawdown_runs_from_its_peak_to_its_recovery(wealth, depth, days, recovered):
    fall = worst_drawdown(np.array(wealth, dtype=float))
    assert (fall.depth, fall.end - fall.peak, fall.recovered) == (pytest.approx(depth), days, recovered)


def test_realised_var_and_es_count_the_last_tail_day_in_part():
    returns = -np.arange(1, 51) / 1000
    assert realised_tail(returns, 0.9) == pytest.approx((0.046, 0.048))
    assert realised_tail(returns, 0.95) == pytest.approx((0.048, (0.050 + 0.049 + 0.048 / 2) / 2.5))
    assert np.isnan(realised_tail(returns, 0.99)).all()


def test_leverage_turnover_costs_and_interest():
    # Long 1,500 and short 500, on a loan that costs 10% a bar.
    row = summary_of(prices_of([0.0], [0.0]), Fixed(weights=[1.5, -0.5], rebalance_every=0))
    assert (row["average_leverage"], row["peak_leverage"], row["turnover"]) == pytest.approx((2, 2, 2))
    loan = summary_of(prices_of([0.0]), Fixed(borrow=1, rebalance_every=0), risk_free=0.1, periods_per_year=1)
    assert loan["interest"] == pytest.approx(-100)
    assert loan["peak_leverage"] == pytest.approx(2000 / 900)
    assert loan["average_leverage"] == pytest.approx((2 + 2000 / 900) / 2)
    assert summary_of(prices_of([0.0]), Fixed(), cost_bps=100)["costs"] == pytest.approx(1000 - 1000 / 1.01)


def test_weight_turnover_and_v_follow_the_decisions_and_ignore_drift():
    class Scripted(Strategy):
        def decide(self, view):
            weights = [(0.5, 0.5), (0.8, 0.2), None, (0.7, 0.3)][len(view.returns)]
            return weights and Decision(weights, borrow=0.5)

    row = summary_of(prices_of([0.1, 0.2, -0.1], [0.0, -0.1, 0.1]), Scripted())
    assert row["weight_turnover"] == pytest.approx(2 * 0.3 + 2 * 0.1)
    assert row["weight_variability"] == pytest.approx(2 * 0.3**2 + 2 * 0.1**2)


def test_cash_has_no_ratio_rather_than_a_huge_one():
    row = summary_of(random_prices(300), Fixed(borrow=-1), risk_free=0.05)
    assert row["annual_return"] == pytest.approx(0.05)
    assert row[["sharpe", "sortino"]].isna().all()


def test_a_ruined_account_is_not_flattered_by_its_mean_return():
    result = backtest(prices_of([1.0, 1.0, -0.6, 0.1]), {"it": Fixed(borrow=1)})
    row = result.summary.loc["it"]
    assert (row["status"], row["final_wealth"], row["annual_return"], row["max_drawdown"]) == (
        "ruined",
        0,
        -1,
        1,
    )
    assert math.isnan(row["sharpe"])
    assert result.returns["it"].tolist() == pytest.approx([2, 2, -1, math.nan], nan_ok=True)


def test_a_crashed_strategy_has_no_figures_to_mistake_for_the_whole_run():
    with pytest.warns(UserWarning, match="crashed"):
        result = backtest(random_prices(20), {"short": Stated(crash_on=5), "whole": Fixed()})
    assert result.summary.loc["short", ["final_wealth", "annual_return", "sharpe"]].isna().all()
    assert result.wealth.count().tolist() == [6, 21]


def test_days_ahead_counts_the_days_after_the_first():
    prices = prices_of([0.1, -0.2, 0.3, 0.0], [0.0] * 4)
    ahead = backtest(prices, {"a": Fixed(weights=[1, 0]), "b": Fixed(weights=[0, 1])}).days_ahead
    assert ahead.to_numpy().tolist() == [[0, 0.75], [0.25, 0]]
