"""The tests of a run's forecasts over more than one bar."""

from functools import cached_property
from typing import Any

import pandas as pd

from backtester.evaluation.per_strategy import per_strategy
from backtester.evaluation.tables import RunTables

HORIZON_COLUMNS = ["strategy", "horizon", "confidence", "periods", "violations", "rate", "overlap_p"]


class HorizonRisk(RunTables):
    @cached_property
    def horizon_risk(self) -> pd.DataFrame:
        """As `account_risk`, over each of `var_horizons` above 1, for holdings that are left alone."""
        return self.table("horizon_risk")

    @cached_property
    def horizon_coverage(self) -> pd.DataFrame:
        """The violations at each horizon and confidence. `overlap_p` allows for the periods' overlap."""
        names = (strategy.name for strategy in self.info.strategies)
        rows = [{"strategy": name, **row} for name in names for row in self._horizon_tests(name)]
        return pd.DataFrame(rows, columns=HORIZON_COLUMNS)

    @per_strategy
    def _horizon_tests(self, name: str) -> list[dict[str, Any]]:
        if (rows := self.table("horizon_risk", name)).empty:
            return []
        from backtester.evaluation.coverage.overlap import assess_overlapping

        return [
            assess_overlapping(own.to_numpy(bool), float(confidence), int(horizon))
            for (horizon, confidence), own in rows.groupby(["horizon", "confidence"])["violation"]
        ]
