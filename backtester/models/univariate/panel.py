"""The series that are fitted together, and the weights of their days."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from backtester.ground.arrays import Floats, Ints

# A search leaves out the days whose weight is below this, apart from some to run the recursion in.
NEGLIGIBLE_WEIGHT, BURN_IN = 1e-9, 500


@functools.lru_cache(maxsize=16)
def _powers(decay: float, count: int) -> Floats:
    # The floor keeps subnormal numbers, which are slow, out of the kernels.
    return np.maximum(decay ** np.arange(count - 1.0, -1.0, -1.0), 1e-200)


def weights_of(decay: float, days: int) -> Floats:
    """decay ** age, oldest first. Nothing may write to the array, which is shared."""
    count = 1 << days.bit_length()
    return _powers(decay, count)[count - days :]


@dataclass(frozen=True, eq=False)
class Panel:
    """Each series is an asset's returns or, given `portfolios`, their weighted sum."""

    returns: Floats
    """Assets by days, in C order."""
    decay: float = 1.0
    window: int | None = None
    """The length at which the window, and so the sample mean, starts to roll."""
    portfolios: Floats | None = None
    """Series by assets."""

    def __len__(self) -> int:
        return len(self.returns if self.portfolios is None else self.portfolios)

    @property
    def days(self) -> int:
        return self.returns.shape[1]

    @property
    def weights(self) -> Floats:
        """Of the latest days: those that a search reads."""
        days = self.days
        if self.decay < 1.0:
            days = min(days, BURN_IN + int(math.log(NEGLIGIBLE_WEIGHT) / math.log(self.decay)))
        return weights_of(self.decay, days)

    def series(self, rows: slice | Ints) -> Floats:
        return self.returns[rows] if self.portfolios is None else np.dot(self.portfolios[rows], self.returns)

    def combine(self, returns: Floats) -> Floats:
        """From days by assets to days by series."""
        return (
            np.array(returns, dtype=float, order="C")
            if self.portfolios is None
            else returns @ self.portfolios.T
        )
