import numpy as np
import pytest

from backtester import backtest
from backtester.evaluation.bootstrap import block_length
from backtester.evaluation.coverage import fissler_ziegel_loss, quantile_loss
from backtester.evaluation.statistics.ranking import confidence_set, diebold_mariano
from tests.backtester.report.examples import Normal, Stated, random_prices


def test_diebold_mariano_agrees_with_statsmodels():
    from statsmodels.regression.linear_model import OLS

    shocks = np.random.default_rng(0).normal(0.05, 1, 801)
    difference = shocks[1:] + 0.6 * shocks[:-1]
    lags = {"maxlags": block_length(800) - 1, "use_correction": False}
    theirs = OLS(difference, np.ones(800)).fit(cov_type="HAC", cov_kwds=lags, use_t=True)
    assert diebold_mariano(difference) == pytest.approx((theirs.tvalues[0], theirs.pvalues[0]))


def test_the_confidence_set_agrees_with_arch():
    from arch.bootstrap import MCS

    noise = np.random.default_rng(1).normal(size=(1000, 6)) * [1, 1, 2, 1, 0.5, 1]
    losses = noise - noise.mean(axis=0) + [0.05, 0, 0.13, 0.3, 0.09, 0.02]
    theirs = MCS(losses, 0.05, 4000, block_length(1000), "R", "circular", seed=0)
    theirs.compute()
    expected = theirs.pvalues["Pvalue"].sort_index().to_numpy()
    assert confidence_set(list(losses.T), 0) == pytest.approx(expected, abs=0.035)


@pytest.mark.parametrize(
    ("trials", "low", "high"), [(200, 0.005, 0.1), pytest.param(2000, 0.02, 0.07, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("confidence", [0.95, 0.99])
def test_equally_good_forecasts_are_told_apart_about_one_time_in_twenty(confidence, trials, low, high):
    random, unit = np.random.default_rng(2), Normal(1.0)
    found = []
    for seed in range(trials):
        realised = random.normal(size=1000)
        errors = np.exp(0.15 * random.normal(size=(4, 200)).repeat(5, axis=1))
        var, es = errors * unit.var(confidence), errors * unit.es(confidence)
        row = []
        for losses in (
            quantile_loss(realised, var, confidence),
            fissler_ziegel_loss(realised, var, es, confidence),
        ):
            row += [diebold_mariano(losses[0] - losses[1])[1], confidence_set(list(losses), seed).min()]
        found.append(row)
    rates = np.mean(np.array(found) <= 0.05, axis=0)
    assert ((low <= rates) & (rates <= high)).all(), rates


def test_only_forecasts_of_the_same_portfolio_are_ranked():
    strategies = {
        "wide": Stated(0.3, 0.03),
        "elsewhere": Stated(0.31, 0.0076),
        "right": Stated(0.3, 0.0076),
        "right, on a loan": Stated(0.3, 0.0076, borrow=0.7),
        "twin 1": Stated(1.0),
        "twin 2": Stated(1.0),
    }
    prices = random_prices(600)
    ranking = backtest(prices, strategies, cost_bps=5, var_levels=[0.95]).forecast_ranking
    assert set(ranking["portfolio"]) == {"wide"}
    rows = ranking[ranking["loss"] == "quantile"].set_index("strategy")
    assert rows["in_set"].to_dict() == {"right": True, "right, on a loan": True, "wide": False}
    realised = prices.pct_change().dropna() @ [0.3, 0.7]
    assert rows.loc["wide", "mean_loss"] == pytest.approx(0.05 * (realised.mean() + 0.03 * 1.6448536))
    assert rows.loc["wide", "dm_p"] < 0.001


def test_a_level_with_too_few_violations_to_expect_is_not_ranked():
    result = backtest(random_prices(250), {"low": Stated(std=0.02), "high": Stated(std=0.03)})
    assert set(result.forecast_ranking["confidence"]) == {0.95}
