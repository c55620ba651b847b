"""Against rugarch, GAS, esback and segMGarch on 2,000 days of the S&P 500."""

import json

import numpy as np
import pytest

from backtester.evaluation.coverage import assess, traffic_light
from backtester.evaluation.coverage.basel import plus_factor
from backtester.evaluation.coverage.dynamic_quantile import regression


@pytest.fixture
def reference(shared):
    return json.loads((shared / "reference" / "coverage.json").read_text(encoding="utf-8"))


@pytest.fixture(params=["01", "05"])
def level(request, shared, reference):
    table = np.genfromtxt(shared / "reference" / "coverage_input.csv", delimiter=",", names=True)
    arguments = {
        "realised": table["ret"],
        "var": -table[f"var_{request.param}"],
        "confidence": 1 - int(request.param) / 100,
        "es": -table[f"es_{request.param}"],
        "pit": table["pit"],
    }
    return arguments, table["sigma"], reference["levels"][f"0.{request.param}"]


def test_every_closed_form_figure_is_matched(level, reference):
    arguments, std, theirs = level
    ours = assess(**arguments, std=std)
    expected = {
        "violations": theirs["exceedances"],
        "mcneil_frey_p": theirs["mcneil_frey_standardised"]["p"],
        "quantile_loss": theirs["losses"]["quantile"],
        "fissler_ziegel_loss": theirs["losses"]["fz0"],
        "violations_last_250": theirs["traffic_light_last_250"]["exceedances"],
    }
    for test, block, statistic, p in [
        ("kupiec", theirs["kupiec"], "lr", "p"),
        ("independence", theirs["independence"], "lr", "p"),
        ("conditional", theirs["conditional_coverage"], "lr", "p"),
        ("duration", theirs["duration"], "lr", "p"),
        ("dq", theirs["own_dq_4_lags_no_squared_return"], "stat", "p"),
        ("berkowitz", reference["berkowitz"]["exact_ml"], "LR", "LRp"),
        ("berkowitz_tail", theirs["berkowitz_tail"], "LR", "LRp"),
    ]:
        expected |= {f"{test}_statistic": block[statistic], f"{test}_p": block[p]}
    assert {key: ours[key] for key in expected} == pytest.approx(expected, rel=1e-6)
    assert ours["traffic_light_last_250"] == theirs["traffic_light_last_250"]["color"]
    assert assess(**arguments)["mcneil_frey_p"] == pytest.approx(theirs["mcneil_frey_raw"]["p"])


def test_the_bootstrap_agrees_with_esback_within_sampling_error(level, monkeypatch):
    arguments, std, theirs = level
    monkeypatch.setattr("backtester.evaluation.coverage.shortfall.RESAMPLED", range(4, 200))
    for scale, name in [(None, "simple"), (std, "standardized")]:
        ours = np.mean([assess(**arguments, std=scale, seed=s)["mcneil_frey_simulated_p"] for s in range(8)])
        assert ours == pytest.approx(theirs["mcneil_frey_bootstrap"][f"pvalue_onesided_{name}"], abs=0.03)


@pytest.mark.parametrize(("lags", "name"), [(4, "dq_4_lags"), (1, "dq_1_lag")])
def test_the_quantile_regression_gives_gas_figures_with_its_extra_regressor(level, lags, name):
    arguments, _, theirs = level
    realised, var = arguments["realised"], arguments["var"]
    known = np.array([var[lags:], realised[lags - 1 : -1] ** 2])
    statistic, rank = regression(realised < -var, known, 1 - arguments["confidence"], lags)
    assert (statistic, rank) == pytest.approx((theirs[name]["stat"], theirs[name]["df"]))


def test_basels_table_is_matched(reference):
    for row in reference["basel_250_days_99"]["table"]:
        count = row["exceptions"]
        assert (traffic_light(count, 250, 0.99), plus_factor(count)) == (row["zone"], row["plus_factor"])
