"""One day's forecast under the `portfolio` model."""

import math

import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.distributions.historical import Historical
from backtester.models.distributions.normal import NORMAL, Normal
from backtester.models.forecast import (
    ForecastOfPortfolios,
    Measure,
    NormRisk,
    PortfolioForecast,
    Portfolios,
    ScenarioRisk,
    Sleeve,
)
from backtester.models.portfolio.fitted import FittedPortfolios
from backtester.models.portfolio.on_demand import OnDemand
from backtester.models.portfolio.sample import RefitPeriod, ReturnSample


class PortfolioModelForecast(ForecastOfPortfolios):
    def __init__(self, fits: OnDemand, period: RefitPeriod, day: int) -> None:
        self._fits, self._period, self._day = fits, period, day
        self.usable, self.refits_candidates = period.everything, fits.estimator.searches

    def evaluate(self, candidates: Floats) -> Portfolios:
        return self._fits.evaluate(self._period, self._day, candidates)

    def track(self, candidates: Floats) -> Portfolios:
        return self._fits.track(self._period, self._day, candidates)

    def revised(self, portfolios: Portfolios, index: int) -> Portfolios | None:
        assert isinstance(portfolios, FittedPortfolios)
        return self._fits.revised(self._day, portfolios, index)

    def of(self, weights: Floats) -> PortfolioForecast:
        return self._fits.of(self._period, self._day, weights)

    def expected_returns(self) -> Floats | None:
        if self._fits.estimator.mean_terms:
            return None
        return self._fits.common_sample(self._period).means(self._day).copy()

    def risk_form(self, measure: Measure, confidence: float) -> NormRisk | ScenarioRisk | None:
        """A fitted shape, such as a t's degrees of freedom, varies with the weights, so it has no form."""
        estimator = self._fits.estimator
        if (
            not estimator.volatility.static
            or estimator.mean_terms
            or estimator.distribution.likelihood is not NORMAL
        ):
            return None
        sample = self._fits.common_sample(self._period)
        if measure in ("std", "scale"):
            return NormRisk(
                sample.root if measure == "std" else math.sqrt(0.5) * sample.root, 0.0 * sample.centre
            )
        if estimator.distribution is Normal:
            figure = Normal(1).quantile if measure == "var" else Normal(1).tail_mean
            return NormRisk(-figure(1.0 - confidence) * sample.root, sample.means(self._day).copy())
        if estimator.distribution is Historical and measure == "es":
            return ScenarioRisk(sample.scenarios(self._day), sample.probabilities.copy())
        return None

    def covariance(self) -> Floats:
        return self._covariance(self._fits.common_sample(self._period))

    def compounded(
        self, weights: Floats, sleeves: list[Sleeve], shape: tuple[int, int], rng: np.random.Generator
    ) -> list[Floats]:
        portfolios = self.of(weights).portfolios
        assert isinstance(portfolios, FittedPortfolios)
        futures = self._fits.futures(portfolios.filters.estimates)
        return futures.returns(portfolios.filters, sleeves, shape, portfolios.log_returns, rng)

    def past_returns(self, weights: Floats) -> Floats:
        sample = self._period.sample(weights != 0.0)
        return sample.widen(sample.returns.T)

    def rough_covariance(self) -> Floats:
        return self._covariance(self._period.common)

    def _covariance(self, sample: ReturnSample) -> Floats:
        static = self._fits.estimator.volatility.static
        return sample.covariance.copy() if static else sample.recent_covariance(self._day)
