"""Wider bounds allow every portfolio that tighter ones do, so a rule's objective must not get worse."""

import numpy as np
import pytest

from backtester import backtest
from backtester.models import FactorModel, JointModel, PortfolioModel
from data_feeds import read_prices
from strategies import MaxRatio, MaxReturn, MeanVariance, MinRisk, RiskParity, VarConstrained
from tests.strategies.known import Normal, decide, view_of

WINDOW = 750
# The risk of each is the one that its solver finds hardest.
MODELS = {
    "portfolio garch": (PortfolioModel(window=WINDOW), "es"),
    "portfolio historical": (
        PortfolioModel(window=WINDOW, volatility="constant", innovations="historical"),
        "var",
    ),
    "joint t": (JointModel(window=WINDOW), "es"),
    "joint skewed": (JointModel(window=WINDOW, distribution="skewed_t"), "var"),
    "joint historical": (JointModel(window=WINDOW, distribution="historical"), "var"),
    "factor stable": (FactorModel(window=WINDOW, factors="SP500"), "var"),
}
WIDENING = [(0.0, 0.25), (0.0, 1.0), (-0.1, 1.0), (-0.5, 1.0)]
SIZES = (5, 10, 20, 30, 30)
BOOKS = 20


@pytest.fixture(scope="module")
def stocks():
    return read_prices("sample:us_stocks")


def test_shorts_do_not_raise_the_least_risk_of_twenty_stocks(stocks):
    prices = stocks.drop(columns="SP500").loc[:"2017-06-30"].iloc[-WINDOW - 2 :]
    rules = {"long": MinRisk(), "short": MinRisk(bounds=(-0.5, 1))}
    risk = backtest(prices, rules, warmup=WINDOW, jobs=1).risk
    es = risk[risk["confidence"] == 0.99].set_index("strategy")["es"]
    assert es["long"] <= 0.01135
    assert es["short"] < 0.95 * es["long"]


class LuckyWithoutShorts(Normal):
    """Any short raises the risk by a factor, so only a search without shorts finds the best portfolio."""

    refits_candidates = True

    def __init__(self, factor):
        deviations = np.array([1.0, 1.0, 1.0, 1.0, 1.0, 1.6]) / 100
        super().__init__(np.zeros(6), (0.8 + 0.2 * np.eye(6)) * np.outer(deviations, deviations), "means")
        self.factor = factor

    def covariance(self):
        return self.matrix

    def evaluate(self, candidates):
        portfolios = super().evaluate(candidates)
        portfolios.std *= np.where(np.abs(candidates[:, -1]) > 1e-9, self.factor, 1.0)
        return portfolios


@pytest.mark.parametrize(("factor", "warned"), [(1.0, False), (2.0, True)])
def test_searches_that_end_far_apart_give_the_better_answer_and_a_warning(factor, warned):
    view = view_of(LuckyWithoutShorts(factor))
    weights = decide(MinRisk, view, risk="std", bounds=(-1, 1)).weights
    assert (weights[-1] == 0) == warned
    assert ['"joint"' in note for note in view.notes] == [True] * warned


def objectives(risk, limit, model):
    """Each rule's keys, and what it maximises, from its weights and their forecast."""

    def loss(forecast):
        return getattr(forecast, risk)(0.99)

    yield MinRisk, {"risk": risk}, lambda _, forecast: -loss(forecast)
    yield MaxRatio, {"risk": risk}, lambda _, forecast: forecast.mean / loss(forecast)
    yield MaxReturn, {"risk": risk, "risk_limit": limit}, lambda _, forecast: forecast.mean
    yield VarConstrained, {}, lambda _, forecast: forecast.mean / forecast.var(0.99)
    yield RiskParity, {"risk": risk}, lambda w, forecast: np.exp(np.log(w).mean()) / loss(forecast)
    if not model.refuses("std"):
        yield MeanVariance, {"risk_aversion": 10}, lambda _, forecast: forecast.mean - 5 * forecast.std**2


def scored(rule, objective, scores, name):
    class Scored(rule):
        def decide(self, view):
            decision = super().decide(view)
            scores[name] = -np.inf
            if decision is not None and decision.weights.any():
                forecast = decision.forecast or view.forecast.of(decision.weights)
                scores[name] = objective(decision.weights, forecast)
            return decision

    return Scored


def widened(prices, model, risk):
    """For each rule: whether a widening made it over 5% worse, the same unwarned, and the share warned."""
    assets = list(prices.columns[:-1])
    limit = 3 * prices[assets].pct_change().mean(axis=1).tail(50).std()
    rules, scores, names = {}, {}, {}
    for rule, keys, objective in objectives(risk, limit, model):
        ladder = [(0.0, 1.2 / len(assets)), (0.0, 1.0)] if rule is RiskParity else WIDENING
        for bounds in ladder:
            name = f"{rule.__name__} {bounds}"
            rules[name] = scored(rule, objective, scores, name)(model=model, bounds=bounds, **keys)
            names.setdefault(rule.__name__, []).append(name)
    events = backtest(prices, rules, assets=assets, jobs=1).events
    assert "crash" not in set(events["kind"])
    doubted = set(events.loc[events["message"].str.contains("Two searches"), "strategy"])
    for rule, ladder in names.items():
        score = np.array([scores[name] for name in ladder])
        best = np.maximum.accumulate(score)
        worse = score < best - 0.05 * np.abs(best)
        warned = np.isin(ladder, list(doubted))
        yield rule, (worse.any(), (worse & ~warned).any(), warned.mean())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", MODELS)
def test_wider_bounds_seldom_make_an_objective_worse_and_seldom_warn(shared, stocks, name):
    prices = read_prices(shared / "data" / "us100.csv").join(stocks["SP500"]).dropna()
    random = np.random.default_rng(25)
    books = {}
    for size in np.resize(SIZES, BOOKS):
        end = random.integers(WINDOW + 1, len(prices))
        columns = [*random.choice(100, size, replace=False), -1]
        for rule, outcome in widened(prices.iloc[end - WINDOW - 1 : end, columns], *MODELS[name]):
            books.setdefault(rule, []).append(outcome)
    shares = {rule: np.mean(outcomes, axis=0) for rule, outcomes in books.items()}
    for rule, (worse, unwarned, warned) in shares.items():
        print(f"{name}, {rule}: worse on {worse:.0%}, {unwarned:.0%} unwarned; {warned:.0%} of runs warn")
    assert all(unwarned <= 0.1 and warned <= 0.1 for _, unwarned, warned in shares.values())
