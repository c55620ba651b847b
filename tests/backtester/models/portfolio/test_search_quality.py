"""The fits that a backtest uses, against the best of 20 random starts."""

import numpy as np
import pandas as pd
import pytest

from backtester.models import PortfolioModel
from backtester.models.univariate.descent import FIGURES, SCALE, VALUE
from backtester.models.univariate.estimator import estimator_of
from tests.backtester.models.portfolio.driving import forecasts, pair_grid
from tests.examples import simulated

STUDY = [(volatility, law) for volatility in ("garch", "aparch") for law in ("normal", "t", "skewed_t")]


def random_start(generator, volatility, law):
    uniform = generator.uniform
    memory, news = 1 - 10 ** uniform(-2.5, -0.1), 10 ** uniform(-2, -0.5)
    omega = (1 - memory) * uniform(0.3, 1.5)
    start = {
        "garch": [omega, news, memory],
        "gjr": [omega, news * uniform(0, 0.5), news * uniform(0, 1), memory],
        "ngarch": [omega, 2 * news, uniform(-1, 3), memory],
        "egarch": [uniform(-0.05, 0.05), news, uniform(-0.2, 0.1), memory],
        "aparch": [omega, news * uniform(0, 1), news * uniform(0, 2), memory * (1 - news), uniform(0.4, 3.5)],
    }[volatility]
    return start + [uniform(0.02, 0.35), uniform(-0.4, 0.4)][: ("normal", "t", "skewed_t").index(law)]


def best_of_twenty(model, returns, generator):
    estimator, weights = estimator_of(model.specification), model.decay ** np.arange(len(returns))[::-1]
    best = -np.inf
    for _ in range(20):
        found, start = estimator.unsolved(1), random_start(generator, model.volatility, model.innovations)
        estimator.search(returns[np.newaxis], weights, found, np.array([start]), 1e-5)
        best = max(best, -found[0, FIGURES, VALUE] - weights.sum() * np.log(found[0, FIGURES, SCALE]))
    return best


def shortfalls(prices, first_day, volatility, law, decay, rows=101, checked=1):
    """At each refit, how far some random portfolios' fits are below the best. With one row, a holding's."""
    model = PortfolioModel(volatility=volatility, innovations=law, decay=decay, returns="log")
    generator, gaps = np.random.default_rng(0), []
    grid = pair_grid(rows) if rows > 1 else np.array([[0.5, 0.5]])
    returns = np.diff(np.log(prices), axis=0)
    for day, forecast in forecasts(model, prices, first_day):
        if (day - first_day) % 10 == 0:
            for row in generator.choice(rows, checked, replace=False):
                portfolio = forecast.track(grid)[row] if rows > 1 else forecast.of(grid[0])
                gaps.append(
                    best_of_twenty(model, returns[:day] @ grid[row], generator) - portfolio.fits[0].loglik
                )
    return gaps


def paper_prices(shared, name):
    return (
        pd.read_csv(shared / f"data/{name}.csv", index_col=0)
        .loc["1990-01-02":"2000-12-20"]
        .dropna()
        .to_numpy()
    )


@pytest.mark.parametrize("decay", [0.994, pytest.param(1.0, marks=pytest.mark.slow)])
@pytest.mark.parametrize("volatility", ["garch", pytest.param("aparch", marks=pytest.mark.slow)])
def test_on_200_real_windows_at_most_one_fit_in_a_hundred_is_on_a_lower_peak(shared, volatility, decay):
    gaps = []
    for name in ("sp500_russell2000", "cl_ibm"):
        gaps += shortfalls(paper_prices(shared, name)[:2773], 1773, volatility, "skewed_t", decay)
    assert len(gaps) == 200
    assert np.mean(np.array(gaps) > 0.1) <= 0.01
    assert np.median(np.abs(gaps)) < 1e-4


@pytest.mark.parametrize("rows", [1, 21])
def test_the_same_on_simulated_prices(rows):
    gaps = shortfalls(simulated(1500, 2).to_numpy(), 500, "aparch", "t", 0.994, rows)
    assert np.mean(np.array(gaps) > 0.1) <= 0.01


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sp500_russell2000", "cl_ibm"])
@pytest.mark.parametrize(("volatility", "law"), [*STUDY, ("gjr", "t"), ("ngarch", "t"), ("egarch", "t")])
def test_the_same_for_every_model_on_500_fits(shared, name, volatility, law):
    gaps = shortfalls(paper_prices(shared, name), 1773, volatility, law, 0.994, checked=5)
    assert np.mean(np.array(gaps) > 0.1) <= 0.01
