"""Small markets, strategies and scenario files that many tests use."""

import textwrap

import numpy as np
import pandas as pd

from backtester import Decision, Strategy

TABLES = ("ledger", "weights", "risk", "fits", "events")
LATER_TABLES = (
    "account_risk",
    "horizon_risk",
    "unscored",
    "impact",
    "trades",
)


def frame(**columns):
    """Prices on weekdays from 2024-01-02, with None for a day without one."""
    days = len(next(iter(columns.values())))
    return pd.DataFrame(columns, index=pd.bdate_range("2024-01-02", periods=days, name="date"), dtype=float)


def simulated(days=400, assets=3, seed=1, start="2015-01-05"):
    """Prices with GARCH volatility, fat tails, a common factor and an upward drift."""
    rng = np.random.default_rng(seed)
    shocks = 0.5 * rng.standard_t(6, (days, 1)) + 0.65 * rng.standard_t(6, (days, assets))
    variance, returns = np.full(assets, 1e-4), np.empty((days, assets))
    for day in range(days):
        returns[day] = np.sqrt(variance) * shocks[day]
        variance = 4e-6 + 0.08 * returns[day] ** 2 + 0.88 * variance
    dates = pd.bdate_range(start, periods=days, name="date")
    names = [chr(ord("A") + number) for number in range(assets)]
    return pd.DataFrame(100 * np.cumprod(1.001 + returns, axis=0), dates, names).round(6)


class Scripted(Strategy):
    """Returns the given decisions in turn, and then holds."""

    def __init__(self, *decisions):
        self.decisions = iter(decisions)

    def decide(self, view):
        decision = next(self.decisions, None)
        return decision if decision is None or isinstance(decision, Decision) else Decision(decision)


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text), encoding="utf-8")
    return path


def scenario(folder, strategies, *, prices=None, backtest="", data="", top="", name="scenario.toml"):
    """Write a scenario file and its prices, and return the file."""
    folder.mkdir(parents=True, exist_ok=True)
    (simulated() if prices is None else prices).to_csv(folder / "prices.csv")
    parts = top, '[data]\nsource = "prices.csv"', data, "[backtest]", backtest, strategies
    return write(folder / name, "\n".join(map(textwrap.dedent, parts)) + "\n")


def assert_same_tables(one, other, tables=TABLES + LATER_TABLES):
    for table in tables:
        pd.testing.assert_frame_equal(one.table(table), other.table(table), check_exact=True, obj=table)
