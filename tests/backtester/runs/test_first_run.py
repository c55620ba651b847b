"""The run that compiles the kernels gives the same bits as those that load them from the cache."""

import os
import subprocess
import sys

import pytest

from backtester import load_run
from tests.examples import assert_same_tables, scenario

GARCH = """
[[strategy]]
type = "var_constrained"
grid = 0.2
model = { innovations = "t", decay = 0.99 }
"""
OTHERS = """
[[strategy]]
name = "univariate"
type = "fixed"
model = { mean = "ar1" }
sweep."model.volatility" = ["constant", "ewma", "gjr", "ngarch", "egarch", "aparch"]
sweep."model.innovations" = ["normal", "skewed_t", "cornish_fisher", "gpd"]

[[strategy]]
name = "joint"
type = "min_risk"
model = { type = "joint", distribution = "nig", correlation = "dcc" }

[[strategy]]
name = "factor"
type = "min_risk"
model = { type = "factor", factors = ["C"], estimation = "joint" }
"""


@pytest.mark.slow
@pytest.mark.parametrize("strategies", [GARCH, OTHERS], ids=["garch", "others"])
def test_only_the_first_run_compiles_and_the_second_equals_it(tmp_path, strategies):
    file, told = scenario(tmp_path, strategies, backtest="warmup = 340"), []
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    for name in ("first", "second"):
        command = [sys.executable, "-m", "backtester", "run", file, "--out", tmp_path / name]
        done = subprocess.run(command, env=environment, capture_output=True, check=True)
        told.append(b"Compiling" in done.stderr)
    assert told == [True, False]
    assert_same_tables(load_run(tmp_path / "first"), load_run(tmp_path / "second"))
