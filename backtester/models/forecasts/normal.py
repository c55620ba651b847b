"""A forecast that the next returns are jointly normal."""

import math
from collections.abc import Iterable
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from backtester.ground.arrays import Floats
from backtester.ground.errors import InputError
from backtester.models.forecast import FitRecord, Forecast, Measure, NormRisk, Portfolios
from backtester.models.forecasts.checks import finite_array

# Asymmetry, or a negative eigenvalue, up to this share of the largest variance is rounding.
ROUNDING = 1e-8

_STANDARD = NormalDist()


class NormalForecast(Forecast):
    """The usable assets' next returns are jointly normal.

    A portfolio's VaR is `-w @ mean + z * sqrt(w @ covariance @ w)`, with z the normal quantile.

    Parameters
    ----------
    mean : array of shape (assets,)
        The expected return of one bar, as a fraction.
    covariance : array of shape (assets, assets)
        Of one bar's returns. It must be symmetric and positive semi-definite.
    fits : iterable of FitRecord, default ()
        Estimates to list in the run's `fits` table.

    Examples
    --------
    >>> from backtester.models import NormalForecast
    >>> round(NormalForecast(mean=[0.0], covariance=[[0.01**2]]).of([1.0]).var(0.99), 4)
    0.0233
    """

    def __init__(self, mean: ArrayLike, covariance: ArrayLike, *, fits: Iterable[FitRecord] = ()) -> None:
        self._mean = np.atleast_1d(finite_array("the mean", mean))
        self._covariance = np.atleast_2d(finite_array("the covariance", covariance))
        assets, self._fits = len(self._mean), tuple(fits)
        self.usable = np.ones(assets, dtype=bool)
        if self._mean.ndim != 1 or self._covariance.shape != (assets, assets):
            raise InputError(
                f"the mean has the shape {self._mean.shape} and the covariance {self._covariance.shape}. "
                "Give one mean for each asset, and a matrix of assets by assets."
            )
        self._root = root_of(self._covariance)

    def evaluate(self, candidates: Floats) -> Portfolios:
        return _NormalPortfolios(
            candidates @ self._mean, np.linalg.norm(candidates @ self._root.T, axis=1), self._fits
        )

    def expected_returns(self) -> Floats:
        return self._mean.copy()

    def covariance(self) -> Floats:
        return self._covariance.copy()

    def risk_form(self, measure: Measure, confidence: float) -> NormRisk:
        if measure in ("std", "scale"):
            return NormRisk(self._root * (1.0 if measure == "std" else math.sqrt(0.5)), 0.0 * self._mean)
        standard = _NormalPortfolios(np.zeros(1), np.ones(1), ())
        return NormRisk(standard.risk(measure, confidence)[0] * self._root, self._mean.copy())

    def asset_moments(self) -> tuple[Floats, Floats]:
        return self._mean, np.sqrt(np.abs(self._covariance.diagonal()))

    def draw_returns(self, size: int, rng: np.random.Generator) -> Floats:
        return self._mean + rng.standard_normal((size, len(self._root))) @ self._root


def root_of(covariance: Floats) -> Floats:
    """root.T @ root is the covariance, even if that is singular."""
    rounding = ROUNDING * np.abs(covariance).max(initial=0.0)
    if np.abs(covariance - covariance.T).max(initial=0.0) > rounding:
        raise InputError("the covariance is not symmetric. Check its formula.")
    try:
        return np.asarray(np.linalg.cholesky(covariance).T)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariance)
    if values[0] < -rounding:
        raise InputError(
            f"the covariance is not positive semi-definite: some portfolio has the variance {values[0]:.3g}. "
            "Check its formula."
        )
    return np.sqrt(np.maximum(values, 0.0))[:, np.newaxis] * vectors.T


class _NormalPortfolios(Portfolios):
    def __init__(self, mean: Floats, std: Floats, fits: tuple[FitRecord, ...]) -> None:
        self.mean, self.std, self._fits = mean, std, fits

    def quantile(self, probability: float) -> Floats:
        return self.mean + self.std * _STANDARD.inv_cdf(probability)

    def tail_mean(self, probability: float) -> Floats:
        return self.mean - self.std * (_STANDARD.pdf(_STANDARD.inv_cdf(probability)) / probability)

    def probability(self, index: int, value: float) -> float:
        shock, std = value - float(self.mean[index]), float(self.std[index])
        return 0.5 * math.erfc(-shock / std / math.sqrt(2.0)) if std else float(shock >= 0.0)

    def fits(self, index: int) -> tuple[FitRecord, ...]:
        return self._fits
