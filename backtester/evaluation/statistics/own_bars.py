"""A strategy's tables without the bars that only other assets' calendars put in the run."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from backtester.evaluation.performance import by_asset
from backtester.evaluation.run import Run
from backtester.ground.spacing import FEWEST_TO_COUNT, bars_per_year, own_bars


class OwnBars(NamedTuple):
    ledger: pd.DataFrame
    """Its `wealth` and `risk_free` are right for the longer bars. Take sums of money from the full ledger."""
    weights: pd.DataFrame
    periods_per_year: float


def on_own_bars(run: Run, ledger: pd.DataFrame, weights: pd.DataFrame) -> OwnBars:
    """A stated `periods_per_year` is about the run's bars, so all of them are then kept."""
    whole = OwnBars(ledger, weights, run.info.periods_per_year)
    if not run.info.scenario.get("periods_counted") or len(run.info.assets) == 1:
        return whole
    assets, (exposure, decided) = by_asset(weights, "exposure", "weight")
    held = (np.nan_to_num(exposure) != 0).any(axis=0)
    if held.all() or not held.any():
        return whole
    prices = run.prices
    dates = prices.index.to_numpy().astype("datetime64[D]")
    own = own_bars(dates, prices[np.array(assets)[held]].notna().to_numpy().sum(axis=1) > 0)
    rows = prices.index.get_indexer(pd.Index(ledger["date"]))
    kept, wealth = own[rows], ledger["wealth"].to_numpy()
    if kept.all() or kept.sum() < 2:
        return whole
    counted = dates[rows[kept]] if kept.sum() >= FEWEST_TO_COUNT else dates[own][-FEWEST_TO_COUNT:]
    kept[[0, -1]] |= wealth[[0, -1]] != wealth[kept][[0, -1]]
    rates = np.add.reduceat(np.log1p(ledger["risk_free"].to_numpy()), np.flatnonzero(kept))
    # A decision on another market's day counts in turnover, but that day's exposure is not averaged.
    shown = np.repeat(kept | ~np.isnan(decided).all(axis=1), len(assets))
    weights = weights.assign(exposure=weights["exposure"].where(np.repeat(kept, len(assets))))[shown]
    return OwnBars(ledger[kept].assign(risk_free=np.expm1(rates)), weights, bars_per_year(counted))
