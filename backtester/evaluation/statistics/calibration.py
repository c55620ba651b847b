"""What calibration did to each strategy's forecasts."""

import math
from typing import Any

import numpy as np
import pandas as pd

from backtester.evaluation.coverage import quantile_loss
from backtester.evaluation.memo import per_run, per_strategy
from backtester.evaluation.run import Run

COLUMNS = ["strategy", "confidence", "raw_violations", "raw_rate"]
COLUMNS += ["multiplier", "multiplier_low", "multiplier_high", "relative_loss"]


@per_run
def corrections(run: Run) -> pd.DataFrame:
    """A row for each calibrated strategy and confidence.

    `raw_violations` and `raw_rate` are of the model's own VaR. `multiplier` is the median of the
    corrected VaR over the raw one, with its 5th and 95th percentiles in `multiplier_low` and
    `multiplier_high`. `relative_loss` is the corrected VaR's quantile loss over the raw one's.
    """
    rows = [{"strategy": name, **row} for name in run.strategies for row in corrections_of(run, name)]
    return pd.DataFrame(rows, columns=COLUMNS)


@per_strategy
def corrections_of(run: Run, name: str) -> list[dict[str, Any]]:
    if not (run.strategies[name].settings.get("model") or {}).get("calibrate"):
        return []
    levels = run.table("calibration", name).groupby("confidence")
    return [_correction(rows, float(confidence)) for confidence, rows in levels]


def _correction(rows: pd.DataFrame, confidence: float) -> dict[str, Any]:
    realised, var, raw = (rows[key].to_numpy() for key in ("realised", "var", "raw_var"))
    ratios = var[raw > 0] / raw[raw > 0]
    middle, low, high = np.quantile(ratios, [0.5, 0.05, 0.95]).tolist() if len(ratios) else [math.nan] * 3
    loss = float(quantile_loss(realised, var, confidence).mean())
    raw_loss = float(quantile_loss(realised, raw, confidence).mean())
    violations = int((realised < -raw).sum())
    return {
        "confidence": confidence,
        "raw_violations": violations,
        "raw_rate": violations / len(rows),
        "multiplier": middle,
        "multiplier_low": low,
        "multiplier_high": high,
        "relative_loss": loss / raw_loss if raw_loss else math.nan,
    }
