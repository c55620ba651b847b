"""Fits against published benchmarks and against arch."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from arch import arch_model

from backtester.models import fit
from tests.backtester.models import twins

ARCH_VOLATILITIES = {
    "garch": ("GARCH", 0),
    "gjr": ("GARCH", 1),
    "egarch": ("EGARCH", 1),
    "aparch": ("APARCH", 1),
}
ARCH_LAWS = {"normal": "normal", "t": "t", "skewed_t": "skewt"}


def benchmark(shared, name, volatility):
    block = json.loads((shared / "reference/garch.json").read_text())[name]
    returns = pd.read_csv(shared / "reference" / block["input"])["ret"]
    return block, fit(returns, volatility=volatility, innovations="normal", mean="estimated")


def test_the_fiorentini_calzolari_panattoni_benchmark(shared):
    block, model = benchmark(shared, "fcp", "garch")
    published = block["published"]
    assert model.params == pytest.approx(published["params"], rel=5e-5)
    assert model.std_errors == pytest.approx(published["se_qmle"], rel=1e-4)
    assert model.std_errors_by("hessian") == pytest.approx(published["se_hessian"], rel=1e-4)
    assert model.std_errors_by("opg") == pytest.approx(published["se_opg"], rel=1e-4)
    assert model.loglik == pytest.approx(block["software"]["fGarch"]["loglik"], abs=1e-5)


def test_laurents_benchmark(shared):
    block, model = benchmark(shared, "laurent", "aparch")
    errors, expected = model.std_errors_by("hessian"), block["published"]["se_hessian"]
    assert model.params == pytest.approx(block["published"]["params"], abs=1e-4)
    # One return lies almost on the mean, where the likelihood has a kink.
    assert errors.pop("mu") == pytest.approx(expected.pop("mu"), rel=0.05)
    assert errors == pytest.approx(expected, rel=2e-3)


@pytest.fixture(scope="module")
def ten_series(shared):
    files = ("sp500_russell2000", "cl_ibm", "dis_xom_pfe_mo_intc")
    tables = [pd.read_csv(shared / f"data/{name}.csv", index_col=0) for name in files]
    tables.append(pd.read_csv(shared / "data/gspc_ixic_dgs10.csv", index_col=0)[["^IXIC"]])
    return {name: 100 * np.diff(np.log(table[name].dropna()))[-2000:] for table in tables for name in table}


def compare_with_arch(returns, volatility, law):
    kind, asymmetric = ARCH_VOLATILITIES[volatility]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = arch_model(returns, vol=kind, o=asymmetric, dist=ARCH_LAWS[law]).fit(disp="off")
    params = {
        name.removesuffix("[1]").replace("beta", "BETA").replace("eta", "nu").lower(): value
        for name, value in theirs.params.items()
    }
    shape = [params[name] for name in twins.SHAPES[law]]
    var = -params["mu"] - np.sqrt(theirs.forecast().variance.iloc[-1, 0]) * theirs.model.distribution.ppf(
        0.01, shape
    )
    ours = fit(returns, volatility=volatility, innovations=law, mean="estimated")
    if ours.forecast().var(0.99) != pytest.approx(var, rel=0.02):
        assert twins.loglik(volatility, ours.params, returns) > twins.loglik(volatility, params, returns)


@pytest.mark.slow
@pytest.mark.parametrize("law", ARCH_LAWS)
@pytest.mark.parametrize("volatility", ARCH_VOLATILITIES)
def test_tomorrows_var_is_archs_or_our_likelihood_is_higher(ten_series, volatility, law):
    assert len(ten_series) == 10
    for returns in ten_series.values():
        compare_with_arch(returns, volatility, law)


@pytest.mark.parametrize("volatility", ARCH_VOLATILITIES)
def test_the_same_on_simulated_returns(volatility):
    compare_with_arch(100 * twins.garch_returns(1500), volatility, "skewed_t")
