"""What holdings that are left alone make over several bars, by simulation from the model's own dynamics."""

import copy
import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from backtester.ground.arrays import Floats
from backtester.ground.errors import InputError
from backtester.models.forecast import Forecast, Portfolios, Sleeve

MOST_BARS, MOST_PATHS = 2_520, 1_000_000
# An exploding variance must not turn a path into NaN.
_LARGEST = 1e100
_PROBED = 500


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


def sleeves_of(weights: Floats, covariance: Callable[[], Floats], log_returns: bool) -> list[Sleeve]:
    """A long book is taken for one asset. With shorts, each side moves by its regression on the book."""
    if weights.min() >= 0.0 or np.count_nonzero(weights) == 1:
        size = float(weights.sum()) or 1.0
        return [Sleeve(size, 1.0 / size)]
    matrix = covariance()
    variance = max(float(weights @ matrix @ weights), 1e-300)
    sleeves = []
    for side in (np.maximum(weights, 0.0), np.minimum(weights, 0.0)):
        if size := float(side.sum()):
            slope = float(side @ matrix @ weights) / size / variance
            # The part of the assets' variance that the book does not explain raises their mean simple return.
            unexplained = max(float(side @ np.diagonal(matrix)) / size - slope**2 * variance, 0.0)
            sleeves.append(Sleeve(size, slope, 0.5 * unexplained * log_returns))
    return sleeves


class Outcomes(Portfolios):
    """One portfolio's equally likely returns. Its VaR and ES are those of a `ScenarioForecast`."""

    def __init__(self, returns: Floats) -> None:
        self._returns = returns
        self._lowest = returns[:0]

    @cached_property
    def mean(self) -> Floats:  # type: ignore[override]
        return np.array([self._returns.sum() / len(self._returns)])

    @cached_property
    def std(self) -> Floats:  # type: ignore[override]
        shocks = self._returns - self.mean
        return np.array([math.sqrt(shocks @ shocks / len(shocks))])

    def quantile(self, probability: float) -> Floats:
        return np.array([self._tail(probability)[0]])

    def tail_mean(self, probability: float) -> Floats:
        return np.array([self._tail(probability)[1]])

    def probability(self, index: int, value: float) -> float:
        paths = len(self._returns)
        return min(max(int(np.count_nonzero(self._returns <= value)), 0.5), paths - 0.5) / paths

    def figures(self, index: int, levels: tuple[float, ...]) -> list[float]:
        return [self.std.item(), *(-each for level in levels for each in self._tail(1.0 - level))]

    def _tail(self, probability: float) -> tuple[float, float]:
        returns = self._returns
        size = probability * len(returns)
        beyond = max(math.ceil(size * (1.0 - 1e-9)) - 1, 0)  # 1 - 0.99 is a little over 0.01
        if len(self._lowest) <= beyond:
            # Sorting all the paths takes longer than simulating them, so a few show where the tail ends.
            few = np.sort(returns[:_PROBED])
            end = few[min(int(1.5 * max(probability, 0.05) * len(few)), len(few) - 1)]
            tail = returns.compress(returns <= end)
            self._lowest = np.sort(tail if len(tail) > beyond else returns)
        quantile = self._lowest.item(beyond)
        return quantile, quantile + (float(self._lowest[:beyond].sum()) - beyond * quantile) / size
