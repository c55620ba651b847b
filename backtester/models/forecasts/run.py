"""A model's forecast as a strategy sees it: of all the run's assets, checked, and calibrated."""

import math
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from backtester.ground.arrays import Floats
from backtester.ground.errors import FitError, InputError
from backtester.ground.settings import by_label
from backtester.models.calibration import CalibratedPortfolios, Correction
from backtester.models.forecast import (
    Forecast,
    ForecastOfPortfolios,
    Measure,
    NormRisk,
    PortfolioForecast,
    Portfolios,
    ScenarioRisk,
    unadjusted,
)
from backtester.models.forecasts.horizon import MOST_BARS, Outcomes, check_size, sleeves_of
from backtester.models.forecasts.lags import corrected, slopes_on_book
from backtester.models.forecasts.log_returns import SimpleLosses, fully_long
from backtester.models.window import Universe


class WeightsError(FitError, ValueError):
    """A portfolio that the model cannot forecast."""


class Future(Protocol):
    """What the driver offers beyond the next bar."""

    day: int

    def rng(self, horizon: int) -> np.random.Generator: ...

    def simulate(self, horizon: int, paths: int) -> Floats: ...

    def past_shocks(self) -> Floats | None: ...


class RunForecast(Forecast):
    """`own` is the model's, which knows only the usable assets."""

    def __init__(
        self, own: Forecast, universe: Universe, future: Future, correction: Correction | None
    ) -> None:
        self._future, self._day = future, future.day
        self._own, self._universe, self._correction = own, universe, correction
        self.usable, self.log_returns = universe.usable, universe.log_returns
        self.refits_candidates = own.refits_candidates

    def evaluate(self, candidates: Floats) -> Portfolios:
        candidates = self._narrowed(candidates, 2)
        return self._adjusted(self._own.evaluate(candidates), candidates)

    def track(self, candidates: Floats) -> Portfolios:
        candidates = self._narrowed(candidates, 2)
        return self._adjusted(self._own.track(candidates), candidates)

    def of(self, weights: Floats) -> PortfolioForecast:
        weights = self._narrowed(weights, 1)
        held = self._own.of(weights)
        if self.log_returns or self._correction is not None:
            return PortfolioForecast(self._adjusted(held.portfolios, weights[np.newaxis]), 0, held.doubt)
        return held

    def over(self, weights: Floats, horizon: int, paths: int = 10_000) -> PortfolioForecast:
        self._check_horizon(horizon, paths)
        if horizon == 1:
            return self.of(weights)
        weights, own = self._narrowed(weights, 1), self._own
        if isinstance(own, ForecastOfPortfolios):
            return self.of_outcomes(self._left_alone(own, weights, horizon, paths), horizon)
        return self.of_outcomes(self._scenarios(weights, horizon, paths) @ weights, horizon)

    def scenarios(self, weights: Floats, horizon: int, paths: int) -> Floats:
        """Paths by assets: the simple returns behind `over`, for a book that is revalued on each path."""
        self._check_horizon(horizon, paths)
        return self._widened(self._scenarios(self._narrowed(weights, 1), horizon, paths))

    def of_outcomes(self, outcomes: Floats, horizon: int) -> PortfolioForecast:
        """The forecast that a book makes one of these equally likely returns, with its calibration."""
        if self._correction is None:
            return Outcomes(outcomes)[0]
        return CalibratedPortfolios(Outcomes(outcomes), self._correction.over(horizon))[0]

    def spare_rng(self) -> np.random.Generator:
        """Today's stream for what is added to a simulation."""
        return self._future.rng(MOST_BARS + 1)

    def _scenarios(self, weights: Floats, horizon: int, paths: int) -> Floats:
        if isinstance(own := self._own, ForecastOfPortfolios):
            slopes = slopes_on_book(own.past_returns(weights), weights, horizon)
            return np.outer(self._left_alone(own, weights, horizon, paths), slopes)
        returns = self._future.simulate(horizon, paths)
        if horizon == 1 or (shocks := self._future.past_shocks()) is None:
            return returns
        # The simulation has the stream of its horizon, and none has that of 0.
        return corrected(returns, shocks, weights, horizon, self._future.rng(0).standard_normal(paths))

    def _left_alone(self, own: ForecastOfPortfolios, weights: Floats, horizon: int, paths: int) -> Floats:
        sleeves = sleeves_of(weights, own.rough_covariance, self.log_returns)
        returns = own.compounded(weights, sleeves, (horizon, paths), self._future.rng(horizon))
        first, *others = (sleeve.size * each for sleeve, each in zip(sleeves, returns, strict=True))
        return sum(others, first)

    def simulate(self, horizon: int, paths: int = 10_000) -> Floats | None:
        self._check_horizon(horizon, paths)
        if isinstance(self._own, ForecastOfPortfolios):
            return None
        return self._widened(self._future.simulate(horizon, paths))

    def _check_horizon(self, horizon: int, paths: int) -> None:
        check_size(horizon, paths)
        if self._future.day != self._day:
            raise InputError("this forecast is of an earlier day, so it cannot simulate. Use view.forecast.")

    def revised(self, portfolios: Portfolios, index: int) -> Portfolios | None:
        better = self._own.revised(unadjusted(portfolios), index)
        if better is None:
            return None
        if isinstance(portfolios, SimpleLosses):
            return self._adjusted(better, portfolios.weights[index : index + 1])
        return self._calibrated(better)

    def expected_returns(self) -> Floats | None:
        means = self._own.expected_returns()
        return None if means is None else self._widened(means)

    def risk_form(self, measure: Measure, confidence: float) -> NormRisk | ScenarioRisk | None:
        form, factor = self._own.risk_form(measure, confidence), self._factor(measure, confidence)
        if form is None or (factor == 1.0 and self._universe.whole):
            return form
        if isinstance(form, NormRisk):
            return replace(form, matrix=self._widened(factor * form.matrix), shift=self._widened(form.shift))
        mean = form.probabilities @ form.returns
        returns = form.returns if factor == 1.0 else mean + factor * (form.returns - mean)
        return replace(form, returns=self._widened(returns))

    def risk_gradient(
        self, measure: Measure, confidence: float, weights: Floats
    ) -> tuple[float, Floats] | None:
        weights = self._narrowed(weights, 1)
        if (found := self._own.risk_gradient(measure, confidence, weights)) is None:
            return None
        risk, gradient = found
        if (factor := self._factor(measure, confidence)) != 1.0:
            if (means := self._own.expected_returns()) is None:
                return None
            risk = factor * risk + (factor - 1.0) * float(means @ weights)
            gradient = factor * gradient + (factor - 1.0) * means
        return risk, self._widened(gradient)

    def covariance(self) -> Floats | None:
        covariance = self._own.covariance()
        return None if covariance is None else self._widened(self._widened(covariance).T).T

    def describe(self) -> list[dict[str, object]]:
        return self._own.describe()

    def _factor(self, measure: Measure, confidence: float) -> float:
        if self._correction is None or measure not in ("var", "es"):
            return 1.0
        return self._correction.factors(confidence)[measure == "es"]

    def _calibrated(self, portfolios: Portfolios) -> Portfolios:
        return portfolios if self._correction is None else CalibratedPortfolios(portfolios, self._correction)

    def _adjusted(self, portfolios: Portfolios, weights: Floats) -> Portfolios:
        if not self.log_returns or (portfolios.log_returns and fully_long(weights)):
            return self._calibrated(portfolios)
        own = self._own
        covariance = own.rough_covariance if isinstance(own, ForecastOfPortfolios) else own.covariance
        return SimpleLosses(portfolios, weights.copy(), covariance, self._calibrated)

    def _narrowed(self, given: ArrayLike, dimensions: int) -> Floats:
        """Weights of the usable assets alone, once the others are found to have none."""
        if dimensions == 1 and hasattr(given, "keys"):
            given = self._by_label(given)
        weights, universe = np.asarray(given, dtype=float), self._universe
        if weights.ndim != dimensions or weights.shape[-1] != len(self.usable):
            raise WeightsError(
                f"The weights have the shape {weights.shape}. A portfolio needs {len(self.usable)}, one for "
                "each asset: `of` takes one portfolio, and `evaluate` one in each row."
            )
        # Python adds a few numbers faster than numpy can be called.
        flat = weights.ravel()
        if not math.isfinite(sum(flat.tolist()) if len(flat) < 32 else flat.dot(flat)):
            raise WeightsError("A portfolio needs finite weights. Use 0 to hold none of an asset.")
        if universe.whole:
            return weights
        if np.count_nonzero(weights[..., ~self.usable]):
            unknown = np.atleast_2d(weights).any(axis=0) & ~self.usable
            name = universe.history.assets[unknown.argmax()]
            raise WeightsError(f"The model has too little history of {name}. See view.forecast.usable.")
        return np.ascontiguousarray(weights[..., universe.columns])

    def _by_label(self, given: Any) -> list[float]:
        """A table by asset, or else a Series that merely counts from 0."""
        table, assets = by_label(given), self._universe.history.assets
        if table.keys() <= set(assets):
            return [table.get(name, 0.0) for name in assets]
        if list(table) != list(map(str, range(len(table)))):
            raise WeightsError(f"The weights name '{min(table.keys() - set(assets))}', which is no asset.")
        return list(table.values())

    def _widened(self, values: Floats) -> Floats:
        """With an entry for each of the run's assets on the last axis: zero for those that are not usable."""
        if self._universe.whole:
            return values
        wide = np.zeros((*values.shape[:-1], len(self.usable)))
        wide[..., self._universe.columns] = values
        return wide
