"""The command seldom collects garbage, so whatever a run has done with must be freed without that."""

import gc

import pytest

from backtester import backtest
from backtester.models import FactorModel, JointModel, PortfolioModel
from backtester.models.distributions import DISTRIBUTIONS
from strategies import Fixed, MaxRatio, MeanVariance, MinRisk, RiskParity, VarConstrained
from tests.backtester.models.every_model import KINDS, market, model_of

PRICES = market(263)
PRICES.iloc[261, 1] = None
MODELS = {
    **{kind: model_of(kind, calibrate=True, refit_every=2) for kind in KINDS},
    **{name: PortfolioModel(innovations=name, returns="log", refit_every=2) for name in DISTRIBUTIONS},
    "skewed joint": JointModel(distribution="skewed_t", refit_every=2),
    "stable factor": FactorModel(factors=["F"], distribution="stable", refit_every=2),
}


def left_in_cycles(model):
    rules = {
        "sized": Fixed(model=model, sizing={"limit": 0.02}, band=0.01),
        "grid": VarConstrained(model=model, grid=0.5),
        "ratio": MaxRatio(model=model, risk="var", rebalance_every=0),
        "least": MinRisk(model=model, bounds=(-1, 1), rebalance_every=0),
    }
    if not model.refuses("std"):
        rules["utility"] = MeanVariance(model=model, risk_aversion=3, cost_aversion=1, max_turnover=0.1)
        rules["parity"] = RiskParity(model=model, rebalance_every=0)
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        result = backtest(PRICES, rules, warmup=260, cost_bps=5, var_horizons=[1, 2], jobs=1)
        assert set(result.summary["status"]) == {"finished"}
        del result
        gc.collect()
        kinds = {type(each) for each in gc.garbage}
        return {kind.__name__ for kind in kinds if kind.__module__.startswith(("backtester.", "strategies."))}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", MODELS)
def test_a_run_leaves_nothing_of_ours_in_a_reference_cycle(name):
    assert left_in_cycles(MODELS[name]) == set()
