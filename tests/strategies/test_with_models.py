"""The rules with the real models, on real prices."""

import itertools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from backtester import backtest
from backtester.ground.errors import InputError
from backtester.models import FactorModel, JointModel, PortfolioModel, RangeModel
from data_feeds import read_prices
from strategies import Fixed, MaxRatio, MaxReturn, MeanVariance, MinRisk, VarConstrained
from strategies.solvers.goals import BestRatio, LeastRisk, NoSolution
from strategies.solvers.optimiser import Optimiser
from tests.strategies.test_fallbacks import decided
from tests.strategies.test_solvers import optimum

MODELS = {
    "portfolio normal": PortfolioModel(innovations="normal"),
    "portfolio skewed t": PortfolioModel(),
    "portfolio historical": PortfolioModel(volatility="constant", innovations="historical"),
    "joint normal": JointModel(distribution="normal"),
    "joint t with dcc": JointModel(correlation="dcc"),
    "joint nig": JointModel(distribution="nig", returns="log"),
    "joint historical": JointModel(distribution="historical"),
    "factor normal": FactorModel(factors="SP500", distribution="normal"),
    "factor stable": FactorModel(factors="SP500"),
    "factor skewed": FactorModel(factors="SP500", skew=True),
    "range": RangeModel(),
}
STOCKS = ["JNJ", "MSFT", "XOM"]
LIMITS = {"std": 0.02, "scale": 0.015, "var": 0.06, "es": 0.12}


@pytest.fixture(scope="module")
def stocks():
    return read_prices("sample:us_stocks")


def has_meaning(model, risk):
    if risk == "scale":
        return model.startswith("factor") or model.endswith("normal")
    return risk != "std" or model not in ("factor stable", "factor skewed")


def every_rule(risk):
    yield MaxRatio, {"risk": risk}
    yield MinRisk, {"risk": risk}
    yield MaxReturn, {"risk": risk, "risk_limit": LIMITS[risk]}
    if risk == "std":
        yield MeanVariance, {"risk_aversion": 5}
    if risk == "var":
        yield VarConstrained, {}
        yield Fixed, {}


@pytest.mark.parametrize("model", MODELS)
def test_every_rule_runs_with_every_model_and_risk_measure_or_is_refused(stocks, model):
    rules = {}
    for risk in LIMITS:
        for rule, keys in every_rule(risk):
            if model == "range" and rule is not Fixed:  # its own means are zero
                keys["expected_returns"] = pd.DataFrame([[3e-4, 5e-4, 4e-4]], stocks.index[:1], STOCKS)
            if has_meaning(model, risk):
                rules[f"{rule.__name__} {risk}"] = rule(model=MODELS[model], **keys)
            else:
                with pytest.raises(InputError, match=r"no variance|a scale needs"):
                    rule(model=MODELS[model], **keys)
    result = backtest(stocks.loc[:"2017"].iloc[-504:], rules, assets=STOCKS, strict=True, jobs=1)
    for name in rules:
        weights = decided(result, name)
        assert weights.sum(axis=1).to_numpy() == pytest.approx([1] * 4) and weights.min(axis=None) >= 0
    assert set(result.risk["strategy"]) == set(rules) and (result.risk["es"] >= result.risk["var"]).all()

    # The first forecast of each rule's portfolio shows whether the rule did what its name says.
    first = result.risk[result.risk["confidence"] == 0.99].groupby("strategy").first()
    for risk in ("var", "es"):
        assert first.loc[f"MinRisk {risk}", risk] <= first[risk].min() * 1.005
        assert first.loc[f"MaxReturn {risk}", risk] <= LIMITS[risk] * (1 + 1e-6)


@pytest.mark.parametrize("bounds", [(0, 1), (-0.2, 0.3)])
@pytest.mark.parametrize(("innovations", "risk"), [("historical", "es"), ("normal", "std")])
def test_the_least_risk_of_twenty_stocks_is_that_of_plain_cvxpy(stocks, innovations, risk, bounds):
    prices = stocks.loc[:"2019"].drop(columns="SP500").iloc[-401:]
    returns = prices.pct_change().iloc[1:].to_numpy()
    model = PortfolioModel(volatility="constant", innovations=innovations, window=400)
    rule = MinRisk(model=model, risk=risk, confidence=0.95, target_return=0.0012, bounds=bounds)
    ours = decided(backtest(prices, {"rule": rule}, strict=True), "rule")[list(prices)].iloc[0].to_numpy()
    x, means = cp.Variable(20), returns.mean(axis=0)
    objective = cp.sum_largest(-returns @ x, 20) / 20 if risk == "es" else cp.norm((returns - means) @ x) / 20
    least = optimum(objective, cp.sum(x) == 1, x >= bounds[0], x <= bounds[1], means @ x >= 0.0012)
    x.value = ours
    assert objective.value == pytest.approx(least, rel=1e-6) and means @ ours == pytest.approx(0.0012)


