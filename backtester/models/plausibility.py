"""The check between every model and the rules: a forecast must be of the size of the returns behind it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from backtester.ground.arrays import Floats
from backtester.ground.errors import FitError

FEWEST_DAYS, RECENT_DAYS = 250, 20
# A deviation is absurd above so many times the largest move, or below this share of the average one.
MOST, LEAST = 3.0, 0.1
# The 99% VaR in deviations. One of over 100% is absurd too, unless a move of that deviation was seen.
DEVIATIONS = 2.33
# A sure gain is absurd after so many losses in the recent days. A bill's steady interest is not.
LOSSES = 4


def looks_usual(mean: Any, std: Any, size: Any) -> Any:
    """A quick test of numbers or arrays, which spares `require_plausible`. `size` is the usual deviation."""
    between = (std >= 2.0 * LEAST * size) & (std <= MOST * size) & (std <= 1.0 / DEVIATIONS)
    return between & (abs(mean) <= std)


def require_plausible(
    mean: Floats, std: Floats, returns: Floats, names: Sequence[str], widest: float = 0.0
) -> None:
    """Raise `FitError` if a series' forecast is absurd. `returns` are days by series, with NaN for none.

    `widest` is the largest move of the model's other assets, towards which it may shrink a calm one.
    """
    for name, centre, deviation, own in zip(names, mean.tolist(), std.tolist(), returns.T, strict=True):
        if reason := _absurdity(centre, deviation, own[~np.isnan(own)], widest):
            raise FitError(f"The forecast of {name} is absurd: {reason}. Check its prices, or the model.")


def _absurdity(mean: float, std: float, returns: Floats, widest: float) -> str | None:
    if not np.isfinite(mean + std):
        return f"its mean is {mean:g} and its volatility {std:g}"
    if len(returns) < RECENT_DAYS or not (largest := np.abs(returns).max()):
        return None
    if std > MOST * max(largest, widest) or std > max(largest, 1.0 / DEVIATIONS):
        return f"its volatility is {std:.1%}, and the largest move was {largest:.1%}"
    if abs(mean) > MOST * max(largest, widest):
        return f"its mean is {mean:.1%}, and the largest move was {largest:.1%}"
    recent = returns[-RECENT_DAYS:]
    usual = min(float(np.abs(each - np.median(each)).mean()) for each in (returns, recent))
    if std < LEAST * usual and usual > 1e-9:
        return f"its volatility is {std:.2g}, and the average move is {usual:.2g}"
    if mean > DEVIATIONS * std and np.count_nonzero(recent < 0.0) >= LOSSES:
        return f"it is sure of a gain, of about {mean:.2%}"
    return None
