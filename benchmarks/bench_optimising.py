"""Daily mean-variance against cvxportfolio, and how time and memory grow with the number of assets."""

import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from backtester import backtest
from backtester.models import PortfolioModel
from benchmarks.measure import SHARED, Row, cpu_seconds, markdown, whole_process
from benchmarks.peer_environment import run_in_cvxportfolio
from strategies import MeanVariance

WINDOW, DAYS = 250, 250
TERMS = {"risk_aversion": 5.0, "cost_aversion": 0.05}
MOST, COST = 0.05, 0.001
MANY = """
[data]
source = "prices.parquet"

[[strategy]]
type = "min_risk"
model = { type = "joint", window = 250, refit_every = 21, shrinkage = "auto" }
"""


def rows(data: Path) -> list[Row]:
    prices = pd.read_csv(data / "us100.csv", index_col=0, parse_dates=True).iloc[-WINDOW - DAYS :]
    return [_against_cvxportfolio(prices), _by_assets(), _memory()]


def _daily(prices: pd.DataFrame) -> tuple[float, np.ndarray]:
    """The CPU seconds of a day of the whole backtest, and the weights."""
    model = PortfolioModel(volatility="constant", innovations="normal", window=WINDOW, refit_every=1)
    rule, results = MeanVariance(model=model, bounds=(0, MOST), **TERMS), []
    with warnings.catch_warnings(action="ignore"):
        seconds = cpu_seconds(lambda: results.append(backtest(prices, rule, cost_bps=1e4 * COST, jobs=1)))
    return seconds / DAYS, results[-1].weights["weight"].to_numpy().reshape(DAYS, -1)


def _against_cvxportfolio(prices: pd.DataFrame) -> Row:
    seconds, weights = _daily(prices)
    # Its row for a day holds the returns that follow that day's trades, and its last row is not traded on.
    returns = np.vstack([prices.pct_change().to_numpy()[1:], np.zeros((2, prices.shape[1]))])
    script = Path(__file__).parent / "peers" / "cvxportfolio_optimising.py"
    peer = run_in_cvxportfolio(script, returns=returns, window=WINDOW, cost=COST, most=MOST, **TERMS)
    solver = min(("OSQP", "CLARABEL"), key=lambda name: peer[f"{name} seconds"])
    theirs = float(peer[f"{solver} seconds"]) / DAYS
    gap = float(np.abs(peer["CLARABEL weights"] - weights).max())
    return Row(
        f"Daily mean-variance on 100 stocks with bounds and costs, refitted daily: {DAYS} days",
        f"{1e3 * seconds:.2f} ms a day",
        f"cvxportfolio: {1e3 * theirs:.0f} ms, with the faster of OSQP and Clarabel",
        f"{theirs / seconds:.0f} times as fast; no weight differs by more than {gap:.0e}",
        "20 times",
        theirs / seconds >= 20 and gap < 1e-2,
    )


def _by_assets() -> Row:
    few, many = (_daily(_stocks(WINDOW + DAYS, assets))[0] for assets in (100, 500))
    return Row(
        "The same on 500 simulated stocks",
        f"{1e3 * many:.2f} ms a day",
        f"on 100: {1e3 * few:.2f} ms",
        f"{many / few:.1f} times as long",
        "at most 25 times",
        many / few <= 25,
    )


def _memory() -> Row:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _stocks(300, 2000).to_parquet(folder / "prices.parquet")
        (folder / "many.toml").write_text(MANY, encoding="utf-8")
        command = ["run", folder / "many.toml", "--out", folder / "run", "--jobs", 1, "--json"]
        usage = whole_process(["-m", "backtester", *command])
    failures = json.loads(usage.out)["strategies"][0]["failures"]
    return Row(
        "Daily `min_risk` under a joint t on 2,000 simulated stocks by 300 days",
        f"{usage.cpu:.0f} s, {usage.megabytes:,.0f} MB",
        "",
        f"{failures} fallbacks",
        "under 4 GB",
        usage.megabytes < 4000,
    )


def _stocks(days: int, assets: int) -> pd.DataFrame:
    """A market factor and noise, both with heavy tails."""
    random = np.random.default_rng(0)
    market = random.standard_t(6, (days, 1)) * random.uniform(0.4, 1.3, assets)
    returns = 0.0004 + 0.008 * (
        market + random.standard_t(6, (days, assets)) * random.uniform(0.7, 2, assets)
    )
    dates = pd.bdate_range("2000-01-03", periods=days, name="date")
    return pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), dates, [f"S{n}" for n in range(assets)])


if __name__ == "__main__":
    print(markdown(rows(Path(sys.argv[1]) if sys.argv[1:] else SHARED / "data")))
