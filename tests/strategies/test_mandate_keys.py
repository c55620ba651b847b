"""What the mandate's keys refuse, and what happens on a day when they cannot be met."""

import itertools

import numpy as np
import pandas as pd
import pytest

from backtester import backtest
from backtester.engine.costs import Costs
from backtester.ground.errors import InputError
from backtester.ground.settings import settings
from backtester.models import JointModel, PortfolioModel
from backtester.report.run.binding_table import binding_table
from data_feeds import read_prices
from strategies import MaxRatio, MaxReturn, MeanVariance, MinRisk, RiskParity, VarConstrained
from strategies.solvers import search
from tests.strategies.known import AnyModel, Normal, decide, three_assets, view_of

MODEL = PortfolioModel(volatility="constant", innovations="normal", window=100)
RULES = [
    (MinRisk, {}),
    (MaxRatio, {}),
    (MaxReturn, {"risk_limit": 0.1}),
    (MeanVariance, {"risk_aversion": 5}),
    (VarConstrained, {}),
    (RiskParity, {}),
]


def group(assets, least, most):
    return {"assets": [f"A{asset}" for asset in assets], "bounds": [least, most]}


@pytest.fixture(scope="module")
def prices():
    return read_prices("sample:us_stocks").loc["2019-01":"2019-07", ["JNJ", "KO", "MSFT", "JPM"]]


def wide(result, column="weight"):
    return result.weights.pivot(index="date", columns="asset", values=column)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"bounds": (0, 0.4), "groups": {"a": group([0, 1], 0, 0.3), "idle": group([2], 0, 1)}},
            r"groups.a contradicts bounds: .* at least 0.6, above its most of 0.3",
        ),
        (
            {"groups": {"a": group([0], 0.5, 1), "idle": group([2], 0, 1), "b": group([1], 0.6, 1)}},
            r"groups.b contradicts bounds and groups.a: .* at most 0.5, below its least of 0.6",
        ),
        (
            {"bounds": (-1, 2), "groups": {"a": group([0], -1, -0.4)}, "max_gross": 1.5},
            r"max_gross contradicts bounds and groups.a: .* at least 1.8",
        ),
        ({"groups": {"a": group([0], 0.3, 0.4)}, "grid": 0.5}, "no portfolio on grid = 0.5 meets groups.a"),
        ({"groups": {"a": group([7], 0, 1)}}, "groups.a names 'A7', which is not an asset"),
        ({"groups": {"a": group([0], 0, 30)}}, r"groups.a: bounds are \[0, 30\]"),
        ({"groups": {"a": {"assets": ["A0"], "bound": [0, 1]}}}, "groups.a: unknown key 'bound'"),
        ({"groups": {"a": ["A0"]}}, "table of groups by name"),
        ({"max_gross": 0.8}, "max_gross = 0.8 is not allowed"),
    ],
)
def test_bad_and_contradictory_limits_are_refused_by_name(keys, message):
    with pytest.raises(InputError, match=message):
        decide(MinRisk, view_of(three_assets()), **keys)


def test_the_grid_gives_its_best_portfolio_within_the_mandate():
    forecast, held, views = three_assets(), np.array([0.52, 0.33, 0.15]), np.array([1e-4, 9e-4, 8e-4])
    view = view_of(forecast, exposure=held, costs=Costs(np.full(3, 1e-3), np.full(3, 2e-3)))
    keys = {"groups": {"a": group([1], 0, 0.4)}, "max_turnover": 0.5, "cost_aversion": 0.1}
    weights = decide(MaxRatio, view, risk="std", grid=0.05, expected_returns=lambda _: views, **keys).weights

    def ratio(w):
        traded = np.abs(w - held)
        return (w @ views - 1e-4 * traded.sum() - 2e-4 * (traded**1.5).sum()) / np.sqrt(
            w @ forecast.matrix @ w
        )

    grid = [np.array(w) / 20 for w in itertools.product(range(21), range(9), range(21)) if sum(w) == 20]
    assert weights == pytest.approx(max((w for w in grid if np.abs(w - held).sum() <= 0.5), key=ratio))


