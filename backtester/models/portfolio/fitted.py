"""Portfolios with a fit of their own each."""

import math
from functools import cached_property

import numpy as np

from backtester.models.distributions.historical import Historical
from backtester.models.forecast import FitRecord, PortfolioForecast, Portfolios
from backtester.models.forecasts.scenario import ScenarioPortfolios
from backtester.models.portfolio.sample import ReturnSample
from backtester.models.univariate.filters import Filters, advance_one
from data_feeds.arrays import Floats


class FittedPortfolios(Portfolios):
    """Fitted filters as rules see them. Strategies share this, so all that it keeps is read-only."""

    def __init__(self, filters: Filters, sample: ReturnSample, day: int, log_returns: bool) -> None:
        self.filters, self.sample, self.day, self.log_returns = filters, sample, day, log_returns
        self.mean, self.std = filters.mean, filters.std
        self._var: dict[float, Floats] = {}

    def on(self, day: int) -> "FittedPortfolios":
        """With the same parameters, after the bars up to a later day."""
        returns = self.sample.later(self.day, day, self.filters.estimates.panel.portfolios)
        return FittedPortfolios(self.filters.advance(returns), self.sample, day, self.log_returns)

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

    def _figures(self, index: int, levels: tuple[float, ...]) -> list[float]:
        tails = self.filters.estimates.tails(index, levels)
        return _losses(self.mean.item(index), self.std.item(index), tails, self.log_returns)

    def _in_simple_returns(self) -> Portfolios | None:
        estimator, weights = self.filters.estimates.estimator, self.filters.estimates.panel.portfolios
        if weights is None or not estimator.volatility.static or estimator.mean_terms:
            return None
        if estimator.distribution is not Historical:
            return None
        scenarios = np.expm1(self.sample.scenarios(self.day, weights))
        return ScenarioPortfolios(scenarios, self.sample.probabilities, weights)


def _losses(mean: float, std: float, tails: list[float], log_returns: bool) -> list[float]:
    if not log_returns:
        return [std, *[-(mean + std * z) for z in tails]]
    return [std, *[-math.expm1(mean + std * z) if z > -math.inf else math.inf for z in tails]]


class HeldForecast(PortfolioForecast):
    """One portfolio that is held from day to day. Its arrays are built only if something asks for them."""

    mean = std = math.nan  # plain numbers here, in place of the properties

    def __init__(self, fitted: FittedPortfolios) -> None:
        self._fitted, self._index, self._doubt, self.day = fitted, 0, None, fitted.day
        self.mean, self.std = fitted.mean.item(), fitted.std.item()
        estimates = self._estimates = fitted.filters.estimates
        assert estimates.panel.portfolios is not None
        self._weights = estimates.panel.portfolios[0]
        self._estimator, self._solution = estimates.estimator, estimates.solutions[0]
        self._doubtful = estimates.estimator.volatility.erratic or estimates.zero_inflated is not None

    def next_day(self) -> "HeldForecast | None":
        """After one more bar, or None if that takes more than adding it: shut markets, or a long roll."""
        sample, day = self._fitted.sample, self.day
        taken, length = sample.days + day - sample.day, sample.length or math.inf
        if sample.history.last_gap > sample.day or taken - length >= sample.days:
            return None
        value = float(sample.on_bar(day + 1).dot(self._weights))
        leaving = (
            self.mean if taken < length else float(sample.returns[:, taken - int(length)].dot(self._weights))
        )
        later = object.__new__(HeldForecast)
        later.__dict__ = self.__dict__.copy()
        later.__dict__.pop("_portfolios", None)
        later.day, estimator, days = day + 1, self._estimator, int(min(taken + 1, length))
        later.mean, later.std = advance_one(
            estimator.step, estimator.plan, self._solution, self.mean, self.std, value, leaving, days
        )
        return later

    @cached_property
    def _portfolios(self) -> Portfolios:  # type: ignore[override]
        return self._fitted if self.day == self._fitted.day else self._fitted.on(self.day)

    @property
    def fits(self) -> tuple[FitRecord, ...]:
        return self._estimates.records(0)

    @property
    def doubt(self) -> str | None:
        return self._portfolios.doubt(0) if self._doubtful else None

    def var(self, confidence: float) -> float:
        return self._figures((confidence,))[1]

    def cdf(self, simple_return: float) -> float:
        if self._fitted.log_returns or not self.std:
            return super().cdf(simple_return)
        return self._estimates.distribution.cdf(0, (simple_return - self.mean) / self.std)

    def _figures(self, levels: tuple[float, ...]) -> list[float]:
        return _losses(self.mean, self.std, self._estimates.tails(0, levels), self._fitted.log_returns)
