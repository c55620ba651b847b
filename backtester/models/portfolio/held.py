"""One portfolio that is held from day to day. It is kept in plain numbers, which are quicker than arrays."""

import math
from functools import cached_property

from backtester.models.forecast import FitRecord, PortfolioForecast
from backtester.models.plausibility import looks_usual
from backtester.models.portfolio.fitted import FittedPortfolios, losses
from backtester.models.univariate.descent import SCALE
from backtester.models.univariate.filters import advance_one


class Holding:
    """A fit of one portfolio, carried forward a bar at a time."""

    def __init__(self, fitted: FittedPortfolios) -> None:
        self.fitted, self._sample, self.estimates = fitted, fitted.sample, fitted.filters.estimates
        assert self.estimates.panel.portfolios is not None
        self._weights, self._solution = self.estimates.panel.portfolios[0], self.estimates.solutions[0]
        self._estimator, self._length = self.estimates.estimator, fitted.sample.length or math.inf
        self.doubtful = self._estimator.volatility.erratic or self.estimates.zero_inflated is not None
        self._size = self.estimates.figures.item(0, SCALE)
        self._latest = fitted.day, fitted.mean.item(), fitted.std.item()

    def on(self, day: int) -> "HeldForecast | None":
        """None if that takes more than adding one bar: a longer wait, shut markets, or a long roll."""
        sample, (before, mean, std) = self._sample, self._latest
        if day != before:
            taken, length = sample.days + before - sample.day, self._length
            if day != before + 1 or sample.sessions.last_gap > sample.day or taken - length >= sample.days:
                return None
            value, leaving = float(sample.on_bar(day).dot(self._weights)), mean
            if taken < length:
                taken += 1
            else:
                leaving, taken = float(sample.returns[:, taken - int(length)].dot(self._weights)), int(length)
            estimator = self._estimator
            mean, std = advance_one(
                estimator.step, estimator.plan, self._solution, mean, std, value, leaving, taken
            )
            if estimator.regressors is not None:
                regressors = sample.later_regressors(before, day)
                assert regressors is not None
                std = math.sqrt(std**2 + estimator.added(self.estimates.solutions, regressors[0]).item())
            self._latest = day, mean, std
        today = HeldForecast(self, day, mean, std)
        if not looks_usual(mean, std, self._size):
            today.portfolios.checked()
        return today


class HeldForecast(PortfolioForecast):
    """Its arrays are built only if something asks for them."""

    mean = std = math.nan  # plain numbers here, in place of the properties
    row = 0
    has_every_level = True
    _doubt = None

    def __init__(self, holding: Holding, day: int, mean: float, std: float) -> None:
        self._holding, self._day = holding, day
        self.mean, self.std = mean, std

    @cached_property
    def portfolios(self) -> FittedPortfolios:  # type: ignore[override]
        fitted = self._holding.fitted
        return fitted if self._day == fitted.day else fitted.on(self._day)

    @property
    def fits(self) -> tuple[FitRecord, ...]:
        return self._holding.estimates.records(0)

    @property
    def doubt(self) -> str | None:
        return self.portfolios.doubt(0) if self._holding.doubtful else None

    def var(self, confidence: float) -> float:
        return self._figures((confidence,))[1]

    def cdf(self, simple_return: float) -> float:
        holding = self._holding
        if holding.fitted.log_returns or not self.std:
            return super().cdf(simple_return)
        return holding.estimates.distribution.cdf(0, (simple_return - self.mean) / self.std)

    def _figures(self, levels: tuple[float, ...]) -> list[float]:
        holding = self._holding
        return losses(self.mean, self.std, holding.estimates.tails(0, levels), holding.fitted.log_returns)
