"""Bad settings are refused at once, and a bad day is recorded and left behind."""

import re

import numpy as np
import pandas as pd
import pytest

from backtester import backtest
from backtester.ground.errors import InputError, StrategyError
from backtester.models import FactorModel, JointModel, PortfolioModel
from strategies import MaxRatio, MaxReturn, MeanVariance, MinRisk, VarConstrained
from tests.strategies.known import decide, three_assets, view_of

pytestmark = pytest.mark.filterwarnings("ignore:.*is unchanged at")

OFFERS = [("form", None), ("form", 0.05), ("gradient", None), ("means", None), ("nothing", None)]


def static(innovations="normal", **keys):
    return PortfolioModel(volatility="constant", innovations=innovations, **keys)


def prices_of(returns, names=None):
    growth = np.vstack([np.ones(returns.shape[1]), 1 + returns]).cumprod(axis=0)
    names = names or [f"A{asset}" for asset in range(returns.shape[1])]
    return pd.DataFrame(100 * growth, pd.bdate_range("2020-01-01", periods=len(growth)), names)


def noise(days, assets, seed=0):
    random = np.random.default_rng(seed)
    return 0.001 + 0.007 * (random.standard_t(6, (days, assets)) + random.standard_t(6, (days, 1)))


def decided(result, name):
    rows = result.weights[result.weights["strategy"] == name]
    return rows.pivot(index="date", columns="asset", values="weight")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"bounds": (0.0, 0.2)}, "sum lies between 0 and 0.6"),
        ({"bounds": (0.4, 1.0)}, "sum lies between 1.2 and 3"),
        ({"bounds": {"A0": (0.7, 1), "A1": (0.5, 1)}}, "sum to one"),
        ({"bounds": {"A7": (0, 1)}}, "not an asset"),
        ({"bounds": (1, 0)}, "least, most"),
        ({"grid": 0.3}, "does not divide 1"),
        ({"grid": 0.001}, "too large to search"),
        ({"grid": 1e-300}, "too large to search"),
        ({"grid": 0.5, "bounds": (0.1, 0.4)}, "finer step"),
    ],
)
@pytest.mark.parametrize("rule", [MinRisk, VarConstrained])
def test_settings_without_a_portfolio_are_refused_before_any_work(rule, keys, words):
    with pytest.raises(InputError, match=words):
        rule(**keys).check(("A0", "A1", "A2"))


def test_a_grid_on_hundreds_of_assets_is_refused_without_being_built():
    with pytest.raises(InputError, match="too large to search"):
        VarConstrained(grid=0.01).check(tuple(map(str, range(500))))


@pytest.mark.parametrize(("offers", "grid"), OFFERS)
def test_a_target_out_of_reach_names_the_highest_mean(offers, grid):
    view = view_of(three_assets(offers))
    assert decide(MinRisk, view, target_return=0.01, grid=grid) is None
    assert "target_return = 0.01 is out of reach" in view.failures[0] and "0.0007" in view.failures[0]


@pytest.mark.parametrize(("offers", "grid"), OFFERS)
def test_a_limit_out_of_reach_names_the_least_risk(offers, grid):
    view = view_of(three_assets(offers))
    least = np.linalg.inv(view.forecast.matrix[:2, :2]).sum() ** -0.5
    assert decide(MaxReturn, view, risk="std", risk_limit=0.001, grid=grid) is None
    assert "risk_limit = 0.001 is out of reach" in view.failures[0]
    assert float(re.search(r"is ([\d.]+)\. ", view.failures[0])[1]) == pytest.approx(least, rel=2e-3)


@pytest.mark.parametrize(("offers", "grid"), OFFERS)
def test_a_market_that_is_shut_does_not_change_the_choice(offers, grid):
    shut = view_of(three_assets(offers), exposure=[0.3, 0.3, 0.4], without_price=[2])
    chosen = (decide(MinRisk, view, risk="std", grid=grid) for view in (shut, view_of(three_assets(offers))))
    np.testing.assert_array_equal(*(decision.weights for decision in chosen))


@pytest.mark.parametrize(
    ("innovations", "risk", "grid"),
    [
        ("normal", "std", None),
        ("historical", "es", None),
        ("historical", "var", None),
        ("normal", "var", 0.1),
    ],
)
def test_one_infeasible_window_is_recorded_and_the_next_is_solved(innovations, risk, grid):
    window = noise(60, 3)
    window -= window.mean(axis=0)
    means = 1e-3 * np.array([[2, 1, -1], [-1, -1, -1], [-1, -1, 1]])
    prices = prices_of(np.vstack([window + mean for mean in means]))
    model = static(innovations, window=60, refit_every=60)
    rule = MaxRatio(model=model, risk=risk, confidence=0.9, grid=grid, rebalance_every=60)
    result = backtest(prices, {"ratio": rule})
    failures = result.events[result.events["kind"] == "failure"]
    assert list(failures["date"]) == [prices.index[120]]
    assert "beat the risk-free rate" in failures["message"].iloc[0]
    weights = decided(result, "ratio").dropna()
    assert list(weights.index) == [prices.index[60], prices.index[180]]
    assert weights.iloc[1].to_numpy() == pytest.approx([0, 0, 1], abs=1e-6)
    assert not result.weights.loc[result.weights["date"] == prices.index[120], "trade"].any()
    with pytest.raises(StrategyError, match=str(prices.index[120].date())):
        backtest(prices, {"ratio": rule}, strict=True)


def awkward(kind):
    returns = noise(75, 65 if kind == "more assets than days" else 4)
    if kind == "identical assets":
        returns[:, 2] = returns[:, 1]
    elif kind == "a constant asset":
        returns[:, 2] = 0.0
    elif kind == "a riskless asset":
        returns[:, 2] = 1e-4
    return prices_of(returns)


MODELS = {
    "normal": static(window=60),
    "historical": static("historical", window=60),
    "garch": PortfolioModel(innovations="t", window=60),
    "joint": JointModel(window=60),
    "factor": FactorModel(factors="A0", distribution="normal", window=60),
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "kind", ["identical assets", "a constant asset", "a riskless asset", "more assets than days"]
)
def test_awkward_assets_give_a_portfolio_or_a_recorded_fallback_on_every_day(kind, model):
    keys = {"model": MODELS[model], "rebalance_every": 7}
    rules = {
        "var_constrained": VarConstrained(**keys),
        "max_ratio": MaxRatio(**keys),
        "min_risk": MinRisk(**keys, bounds=(-1, 1)),
        "max_return": MaxReturn(**keys, risk_limit=0.03),
        "mean_variance": MeanVariance(**keys, risk_aversion=5),
    }
    prices = awkward(kind)
    result = backtest(prices, rules, jobs=1)
    assert "crash" not in set(result.events["kind"])
    for name in rules:
        explained = set(result.events.loc[result.events["strategy"] == name, "date"])
        for date, weights in decided(result, name).iloc[::7].iterrows():
            assert weights.sum() == pytest.approx(1) or date in explained, (name, date)
    assert np.isfinite(result.wealth.to_numpy()).all()


def test_the_least_risk_is_all_in_a_constant_asset():
    rules = {name: MinRisk(model=MODELS[name], risk="std") for name in ("normal", "historical")}
    result = backtest(awkward("a constant asset"), rules)
    for name in rules:
        assert decided(result, name)["A2"].min() > 0.9999
