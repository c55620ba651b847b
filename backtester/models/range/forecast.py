"""Tomorrow's returns under the range model: a mean of zero, and a portfolio's deviation times one shape."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.forecast import Forecast, Measure, NormRisk, Portfolios
from backtester.models.forecasts.normal import root_of
from backtester.models.range.tail import Shape


@dataclass(eq=False)
class RangeForecast(Forecast):
    deviations: Floats
    matrix: Floats
    """The covariance of the returns over their `deviations`."""
    long: Shape
    short: Shape
    """That of a short position in a lone asset. Several assets have the one shape."""

    log_returns = False

    def __post_init__(self) -> None:
        self.usable = np.ones(len(self.deviations), dtype=bool)

    def evaluate(self, candidates: Floats) -> Portfolios:
        exposures = candidates * self.deviations
        std = np.sqrt(np.maximum(((exposures @ self.matrix) * exposures).sum(axis=1), 0.0))
        return RangePortfolios(std, self.long, self.short, candidates[:, 0] < 0.0)

    def expected_returns(self) -> Floats:
        return np.zeros(len(self.deviations))

    def asset_moments(self) -> tuple[Floats, Floats]:
        return self.expected_returns(), self.deviations * np.sqrt(self.matrix.diagonal())

    def covariance(self) -> Floats:
        return self.matrix * np.outer(self.deviations, self.deviations)

    def risk_form(self, measure: Measure, confidence: float) -> NormRisk | None:
        multiple = _multiple(self.long, measure, confidence)
        if multiple <= 0.0 or multiple != _multiple(self.short, measure, confidence):
            return None
        return NormRisk(self._root * (multiple * self.deviations), self.expected_returns())

    def risk_gradient(self, measure: Measure, confidence: float, weights: Floats) -> tuple[float, Floats]:
        multiple = _multiple(self.short if weights[0] < 0.0 else self.long, measure, confidence)
        with_book = self.deviations * (self.matrix @ (weights * self.deviations))
        std = math.sqrt(max(float(with_book @ weights), 0.0))
        return multiple * std, multiple * with_book / (std or 1.0)

    @cached_property
    def _root(self) -> Floats:
        return root_of(self.matrix)


def _multiple(shape: Shape, measure: Measure, confidence: float) -> float:
    if measure in ("std", "scale"):
        return 1.0 if measure == "std" else math.sqrt(0.5)
    return -shape.left_tail(1.0 - confidence)[measure == "es"]


class RangePortfolios(Portfolios):
    def __init__(self, std: Floats, long: Shape, short: Shape, is_short: np.ndarray) -> None:
        self.std = std
        self.mean = np.zeros(len(std))
        self._shapes = long, short
        self._sides = is_short.astype(int)

    def quantile(self, probability: float) -> Floats:
        return self.std * np.array([shape.left_tail(probability)[0] for shape in self._shapes])[self._sides]

    def tail_mean(self, probability: float) -> Floats:
        return self.std * np.array([shape.left_tail(probability)[1] for shape in self._shapes])[self._sides]

    def probability(self, index: int, value: float) -> float:
        std = self.std.item(index)
        return self._shapes[self._sides[index]].cdf(value / std) if std else math.nan

    def figures(self, index: int, levels: tuple[float, ...]) -> list[float]:
        std, shape = self.std.item(index), self._shapes[self._sides[index]]
        return [std, *(-std * shock for level in levels for shock in shape.left_tail(1.0 - level))]
