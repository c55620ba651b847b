import numpy as np
import pytest

from backtester import backtest
from backtester.ground.errors import InputError
from backtester.models import JointModel, PortfolioModel
from data_feeds import read_prices
from strategies import RiskParity
from tests.strategies.known import Normal, decide, three_assets, view_of

BUDGETS = [0.4, 0.3, 0.1, 0.1, 0.1]
ES = {"risk": "es", "confidence": 0.95}
# From skfolio 1.12's RiskBudgeting on the same 500 returns, with Clarabel's tolerances at 1e-11.
SKFOLIO = [
    ({}, [0.204115, 0.270208, 0.1533, 0.190528, 0.18185]),
    ({"budgets": BUDGETS}, [0.342903, 0.350498, 0.088054, 0.111271, 0.107274]),
    ({"bounds": (0, 0.22)}, [0.22, 0.22, 0.162588, 0.203674, 0.193738]),
    (
        {"groups": {"staples": {"assets": ["JNJ", "KO"], "bounds": (0, 0.3)}}},
        [0.136448, 0.163552, 0.199478, 0.258363, 0.242159],
    ),
    (ES, [0.200824, 0.251337, 0.152692, 0.198715, 0.196433]),
    ({**ES, "budgets": BUDGETS}, [0.320412, 0.374737, 0.087176, 0.104514, 0.113161]),
]


@pytest.fixture(scope="module")
def prices():
    return read_prices("sample:us_stocks").loc[:"2019-12-31", ["JNJ", "KO", "MSFT", "XOM", "JPM"]].iloc[-501:]


def first_weights(prices, **keys):
    result = backtest(prices, RiskParity(**keys), warmup=500)
    assert not (result.events["kind"] == "failure").any()
    return result.weights["weight"].to_numpy()


@pytest.mark.parametrize(("keys", "expected"), SKFOLIO)
def test_it_matches_skfolio(prices, keys, expected):
    model = PortfolioModel(volatility="constant", innovations="historical", window=500)
    assert first_weights(prices, model=model, **keys) == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize(("offers", "tolerance"), [("form", 1e-9), ("gradient", 1e-5), ("nothing", 5e-3)])
@pytest.mark.parametrize("risk", ["std", "var"])
def test_the_shares_of_the_risk_are_the_budgets(offers, tolerance, risk):
    weights = decide(RiskParity, view_of(three_assets(offers)), risk=risk, budgets=[5, 3, 2]).weights
    total, gradient = three_assets("gradient").risk_gradient(risk, 0.99, weights)
    assert weights * gradient / total == pytest.approx([0.5, 0.3, 0.2], abs=tolerance)


def test_assets_without_a_budget_or_a_history_are_left_out_and_two_go_by_their_deviations():
    expected = [0.02 / 0.028, 0.0, 0.008 / 0.028]
    assert decide(RiskParity, view_of(three_assets()), budgets={"A0": 1, "A2": 1}).weights == pytest.approx(
        expected
    )
    forecast = three_assets()
    forecast.usable[1] = False
    assert decide(RiskParity, view_of(forecast)).weights == pytest.approx(expected)


@pytest.mark.parametrize("offers", ["form", "gradient"])
def test_an_asset_without_risk_is_a_failure_and_not_the_whole_portfolio(offers):
    view = view_of(Normal([1e-4] * 3, np.diag([1e-4, 2e-4, 0.0]), offers))
    assert decide(RiskParity, view) is None
    assert "leave out any asset that has none" in view.failures[0]


@pytest.mark.parametrize(("offers", "tolerance"), [("form", 1e-9), ("gradient", 1e-4), ("means", 3e-2)])
def test_an_asset_that_is_nearly_cash_gets_its_share_too(offers, tolerance):
    covariance = three_assets().matrix * np.outer([0.01, 1, 1], [0.01, 1, 1])
    weights = decide(RiskParity, view_of(Normal([0.0] * 3, covariance, offers)), budgets=[2, 3, 5]).weights
    shares = weights * (covariance @ weights)
    assert shares / shares.sum() == pytest.approx([0.2, 0.3, 0.5], abs=tolerance)


@pytest.mark.parametrize("model", [PortfolioModel(window=500), JointModel(distribution="nig", window=500)])
def test_it_works_under_models_without_a_formula(prices, model):
    weights = first_weights(prices, model=model, **ES)
    assert weights.sum() == pytest.approx(1)
    assert 0.08 < weights.min() < weights.max() < 0.4


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"budgets": [1, -1, 1]}, "none below 0"),
        ({"budgets": {"A9": 1}}, "not an asset"),
        ({"budgets": [1, 1, 0], "bounds": (0.1, 1)}, "budgets contradict bounds: A2"),
        ({"budgets": [1, 1, 1], "bounds": {"A0": (0, 0)}}, "budgets contradict bounds: A0"),
    ],
)
def test_budgets_that_cannot_be_met_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        decide(RiskParity, view_of(three_assets()), **keys)
