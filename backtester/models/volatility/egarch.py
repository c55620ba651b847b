"""EGARCH(1,1), after Nelson (1991)."""

import math

from backtester.ground.arrays import Floats
from backtester.models.compiled import inner, kernel
from backtester.models.distributions.base import Distribution
from backtester.models.univariate.coordinate import Coordinate
from backtester.models.vector_math import exp_in_range
from backtester.models.volatility.base import ALMOST_ONE, Path, Volatility
from backtester.models.volatility.linear import mean_square

_MEAN_SIZE = math.sqrt(2.0 / math.pi)
# The recursion feeds on its own errors and can run away, so log(std) is held within this of the series' own.
_REACH = 6.0


@inner(forceinline=True, fastmath={"contract"}, allocates=False)
def _next_log_std(x: Floats, log_std: float, inverse_std: float, shock: float) -> float:
    rest = 0.5 * (x[0] - x[1] * _MEAN_SIZE) + x[3] * log_std
    result = 0.5 * (x[1] * abs(shock) + x[2] * shock) * inverse_std + rest
    return min(max(result, -_REACH), _REACH)


class Egarch(Volatility):
    """log variance' = omega + alpha * (|z| - sqrt(2 / pi)) + gamma * z + beta * log variance.

    Here z is the standardised shock. A negative alpha is ruled out: it makes the filter unstable, which
    gives the likelihood narrow, spurious local optima. The day before the first has the mean variance and no
    news.
    """

    erratic = True
    steady_days = 500
    coordinates = (
        Coordinate(-5.0, 5.0, 0.02, "omega"),
        Coordinate(0.0, 3.0, 0.08, "alpha"),
        Coordinate(-2.0, 2.0, 0.05, "gamma"),
        Coordinate(0.0, ALMOST_ONE, 0.03, "beta"),
    )
    starts = (
        (0.0, 0.15, -0.07, 0.95),
        (0.0, 0.04, -0.01, 0.995),
        (0.0, 0.3, -0.1, 0.4),
        (0.0, 0.02, -0.1, 0.97),
    )

    @staticmethod
    @kernel(allocates=False)
    def step(x: Floats, variance: float, shock: float) -> float:
        return math.exp(2.0 * _next_log_std(x, 0.5 * math.log(variance), 1.0 / math.sqrt(variance), shock))

    @staticmethod
    @kernel(fastmath={"contract"}, allocates=False)
    def forward(x: Floats, path: Path) -> float:
        log_std = 0.5 * (x[0] + x[3] * math.log(mean_square(path.shocks)))
        for t in range(len(path.shocks)):
            inverse_std = exp_in_range(-log_std)
            path.log_std[t], path.inverse_std[t] = log_std, inverse_std
            log_std = _next_log_std(x, log_std, inverse_std, path.shocks[t])
        return math.exp(2.0 * log_std)

    @staticmethod
    @kernel(fastmath={"contract"}, allocates=False)
    def backward(x: Floats, path: Path, gradient: Floats) -> float:
        alpha, gamma, beta = x[1], x[2], x[3]
        shocks, by_shock, days = path.shocks, path.by_shock, len(path.shocks)
        later = by_omega = by_alpha = by_gamma = by_beta = 0.0
        for t in range(days - 1, -1, -1):
            z = shocks[t] * path.inverse_std[t]
            by_z = 0.5 * (math.copysign(alpha, z) + gamma)
            by_omega += later
            by_alpha += later * (abs(z) - _MEAN_SIZE)
            by_gamma += later * z
            by_beta += later * path.log_std[t]
            if len(by_shock):
                by_shock[t] += later * by_z * path.inverse_std[t]
            later = 0.0 if abs(path.log_std[t]) == _REACH else later * (beta - by_z * z) + path.slopes[t]
        first = mean_square(shocks)
        for t in range(len(by_shock)):
            by_shock[t] += later * beta / (days * first) * shocks[t]
        gradient[0] = 0.5 * (by_omega + later)
        gradient[1] = 0.5 * by_alpha
        gradient[2] = 0.5 * by_gamma
        gradient[3] = by_beta + 0.5 * later * math.log(first)
        return 0.0

    def params(self, x: Floats, scale: float) -> dict[str, float]:
        omega = x[0] + 2.0 * (1.0 - x[3]) * math.log(scale)
        return {"omega": omega, "alpha": x[1], "gamma": x[2], "beta": x[3]}

    def persistence(self, x: Floats, distribution: Distribution) -> float:
        return x[3]
