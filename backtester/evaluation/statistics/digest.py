"""A run's statistics as `--json` prints them."""

from typing import Any

import numpy as np

from backtester.evaluation.memo import per_strategy
from backtester.evaluation.run import Run
from backtester.evaluation.statistics.calibration import corrections_of
from backtester.evaluation.statistics.coverage import account_tests, coverage
from backtester.evaluation.statistics.horizons import horizon_tests
from backtester.evaluation.statistics.limits import limit_record
from backtester.evaluation.statistics.luck import luck
from backtester.evaluation.statistics.summary import summary


def digest(run: Run) -> dict[str, Any]:
    """What `run --json` prints."""
    rows = summary(run).to_dict("index")
    tests = _tests(run)
    entries = [
        {
            "name": name,
            "settings": strategy.settings,
            **rows[name],
            "last_decision": _last_decision(run, name),
            **tests[name],
        }
        for name, strategy in run.strategies.items()
    ]
    return {"strategies": entries}


def comparison_digest(run: Run) -> dict[str, Any]:
    """What `compare --json` prints."""
    leads = luck(run).to_dict("index")
    tests = _tests(run)
    entries = [
        {"name": name, **row, "luck": leads.get(name), **tests[name]}
        for name, row in summary(run).to_dict("index").items()
    ]
    return {"start": run.dates[0], "end": run.dates[-1], "benchmark": run.benchmark, "strategies": entries}


def _tests(run: Run) -> dict[str, dict[str, Any]]:
    tests: dict[str, dict[str, Any]] = {
        name: {
            "coverage": [],
            "account": account_tests(run, name),
            "limit": limit_record(run, name),
            "calibration": corrections_of(run, name),
            "horizons": horizon_tests(run, name),
        }
        for name in run.strategies
    }
    for row in coverage(run).to_dict("records"):
        tests[row.pop("strategy")]["coverage"].append(row)
    return tests


@per_strategy
def _last_decision(run: Run, name: str) -> dict[str, Any] | None:
    """The latest weights and borrowing that it chose. On the last bar, that is tomorrow's advice."""
    rows = run.table("weights", name)
    decided = rows.iloc[np.flatnonzero(rows["weight"].notna())[-len(run.info.assets) :]]
    if decided.empty:
        return None
    date = decided["date"].iloc[-1]
    ledger = run.table("ledger", name)
    weights = dict(zip(decided["asset"].tolist(), decided["weight"].tolist(), strict=True))
    borrow = float(ledger["borrow"].to_numpy()[ledger["date"].searchsorted(date)])
    return {"date": date.isoformat()[:10], "weights": weights, "borrow": borrow}
