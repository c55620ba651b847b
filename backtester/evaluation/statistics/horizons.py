"""The tests of a run's forecasts over more than one bar."""

from typing import Any

import pandas as pd

from backtester.evaluation.memo import per_run, per_strategy
from backtester.evaluation.run import Run

COLUMNS = ["strategy", "horizon", "confidence", "periods", "violations", "rate", "overlap_p"]


@per_run
def horizon_coverage(run: Run) -> pd.DataFrame:
    """The violations at each horizon and confidence. `overlap_p` allows for the periods' overlap."""
    rows = [{"strategy": name, **row} for name in run.strategies for row in horizon_tests(run, name)]
    return pd.DataFrame(rows, columns=COLUMNS)


@per_strategy
def horizon_tests(run: Run, name: str) -> list[dict[str, Any]]:
    if (rows := run.table("horizon_risk", name)).empty:
        return []
    from backtester.evaluation.coverage.overlap import assess_overlapping

    return [
        assess_overlapping(own.to_numpy(bool), float(confidence), int(horizon))
        for (horizon, confidence), own in rows.groupby(["horizon", "confidence"])["violation"]
    ]
