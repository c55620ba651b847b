"""Portfolios with a fit of their own each."""

import math

import numpy as np

from backtester.models.distributions.historical import Historical
from backtester.models.forecast import FitRecord, Portfolios
from backtester.models.forecasts.scenario import ScenarioPortfolios
from backtester.models.portfolio.sample import ReturnSample
from backtester.models.univariate.bank import Bank
from data_feeds.arrays import Floats


class FittedPortfolios(Portfolios):
    """A bank as rules see it. Strategies share it, so all that it keeps is read-only."""

    def __init__(self, bank: Bank, sample: ReturnSample, day: int, log_returns: bool) -> None:
        self.bank, self.sample, self.day, self.log_returns = bank, sample, day, log_returns
        self.mean, self.std = bank.mean, bank.std
        self._var: dict[float, Floats] = {}

    def on(self, day: int) -> "FittedPortfolios":
        """With the same parameters, after the bars up to a later day."""
        returns = self.sample.later(self.day, day, self.bank.estimates.panel.portfolios)
        return FittedPortfolios(self.bank.advance(returns), self.sample, day, self.log_returns)

    def quantile(self, probability: float) -> Floats:
        return self.mean + self.std * self.bank.estimates.quantile(probability)

    def tail_mean(self, probability: float) -> Floats:
        return self.mean + self.std * self.bank.estimates.tail_mean(probability)

    def probability(self, index: int, value: float) -> float:
        mean, std = float(self.mean[index]), float(self.std[index])
        return self.bank.estimates.law.cdf(index, (value - mean) / std) if std else math.nan

    def fits(self, index: int) -> tuple[FitRecord, ...]:
        return self.bank.estimates.records(index)

    def doubt(self, index: int) -> str | None:
        return self.bank.doubt(slice(index, index + 1))

    def var(self, confidence: float) -> Floats:
        if confidence not in self._var:
            self._var[confidence] = super().var(confidence)
            self._var[confidence].setflags(write=False)
        return self._var[confidence]

    def _in_simple_returns(self) -> Portfolios | None:
        estimator, weights = self.bank.estimates.estimator, self.bank.estimates.panel.portfolios
        if weights is None or not estimator.volatility.static or estimator.mean_terms:
            return None
        if estimator.law is not Historical:
            return None
        scenarios = np.expm1(self.sample.scenarios(self.day, weights))
        return ScenarioPortfolios(scenarios, self.sample.probabilities, weights)
