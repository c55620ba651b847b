"""Store today's format as a new example: `python -m tests.promises.store_version`. None is ever rewritten."""

import contextlib
import shutil
import sys
from pathlib import Path

from backtester.cli import main
from backtester.runs.live.journal import JOURNAL_VERSION
from backtester.runs.storage.manifest import FORMAT_VERSION
from tests.examples import simulated

SCENARIO = """name = "Stored by version {version}"

[data]
source = "prices.csv"   # simulated; C has no price after its 140th day

[backtest]
warmup = 130
risk_free = 0.02
cost_bps = 5
var_horizons = [5]

[[strategy]]
name = "limited"
type = "var_constrained"
grid = 0.5
bounds = [0, 0.5]
model = {{ volatility = "ewma", innovations = "normal" }}

[[strategy]]
name = "sized"
type = "fixed"
rebalance_every = 5
backtest = {{ execution = "next_close" }}
model = {{ volatility = "ewma", innovations = "normal", calibrate = true }}
sizing = {{ limit = 0.02 }}
"""


def run(*arguments):
    assert main([*map(str, arguments), "--json"]) == 0


def store(version):
    """`run` and `account` have the same days. `corrected` has a correction and a deposit as well."""
    prices = simulated(175, 3).round(2)
    prices.iloc[140:, 2] = float("nan")
    wrong = prices[:160].copy()
    wrong.iloc[-2, 0] += 10
    Path("scenario.toml").write_text(SCENARIO.format(version=version), encoding="utf-8")
    live = "live", "scenario.toml", "--once", "--out"
    wrong.to_csv("prices.csv")
    run(*live, "corrected")
    run(*live, "corrected", "--deposit", 500)
    prices[:-10].to_csv("prices.csv")
    run(*live, "corrected", "--redo-from", f"{wrong.index[-2]:%Y-%m-%d}")
    run(*live, "account")
    run("run", "scenario.toml", "--out", "run", "--jobs", 1)
    prices.to_csv("prices.csv")
    for pattern in ("*/report.html", "*/live.lock", "*/checkpoint.bin", "*/orders.csv"):
        for file in Path().glob(pattern):
            file.unlink()
    for orders in Path().glob("*/orders"):
        shutil.rmtree(orders)


if __name__ == "__main__":
    newest = max(FORMAT_VERSION, JOURNAL_VERSION)
    folder = Path(__file__).with_name("stored") / f"version_{newest}"
    if folder.exists():
        sys.exit(f"{folder} exists, and what was stored is never rewritten.")
    folder.mkdir()
    with contextlib.chdir(folder):
        store(newest)
