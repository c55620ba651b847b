"""`max_return` where several portfolios have the highest mean. With uncorrelated assets, the least risky
mix weighs each by the inverse of its variance."""

import numpy as np
import pytest

from backtester import backtest
from backtester.engine.costs import Costs
from backtester.models import PortfolioModel
from data_feeds import read_prices
from strategies import MaxReturn, MinRisk
from tests.strategies.known import Normal, decide, view_of

VARIANCES = np.array([4.0, 1.0, 2.0, 4.0]) * 1e-4
OFFERS = ["form", "gradient", "means"]


def chosen(means, offers="form", view=None, risk_limit=0.5, **keys):
    view = view or view_of(Normal(means, np.diag(VARIANCES), offers))
    return decide(MaxReturn, view, risk="std", risk_limit=risk_limit, **keys).weights


@pytest.mark.parametrize("offers", [*OFFERS, "nothing"])
def test_without_any_mean_the_least_risky_portfolio_is_held(offers):
    assert chosen(np.zeros(4), offers) == pytest.approx([1 / 8, 1 / 2, 1 / 4, 1 / 8], abs=0.01)


@pytest.mark.parametrize("offers", OFFERS)
def test_assets_that_share_the_highest_mean_are_mixed(offers):
    assert chosen([5e-4, 5e-4, 1e-4, 1e-4], offers) == pytest.approx([0.2, 0.8, 0, 0], abs=0.01)


@pytest.mark.parametrize("offers", OFFERS)
def test_a_tie_for_what_a_bound_leaves_over_is_broken_too(offers):
    weights = chosen([9e-4, 1e-4, 5e-4, 5e-4], offers, bounds=(0, 0.7))
    assert weights == pytest.approx([0.7, 0, 0.2, 0.1], abs=0.01)


@pytest.mark.parametrize("offers", OFFERS)
def test_ties_inside_and_outside_a_full_group_are_both_broken(offers):
    groups = {"best": {"assets": ["A0", "A1"], "bounds": [0, 0.4]}}
    view = view_of(Normal([5e-4, 5e-4, 1e-4, 1e-4], np.diag(VARIANCES), offers))
    assert chosen(None, view=view, groups=groups) == pytest.approx([0.08, 0.32, 0.4, 0.2], abs=0.01)
    assert view.binding == ["groups.best"]


@pytest.mark.parametrize(
    ("held", "expected"), [([0, 0, 0, 0], [1 / 8, 1 / 2, 1 / 4, 1 / 8]), ([1, 0, 0, 0], [1, 0, 0, 0])]
)
def test_no_cost_is_paid_to_break_a_tie(held, expected):
    forecast = Normal(np.zeros(4), np.diag(VARIANCES))
    view = view_of(forecast, exposure=np.array(held, float), costs=Costs(np.full(4, 1e-3), None))
    assert chosen(None, view=view, cost_aversion=1) == pytest.approx(expected, abs=1e-6)


def test_a_limit_below_the_least_risk_is_still_out_of_reach():
    view = view_of(Normal(np.zeros(4), np.diag(VARIANCES)))
    assert decide(MaxReturn, view, risk="std", risk_limit=0.005) is None
    assert "the least standard deviation for one bar is 0.00707" in view.failures[0]


@pytest.mark.parametrize(("means", "warnings"), [([0, 0, 0, 0], 1), ([1e-4, 2e-4, 3e-4, 4e-4], 0)])
def test_a_grid_warns_of_a_tie(means, warnings):
    view = view_of(Normal(means, np.diag(VARIANCES)))
    chosen(None, view=view, grid=0.25)
    assert ["share the highest expected return" in note for note in view.notes] == [True] * warnings


@pytest.mark.parametrize("volatility", ["garch", "constant"])
def test_a_model_with_a_zero_mean_gives_the_weights_of_min_risk(volatility):
    model = PortfolioModel(mean="zero", volatility=volatility, innovations="normal")
    prices = read_prices("sample:us_stocks").loc[:"2017", ["AMD", "JNJ", "KO"]].iloc[-504:]
    rules = {"most": MaxReturn(model=model, risk_limit=0.5), "least": MinRisk(model=model)}
    result = backtest(prices, rules, strict=True, jobs=1)
    most, least = (result.table("weights", name)["weight"].to_numpy() for name in rules)
    assert most == pytest.approx(least, abs=0.02, nan_ok=True)
