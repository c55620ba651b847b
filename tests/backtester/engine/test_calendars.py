"""An asset is not yet listed, shut today, or gone. Expected values are arithmetic on the prices."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from backtester import Decision, Strategy, backtest, run_scenario
from backtester.models import PortfolioModel
from strategies import Fixed, MinRisk, VarConstrained
from tests.backtester.engine.test_accounts import Quotes
from tests.backtester.engine.test_gaps import EXECUTIONS, column, run
from tests.examples import Scripted, frame, simulated

EWMA = PortfolioModel(volatility="ewma", innovations="normal")


def share_and_coin(days=330):
    """A trades on weekdays and B on every day, from a Monday."""
    prices = simulated(days, 2).set_axis(pd.date_range("2021-01-04", periods=days, name="date"))
    prices.loc[prices.index.day_of_week > 4, "A"] = np.nan
    return prices


def final(result):
    return result.wealth.iloc[-1, 0]


class Own(Strategy):
    def __init__(self, weights, rebalance_every):
        self.weights, self.rebalance_every = weights, rebalance_every

    def decide(self, view):
        return Decision(self.weights)


@pytest.mark.parametrize(
    ("case", "wealth"),
    [
        ("closed_on_first_day", [963.44]),
        ("long_holiday_delists", [1223.60]),
        ("late_listing_silent", [1050, 500]),
    ],
)
def test_the_known_cases(shared, case, wealth):
    assert run_scenario(shared / "cases" / case / "s.toml").wealth.iloc[-1].tolist() == approx(
        wealth, abs=0.005
    )


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.sampled_from(EXECUTIONS), st.sampled_from([Fixed, Own]))
def test_buy_and_hold_equals_arithmetic_across_any_holidays(seed, execution, rule):
    rng = np.random.default_rng(seed)
    closes, weights = simulated(80, 3, seed), rng.uniform(-0.3, 0.7, 3)
    closes = closes.mask(rng.random(closes.shape) < rng.choice([0.05, 0.5]))
    for asset in range(3):
        closes.iloc[(first := rng.integers(0, 45)) : first + rng.integers(0, 30), asset] = np.nan
    closes.iloc[-1] = 100.0
    closes = closes.dropna(how="all")
    opens = closes * 1.01

    strategy = rule(weights=weights, rebalance_every=0)
    result = backtest(Quotes(closes, opens), strategy, execution=execution, stale_days=90)
    fills = {"close": closes, "next_close": closes[1:], "next_open": opens[1:]}[execution]
    assert final(result) == approx(1000 + 1000 * weights @ (100 / fills.bfill().iloc[0] - 1))


@pytest.mark.parametrize("rule", [Fixed, Own])
@pytest.mark.parametrize(("execution", "start"), [("close", 5), ("next_close", 4), ("next_open", 4)])
def test_a_weekly_rebalance_that_falls_on_saturdays_trades_the_share_on_mondays(rule, execution, start):
    prices = share_and_coin(60)
    result = run(prices, rule(weights=[0.9, 0.1], rebalance_every=7), execution, warmup=start, cost_bps=20)
    traded = result.wealth.index[column(result, "trade")[:, 0] != 0]
    assert traded.tolist() == prices.index[7::7].tolist()
    assert column(result, "exposure")[7 - start :, 0] == approx(0.9, abs=0.02)
    assert result.ledger.cash.min() > -0.01


@pytest.mark.parametrize("execution", EXECUTIONS)
@pytest.mark.parametrize("every", [0, 7])
@pytest.mark.parametrize("rule", [MinRisk, VarConstrained])
def test_a_lower_bound_is_met_when_decisions_fall_on_a_holiday(rule, every, execution):
    strategy = rule(bounds={"A": (0.6, 1)}, grid=0.1, rebalance_every=every, model=EWMA)
    exposure = column(run(share_and_coin(), strategy, execution, start="2021-10-02"), "exposure")
    assert exposure[2, 0] / exposure[2].sum() > 0.58


def test_a_switch_out_of_a_shut_market_waits_for_the_sale_and_does_not_borrow():
    prices = frame(A=[100, None, 90, 45], B=[10, 10, 10, 20])
    result = backtest(prices, Scripted([1, 0], [0, 1]))
    assert column(result, "trade") == approx(np.array([[1000, 0], [0, 0], [-900, 900], [0, 0]]))
    assert final(result) == approx(1800)


def test_a_later_decision_replaces_a_trade_that_waits():
    prices = frame(A=[100, None, None, 100], B=[10] * 4)
    assert not column(backtest(prices, Scripted(None, [1, 0], [0, 1])), "trade")[:, 0].any()


@pytest.mark.parametrize("execution", EXECUTIONS)
def test_a_rule_that_shares_out_among_the_open_assets_keeps_the_shut_one(execution):
    class AmongTheOpen(Strategy):
        rebalance_every = 3

        def decide(self, view):
            return Decision(view.tradable / view.tradable.sum())

    prices = frame(A=[100, 100, 100, None, 100, 100], B=[10] * 6)
    assert column(run(prices, AmongTheOpen(), execution), "exposure")[1:] == approx(0.5)


@pytest.mark.parametrize("execution", EXECUTIONS)
@pytest.mark.parametrize("every", [0, 1, 5])
def test_a_column_that_is_never_held_changes_nothing_on_any_calendar(execution, every):
    shares = simulated(140, 2)
    shares.iloc[125, 1] = np.nan
    both = shares.asfreq("D").assign(C=lambda prices: 50.0 + np.arange(len(prices)) % 3)
    keys = {"start": shares.index[110].date(), "cost_bps": 10}
    for rule, alone, beside in [
        (Fixed, {"weights": [0.7, 0.6]}, {"weights": [0.7, 0.6, 0]}),
        (MinRisk, {"grid": 0.1}, {"grid": 0.1, "bounds": {"C": (0, 0)}}),
    ]:
        one, other = (
            run(prices, rule(rebalance_every=every, model=EWMA, **own), execution, **keys)
            for prices, own in ((shares, alone), (both, beside))
        )
        assert other.wealth.loc[one.wealth.index].to_numpy() == approx(one.wealth.to_numpy(), rel=1e-12)
        pd.testing.assert_frame_equal(other.risk, one.risk)


def test_a_subclass_that_holds_other_assets_decides_on_their_days_too():
    class Other(Fixed):
        def decide(self, view):
            return Decision([0, 1])

    assert backtest(share_and_coin(14), Other(weights=[1, 0])).weights.weight.notna().all()


def halted(bars, earlier=50):
    """B is shut for so many bars. It has had a holiday before if `earlier` is None."""
    return frame(A=[100.0] * (bars + 5), B=[50, earlier, 50, *[None] * bars, 60, 66])


def test_a_market_with_holidays_of_its_own_may_be_shut_for_long_unless_the_user_sets_the_limit():
    prices = halted(10, None)
    result = backtest(prices, Fixed(), delisting_return=-0.5)
    assert (final(result), len(result.events)) == (approx(1100 * 1.05), 0)
    result = backtest(prices, Fixed(), delisting_return=-0.5, stale_limit=5)
    assert final(result) == approx(750 * 1.05)
    assert result.events.date[0] == prices.index[8]


@pytest.mark.parametrize("earlier", [50, None])
def test_an_asset_is_gone_after_three_weeks_whatever_its_earlier_holidays(earlier):
    result = backtest(halted(20, earlier), Fixed())
    assert result.events.kind.tolist() == ["delisting", "relisting"]
    assert result.events.date[0] == pd.Timestamp("2024-01-26")
    assert final(result) == approx(1050)


@pytest.mark.parametrize("every", [1, 9])
def test_a_first_long_holiday_is_no_delisting(every):
    result = backtest(halted(8), Fixed(rebalance_every=every), delisting_return=-0.3)
    assert final(result) == approx(1100 * 1.05 if every == 1 else 500 + 660)
    assert (len(result.events), result.ledger.cash.min()) == (0, approx(0, abs=1e-9))


def test_a_forced_sale_stands_though_the_asset_trades_again():
    with pytest.warns(UserWarning, match="lost 250.00 against holding on. Raise stale_days"):
        result = backtest(halted(30), Fixed(rebalance_every=0), delisting_return=-0.3)
    assert final(result) == approx(500 + 350)
    assert final(backtest(halted(30), Fixed(rebalance_every=0), stale_days=60)) == approx(500 + 660)


LATE = frame(A=[100, 100, 110, 150], B=[None, None, 50, 55])


@pytest.mark.parametrize(
    ("strategy", "wealth", "words"),
    [
        (Fixed(weights=[0.1, 0.9], rebalance_every=0), 150 + 990, "weight for B, but no price"),
        (Own([0.1, 0.9], 0), 150 + 990, "weight for B, but no price"),
        (Fixed(weights=[-1, 1], rebalance_every=0), 1000 - 500 + 100, "weight for B, but no price"),
        (Fixed(weights=[0.1, 0.9]), 1100 * (0.1 * 150 / 110 + 0.99), "no price for B, so the other assets"),
        (Fixed(rebalance_every=0), 1500, "share that weight for good"),
        (Fixed(weights=[0, 1]), 1100, "None of its assets is listed"),
    ],
)
def test_a_weight_that_cannot_be_held_is_a_warning(strategy, wealth, words):
    with pytest.warns(UserWarning, match=words):
        result = backtest(LATE, strategy)
    assert final(result) == approx(wealth)
    assert result.events.kind.tolist() == ["warning"]


def test_equal_weights_over_whatever_is_listed_are_no_warning():
    with warnings.catch_warnings(action="error"):
        assert backtest(LATE, Fixed()).events.empty


def test_a_lower_bound_that_cannot_be_met_is_a_warning():
    prices = simulated(130, 2)
    prices.iloc[:110, 1] = np.nan
    with pytest.warns(UserWarning, match="The bounds ask for B"):
        backtest(prices, MinRisk(bounds=(0.2, 1), grid=0.1, model=EWMA), warmup=120)
