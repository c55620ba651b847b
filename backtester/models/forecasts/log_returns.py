"""The money that a short, levered or long-short book loses, under a model of log returns.

The model forecasts X = w @ l, where l are the assets' log returns, and the book makes w @ expm1(l).
That is expm1(X) only for one asset, held in full.
"""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.forecast import ListedPortfolios, Portfolios, WrappedPortfolios

# With shorts, ES is averaged over slices of the tail that end at these shares of its probability.
SLICES = np.array([1.0, 0.7, 0.45, 0.25, 0.12, 0.05, 0.015, 0.003])

_NEWTON_STEPS = 8


def fully_long(weights: Floats) -> bool:
    """Whether every row is without shorts and sums to one, as the papers' portfolios do."""
    return _fully_long(weights.tobytes(), weights.shape[1])


@lru_cache(maxsize=2)  # a grid is asked about again on every bar
def _fully_long(content: bytes, assets: int) -> bool:
    weights = np.frombuffer(content).reshape(-1, assets)
    return bool(weights.min() >= 0.0 and np.abs(weights.sum(axis=1) - 1.0).max() < 1e-9)


class SimpleLosses(WrappedPortfolios):
    """A long book of size s makes s * expm1(X / s), which is the papers' conversion when s is 1.

    A book with shorts is revalued in each scenario, if the model has scenarios. Otherwise it makes its mean
    given X, in which each asset's log return is its regression on X plus a normal error.
    """

    def __init__(
        self,
        own: Portfolios,
        weights: Floats,
        covariance: Callable[[], Floats | None],
        calibrated: Callable[[Portfolios], Portfolios],
    ) -> None:
        super().__init__(calibrated(own))
        self.log_returns, self.weights = True, weights
        self._own, self._covariance, self._calibrated = own, covariance, calibrated
        self._short = weights.min(axis=1) < 0.0
        self._has_shorts = bool(np.count_nonzero(self._short))
        size = np.abs(weights).sum(axis=1)
        self._size = np.where(size > 0.0, size, 1.0)

    def var(self, confidence: float) -> Floats:
        quantile = self.quantile(1.0 - confidence)
        var = -self._size * np.expm1(quantile / self._size)
        if not self._has_shorts:
            return var
        exact = self._revalued
        return np.where(self._short, -self._given(quantile) if exact is None else exact.var(confidence), var)

    def es(self, confidence: float) -> Floats:
        tail = 1.0 - confidence
        tail_mean = self.tail_mean(tail)
        es = -self._size * np.expm1(tail_mean / self._size)
        if self._has_shorts:
            exact = self._revalued
            es = np.where(
                self._short, self._sliced(tail, tail_mean) if exact is None else exact.es(confidence), es
            )
        return np.where(tail_mean == -np.inf, np.inf, es)

    def cdf(self, index: int, simple_return: float) -> float:
        if not self._short[index]:
            size = float(self._size[index])
            if simple_return <= -size:
                return 0.0
            return self.probability(index, size * math.log1p(simple_return / size))
        if self._revalued is not None:
            return self._revalued.cdf(index, simple_return)
        weights, (slopes, errors), x = self.weights[index], self._regressions, simple_return
        for _ in range(_NEWTON_STEPS):
            growth = np.exp(np.minimum(slopes[index] * x + errors[index], 50.0))
            x -= (weights @ (growth - 1.0) - simple_return) / max(weights @ (slopes[index] * growth), 0.1)
        return self.probability(index, float(x))

    def uncalibrated(self) -> Portfolios:
        return SimpleLosses(self._own, self.weights, self._covariance, lambda portfolios: portfolios)

    @cached_property
    def _revalued(self) -> Portfolios | None:
        exact = self._own.in_simple_returns() if isinstance(self._own, ListedPortfolios) else None
        return None if exact is None else self._calibrated(exact)

    @cached_property
    def _regressions(self) -> tuple[Floats, Floats]:
        """Portfolios by assets: each log return's slope on X, and half the variance of its error."""
        weights = self.weights
        covariance = self._covariance() if np.count_nonzero(weights, axis=1).max() > 1 else None
        if covariance is None:
            return weights / np.maximum((weights**2).sum(axis=1, keepdims=True), 1e-300), 0.0 * weights
        with_book = weights @ covariance
        variance = (with_book * weights).sum(axis=1, keepdims=True)
        slopes = np.divide(with_book, variance, out=np.zeros_like(weights), where=variance > 1e-18)
        return slopes, 0.5 * np.maximum(np.diagonal(covariance) - slopes * with_book, 0.0)

    def _given(self, x: Floats) -> Floats:
        """Each book's mean simple return, given its X."""
        slopes, errors = self._regressions
        logs = slopes * np.where(np.isfinite(x), x, 0.0)[:, np.newaxis]
        return x + (self.weights * (np.expm1(logs + errors) - logs)).sum(axis=1)

    def _sliced(self, tail: float, tail_mean: Floats) -> Floats:
        """A short's loss is convex in X, so converting the tail's mean as a whole would understate it."""
        own, shares = self._own, -np.diff(SLICES, append=0.0)
        with np.errstate(invalid="ignore"):
            sums = np.array([*(share * own.tail_mean(share * tail) for share in SLICES), 0.0 * self.mean])
            means = -np.diff(sums, axis=0) / shares[:, np.newaxis] + (tail_mean - sums[0])
            return -shares @ np.array([self._given(x) for x in means])
