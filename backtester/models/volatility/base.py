"""What a volatility model provides."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from numba import boolean, float64, types

from backtester.ground.arrays import Floats
from backtester.models.distributions.base import Distribution
from backtester.models.univariate.coordinate import Coordinate

SCRATCH_ROWS = 4
# In units of the series' own variance.
LEAST_OMEGA, MOST_OMEGA = 1e-8, 20.0
ALMOST_ONE = 1.0 - 1e-6


class Path(NamedTuple):
    """The arrays of one pass over a series, with an entry for each day."""

    shocks: Floats
    """The returns less their mean, in units that give them a variance of about 1."""
    log_std: Floats
    inverse_std: Floats
    slopes: Floats
    """The derivative of the likelihood in each day's log(std). `backward` may overwrite it."""
    by_shock: Floats
    """The derivative of the likelihood in each shock. It is empty unless the mean is being estimated."""
    scratch: Floats
    """`SCRATCH_ROWS` rows, longer than the series, which survive from one call to the next."""
    fresh: bool
    """Whether the shocks have changed since the last call."""


_VECTOR = float64[::1]
_PATH = types.NamedTuple((*[_VECTOR] * 5, float64[:, ::1], boolean), Path)
STEP, FORWARD, BACKWARD = (_VECTOR, float64, float64), (_VECTOR, _PATH), (_VECTOR, _PATH, _VECTOR)


class Volatility(ABC):
    """A variance recursion. Its three static methods are kernels, in which `x` is a point of the search."""

    coordinates: ClassVar[tuple[Coordinate, ...]]
    starts: ClassVar[tuple[tuple[float, ...], ...]]
    """Points from which a wide search sets out, the most usual first."""
    static: ClassVar[bool] = False
    """Whether the variance ignores the latest shocks."""
    erratic: ClassVar[bool] = False
    """Whether one large shock can take the variance to almost nothing, or far beyond its own square."""
    steady_days: ClassVar[int] = 0
    """In a shorter window, its likelihood often has rival optima whose forecasts are far apart."""

    @staticmethod
    @abstractmethod
    def step(x: Floats, variance: float, shock: float) -> float:
        """The next day's variance."""

    @staticmethod
    @abstractmethod
    def forward(x: Floats, path: Path) -> float:
        """Fill `path.log_std` and `path.inverse_std`, and return the variance of the day after the last."""

    @staticmethod
    @abstractmethod
    def backward(x: Floats, path: Path, gradient: Floats) -> float:
        """After `forward`, carry `path.slopes` back through the recursion, and return 0.0.

        The derivatives in `x` are written to `gradient`. Those in the shocks are added to `path.by_shock`.
        """

    @abstractmethod
    def params(self, x: Floats, scale: float) -> dict[str, float]:
        """The parameters as the literature writes them, for shocks that are `scale` times as large."""

    @abstractmethod
    def persistence(self, x: Floats, distribution: Distribution) -> float:
        """The share of a rise in the recursion's state that is expected to be left a day later."""

    def variance_line(self, x: Floats, distribution: Distribution) -> tuple[float, float] | None:
        """(a, b) if the next day's variance has the mean a + b * today's. Otherwise that is simulated."""
        return None

    def quadratic(self, x: Floats) -> tuple[float, float, float, float, float] | None:
        """(omega, rise, fall, cross, beta), if `step` has this form, which is far quicker to simulate.

        variance' = omega + ((fall if z < 0 else rise) * z**2 + cross * z + beta) * variance
        """
        return None
