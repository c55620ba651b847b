"""GARCH and GJR with regressors: each adds `delta * today's value` to tomorrow's variance (Engle, 2002).

The regressors, each over its mean, are the rows of `path.scratch` from `SCRATCH_ROWS` on. Their deltas are
the last coordinates. `step` and the other methods are those of the plain model, and leave them out.
"""

from collections.abc import Sequence

import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.compiled import SUMS, inner, kernel
from backtester.models.univariate.coordinate import Coordinate
from backtester.models.volatility.base import ALMOST_ONE, MOST_OMEGA, SCRATCH_ROWS, Path, Volatility
from backtester.models.volatility.garch import Garch
from backtester.models.volatility.gjr import Gjr, news_weights
from backtester.models.volatility.linear import from_news, squares_news

_garch_backward = inner(allocates=False)(Garch.backward.py_func)  # type: ignore[attr-defined]
_gjr_backward = inner(allocates=False)(Gjr.backward.py_func)  # type: ignore[attr-defined]


@inner(fastmath=SUMS, allocates=False)
def _forward(omega: float, rise: float, fall: float, beta: float, deltas: Floats, path: Path) -> float:
    """The day before the first has each regressor's mean."""
    squares_news(omega, rise, fall, beta, path)
    news = path.scratch[0]
    for k in range(len(deltas)):
        values = path.scratch[SCRATCH_ROWS + k]
        news[0] += deltas[k]
        for t in range(len(path.shocks)):
            news[t + 1] += deltas[k] * values[t]
    return from_news(beta, path)


@inner(fastmath=SUMS, allocates=False)
def _by_deltas(path: Path, gradient: Floats) -> float:
    """The plain model's pass has left the derivative in each day's news in `path.slopes`."""
    for k in range(len(gradient)):
        values, total = path.scratch[SCRATCH_ROWS + k], path.slopes[0]
        for t in range(len(path.shocks) - 1):
            total += path.slopes[t + 1] * values[t]
        gradient[k] = total
    return 0.0


class Regressed(Volatility):
    def __init__(self, names: Sequence[str]) -> None:
        deltas = (Coordinate(0.0, MOST_OMEGA, 0.03, f"delta_{name}") for name in names)
        # A regressor that says much leaves little to the shocks, and shortens the memory.
        telling = (0.03, *[0.03] * (len(self.coordinates) - 2), 0.7, *[0.25 / len(names)] * len(names))
        others = ((*start, *[0.001] * len(names)) for start in self.starts[:2])
        self.coordinates = (*self.coordinates, *deltas)  # type: ignore[misc]
        self.starts = (telling, *others)  # type: ignore[misc]

    def plain(self, x: Floats, omega: float, alpha: float, beta: float) -> Floats:
        """The plain model's point, with these added to the parameters of `x`. It stays stationary."""
        raise NotImplementedError


class RegressedGarch(Regressed, Garch):
    @staticmethod
    @kernel(allocates=False)
    def forward(x: Floats, path: Path) -> float:
        return _forward(x[0], x[1], x[1], x[2] * (1.0 - x[1]), x[3:], path)

    @staticmethod
    @kernel(allocates=False)
    def backward(x: Floats, path: Path, gradient: Floats) -> float:
        _garch_backward(x, path, gradient)
        return _by_deltas(path, gradient[3:])

    def plain(self, x: Floats, omega: float, alpha: float, beta: float) -> Floats:
        own = self.params(x, 1.0)
        alpha = min(own["alpha"] + alpha, ALMOST_ONE)
        return np.array([x[0] + omega, alpha, min((own["beta"] + beta) / (1.0 - alpha), ALMOST_ONE)])


class RegressedGjr(Regressed, Gjr):
    @staticmethod
    @kernel(allocates=False)
    def forward(x: Floats, path: Path) -> float:
        rise, fall, beta = news_weights(x)
        return _forward(x[0], rise, fall, beta, x[4:], path)

    @staticmethod
    @kernel(allocates=False)
    def backward(x: Floats, path: Path, gradient: Floats) -> float:
        _gjr_backward(x, path, gradient)
        return _by_deltas(path, gradient[4:])

    def plain(self, x: Floats, omega: float, alpha: float, beta: float) -> Floats:
        own = self.params(x, 1.0)
        rise = min(0.5 * (own["alpha"] + alpha), ALMOST_ONE)
        fall = min(0.5 * (own["alpha"] + own["gamma"] + alpha) / (1.0 - rise), ALMOST_ONE)
        memory = (own["beta"] + beta) / ((1.0 - rise) * (1.0 - fall))
        return np.array([x[0] + omega, rise, fall, min(memory, ALMOST_ONE)])
