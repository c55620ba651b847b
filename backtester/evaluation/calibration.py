"""What calibration did to each strategy's forecasts."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from backtester.evaluation.per_strategy import per_strategy
from backtester.evaluation.tables import RunTables

CORRECTION_COLUMNS = ["strategy", "confidence", "raw_violations", "raw_rate"]
CORRECTION_COLUMNS += ["multiplier", "multiplier_low", "multiplier_high", "relative_loss"]


class Corrections(RunTables):
    @cached_property
    def calibration(self) -> pd.DataFrame:
        """For each row of `risk` of a calibrated strategy, the model's VaR and ES beside the corrected."""
        return self.table("calibration")

    @cached_property
    def corrections(self) -> pd.DataFrame:
        """A row for each calibrated strategy and confidence.

        `raw_violations` and `raw_rate` are of the model's own VaR. `multiplier` is the median of the
        corrected VaR over the raw one, with its 5th and 95th percentiles in `multiplier_low` and
        `multiplier_high`. `relative_loss` is the corrected VaR's quantile loss over the raw one's.
        """
        names = [own.name for own in self.info.strategies if own.name in self._calibrated]
        rows = [{"strategy": name, **row} for name in names for row in self._corrections(name)]
        return pd.DataFrame(rows, columns=CORRECTION_COLUMNS)

    @per_strategy
    def _corrections(self, name: str) -> list[dict[str, Any]]:
        if name not in self._calibrated:
            return []
        from backtester.evaluation.coverage.losses import quantile_loss

        records = []
        for confidence, rows in self.table("calibration", name).groupby("confidence"):
            realised, var, raw = (rows[key].to_numpy() for key in ("realised", "var", "raw_var"))
            ratios = var[raw > 0] / raw[raw > 0]
            middle, low, high = np.quantile(ratios, [0.5, 0.05, 0.95]) if len(ratios) else [np.nan] * 3
            loss, raw_loss = (quantile_loss(realised, each, confidence).mean() for each in (var, raw))
            violations = int((realised < -raw).sum())
            figures = violations / len(rows), middle, low, high, loss / raw_loss if raw_loss else np.nan
            values = [float(confidence), violations, *map(float, figures)]
            records.append(dict(zip(CORRECTION_COLUMNS[1:], values, strict=True)))
        return records

    @cached_property
    def _calibrated(self) -> set[str]:
        return {
            own.name for own in self.info.strategies if (own.settings.get("model") or {}).get("calibrate")
        }
