"""Orders in whole lots, and none too small to be worth sending."""

from typing import NamedTuple

import numpy as np

from backtester.ground.arrays import Floats

# So that 2.9999999999999996 lots are 3.
_SLACK = 1e-9


class Lots(NamedTuple):
    size: Floats
    """Each asset's lot, or 0 if any fraction can be traded."""
    min_order: float
    dividends: Floats | None = None
    """If any were paid since the last bar: the shares that reinvesting them all would make of one."""

    def rounded(self, units: Floats, prices: Floats) -> Floats:
        """Toward no trade."""
        count = np.floor(np.abs(units) / np.where(self.size > 0, self.size, 1.0) * (1 + 1e-14) + _SLACK)
        units = np.where(self.size > 0, np.sign(units) * count * self.size, units)
        return np.where(np.abs(units * prices) >= self.min_order * (1 - _SLACK), units, 0.0) + 0.0

    def not_reinvested(self, units: Floats, prices: Floats) -> Floats:
        """The part of these adjusted units that stands for dividends which buy less than a lot."""
        assert self.dividends is not None
        reinvested = units - units / self.dividends
        return reinvested - self.rounded(reinvested, prices)
