"""What a trade costs: the one formula of the ledger and the optimiser."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from backtester.ground.arrays import Floats


@dataclass(frozen=True, slots=True)
class Costs:
    """Trades of `z` shares of wealth cost `sum(spread * |z| + impact * |z| ** 1.5)` of wealth.

    Parameters
    ----------
    spread : array
        Each asset's proportional cost, as a fraction of the money traded.
    impact : array or None, default None
        Each asset's coefficient of market impact at today's wealth, or None if there is no impact.

    Examples
    --------
    >>> costs = Costs(spread=np.array([0.001, 0.001]), impact=np.array([0.02, 0.0]))
    >>> round(costs.of(np.array([0.25, -0.25])), 6)
    0.003
    """

    spread: Floats
    impact: Floats | None = None

    def of(self, trades: Floats) -> Any:
        """The cost of these changes of exposure, as a share of wealth. Rows of trades give an array."""
        return sum(self.split(trades))

    def split(self, trades: Floats) -> tuple[Any, Any]:
        """The part of that cost which is spread, and the part which is impact."""
        size = np.abs(trades)
        spread, impact = size @ self.spread, 0.0 if self.impact is None else size**1.5 @ self.impact
        return (spread, impact) if size.ndim > 1 else (float(spread), float(impact))
