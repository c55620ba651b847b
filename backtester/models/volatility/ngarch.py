"""Nonlinear asymmetric GARCH(1,1), after Engle and Ng (1993)."""

import math

from backtester.ground.arrays import Floats
from backtester.models.compiled import inner, kernel
from backtester.models.distributions.base import Distribution
from backtester.models.univariate.coordinate import Coordinate
from backtester.models.volatility.base import ALMOST_ONE, LEAST_OMEGA, MOST_OMEGA, Path, Volatility
from backtester.models.volatility.linear import from_variances, mean_square


@inner(allocates=False)
def _unpack(x: Floats) -> tuple[float, float, float, float]:
    return x[0], x[1] / (1.0 + x[2] * x[2]), x[2], x[3] * (1.0 - x[1])


class Ngarch(Volatility):
    """variance' = omega + alpha * (shock - theta * std)**2 + beta * variance.

    The coordinates are omega, a = alpha * (1 + theta**2), theta and beta / (1 - a), so that the persistence
    a + beta stays below 1. The first day's variance is the one expected after a day of mean variance.
    """

    erratic = True
    coordinates = (
        Coordinate(LEAST_OMEGA, MOST_OMEGA, 0.02, "omega"),
        Coordinate(0.0, ALMOST_ONE, 0.06, "alpha", "persistence"),
        Coordinate(-10.0, 10.0, 0.6, "theta"),
        Coordinate(0.0, ALMOST_ONE, 0.02, "beta", "persistence"),
    )
    starts = (
        (0.05, 0.12, 0.7, 0.95),
        (0.004, 0.02, 0.0, 0.997),
        (0.7, 0.15, 0.3, 0.15),
        (0.02, 0.5, 4.0, 0.96),
        (0.01, 0.05, -2.0, 0.99),
    )

    @staticmethod
    @kernel(allocates=False)
    def step(x: Floats, variance: float, shock: float) -> float:
        omega, alpha, theta, beta = _unpack(x)
        return omega + alpha * (shock - theta * math.sqrt(variance)) ** 2 + beta * variance

    @staticmethod
    @kernel(fastmath={"contract"}, allocates=False)
    def forward(x: Floats, path: Path) -> float:
        omega, alpha, theta, beta = _unpack(x)
        shocks, variances = path.shocks, path.scratch[0]
        persistence = x[1] + beta
        variance = omega + persistence * mean_square(shocks)
        # With the square multiplied out, only one product waits for the root.
        kept, cross = beta + alpha * theta * theta, -2.0 * alpha * theta
        for t in range(len(shocks)):
            variances[t] = variance
            rest = omega + alpha * shocks[t] * shocks[t] + kept * variance
            variance = cross * shocks[t] * math.sqrt(variance) + rest
        from_variances(variances, path.log_std, path.inverse_std)
        return variance

    @staticmethod
    @kernel(fastmath={"contract"}, allocates=False)
    def backward(x: Floats, path: Path, gradient: Floats) -> float:
        _, alpha, theta, beta = _unpack(x)
        shocks, variances, by_shock = path.shocks, path.scratch[0], path.by_shock
        days = len(shocks)
        later = by_omega = by_alpha = by_theta = by_beta = 0.0
        for t in range(days - 1, -1, -1):
            inverse = path.inverse_std[t]
            std = variances[t] * inverse
            news = shocks[t] - theta * std
            by_omega += later
            by_alpha += later * news * news
            by_theta -= later * 2.0 * alpha * news * std
            by_beta += later * variances[t]
            if len(by_shock):
                by_shock[t] += later * 2.0 * alpha * news
            later = later * (beta - alpha * theta * news * inverse) + 0.5 * path.slopes[t] * inverse * inverse
        for t in range(len(by_shock)):
            by_shock[t] += later * (x[1] + beta) * 2.0 / days * shocks[t]
        through_first, stretch = later * mean_square(shocks), 1.0 + theta * theta
        gradient[0] = by_omega + later
        gradient[1] = by_alpha / stretch + through_first - x[3] * (by_beta + through_first)
        gradient[2] = by_theta - by_alpha * 2.0 * alpha * theta / stretch
        gradient[3] = (1.0 - x[1]) * (by_beta + through_first)
        return 0.0

    def params(self, x: Floats, scale: float) -> dict[str, float]:
        omega, alpha, theta, beta = _unpack.py_func(x)  # type: ignore[attr-defined]
        return {"omega": omega * scale**2, "alpha": alpha, "theta": theta, "beta": beta}

    def persistence(self, x: Floats, distribution: Distribution) -> float:
        return x[1] + x[3] * (1.0 - x[1])

    def variance_line(self, x: Floats, distribution: Distribution) -> tuple[float, float]:
        return x[0], self.persistence(x, distribution)

    def quadratic(self, x: Floats) -> tuple[float, float, float, float, float]:
        omega, alpha, theta, beta = _unpack.py_func(x)  # type: ignore[attr-defined]
        return omega, alpha, alpha, -2.0 * alpha * theta, beta + alpha * theta**2
