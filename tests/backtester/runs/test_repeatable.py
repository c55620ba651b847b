"""A strategy's numbers depend on its own settings and the past, and on nothing else."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from backtester import backtest
from backtester.models import FactorModel, JointModel, PortfolioModel
from strategies import Fixed, MaxRatio, MinRisk, VarConstrained
from tests.examples import TABLES, assert_same_tables, simulated

WARMUP, DAYS = 150, 200
MODELS = {
    "garch": PortfolioModel(innovations="t", decay=0.99, refit_every=7),
    "aparch": PortfolioModel(volatility="aparch", window=120, returns="log"),
    "joint": JointModel(correlation="dcc", refit_every=15),
    "factor": FactorModel(factors=["A"], refit_every=20),
}
RULES = {
    "grid": lambda model: VarConstrained(model=model, grid=0.25),
    "rare": lambda model: VarConstrained(model=model, grid=0.25, confidence=0.9, rebalance_every=4),
    "search": lambda model: MaxRatio(model=model, risk="var", rebalance_every=9),
    "least": lambda model: MinRisk(model=model, rebalance_every=12),
    "held": lambda model: Fixed(model=model, rebalance_every=0),
}


def market(seed):
    prices = simulated(DAYS, 3, seed)
    prices.iloc[: 20 * (seed % 3), 2] = np.nan
    prices.iloc[170 : 170 + seed % 4, 1] = np.nan
    return prices


def run(prices, model, rules, **keys):
    strategies = {rule: RULES[rule](MODELS[model]) for rule in rules}
    return backtest(prices, strategies, warmup=WARMUP, cost_bps=5, risk_free=0.01, **keys)


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=4)
@given(seed=st.integers(0, 1000), days=st.integers(WARMUP + 1, DAYS - 1))
def test_a_run_on_fewer_days_is_the_start_of_a_longer_one(model, seed, days):
    prices = market(seed)
    short, long = run(prices[:days], model, RULES), run(prices, model, RULES)
    assert "crash" not in long.events.kind.tolist()
    for name in TABLES:
        start = long.table(name)[long.table(name).date <= prices.index[days - 1]].reset_index(drop=True)
        pd.testing.assert_frame_equal(short.table(name), start, check_exact=True)


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=3)
@given(seed=st.integers(0, 1000), order=st.permutations(list(RULES)))
def test_a_strategy_gives_the_same_alone_as_among_others(model, seed, order):
    together = run(market(seed), model, order)
    for rule in order[-3:]:
        alone = run(market(seed), model, [rule])
        for name in TABLES:
            pd.testing.assert_frame_equal(alone.table(name), together.table(name, rule), check_exact=True)


def test_a_built_in_rule_can_be_run_twice():
    rule = RULES["search"](MODELS["garch"])
    assert_same_tables(*(backtest(market(1), rule, warmup=WARMUP) for _ in range(2)))