def changing_assets(stocks):
    """JNJ has gaps, MSFT lists late, and XOM is delisted."""
    prices = stocks.loc[:"2017", [*STOCKS, "KO", "SP500"]].iloc[-200:].copy()
    prices.iloc[[105, 106, 140, 170], 0] = np.nan
    prices.iloc[:50, 1] = np.nan
    prices.iloc[120:, 2] = np.nan
    return prices


@pytest.mark.parametrize(
    "model", ["portfolio historical", "portfolio normal", "joint normal", "factor normal", "range"]
)
def test_rules_follow_late_listings_gaps_and_delistings(stocks, model):
    prices, keys = changing_assets(stocks), {"model": MODELS[model], "rebalance_every": 5}
    rules = {
        "grid": MinRisk(**keys, grid=0.25),
        "bounded": MinRisk(**keys, bounds=(0.1, 0.6)),
        "limited": VarConstrained(**keys, bounds=(0.1, 0.6)),
    }
    result = backtest(prices, rules, assets=list(prices)[:4], warmup=100, stale_limit=5, jobs=1)
    assert "crash" not in set(result.events["kind"])
    for name in rules:
        weights = decided(result, name).iloc[::5]
        assert weights.notna().all(axis=None)
        assert not weights.loc[: prices.index[149], "MSFT"].any()
        assert not weights.loc[prices.index[125] :, "XOM"].any()
        trades = result.table("weights", name).pivot(index="date", columns="asset", values="trade")
        assert not trades.loc[prices.index[120] : prices.index[124], "XOM"].any()
    assert decided(result, "bounded").loc[prices.index[150] :, "MSFT"].min() >= 0.1


@pytest.mark.parametrize(
    "model", ["portfolio historical", "portfolio skewed t", "joint nig", "factor stable"]
)
def test_a_result_is_the_same_alone_among_others_on_fewer_days_and_run_again(stocks, model):
    prices, keys = stocks.loc[:"2017"].iloc[-513:], {"assets": STOCKS, "jobs": 1}
    rule = VarConstrained(model=MODELS[model])
    others = {"before": MaxRatio(model=MODELS[model]), "rule": rule}
    alone = decided(backtest(prices.iloc[:-2], {"rule": rule}, **keys), "rule")
    among = decided(backtest(prices, others, **keys), "rule")
    pd.testing.assert_frame_equal(alone, among.iloc[:-2], check_exact=True)


class SearchAgainstGrid(Fixed):
    """Records the search's score over the best of the 1% grid, both valued by one and the same forecast."""

    def object_to_run(self):
        self.ratios, self.search = [], Optimiser(np.zeros(3), np.ones(3))
        steps = [(a, b, 100 - a - b) for a, b in itertools.product(range(101), repeat=2) if a + b <= 100]
        self.grid = np.array(steps) / 100
        return self

    def decide(self, view):
        try:
            found = self.search.best(self.goal, view.forecast).weights
        except NoSolution:
            return None
        if len(view.returns) % self.every == 0:
            portfolios = view.forecast.evaluate(np.vstack([found, self.grid]))
            scores = self.goal.score(
                portfolios.mean, portfolios.risk(self.goal.measure, self.goal.confidence)
            )
            self.ratios.append((scores[0] - scores[1:].max()) / abs(scores[1:].max()))
        return None


@pytest.mark.slow
@pytest.mark.parametrize(
    "goal", [BestRatio(measure="var", rate=0.0), LeastRisk(measure="var", confidence=0.95)]
)
@pytest.mark.parametrize(
    ("model", "every"),
    [
        (PortfolioModel(volatility="constant", innovations="historical", window=1000), 5),
        (PortfolioModel(window=1000), 11),
    ],
)
def test_the_search_is_within_one_percent_of_the_grid_on_95_percent_of_days(stocks, model, every, goal):
    rule = SearchAgainstGrid(model=model)
    rule.goal, rule.every = goal, every
    backtest(stocks.loc[:"2020"].iloc[-1440:], rule, assets=STOCKS, strict=True)
    assert len(rule.ratios) >= 40
    assert np.mean(np.array(rule.ratios) >= -0.01) >= 0.95


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["portfolio", "joint", "factor"])
def test_the_dow_with_its_late_listings_runs_from_1990(shared, stocks, kind):
    prices = read_prices(shared / "data" / "dow30.csv")
    keys = {"window": 500, "refit_every": 63}
    model = {
        "portfolio": PortfolioModel(**keys),
        "joint": JointModel(**keys),
        "factor": FactorModel(factors="SP500", **keys),
    }[kind]
    rule = MinRisk(model=model, bounds=(0.005, 0.2), rebalance_every=63)
    result = backtest(prices.join(stocks["SP500"]), {"rule": rule}, assets=list(prices))
    weights = decided(result, "rule").iloc[::63]
    assert "crash" not in set(result.events["kind"])
    assert weights.sum(axis=1).to_numpy() == pytest.approx(np.ones(len(weights)))
    assert not (weights.to_numpy() != 0)[prices.loc[weights.index, weights.columns].isna().to_numpy()].any()
    assert (weights.iloc[0] > 0).sum() < 30 and (weights.iloc[-1] > 0).all()
