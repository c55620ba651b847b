"""GJR-GARCH(1,1), after Glosten, Jagannathan and Runkle (1993)."""

import math

from backtester.ground.arrays import Floats
from backtester.models.compiled import inner, kernel
from backtester.models.distributions.base import Distribution
from backtester.models.univariate.coordinate import Coordinate
from backtester.models.volatility.base import ALMOST_ONE, LEAST_OMEGA, MOST_OMEGA, Path, Volatility
from backtester.models.volatility.linear import squares_backward, squares_forward


@inner(allocates=False)
def news_weights(x: Floats) -> tuple[float, float, float]:
    """The weights of a rise, of a fall and of the last variance. Each takes a share of what is left of 1."""
    left = 1.0 - x[1]
    return 2.0 * x[1], 2.0 * x[2] * left, x[3] * (1.0 - x[2]) * left


class Gjr(Volatility):
    """variance' = omega + (alpha + gamma * [shock < 0]) * shock**2 + beta * variance.

    The coordinates keep alpha and alpha + gamma from being negative, and alpha + gamma / 2 + beta below 1.
    """

    coordinates = (
        Coordinate(LEAST_OMEGA, MOST_OMEGA, 0.02, "omega"),
        Coordinate(0.0, ALMOST_ONE, 0.03, "alpha", "persistence"),
        Coordinate(0.0, ALMOST_ONE, 0.03, "gamma", "persistence"),
        Coordinate(0.0, ALMOST_ONE, 0.02, "beta", "persistence"),
    )
    starts = (
        (0.05, 0.02, 0.06, 0.95),
        (0.004, 0.005, 0.015, 0.997),
        (0.7, 0.05, 0.1, 0.15),
        (0.001, 0.001, 0.001, 0.9995),
    )

    @staticmethod
    @kernel(allocates=False)
    def step(x: Floats, variance: float, shock: float) -> float:
        rise, fall, beta = news_weights(x)
        return x[0] + (fall if shock < 0.0 else rise) * shock * shock + beta * variance

    @staticmethod
    @kernel(allocates=False)
    def forward(x: Floats, path: Path) -> float:
        rise, fall, beta = news_weights(x)
        return squares_forward(x[0], rise, fall, beta, path)

    @staticmethod
    @kernel(allocates=False)
    def backward(x: Floats, path: Path, gradient: Floats) -> float:
        rise, fall, beta = news_weights(x)
        by_omega, by_rise, by_fall, by_beta = squares_backward(rise, fall, beta, path)
        gradient[0] = by_omega
        gradient[1] = 2.0 * (by_rise - x[2] * by_fall) - x[3] * (1.0 - x[2]) * by_beta
        gradient[2] = (1.0 - x[1]) * (2.0 * by_fall - x[3] * by_beta)
        gradient[3] = (1.0 - x[1]) * (1.0 - x[2]) * by_beta
        return 0.0

    def params(self, x: Floats, scale: float) -> dict[str, float]:
        rise, fall, beta = news_weights.py_func(x)  # type: ignore[attr-defined]
        return {"omega": x[0] * scale**2, "alpha": rise, "gamma": fall - rise, "beta": beta}

    def persistence(self, x: Floats, distribution: Distribution) -> float:
        params = self.params(x, 1.0)
        falls, rises = distribution.half_moments(2.0)
        share = falls / (falls + rises) if 0.0 < falls + rises < math.inf else 0.5
        return params["alpha"] + params["gamma"] * share + params["beta"]

    def variance_line(self, x: Floats, distribution: Distribution) -> tuple[float, float]:
        return x[0], self.persistence(x, distribution)

    def quadratic(self, x: Floats) -> tuple[float, float, float, float, float]:
        rise, fall, beta = news_weights.py_func(x)  # type: ignore[attr-defined]
        return x[0], rise, fall, 0.0, beta
