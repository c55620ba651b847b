"""What holdings that are left alone make over several bars, by simulation from the model's own dynamics."""

import copy
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from backtester.ground.arrays import Floats
from backtester.ground.errors import InputError
from backtester.models.forecast import Forecast

MOST_BARS, MOST_PATHS = 2_520, 1_000_000
# An exploding variance must not turn a path into NaN.
_LARGEST = 1e100


def check_size(horizon: Any, paths: Any) -> None:
    for name, value, least, most in ("horizon", horizon, 1, MOST_BARS), ("paths", paths, 100, MOST_PATHS):
        if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= most:
            raise InputError(
                f"{name} = {value!r} is not allowed: give a whole number from {least} to {most:,}."
            )


def compounded(days: Iterable[Floats], log_returns: bool) -> Floats:
    """The simple return over all the days, from each day's in the model's terms. A price stops at zero."""
    growth: Any = 1.0
    with np.errstate(over="ignore", invalid="ignore"):
        for returns in days:
            growth = growth * (np.exp(returns) if log_returns else np.maximum(1.0 + returns, 0.0))
    return np.nan_to_num(growth, nan=0.0, posinf=_LARGEST).clip(max=_LARGEST) - 1.0


def ruined_if_nan(returns: Floats) -> Floats:
    """In place. A path whose variance has overflowed loses everything."""
    returns[np.isnan(returns)] = -np.inf
    return returns


def by_updating(
    state: Any,
    update: Callable[[Any, Floats], Any] | None,
    forecast: Callable[[Any], Forecast],
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> Iterable[Floats]:
    """Each day's returns, paths by assets, of a model that knows only its next bar."""
    (horizon, paths), first = shape, forecast(state)
    yield (returns := first.draw_returns(paths, rng))
    if update is None:
        yield from (first.draw_returns(paths, rng) for _ in range(horizon - 1))
        return
    later = np.empty((horizon - 1, *returns.shape))
    for path, today in enumerate(returns):
        own = copy.deepcopy(state)
        for day in later:
            own = update(own, today.copy())
            today = day[path] = forecast(own).draw_returns(1, rng)[0]
    yield from later


def left_alone(days: Floats, weights: Floats, covariance: Callable[[], Floats | None], log: bool) -> Floats:
    """Each path's return, from days by paths of a portfolio that is rebalanced daily.

    A long book is treated as one asset. With shorts, each asset moves by its regression on the portfolio.
    """
    held = np.flatnonzero(weights)
    if weights.min() >= 0.0 or len(held) == 1 or (matrix := covariance()) is None:
        size = float(weights.sum()) or float(np.abs(weights).sum()) or 1.0
        return size * compounded(days / size, log)
    with_book = matrix @ weights
    slopes = with_book / max(float(with_book @ weights), 1e-300)
    # The part of an asset's variance that the portfolio does not explain raises its mean simple return.
    drifts = 0.5 * np.maximum(np.diagonal(matrix) - slopes * with_book, 0.0) * log
    return weights[held] @ [compounded(slopes[asset] * days + drifts[asset], log) for asset in held]
