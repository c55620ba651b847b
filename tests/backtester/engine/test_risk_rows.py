"""Which forecast is judged against which return."""

import warnings
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from backtester import Decision, backtest
from backtester.models import PortfolioModel
from strategies import Fixed
from tests.backtester.engine.test_accounts import Quotes
from tests.examples import Scripted, frame, simulated


@dataclass
class Stated:
    loss: float

    def var(self, confidence):
        return self.loss

    def es(self, confidence):
        return 2 * self.loss


def stating(weights, *losses, borrow=0.0):
    return Scripted(*(Decision(weights, borrow, Stated(loss)) for loss in losses))


def test_a_row_has_the_date_of_the_return_and_the_forecast_of_the_day_before():
    prices = frame(A=[100, 97, 96.03])
    risk = backtest(prices, stating([1], 0.02, 0.04, 0.06), var_levels=[0.99]).risk
    assert risk.date.tolist() == prices.index[1:].tolist()
    assert risk["var"].tolist() == [0.02, 0.04]
    assert risk.realised.tolist() == approx([-0.03, -0.01])
    assert risk.violation.tolist() == [True, False]


def test_a_loss_equal_to_the_var_is_no_violation():
    assert not backtest(frame(A=[128, 96]), stating([1], 0.25), wealth=1024).risk.violation.any()


@pytest.mark.parametrize("borrow", [-0.5, 0.0, 2.0])
def test_the_return_is_the_risky_portfolios_before_borrowing_interest_and_costs(borrow):
    strategy = stating([0.5, -0.25], 0.01, borrow=borrow)
    risk = backtest(frame(A=[100, 110], B=[100, 96]), strategy, risk_free=0.1, cost_bps=50).risk
    assert risk.realised.tolist() == approx([0.06, 0.06])


def test_a_day_with_nothing_at_risk_has_no_row():
    decisions = [
        Decision([0], 0, Stated(0.01)),
        Decision([1], -1, Stated(0.01)),
        Decision([1], 0, Stated(0.01)),
    ]
    prices = frame(A=[100, 101, 102, 103])
    assert backtest(prices, Scripted(*decisions)).risk.date.unique().tolist() == [prices.index[3]]


def test_a_fill_at_the_next_open_is_judged_on_what_was_really_held():
    feed = Quotes(frame(A=[100, 99, 99], B=[100, 100, 63]), frame(A=[100, 90, 108.9], B=[100, 100, 70]))
    strategy = Scripted(Decision([1, 0], 0, Stated(0.01)), Decision([0, 1], 0, Stated(0.01)))
    risk = backtest(feed, strategy, execution="next_open", var_levels=[0.99]).risk
    assert risk.realised.tolist() == approx([99 / 90 - 1, 1.1 * 0.9 - 1])


STATIC = PortfolioModel(volatility="constant", innovations="normal", refit_every=1)


@pytest.mark.parametrize("execution", ["close", "next_close"])
def test_a_model_forecasts_the_drifted_holdings(execution):
    prices = simulated(130, 2)
    strategy = Fixed(model=STATIC, rebalance_every=0)
    result = backtest(prices, strategy, warmup=100, execution=execution, var_levels=[0.99])
    bought = 100 if execution == "close" else 101
    held = (prices.iloc[-2] / prices.iloc[bought]).to_numpy()
    returns = prices.pct_change().to_numpy()[1:] @ (held / held.sum())
    law = stats.norm(returns[:-1].mean(), returns[:-1].std())
    last = result.risk.iloc[-1]
    assert len(result.risk) == 129 - bought
    assert last.realised == approx(returns[-1])
    assert (last["var"], last.pit) == approx((-law.ppf(0.01), law.cdf(returns[-1])), rel=1e-6)


def test_late_listings_are_not_held_before_they_can_be(shared):
    prices = pd.read_csv(shared / "data" / "dow30.csv", index_col=0, parse_dates=True)
    strategy = Fixed(model=PortfolioModel(innovations="t", refit_every=63))
    result = backtest(shared / "data" / "dow30.csv", strategy)
    exposure = result.weights.pivot(index="date", columns="asset", values="exposure")[prices.columns]
    assert (prices.iloc[0].isna().sum(), prices.iloc[500].isna().sum()) == (4, 2)
    assert exposure.index.tolist() == prices.index[500:].tolist()
    assert np.array_equal(exposure != 0, prices.iloc[500:].notna())
    assert np.allclose(exposure.sum(axis=1), 1)
    assert len(result.risk) == 2 * (len(prices) - 501)
    assert result.coverage.rate.tolist() == approx([0.05, 0.01], abs=0.012)


@pytest.mark.parametrize(
    ("keys", "kind", "cause"),
    [
        ({"borrow": None}, "crash", "borrow is None"),
        ({"forecast": 0.02}, "crash", "forecast is a float"),
        ({"forecast": SimpleNamespace(var=lambda _: 0.02, es=lambda _: None)}, "crash", "returned None"),
        ({"forecast": SimpleNamespace(var=lambda _: -0.02, es=lambda _: -0.03)}, "failure", "negative"),
    ],
)
def test_a_slip_in_a_decision_is_named_once(keys, kind, cause):
    with warnings.catch_warnings(action="ignore"):
        events = backtest(frame(A=[100, 101, 102]), Scripted(*[Decision([1.0], **keys)] * 3)).events
    assert events["kind"].tolist() == [kind]
    assert cause in events["message"][0]
