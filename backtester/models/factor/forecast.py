"""Tomorrow's portfolio returns. A sum of independent stable shocks is stable (equations 14 to 16)."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.factor import stable
from backtester.models.factor.estimation import FactorFit, estimate
from backtester.models.forecast import FitRecord, Forecast, Measure, NormRisk, Portfolios

SKEW_STEP = 1e-5


class StablePortfolios(Portfolios):
    def __init__(self, fit: FactorFit, mean: Floats, scale: Floats, skew: Floats) -> None:
        self._fit, self._scale = fit, scale
        self.log_returns = fit.model.returns == "log"
        self.mean, self.skew = mean, skew
        self.std = math.sqrt(2.0) * scale if fit.alpha == stable.NORMAL else np.where(scale > 0, np.inf, 0.0)
        self._tails: dict[float, tuple[Floats, Floats]] = {}

    @property
    def scale(self) -> Floats:
        return self._scale

    def quantile(self, probability: float) -> Floats:
        return self.mean + self._scale * self._tail(probability)[0]

    def tail_mean(self, probability: float) -> Floats:
        return self.mean + self._scale * self._tail(probability)[1]

    def probability(self, index: int, value: float) -> float:
        distance, scale = float(value - self.mean[index]), float(self._scale[index])
        if scale == 0.0:
            return float(distance >= 0.0)
        return stable.cdf(distance / scale, self._fit.alpha, float(self.skew[index]))

    def fits(self, index: int) -> tuple[FitRecord, ...]:
        return self._fit.records

    def _tail(self, probability: float) -> tuple[Floats, Floats]:
        if probability not in self._tails:
            self._tails[probability] = stable.lower_tail(probability, self._fit.alpha, self.skew)
        return self._tails[probability]


class FactorForecast(Forecast):
    def __init__(self, fit: FactorFit, factor_scales: Sequence[float]) -> None:
        self._fit, self.log_returns = fit, fit.model.returns == "log"
        factors = fit.sample.factors
        scales = np.array([*factor_scales, *(equation.level for equation in fit.in_order[factors:])])
        self._skews = np.array([equation.skew for equation in fit.in_order])
        self._means = fit.means[factors:]
        self._matrix = scales[:, np.newaxis] * fit.exposures[:, factors:]
        """Shocks by assets: how much of each standard shock an asset's return holds."""

        self.usable = np.ones(len(self._means), dtype=bool)

    def evaluate(self, candidates: Floats) -> StablePortfolios:
        alpha = self._fit.alpha
        held = candidates @ self._matrix.T
        powers = np.abs(held) ** alpha
        total = powers.sum(axis=1)
        skew = np.zeros(len(total))
        if self._fit.model.skewed:
            np.divide(np.copysign(powers, held) @ self._skews, total, out=skew, where=total > 0.0)
        return StablePortfolios(self._fit, candidates @ self._means, total ** (1.0 / alpha), skew)

    def expected_returns(self) -> Floats:
        return self._means.copy()

    def covariance(self) -> Floats:
        """Exact for normal shocks. Stable ones have none, and get that of normal shocks of equal scale."""
        return 2.0 * self._matrix.T @ self._matrix

    def risk_form(self, measure: Measure, confidence: float) -> NormRisk | None:
        if self._fit.model.refuses(measure) or (self._fit.model.skewed and measure != "scale"):
            return None
        multiple = self._multiple(measure, confidence, np.zeros(1))[0]
        return NormRisk(multiple * self._matrix, self._shift(measure), self._fit.alpha)

    def risk_gradient(
        self, measure: Measure, confidence: float, weights: Floats
    ) -> tuple[float, Floats] | None:
        if self._fit.model.refuses(measure):
            return None
        alpha, shift = self._fit.alpha, self._shift(measure)
        portfolio = self.evaluate(weights[np.newaxis])
        scale, skew = portfolio.scale[0], portfolio.skew[0]
        if scale == 0.0:
            return float(-shift @ weights), -shift
        held = self._matrix @ weights / scale
        slopes = np.abs(held) ** (alpha - 1.0)
        by_held = np.copysign(slopes, held)
        if self._fit.model.skewed:
            around = skew + np.array([-SKEW_STEP, 0.0, SKEW_STEP])
            below, multiple, above = self._multiple(measure, confidence, around)
            by_skew = (above - below) / (2.0 * SKEW_STEP)
            by_held = multiple * by_held + by_skew * alpha * (slopes * self._skews - skew * by_held)
        else:
            multiple = self._multiple(measure, confidence, portfolio.skew)[0]
            by_held *= multiple
        return float(multiple * scale - shift @ weights), by_held @ self._matrix - shift

    def asset_moments(self) -> tuple[Floats, Floats]:
        return self._means, np.sqrt(2.0 * np.einsum("ij,ij->j", self._matrix, self._matrix))

    def describe(self) -> list[dict[str, object]]:
        """The three distributions at the last refit, best first, with likelihood ratios to the normal."""
        normal = self._rivals["normal"].loglik
        ranked = sorted(self._rivals.items(), key=lambda rival: -rival[1].loglik)
        return [
            {"law": distribution, "chosen": fit is self._fit, "alpha": fit.alpha, "loglik": fit.loglik}
            | {"likelihood_ratio": None if distribution == "normal" else 2.0 * (fit.loglik - normal)}
            for distribution, fit in ranked
        ]

    @cached_property
    def _rivals(self) -> dict[str, FactorFit]:
        own = self._fit
        distributions = {
            "normal": replace(own.model, distribution="normal", skew=False),
            "stable": replace(own.model, distribution="stable", skew=False),
            "skewed stable": replace(own.model, distribution="stable", skew=True),
        }
        return {
            distribution: own if model == own.model else estimate(model, own.sample)
            for distribution, model in distributions.items()
        }

    def _multiple(self, measure: Measure, confidence: float, skews: Floats) -> Floats:
        """The risk of a standard shock with each skew."""
        if measure in ("scale", "std"):
            return np.full(len(skews), 1.0 if measure == "scale" else math.sqrt(2.0))
        quantiles, tail_means = stable.lower_tail(1.0 - confidence, self._fit.alpha, skews)
        return -quantiles if measure == "var" else -tail_means

    def _shift(self, measure: Measure) -> Floats:
        return self._means.copy() if measure in ("var", "es") else np.zeros(len(self._means))
