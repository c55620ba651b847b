"""RiskMetrics' exponentially weighted variance (J.P. Morgan, 1996)."""

from backtester.ground.arrays import Floats
from backtester.models.compiled import kernel
from backtester.models.distributions.base import Distribution
from backtester.models.volatility.base import LEAST_OMEGA, Path, Volatility
from backtester.models.volatility.linear import squares_backward, squares_forward

SMOOTHING = 0.94
# Keeps the variance positive through any number of zero shocks.
_FLOOR = LEAST_OMEGA**2


class Ewma(Volatility):
    """variance' = 0.06 * shock**2 + 0.94 * variance. Nothing is estimated."""

    coordinates = ()
    starts = ((),)

    @staticmethod
    @kernel(allocates=False)
    def step(x: Floats, variance: float, shock: float) -> float:
        return _FLOOR + (1.0 - SMOOTHING) * shock * shock + SMOOTHING * variance

    @staticmethod
    @kernel(allocates=False)
    def forward(x: Floats, path: Path) -> float:
        return squares_forward(_FLOOR, 1.0 - SMOOTHING, 1.0 - SMOOTHING, SMOOTHING, path)

    @staticmethod
    @kernel(allocates=False)
    def backward(x: Floats, path: Path, gradient: Floats) -> float:
        if len(path.by_shock):
            squares_backward(1.0 - SMOOTHING, 1.0 - SMOOTHING, SMOOTHING, path)
        return 0.0

    def params(self, x: Floats, scale: float) -> dict[str, float]:
        return {"smoothing": SMOOTHING}

    def persistence(self, x: Floats, distribution: Distribution) -> float:
        return 1.0

    def variance_line(self, x: Floats, distribution: Distribution) -> tuple[float, float]:
        return 0.0, 1.0

    def quadratic(self, x: Floats) -> tuple[float, float, float, float, float]:
        return _FLOOR, 1.0 - SMOOTHING, 1.0 - SMOOTHING, 0.0, SMOOTHING
