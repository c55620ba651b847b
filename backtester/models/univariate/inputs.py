"""Check a series of returns that a user passes to `fit`."""

import math
from typing import Any

import numpy as np

from backtester.ground.arrays import Floats
from backtester.ground.errors import InputError

# Squares and fourth powers of anything within these sizes are ordinary numbers.
SMALLEST, LARGEST = 1e-50, 1e50
MOST_DAILY_INTEREST, MOST_MONTHLY_INTEREST = 0.0005, 0.03


def read_returns(returns: Any, fewest: int) -> tuple[Floats, Any]:
    """A copy of the values, without the missing ones that `pct_change` leaves in front, and their index."""
    index: Any = None if type(returns) is np.ndarray or not hasattr(returns, "iloc") else returns.index
    try:
        values = np.array(returns if index is None else returns.to_numpy(na_value=np.nan), order="C")
        if values.dtype.kind not in "fiuO":
            raise TypeError
        values = values.astype(float, copy=False)
    except (TypeError, ValueError):
        raise InputError("returns must be numbers: an array, a list or a pandas Series of them.") from None
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        raise InputError(f"returns has the shape {values.shape}, and `fit` takes one series. Pick a column.")
    if len(values) and math.isnan(values[0]):
        first = int(np.isnan(values).argmin())
        values, index = values[first:], (None if index is None else index[first:])
    if len(values) < fewest:
        raise InputError(f"{len(values)} returns are too few: this model needs at least {fewest}.")
    lowest, highest = np.minimum.reduce(values), np.maximum.reduce(values)
    if not -LARGEST < lowest <= highest < LARGEST:
        where = int(np.argmin(np.abs(values) < LARGEST))
        place = f"position {where}" if index is None else index[where]
        raise InputError(f"returns has the value {values[where]} at {place}. Drop it or fill it in.")
    if highest - lowest <= max(1e-8 * abs(highest), SMALLEST):
        raise InputError(f"returns are constant, at {highest:g}, so they have no volatility to fit.")
    if (moves := np.count_nonzero(values)) < fewest // 2:
        raise InputError(f"only {moves} of the {len(values)} returns are not zero, which is too few to fit.")
    if lowest > 0.0 and len(values) >= 20 and _like_prices(values):
        raise InputError(
            "returns look like prices: they are all positive and change little from one to the next. "
            "Pass prices.pct_change(), or np.diff(np.log(prices)). If they are the returns of cash, "
            "pass them as fractions."
        )
    dated = index is not None and index.inferred_type in ("datetime64", "date", "period")
    if dated and not index.is_monotonic_increasing:
        raise InputError("returns are not in order of date. Pass returns.sort_index().")
    return values, index


def _like_prices(values: Floats) -> bool:
    """For positive values. The returns of a bill fund are positive and steady too, but tiny or uneven."""
    step = np.abs(np.diff(values)).mean() / values.mean()
    return bool(
        step < 0.2 and values.mean() > (MOST_DAILY_INTEREST if step < 0.04 else MOST_MONTHLY_INTEREST)
    )