@pytest.mark.parametrize("offers", ["form", "gradient", "nothing"])
def test_turnover_gives_way_to_the_other_limits_by_as_little_as_it_can(offers):
    view = view_of(three_assets(offers), exposure=[0.5, 0.3, 0.2])
    weights = decide(MinRisk, view, groups={"a": group([0], 0, 0.3)}, max_turnover=0.1).weights
    assert weights[0] == pytest.approx(0.3)
    assert np.abs(weights - view.exposure).sum() == pytest.approx(0.4, abs=1e-7)
    assert view.failures == [
        "max_turnover = 0.1 is too little to bring the holdings within bounds and groups.a. "
        "The least turnover that does, 0.4, was allowed."
    ]


@pytest.mark.parametrize("offers", ["form", "gradient", "nothing"])
def test_a_risk_limit_that_turnover_puts_out_of_reach_is_approached(offers):
    view = view_of(three_assets(offers), exposure=[0.0, 0.0, 1.0])
    weights = decide(MaxReturn, view, risk="std", risk_limit=0.01, max_turnover=0.2).weights
    assert weights == pytest.approx([0.1, 0.0, 0.9], abs=1e-4)
    assert "out of reach" in view.failures[0] and "nearest portfolio" in view.failures[0]


@pytest.mark.parametrize("offers", ["form", "gradient", "nothing"])
def test_a_group_that_the_usable_assets_cannot_fill_keeps_the_holdings(offers):
    forecast = three_assets(offers)
    forecast.usable[0] = False
    view = view_of(forecast, exposure=[0.0, 0.5, 0.5])
    assert decide(MinRisk, view, groups={"a": group([0], 0.1, 1)}, max_turnover=0.05) is None
    assert len(view.failures) == 1 and "cannot meet groups.a. The holdings were kept." in view.failures[0]


def test_a_small_gain_is_not_traded_for():
    forecast = three_assets()
    best = decide(MeanVariance, view_of(forecast), risk_aversion=5).weights
    held = best + np.array([0.01, -0.01, 0.0])
    view = view_of(forecast, exposure=held, costs=Costs(np.full(3, 1e-3)))
    assert decide(MeanVariance, view, risk_aversion=5, cost_aversion=0.05).weights.tolist() == held.tolist()


@pytest.mark.parametrize("execution", ["close", "next_close"])
@pytest.mark.parametrize(("rule", "keys"), RULES)
def test_every_rule_keeps_its_limits_in_a_run(prices, rule, keys, execution):
    groups = {"staples": {"assets": ["JNJ", "KO"], "bounds": [0.2, 0.45]}}
    strategy = rule(model=MODEL, groups=groups, max_turnover=0.04, cost_aversion=0.01, **keys)
    result = backtest(prices, strategy, cost_bps=10, execution=execution, strict=True)
    staples = wide(result)[["JNJ", "KO"]].sum(axis=1)
    assert staples.between(0.2 - 1e-9, 0.45 + 1e-9).all()
    if rule is not VarConstrained:
        # An order that waits a day also makes up for that day's drift, and costs are traded too.
        traded = result.ledger["turnover"][result.ledger["turnover"] > 0]
        assert traded.iloc[0] > 0.99 and traded.iloc[1:].max() < (0.041 if execution == "close" else 0.06)


def test_a_row_of_views_stands_from_its_date_and_a_blank_is_the_models_own(prices):
    views = pd.DataFrame(
        {"JNJ": [0.01, 0.0], "KO": [0.0, 0.01], "MSFT": [0.0, np.nan], "JPM": 0.0},
        pd.to_datetime(["2019-06-10", "2019-07-06"]),
    )
    with pytest.warns(UserWarning) as caught:
        result = backtest(prices, MeanVariance(model=MODEL, risk_aversion=1, expected_returns=views))
    weights = wide(result)
    assert weights.loc[:"2019-06-07"].isna().all(axis=None)
    assert (weights.loc["2019-06-10":"2019-07-05", "JNJ"] == 1).all()
    assert (weights.loc["2019-07-08":, "KO"] == 1).all()
    said = " ".join(str(warning.message) for warning in caught)
    assert "has no row yet" in said and "no expected return for MSFT" in said


def test_views_that_a_rule_has_no_use_for_are_pointed_out():
    view = view_of(three_assets())
    assert decide(MinRisk, view, expected_returns=lambda view: None) is not None
    assert "has no effect" in view.notes[0]


def test_annual_views_are_pointed_out(prices):
    rule = MeanVariance(model=MODEL, risk_aversion=5, expected_returns=lambda view: [0.06, 0.07, 0.1, 0.08])
    with pytest.warns(UserWarning, match="Give fractions for one bar"):
        backtest(prices, rule)


