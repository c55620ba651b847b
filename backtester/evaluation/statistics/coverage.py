"""The tests of a run's one-bar forecasts: of each risky portfolio, and of each whole account."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from backtester.evaluation.coverage import assess
from backtester.evaluation.memo import per_run, per_strategy
from backtester.evaluation.run import Run

# Those of a table without rows. One with rows has every figure that `assess` gives.
FEWEST_COLUMNS = ["strategy", "confidence", "days", "violations", "rate"]
FEWEST_COLUMNS += ["kupiec_p", "independence_p", "conditional_p"]

Tests = list[dict[str, Any]]
"""Every test of one strategy's forecasts, a record for each confidence."""


@per_run
def coverage(run: Run) -> pd.DataFrame:
    """The tests of each strategy's VaR and ES, a row for each confidence."""
    return _of_all(run, portfolio_tests)


@per_run
def account_coverage(run: Run) -> pd.DataFrame:
    """As `coverage`, of each account's own VaR and ES."""
    return _of_all(run, account_tests)


@per_strategy
def portfolio_tests(run: Run, name: str) -> Tests:
    return _tests(run.table("risk", name), run.info.seed)


def account_tests(run: Run, name: str) -> Tests:
    """Not `per_strategy`: the report has no use for them, so a worker need not spend time on them."""
    return _tests(run.table("account_risk", name), run.info.seed)


@per_strategy
def clustered_levels(run: Run, name: str) -> list[float]:
    """The confidences at which violations fell on consecutive days more often than by chance."""
    risk = run.table("risk", name)
    levels = risk["confidence"].to_numpy()
    violated = risk["violation"].to_numpy()
    found = []
    for level in np.unique(levels).tolist():
        hits = violated[levels == level]
        if len(hits) > 1 and (hits[1:] & hits[:-1]).mean() > hits[1:].mean() * hits[:-1].mean():
            found.append(level)
    return found


def _of_all(run: Run, tests_of: Callable[[Run, str], Tests]) -> pd.DataFrame:
    rows = [{"strategy": name, **tests} for name in run.strategies for tests in tests_of(run, name)]
    return pd.DataFrame(rows, columns=None if rows else FEWEST_COLUMNS)


def _tests(risk: pd.DataFrame, seed: int) -> Tests:
    if risk.empty:
        return []
    levels = risk["confidence"].to_numpy()
    keys = ("realised", "var", "es", "pit", "std")
    columns = {key: risk[key].to_numpy(float) for key in keys if key in risk}
    records = []
    for level in np.unique(levels).tolist():
        own = {key: values[levels == level] for key, values in columns.items()}
        records.append(assess(own.pop("realised"), own.pop("var"), level, seed=seed, **own))
    return records
