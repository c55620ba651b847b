import numpy as np
import pytest
from scipy import stats
from statsmodels.regression.linear_model import OLS
from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch

from backtester.evaluation.diagnostics.statistics import describe, hill_indices
from tests.backtester.evaluation.coverage.forecasts import garch_paths


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_moments_and_tests_agree_with_scipy_and_statsmodels():
    returns = garch_paths(1, 800, seed=0)[0][0] + 0.001
    shocks = returns - returns.mean()
    falls, yesterday = shocks[:-1] < 0, shocks[:-1]
    design = np.column_stack([np.ones(799), falls, falls * yesterday, ~falls * yesterday])
    sign_bias = 799 * OLS(shocks[1:] ** 2, design).fit().rsquared
    expected = {
        "std": stats.tstd(returns),
        "skewness": stats.skew(returns),
        "excess_kurtosis": stats.kurtosis(returns),
    }
    for name, (statistic, p) in {
        "jarque_bera": stats.jarque_bera(returns),
        "ljung_box": acorr_ljungbox(returns, [10]).iloc[0],
        "ljung_box_squares": acorr_ljungbox(shocks**2, [10]).iloc[0],
        "ljung_box_absolute": acorr_ljungbox(np.abs(shocks), [10]).iloc[0],
        "arch_lm": het_arch(shocks, nlags=10)[:2],
        "sign_bias": (sign_bias, stats.chi2.sf(sign_bias, 3)),
    }.items():
        expected |= {f"{name}_statistic": statistic, f"{name}_p": p}
    ours = describe(returns)
    assert {key: ours[key] for key in expected} == pytest.approx(expected)


def test_each_test_rejects_normal_noise_about_one_time_in_twenty():
    records = [describe(series) for series in np.random.default_rng(0).normal(size=(1000, 500))]
    rates = {key: np.mean([r[key] <= 0.05 for r in records]) for key in records[0] if key.endswith("_p")}
    assert rates == pytest.approx(dict.fromkeys(rates, 0.05), abs=0.02)


def test_the_hill_index_uses_the_worst_twentieth_over_the_next_loss():
    returns = np.concatenate([-np.exp([6.0, 5, 4, 3, 2, 1]), np.full(94, 0.5)])
    assert describe(returns)["hill_index"] == pytest.approx(np.mean([5, 4, 3, 2, 1]))


def test_the_hill_index_of_the_danish_fire_losses_is_evirs(shared):
    losses = np.genfromtxt(shared / "reference" / "danish.csv", delimiter=",", skip_header=1, ndmin=2)[:, -1]
    assert hill_indices(-losses)[108] == pytest.approx(0.6312180586273407)


@pytest.mark.filterwarnings("error")
def test_figures_that_do_not_exist_are_none():
    assert describe(np.linspace(0.001, 0.01, 200))["hill_index"] is None
    same_size = describe(np.tile([0.01, -0.01], 100))
    assert [same_size[f"{name}_p"] for name in ("ljung_box_squares", "arch_lm", "sign_bias")] == [None] * 3