@pytest.mark.parametrize(("rule", "keys"), RULES)
def test_one_asset_needs_no_search(monkeypatch, rule, keys):
    monkeypatch.delattr(search, "Search")
    view = view_of(Normal([5e-4], [[1e-4]], "nothing"))
    assert decide(rule, view, **keys).weights.tolist() == [1.0]


def test_a_subclass_keeps_its_own_meaning_of_a_key():
    class ByAttribute(MinRisk):
        max_turnover = 0.0

        def expected_returns(self):
            return "mine"

    class ByArgument(MinRisk):
        def __init__(self, max_turnover=0.0, **keys):
            super().__init__(**keys)
            self.max_turnover = max_turnover

    @settings(frozen=False)
    class ByField(MinRisk):
        max_turnover: float = 0.0

    view = view_of(three_assets(), exposure=[0.0, 0.0, 1.0])
    for rule in (ByAttribute, ByArgument, ByField):
        assert rule(model=AnyModel()).max_turnover == 0.0
        assert decide(rule, view).weights == pytest.approx(decide(MinRisk, view).weights)
    assert ByAttribute(model=AnyModel()).expected_returns() == "mine"


@pytest.mark.parametrize(
    "keys", [{"offers": "form"}, {"offers": "gradient"}, {"offers": "means"}, {"grid": 0.05}]
)
def test_only_the_limits_that_hold_a_decision_back_are_recorded(keys):
    view = view_of(three_assets(keys.get("offers", "form")), exposure=[0.5, 0.5, 0.0])
    groups = {"tight": group([0], 0, 0.4), "loose": group([1, 2], 0.1, 0.9)}
    decide(MinRisk, view, groups=groups, max_turnover=0.9, target_return=1e-4, grid=keys.get("grid"))
    assert view.binding == ["groups.tight"]
    view.binding.clear()
    decide(MinRisk, view, target_return=4e-4, bounds={"A2": (0.3, 1)}, grid=keys.get("grid"))
    assert view.binding == ["bounds", "target_return"]


def test_binding_limits_have_their_own_table_and_are_in_the_report(prices):
    groups = {"<staples>": {"assets": ["JNJ", "KO"], "bounds": [0, 0.5]}}
    result = backtest(prices, MinRisk(model=MODEL, groups=groups, max_turnover=1.5))
    weights = wide(result)
    on_it = weights.index[np.isclose(weights["JNJ"] + weights["KO"], 0.5)]
    assert len(on_it) and result.binding["date"].tolist() == on_it.tolist()
    assert set(result.binding["limit"]) == {"groups.<staples>"}
    assert result.events.empty
    shown = [[cell.text for cell in row[:3]] for row in binding_table(result, ["MinRisk"]).cells()]
    assert shown == [
        ["groups.<staples> cap", "0.5", str(len(on_it))],
        ["groups.<staples> floor", "0", "0"],
        ["max_turnover", "1.5", "0"],
    ]


@pytest.mark.parametrize("limit", [0.03, 0.06])
def test_a_limit_on_a_book_with_shorts_is_met_in_simple_returns_under_log_returns(prices, limit):
    class Checked(MaxReturn):
        def decide(self, view):
            decision = super().decide(view)
            assert decision.weights.min() < 0
            assert limit * (1 - 1e-5) < view.forecast.of(decision.weights).es(0.99) <= limit
            return decision

    model = JointModel(distribution="normal", volatility="constant", returns="log", window=100)
    backtest(prices, Checked(model=model, risk_limit=limit, bounds=(-3, 3), rebalance_every=10), strict=True)


def test_a_shorter_run_under_a_mandate_is_the_start_of_a_longer_one(prices):
    views = prices.pct_change(20).dropna() / 100
    keys = {"max_turnover": 0.1, "max_gross": 1.3, "cost_aversion": 0.05, "expected_returns": views}
    rule = MeanVariance(model=MODEL, risk_aversion=5, bounds=(-0.2, 0.7), **keys)
    long, short = (backtest(days, rule, cost_bps=10) for days in (prices, prices.iloc[:-15]))
    for table in ("weights", "binding"):
        start = short.table(table)
        assert len(start) and start.equals(long.table(table).iloc[: len(start)])
