"""`calibrate = true`: VaR and ES corrected from the strategy's own past."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from backtester import backtest
from backtester.models import JointModel, NormalForecast, PortfolioModel, RiskModel
from backtester.models.calibration import CalibratedPortfolios, Correction
from backtester.models.forecast import NormRisk
from backtester.report.render.terminal import print_report
from backtester.report.run.contents import run_report
from strategies import Fixed, MaxReturn, VarConstrained
from tests.backtester.models.every_model import every_model, market, model_of
from tests.examples import simulated


class Stubborn(RiskModel):
    """It always forecasts the same deviation."""

    def __init__(self, std):
        self.std = std

    def fit(self, returns, previous):
        return returns.shape[1]

    def forecast(self, state):
        return NormalForecast(np.zeros(state), self.std**2 * np.eye(state))


def prices_of(returns):
    return pd.DataFrame(
        {"A": np.cumprod(np.r_[1, 1 + returns])}, pd.bdate_range("1990", periods=len(returns) + 1)
    )


def calibrated(returns, std, **keys):
    rule = Fixed(model=Stubborn(std).with_options(calibrate=True))
    return backtest(prices_of(returns), rule, warmup=2, **keys)


@pytest.mark.parametrize("std", [0.005, 0.01, 0.02])
def test_a_wrong_model_is_brought_to_the_true_var_and_es(std):
    true = stats.t(4, scale=0.01 / np.sqrt(2))
    risk = calibrated(true.rvs(6000, random_state=1), std, var_levels=[0.95]).risk[-3000:]
    assert risk["violation"].mean() == pytest.approx(0.05, abs=0.006)
    assert risk["var"].mean() == pytest.approx(-true.ppf(0.05), rel=0.1)
    assert risk["es"].mean() == pytest.approx(-true.expect(ub=true.ppf(0.05)) / 0.05, rel=0.15)


def test_a_true_model_is_left_nearly_alone():
    risk = calibrated(np.random.default_rng(0).normal(0, 0.01, 3000), 0.01, var_levels=[0.99]).risk
    assert np.abs(np.log(risk["var"][500:] / 0.02326)).mean() < 0.1


def test_the_first_corrections_follow_the_manuals_formulas():
    risk = calibrated(np.array([0.0, 0.0, -0.03, 0.001]), 0.01, var_levels=[0.99]).risk
    var, es = 0.01 * stats.norm.ppf(0.99), stats.norm.pdf(stats.norm.ppf(0.99))
    variance = 0.65 * (0.96 + 0.04 * 9) + 0.35 * (0.7 + 0.3 * 2 * 9)
    factor = np.exp(0.15 * 0.99) * variance ** (0.5 * 0.5)
    assert risk["var"].tolist() == pytest.approx([var, factor * var])
    assert risk["es"].tolist() == pytest.approx([es, factor * np.exp(0.1 * (0.03 / es - 1)) * es])


def test_levels_never_cross_and_the_probability_transform_agrees_with_the_violations():
    levels = [0.9, 0.95, 0.98, 0.985, 0.99, 0.999]
    risk = calibrated(0.01 * np.random.default_rng(2).standard_t(3, 1500), 0.01, var_levels=levels).risk
    var, es = (risk.pivot(index="date", columns="confidence", values=name) for name in ("var", "es"))
    assert (np.diff(var) >= 0).all() and (np.diff(es) >= 0).all() and (es >= var).all(axis=None)
    assert (risk["violation"] == (risk["pit"] < 1 - risk["confidence"])).all()


def test_stale_prices_are_not_taken_for_calm():
    returns = np.r_[np.random.default_rng(0).normal(0, 0.01, 300), np.zeros(100)]
    var = calibrated(returns, 0.01, var_levels=[0.99]).risk["var"].to_numpy()
    assert var[-1] > 0.9 * var[-100]


def test_each_strategy_learns_from_its_own_outcomes():
    model, prices = Stubborn(0.01).with_options(calibrate=True), prices_of(np.tile([0.05, 0.001, -0.001], 60))
    rules = {"long": Fixed(model=model), "short": Fixed(weights=[-1], model=model)}
    var = backtest(prices, rules, warmup=2, var_levels=[0.9]).risk.groupby("strategy")["var"].last()
    assert var["short"] > 0.04 > var["long"]


@pytest.mark.parametrize("returns", ["simple", "log"])
@pytest.mark.parametrize("grid", [None, 0.1])
def test_a_rule_meets_its_limit_on_the_corrected_var(grid, returns):
    model = PortfolioModel(volatility="constant", innovations="normal", returns=returns, calibrate=True)
    result = backtest(simulated(400), VarConstrained(var_limit=0.01, grid=grid, model=model), warmup=250)
    var = result.risk.query("confidence == 0.99")["var"].to_numpy()
    assert var.max() > 1.5 * var.min()
    np.testing.assert_allclose(var * (1 + result.ledger["borrow"][:-1]), 0.01, rtol=1e-9)


@pytest.mark.parametrize("distribution", ["t", "nig", "historical"])
def test_a_solver_meets_its_limit_on_the_corrected_es(distribution):
    model = JointModel(volatility="constant", distribution=distribution, calibrate=True, refit_every=50)
    result = backtest(simulated(330), MaxReturn(risk_limit=0.035, bounds=(-9, 9), model=model), warmup=300)
    met = ~result.ledger["date"].isin(result.events["date"])[:-1].to_numpy()
    assert met.sum() > 10
    np.testing.assert_allclose(result.risk.query("confidence == 0.99")["es"][met], 0.035, rtol=1e-4)


@every_model
def test_every_view_of_a_corrected_forecast_agrees(kind):
    class Watching(Fixed):
        def decide(self, view):
            seen.append(view.forecast)
            return super().decide(view)

    seen, weights = [], np.array([0.5, 0.2, 0.3])
    backtest(market(), Watching(model=model_of(kind, calibrate=True)), assets=list("ABC"), warmup=300)
    forecast = seen[-1]
    var = [forecast.of(weights).var(level) for level in (0.9, 0.95, 0.97, 0.99, 0.995)]
    assert var == sorted(var)
    assert forecast.evaluate([weights]).var(0.99) == pytest.approx([var[3]], rel=1e-3)
    if isinstance(form := forecast.risk_form("var", 0.99), NormRisk):
        assert np.linalg.norm(form.matrix @ weights) - form.shift @ weights == pytest.approx(var[3])


def test_raw_and_corrected_forecasts_are_both_recorded():
    returns = 0.01 * np.random.default_rng(0).standard_t(5, 600)
    result = calibrated(returns, 0.008)
    table, risk, z = result.calibration, result.risk, stats.norm.ppf(result.calibration["confidence"])
    assert table[["date", "var", "es", "realised"]].equals(risk[["date", "var", "es", "realised"]])
    np.testing.assert_allclose(table["raw_var"], 0.008 * z)
    np.testing.assert_allclose(table["raw_es"], 0.008 * stats.norm.pdf(z) / (1 - table["confidence"]))
    row, var, raw = result.corrections.iloc[1], risk["var"][1::2].to_numpy(), 0.008 * stats.norm.ppf(0.99)
    losses = [np.mean((0.01 - (returns[2:] < -each)) * (returns[2:] + each)) for each in (var, raw)]
    assert row["raw_violations"] == np.sum(returns[2:] < -raw)
    assert row["multiplier"] == pytest.approx(np.median(var) / raw)
    assert row["relative_loss"] == pytest.approx(losses[0] / losses[1])


@pytest.mark.parametrize(("std", "verdict"), [(0.01, "held"), (0.006, "model off")])
def test_the_verdict_does_not_rest_on_the_count_of_violations(std, verdict, capsys):
    print_report(
        run_report(
            calibrated(np.random.default_rng(1).normal(0, 0.01, 3000), std, var_levels=[0.99]), brief=True
        )
    )
    text = " ".join(capsys.readouterr().out.split())
    assert "by construction" in text and text.endswith(verdict)


def test_one_portfolios_figures_and_a_grids_are_both_kept_from_crossing():
    levels, mean, std = (0.95, 0.99), 0.001, 0.02
    raw = NormalForecast(np.array([mean]), np.array([[std**2]])).evaluate(np.ones((1, 1)))
    portfolios = CalibratedPortfolios(raw, Correction(levels, [(2.0, 1.0), (1.0, 1.5)]))
    # Twice the 95% quantile is beyond the 95% ES and the 99% quantile, so it takes their places.
    var = 2 * std * stats.norm.ppf(0.95) - mean
    es = 1.5 * std * stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01 - mean
    assert portfolios.figures(0, levels) == pytest.approx([std, var, var, var, es])
    in_arrays = [risk(level)[0] for level in levels for risk in (portfolios.var, portfolios.es)]
    assert in_arrays == pytest.approx([var, var, var, es])
