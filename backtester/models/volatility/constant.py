"""One variance for all days."""

import math

from backtester.ground.arrays import Floats
from backtester.models.compiled import SUMS, kernel
from backtester.models.distributions.base import Distribution
from backtester.models.univariate.coordinate import Coordinate
from backtester.models.volatility.base import Path, Volatility


class Constant(Volatility):
    """The coordinate is log(std). Under a normal likelihood it stays at 0: the weighted mean square."""

    coordinates = (Coordinate(-5.0, 5.0, 0.07, "variance"),)
    starts = ((0.0,),)
    static = True

    @staticmethod
    @kernel(allocates=False)
    def step(x: Floats, variance: float, shock: float) -> float:
        return math.exp(2.0 * x[0])

    @staticmethod
    @kernel(allocates=False)
    def forward(x: Floats, path: Path) -> float:
        log_std, inverse_std = x[0], math.exp(-x[0])
        for t in range(len(path.shocks)):
            path.log_std[t], path.inverse_std[t] = log_std, inverse_std
        return math.exp(2.0 * x[0])

    @staticmethod
    @kernel(fastmath=SUMS, allocates=False)
    def backward(x: Floats, path: Path, gradient: Floats) -> float:
        total = 0.0
        for t in range(len(path.shocks)):
            total += path.slopes[t]
        gradient[0] = total
        return 0.0

    def params(self, x: Floats, scale: float) -> dict[str, float]:
        return {"variance": math.exp(2.0 * x[0]) * scale**2}

    def persistence(self, x: Floats, distribution: Distribution) -> float:
        return 0.0

    def variance_line(self, x: Floats, distribution: Distribution) -> tuple[float, float]:
        return 0.0, 1.0

    def quadratic(self, x: Floats) -> tuple[float, float, float, float, float]:
        return math.exp(2.0 * x[0]), 0.0, 0.0, 0.0, 0.0
