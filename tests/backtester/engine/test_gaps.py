"""A price that is missing on the day of a decision, or on the day of its fill."""

import numpy as np
import pytest
from pytest import approx

from backtester import Decision, InputError, backtest
from backtester.models import PortfolioModel
from strategies import Fixed, MinRisk, VarConstrained
from tests.backtester.engine.test_accounts import Quotes
from tests.backtester.engine.test_risk_rows import Stated, stating
from tests.examples import Scripted, frame, simulated

EXECUTIONS = ["close", "next_open", "next_close"]
EWMA = PortfolioModel(volatility="ewma", innovations="normal")


def run(closes, strategy, execution, **keys):
    """Each open is the close before it, on the days that have a close."""
    opens = closes.ffill().shift().where(closes.notna())
    return backtest(Quotes(closes, opens), strategy, execution=execution, **keys)


def column(result, name):
    return result.weights[name].to_numpy().reshape(len(result.wealth), -1)


@pytest.mark.parametrize("execution", EXECUTIONS)
@pytest.mark.parametrize("borrow", [0, 0.98, 2])
@pytest.mark.parametrize("weights", [[0.5, 0.5], [1.5, -0.5]])
def test_a_gap_in_flat_prices_moves_no_holding(execution, borrow, weights):
    closes = frame(A=[100, 100, 100, 100, 100, 98], B=[50, 50, None, 50, 50, 50])
    result = run(closes, Fixed(weights=weights, borrow=borrow), execution)
    assert column(result, "weight") == approx(np.tile(weights, (6, 1)))
    assert column(result, "trade")[2:5] == approx(0, abs=1e-9)
    assert result.wealth.iloc[-1, 0] == approx(1000 - 20 * weights[0] * (1 + borrow))


@pytest.mark.parametrize("cost_bps", [0, 100])
def test_a_fill_beside_a_holding_that_has_grown_does_not_borrow(cost_bps):
    closes = frame(A=[100, 100, 100, 50], B=[50, 50, 50, None])
    result = run(closes, Fixed(), "next_close", cost_bps=cost_bps)
    assert column(result, "exposure")[-1] == approx([1 / 3, 2 / 3])
    assert result.ledger.cash.iloc[-1] == approx(0, abs=1e-9)


@pytest.mark.parametrize("execution", EXECUTIONS)
def test_holidays_of_one_exchange_leave_the_leverage_within_its_cap(execution):
    closes = simulated(400, 2)
    closes.iloc[260::7, 1] = np.nan
    capped = VarConstrained(var_limit=0.2, max_leverage=2, grid=0.1, bounds=(0.4, 0.6), model=EWMA)
    for strategy, cap in (capped, 2), (MinRisk(risk="std", grid=0.1, model=EWMA), 1):
        leverage = column(run(closes, strategy, execution, warmup=250), "exposure").sum(axis=1)
        assert leverage.max() == approx(cap, rel=0.05)


def test_the_var_limit_holds_when_a_holding_without_a_price_exceeds_the_wealth():
    returns = np.random.default_rng(1).normal(0, 0.003, (504, 2))
    returns += 0.0005 - returns.mean(axis=0)
    returns[502, 0] = -0.03
    closes = frame(**dict(zip("AB", 100 * np.cumprod(1 + returns, axis=0).T, strict=True)))
    closes.iloc[502, 1] = np.nan
    strategy = VarConstrained(var_limit=0.015, grid=0.1, bounds=(0.4, 0.6), model=EWMA)
    result = backtest(closes, strategy, var_levels=[0.99], strict=True)
    exposure = column(result, "exposure")[-2]
    assert exposure[1] > 1
    assert result.risk["var"].iloc[-1] * exposure.sum() == approx(0.015, rel=1e-3)


def test_buy_and_hold_buys_an_asset_that_had_no_price_for_the_first_fill():
    result = run(frame(A=[100] * 5, B=[50, None, 50, 50, 100]), Fixed(rebalance_every=0), "next_close")
    assert result.wealth.iloc[-1, 0] == approx(1500)
    assert ["B had no price" in message for message in result.events.message] == [True]


def test_next_open_refuses_an_asset_without_opens():
    closes = frame(A=[100] * 9, B=[50] * 9)
    with pytest.raises(InputError, match="most days of B have none"):
        backtest(Quotes(closes, closes.assign(B=np.nan)), Fixed(), execution="next_open")


def test_a_night_before_selling_everything_is_not_judged_by_a_days_var():
    closes = simulated(130, 1)
    strategy = Scripted(*(Decision([day % 2], 0, Stated(0.01)) for day in range(1, 7)))
    strategy.model = EWMA
    risk = run(closes, strategy, "next_open", warmup=120, var_levels=[0.99]).risk
    assert risk.date.tolist() == closes.index[[121, 123, 125]].tolist()


def test_next_close_says_that_it_cannot_test_a_decisions_forecast():
    result = run(frame(A=[100, 101, 102]), stating([1], 0.01, 0.01, 0.01), "next_close")
    assert ["not tested" in message for message in result.events.message] == [True]


def test_a_delisting_on_a_bar_without_prices_does_not_count_towards_rebalancing():
    prices = frame(A=[10, None, None, None, None], B=[10, 10, None, 10, 10], C=[10] * 5)
    result = backtest(prices, Fixed(weights=[0.5, 0.5, 0], rebalance_every=2), stale_limit=1)
    decided = result.weights[result.weights.asset == "B"].weight.notna()
    assert decided.tolist() == [True, False, False, True, False]
