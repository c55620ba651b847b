"""Tomorrow's returns under a joint model: `means + loadings @ shocks`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.forecast import (
    FitRecord,
    Forecast,
    ListedPortfolios,
    Measure,
    NormRisk,
    Portfolios,
    ScenarioRisk,
)
from backtester.models.forecasts.scenario import ScenarioPortfolios
from backtester.models.joint.shocks import HistoricalShocks, MixtureShocks, Shocks


@dataclass(eq=False)
class JointForecast(Forecast):
    log_returns: bool
    means: Floats
    loadings: Floats
    """Assets by shocks. A constant asset has a row of zeros."""
    shocks: Shocks
    fits: tuple[FitRecord, ...] = ()
    rivals: Callable[[], list[dict[str, object]]] = list
    doubt: str | None = None
    deviations: Floats | None = None
    """Of each asset, if they are at hand."""

    def __post_init__(self) -> None:
        self.usable = np.ones(len(self.means), dtype=bool)

    def evaluate(self, candidates: Floats) -> Portfolios:
        return JointPortfolios(self, candidates)

    def expected_returns(self) -> Floats:
        return self.means.copy()

    def risk_form(self, measure: Measure, confidence: float) -> NormRisk | ScenarioRisk | None:
        shocks = self.shocks
        if measure in ("std", "scale"):
            multiple = 1.0 if measure == "std" else np.sqrt(0.5)
            return NormRisk(multiple * self._root, np.zeros_like(self.means)) if shocks.has_variance else None
        if isinstance(shocks, HistoricalShocks) and measure == "es":
            return ScenarioRisk(self.means + shocks.scenarios @ self.loadings.T, shocks.probabilities.copy())
        if isinstance(shocks, MixtureShocks) and shocks.elliptical:
            multiple = -shocks.per_deviation(1.0 - confidence)[measure == "es"]
            return NormRisk(multiple * self._root, self.means.copy()) if multiple > 0.0 else None
        return None

    def risk_gradient(
        self, measure: Measure, confidence: float, weights: Floats
    ) -> tuple[float, Floats] | None:
        if measure in ("std", "scale"):
            risk = float(self.evaluate(weights[np.newaxis]).risk(measure, confidence)[0])
            share = 1.0 if measure == "std" else 0.5
            return risk, share * (self._root @ weights @ self._root) / (risk or 1.0)
        if not isinstance(self.shocks, MixtureShocks):
            return None
        slopes = self.shocks.left_tail_gradients(weights @ self.loadings, 1.0 - confidence)[measure == "es"]
        gradient = -(self.means + self.loadings @ slopes)
        return float(gradient @ weights), gradient  # Euler's theorem: the risk is homogeneous

    def covariance(self) -> Floats:
        return self._root.T @ self._root

    def asset_moments(self) -> tuple[Floats, Floats]:
        return self.means, np.linalg.norm(self._root, axis=0) if self.deviations is None else self.deviations

    def describe(self) -> list[dict[str, object]]:
        return self.rivals()

    @cached_property
    def _root(self) -> Floats:
        if np.count_nonzero(self.loadings, axis=1).max() != 1:
            return self.shocks.root @ self.loadings.T
        # Under constant correlations each asset has one shock, and the product needs no sums.
        own = (self.loadings != 0.0).argmax(axis=1)
        return (self.shocks.root.T[own] * self.loadings.sum(axis=1)[:, np.newaxis]).T


class JointPortfolios(ListedPortfolios):
    def __init__(self, forecast: JointForecast, weights: Floats) -> None:
        self.log_returns = forecast.log_returns
        self._forecast, self._weights = forecast, weights.copy()
        self.mean = weights @ forecast.means
        self._exposures = weights @ forecast.loadings
        self._shocks, self._fits, self._doubt = forecast.shocks, forecast.fits, forecast.doubt
        self._tails: dict[float, tuple[Floats, Floats]] = {}

    @cached_property
    def std(self) -> Floats:  # type: ignore[override]
        return self._shocks.std(self._exposures)

    def quantile(self, probability: float) -> Floats:
        return self.mean + self._left_tail(probability)[0]

    def tail_mean(self, probability: float) -> Floats:
        return self.mean + self._left_tail(probability)[1]

    def probability(self, index: int, value: float) -> float:
        return self._shocks.probability(self._exposures[index], value - self.mean[index])

    def fits(self, index: int) -> tuple[FitRecord, ...]:
        return self._fits

    def doubt(self, index: int) -> str | None:
        return self._doubt

    def in_simple_returns(self) -> Portfolios | None:
        form = self._forecast.risk_form("es", 0.5) if isinstance(self._shocks, HistoricalShocks) else None
        if not isinstance(form, ScenarioRisk):
            return None
        return ScenarioPortfolios(np.expm1(form.returns), form.probabilities, self._weights)

    def _left_tail(self, probability: float) -> tuple[Floats, Floats]:
        if probability not in self._tails:
            self._tails[probability] = self._shocks.left_tail(self._exposures, probability)
        return self._tails[probability]
