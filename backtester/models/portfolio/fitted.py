"""Portfolios with a fit of their own each."""

import math

import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.distributions.historical import Historical
from backtester.models.forecast import FitRecord, ListedPortfolios, Portfolios
from backtester.models.forecasts.scenario import ScenarioPortfolios
from backtester.models.plausibility import looks_usual, require_plausible
from backtester.models.portfolio.sample import ReturnSample
from backtester.models.univariate.descent import SCALE
from backtester.models.univariate.filters import Filters


class FittedPortfolios(ListedPortfolios):
    """Fitted filters as rules see them. Strategies share this, so all that it keeps is read-only."""

    def __init__(self, filters: Filters, sample: ReturnSample, day: int, log_returns: bool) -> None:
        self.filters, self.sample, self.day, self.log_returns = filters, sample, day, log_returns
        self.mean, self.std = filters.mean, filters.std
        self._plausible = False
        self._var: dict[float, Floats] = {}

    def on(self, day: int) -> "FittedPortfolios":
        """With the same parameters, after the bars up to a later day."""
        span = self.day, day, self.filters.estimates.panel.portfolios
        filters = self.filters.advance(self.sample.later(*span), self.sample.later_regressors(*span))
        return FittedPortfolios(filters, self.sample, day, self.log_returns)

    def checked(self) -> "FittedPortfolios":
        """Raises `FitError` if any is absurd, since a search for low risk would choose that very one."""
        if not self._plausible:
            estimates, sample = self.filters.estimates, self.sample
            usual = looks_usual(self.mean, self.std, estimates.figures[:, SCALE])
            if np.count_nonzero(usual) < len(usual):
                rows = np.flatnonzero(~usual)
                weights = estimates.panel.portfolios
                assert weights is not None
                days = np.vstack([sample.returns.T, sample.later(sample.day, self.day, weights)])
                gross = np.abs(weights[rows]).sum(axis=1)
                mean, std, returns = (
                    each / gross for each in (self.mean[rows], self.std[rows], days @ weights[rows].T)
                )
                require_plausible(mean, std, returns, ["a portfolio"] * len(rows))
            self._plausible = True
        return self

    def quantile(self, probability: float) -> Floats:
        return self.mean + self.std * self.filters.estimates.quantile(probability)

    def tail_mean(self, probability: float) -> Floats:
        return self.mean + self.std * self.filters.estimates.tail_mean(probability)

    def probability(self, index: int, value: float) -> float:
        mean, std = float(self.mean[index]), float(self.std[index])
        return self.filters.estimates.distribution.cdf(index, (value - mean) / std) if std else math.nan

    def fits(self, index: int) -> tuple[FitRecord, ...]:
        return self.filters.estimates.records(index)

    def doubt(self, index: int) -> str | None:
        return self.filters.doubt(slice(index, index + 1))

    def var(self, confidence: float) -> Floats:
        if confidence not in self._var:
            self._var[confidence] = super().var(confidence)
            self._var[confidence].setflags(write=False)
        return self._var[confidence]

    def figures(self, index: int, levels: tuple[float, ...]) -> list[float]:
        tails = self.filters.estimates.tails(index, levels)
        return losses(self.mean.item(index), self.std.item(index), tails, self.log_returns)

    def in_simple_returns(self) -> Portfolios | None:
        estimator, weights = self.filters.estimates.estimator, self.filters.estimates.panel.portfolios
        if weights is None or not estimator.volatility.static or estimator.mean_terms:
            return None
        if estimator.distribution is not Historical:
            return None
        scenarios = np.expm1(self.sample.scenarios(self.day, weights))
        return ScenarioPortfolios(scenarios, self.sample.probabilities, weights)


def losses(mean: float, std: float, tails: list[float], log_returns: bool) -> list[float]:
    """The deviation, and then the loss at each of some standardised returns."""
    figures = [std]
    for z in tails:
        if not log_returns:
            figures.append(-(mean + std * z))
        else:
            figures.append(-math.expm1(mean + std * z) if z > -math.inf else math.inf)
    return figures
