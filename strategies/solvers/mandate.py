"""What one decision must respect and weigh, besides its goal and its bounds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.forecast import Portfolios
from strategies.solvers.goals import Goal
from strategies.solvers.terms import Limit, TradingCost


@dataclass(frozen=True, eq=False)
class Mandate:
    limits: tuple[Limit, ...] = ()
    cost: TradingCost | None = None
    means: Floats | None = None
    """The user's expected returns. They replace the model's in the goal, and not in the risk."""
    short_fee: float = 0.0
    """It is taken off the mean and added to the risk, so it suits VaR and ES only."""

    def allows(self, weights: Floats) -> Any:
        """For one portfolio, or one in each row."""
        return np.all([limit.allows(weights) for limit in self.limits], axis=0)

    def figures(self, goal: Goal, weights: Floats, portfolios: Portfolios) -> tuple[Floats, Floats]:
        """The mean and the risk of each row, before the fee on shorts and the cost."""
        mean = portfolios.mean if self.means is None else weights @ self.means
        return goal.rewards(weights, mean), portfolios.risk(goal.measure, goal.confidence)

    def net(self, goal: Goal, weights: Floats, portfolios: Portfolios) -> tuple[Floats, Floats]:
        """The same after both: what the goal judges."""
        mean, risk = self.figures(goal, weights, portfolios)
        if self.short_fee:
            fees = self.short_fee * np.minimum(weights, 0.0).sum(axis=1)
            mean, risk = mean + fees, risk - fees
        return (mean, risk) if self.cost is None else goal.net(mean, risk, self.cost.value(weights))


NO_MANDATE = Mandate()
