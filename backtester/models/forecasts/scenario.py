"""A forecast that lists the returns that the next bar may have."""

import math
from collections.abc import Iterable
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from backtester.ground.arrays import Floats
from backtester.ground.errors import InputError
from backtester.models.forecast import (
    FitRecord,
    Forecast,
    ListedPortfolios,
    Measure,
    NormRisk,
    Portfolios,
    ScenarioRisk,
)
from backtester.models.forecasts.checks import finite_array


class ScenarioForecast(Forecast):
    """The usable assets' next returns are one row of a table of scenarios, historical or simulated.

    VaR is the loss of the best scenario in the tail, never interpolated, and ES is the tail's mean loss
    (Rockafellar and Uryasev, 2002).

    Parameters
    ----------
    returns : array of shape (scenarios, assets)
        One bar's returns, as fractions.
    probabilities : array of shape (scenarios,), default None
        Each scenario's weight. They are scaled to sum to one. By default all are equally likely.
    fits : iterable of FitRecord, default ()
        Estimates to list in the run's `fits` table.

    Examples
    --------
    >>> from backtester.models import ScenarioForecast
    >>> held = ScenarioForecast([[-0.04], [-0.02], [0.01], [0.03]]).of([1.0])
    >>> round(held.var(0.5), 4), round(held.es(0.5), 4)
    (0.02, 0.03)
    """

    def __init__(
        self, returns: ArrayLike, probabilities: ArrayLike | None = None, *, fits: Iterable[FitRecord] = ()
    ) -> None:
        self._returns = finite_array("the table of scenarios", returns)
        if self._returns.ndim != 2 or not self._returns.size:
            raise InputError(f"the scenarios have the shape {self._returns.shape}. Give scenarios by assets.")
        count, self.usable = len(self._returns), np.ones(self._returns.shape[1], dtype=bool)
        weights = np.ones(count) if probabilities is None else finite_array("probabilities", probabilities)
        if weights.shape != (count,):
            raise InputError(f"probabilities has the shape {weights.shape}. Give {count}, one a scenario.")
        if weights.min() < 0.0 or not weights.any():
            raise InputError("probabilities are negative, or all zero. Give weights from 0 up.")
        self._probabilities, self._fits = weights / weights.sum(), tuple(fits)

    def evaluate(self, candidates: Floats) -> Portfolios:
        return ScenarioPortfolios(self._returns, self._probabilities, candidates.copy(), self._fits)

    def expected_returns(self) -> Floats:
        return self._probabilities @ self._returns

    def covariance(self) -> Floats:
        return self._root.T @ self._root

    def risk_form(self, measure: Measure, confidence: float) -> NormRisk | ScenarioRisk | None:
        if measure in ("std", "scale"):
            return NormRisk(
                self._root * (1.0 if measure == "std" else math.sqrt(0.5)), np.zeros(len(self.usable))
            )
        return ScenarioRisk(self._returns.copy(), self._probabilities.copy()) if measure == "es" else None

    def asset_moments(self) -> tuple[Floats, Floats]:
        mean = self._probabilities @ self._returns
        return mean, np.sqrt(self._probabilities @ (self._returns - mean) ** 2)

    def draw_returns(self, size: int, rng: np.random.Generator) -> Floats:
        return self._returns[np.cumsum(self._probabilities)[:-1].searchsorted(rng.random(size), "right")]

    @cached_property
    def _root(self) -> Floats:
        scaled = (self._returns - self.expected_returns()) * np.sqrt(self._probabilities)[:, np.newaxis]
        return np.asarray(np.linalg.qr(scaled, mode="r"))


class ScenarioPortfolios(ListedPortfolios):
    def __init__(
        self, returns: Floats, probabilities: Floats, weights: Floats, fits: tuple[FitRecord, ...] = ()
    ) -> None:
        # These load the compiler, which reading a scenario file should not wait for.
        from backtester.models.distributions.historical import Historical
        from backtester.models.distributions.sample import ResidualSample

        self._returns, self._probabilities, self._weights, self._fits = returns, probabilities, weights, fits
        self._outcomes = partial(_outcomes, weights, returns)  # a method would make a cycle of large arrays
        self._sample = ResidualSample(self._outcomes, len(weights), probabilities)
        self._distribution = Historical(self._sample)
        self.mean = weights @ (probabilities @ returns)

    @cached_property
    def std(self) -> Floats:  # type: ignore[override]
        shocks = (self._outcomes(rows) - self.mean[rows, np.newaxis] for rows in self._sample.blocks)
        return np.sqrt(np.concatenate([block**2 @ self._probabilities for block in shocks]))

    def quantile(self, probability: float) -> Floats:
        return self._distribution.quantile(probability).copy()

    def tail_mean(self, probability: float) -> Floats:
        return self._distribution.tail_mean(probability).copy()

    def probability(self, index: int, value: float) -> float:
        return self._distribution.cdf(index, value)

    def fits(self, index: int) -> tuple[FitRecord, ...]:
        return self._fits

    def in_simple_returns(self) -> Portfolios:
        return ScenarioPortfolios(np.expm1(self._returns), self._probabilities, self._weights)


def _outcomes(weights: Floats, returns: Floats, rows: slice) -> Floats:
    return weights[rows] @ returns.T
