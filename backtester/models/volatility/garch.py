"""GARCH(1,1), after Bollerslev (1986)."""

from backtester.ground.arrays import Floats
from backtester.models.compiled import kernel
from backtester.models.distributions.base import Distribution
from backtester.models.univariate.coordinate import Coordinate
from backtester.models.volatility.base import ALMOST_ONE, LEAST_OMEGA, MOST_OMEGA, Path, Volatility
from backtester.models.volatility.linear import squares_backward, squares_forward


class Garch(Volatility):
    """variance' = omega + alpha * shock**2 + beta * variance, with alpha + beta < 1.

    The coordinates are omega, alpha and beta / (1 - alpha), which turns that constraint into a bound.
    """

    coordinates = (
        Coordinate(LEAST_OMEGA, MOST_OMEGA, 0.02, "omega"),
        Coordinate(0.0, ALMOST_ONE, 0.04, "alpha", "persistence"),
        Coordinate(0.0, ALMOST_ONE, 0.02, "beta", "persistence"),
    )
    starts = ((0.05, 0.08, 0.95), (0.004, 0.02, 0.997), (0.7, 0.15, 0.15), (0.001, 0.002, 0.9995))

    @staticmethod
    @kernel(allocates=False)
    def step(x: Floats, variance: float, shock: float) -> float:
        return x[0] + x[1] * shock * shock + x[2] * (1.0 - x[1]) * variance

    @staticmethod
    @kernel(allocates=False)
    def forward(x: Floats, path: Path) -> float:
        return squares_forward(x[0], x[1], x[1], x[2] * (1.0 - x[1]), path)

    @staticmethod
    @kernel(allocates=False)
    def backward(x: Floats, path: Path, gradient: Floats) -> float:
        by_omega, by_rise, by_fall, by_beta = squares_backward(x[1], x[1], x[2] * (1.0 - x[1]), path)
        gradient[0] = by_omega
        gradient[1] = by_rise + by_fall - x[2] * by_beta
        gradient[2] = (1.0 - x[1]) * by_beta
        return 0.0

    def params(self, x: Floats, scale: float) -> dict[str, float]:
        return {"omega": x[0] * scale**2, "alpha": x[1], "beta": x[2] * (1.0 - x[1])}

    def persistence(self, x: Floats, distribution: Distribution) -> float:
        return x[1] + x[2] * (1.0 - x[1])

    def variance_line(self, x: Floats, distribution: Distribution) -> tuple[float, float]:
        return x[0], self.persistence(x, distribution)

    def quadratic(self, x: Floats) -> tuple[float, float, float, float, float]:
        omega, alpha, share = x[:3]
        return omega, alpha, alpha, 0.0, share * (1.0 - alpha)
