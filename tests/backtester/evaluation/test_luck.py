import numpy as np
import pandas as pd
import pytest

from backtester import InputError, backtest
from backtester.evaluation.bootstrap import Bootstrap, block_length
from backtester.evaluation.statistics.luck import SpaTest, against, resample
from strategies.fixed import Fixed
from tests.backtester.report.examples import Stated, random_prices


def ledger(returns):
    return pd.DataFrame({"wealth": np.cumprod([1.0, *(1 + returns)]), "risk_free": 0.0})


def luck_of(returns, seed=0):
    """Column 0 is the benchmark."""
    rivals = ((str(place), resample(ledger(column), seed)) for place, column in enumerate(returns.T[1:]))
    return against(resample(ledger(returns[:, 0]), seed), rivals, 252)


def equals(random, days, strategies):
    """Correlated, heavy-tailed returns with clustered volatility, and the same law for every strategy."""
    volatility = np.exp(0.1 * np.convolve(random.normal(size=days + 29), np.ones(30), "valid") * 0.7)
    shocks = random.standard_t(6, (days, 1)) + random.standard_t(6, (days, strategies))
    return 0.0005 + 0.005 * volatility[:, None] * shocks


def test_the_bootstrap_keeps_serial_dependence():
    # The mean of an MA(1) series with coefficient 1 has variance 4 / n, twice that of independent days.
    shocks = np.random.default_rng(1).normal(size=8001)
    assert Bootstrap(8000, 0).errors(shocks[1:] + shocks[:-1]).var() * 8000 == pytest.approx(4, rel=0.15)


def test_differences_are_those_of_the_summary():
    result = backtest(random_prices(400), {"a": Stated(borrow=0.5), "b": Fixed()}, risk_free=0.03)
    summary, row = result.summary, result.luck.loc["a"]
    for measure, column in (("return", "annual_return"), ("sharpe", "sharpe")):
        assert row[f"{measure}_difference"] == pytest.approx(
            summary.loc["a", column] - summary.loc["b", column]
        )


def test_intervals_agree_with_arch():
    from arch.bootstrap import CircularBlockBootstrap

    returns = equals(np.random.default_rng(2), 2000, 2) + np.array([0, 0.002])

    def differences(sample):
        growth = np.log1p(sample).mean(axis=0)
        sharpe = sample.mean(axis=0) / sample.std(axis=0, ddof=1) * 252**0.5
        return np.array([np.diff(growth)[0], np.diff(sharpe)[0]])

    theirs = CircularBlockBootstrap(block_length(2000), returns, seed=0).conf_int(differences, 3000, "basic")
    base = np.exp(252 * np.log1p(returns[:, 0]).mean())
    theirs[:, 0] = base * np.expm1(252 * theirs[:, 0])
    row = luck_of(returns).iloc[0]
    for (low, high), measure in zip(theirs.T, ("return", "sharpe"), strict=True):
        ours = [row[f"{measure}_low"], row[f"{measure}_high"]]
        assert ours == pytest.approx([low, high], abs=0.05 * (high - low))


def test_the_least_corrected_p_is_archs_spa_p():
    from arch.bootstrap import SPA

    leads = np.random.default_rng(3).normal(size=(1500, 12))
    leads = (leads - leads.mean(axis=0)) / leads.std(axis=0) + np.array([0.045, 0.02, 0, -0.01, *[-0.3] * 8])
    test = SpaTest(1500)
    for lead in leads.T:
        test.add(lead, Bootstrap(1500, 0).errors(lead))
    theirs = SPA(np.zeros(1500), -leads, block_length(1500), 3000, "circular", seed=0)
    theirs.compute()
    assert theirs.pvalues["upper"] > theirs.pvalues["consistent"] + 0.1
    assert test.results()[:, -1].min() == pytest.approx(theirs.pvalues["consistent"], abs=0.04)


@pytest.mark.parametrize(
    ("days", "trials", "low", "high"),
    [
        pytest.param(250, 300, 0.02, 0.09, marks=pytest.mark.slow),
        pytest.param(120, 2000, 0.035, 0.08, marks=pytest.mark.slow),
        pytest.param(1000, 2000, 0.035, 0.065, marks=pytest.mark.slow),
    ],
)
def test_among_equals_a_winner_is_found_about_one_time_in_twenty(days, trials, low, high):
    random = np.random.default_rng(4)
    tables = [luck_of(equals(random, days, 9), seed) for seed in range(trials)]
    for measure in ("return", "sharpe"):
        p, corrected = (np.array([table[f"{measure}_{key}"] for table in tables]) for key in ("p", "spa_p"))
        assert low < np.mean(p <= 0.05) < high
        assert low < np.mean(corrected.min(axis=1) <= 0.05) < high
        assert np.mean(p.min(axis=1) <= 0.05) > 0.2, "without the correction a sweep finds false winners"


def test_a_real_lead_is_found_among_equals():
    returns = equals(np.random.default_rng(5), 1500, 10)
    returns[:, 3] += 0.0015
    luck = luck_of(returns)
    assert list(luck.index[luck["return_spa_p"] <= 0.05]) == ["2"]
    assert luck.loc["2", "return_low"] > 0


def test_a_copy_of_the_benchmark_or_one_days_difference_does_not_blunt_the_test():
    returns = equals(np.random.default_rng(6), 500, 4)
    returns[:, 1] += 0.003
    returns[:, 2] = returns[:, 3] = returns[:, 0]
    returns[0, 3] -= 0.001
    luck = luck_of(returns)
    assert luck.loc["0", "return_spa_p"] < 0.01
    assert luck.loc["1", ["return_difference", "return_low", "return_p"]].tolist() == [0, 0, 1]


def test_too_few_days_give_a_difference_but_no_test():
    row = luck_of(equals(np.random.default_rng(7), 119, 2)).iloc[0]
    assert np.isfinite(row["return_difference"])
    assert row[["return_low", "return_p", "return_spa_p", "sharpe_spa_p"]].isna().all()


def test_the_benchmark_is_the_chosen_one_or_else_the_first_fixed_that_finished():
    def strategies():
        return {"own": Stated(), "ruined": Fixed(borrow=500), "equal": Fixed()}

    assert backtest(random_prices(80), strategies(), benchmark="own").benchmark == "own"
    result = backtest(random_prices(80), strategies(), benchmark="ruined")
    assert (result.benchmark, list(result.luck.index)) == ("equal", ["own"])
    result.benchmark = "own"
    assert list(result.luck.index) == ["equal"]
    for name, message in (("eqal", "Did you mean 'equal'"), ("ruined", "cannot be the benchmark")):
        with pytest.raises(InputError, match=message):
            result.benchmark = name
