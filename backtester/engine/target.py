"""What a policy wants an account to hold."""

from dataclasses import dataclass

import numpy as np

from backtester.engine.balance import DUST, Balance
from backtester.engine.fills import Reason
from backtester.ground.arrays import Bools, Floats
from backtester.models.forecast import RiskForecast


@dataclass(slots=True)
class Target:
    """Hold `weights * (1 + borrow) * wealth`. It is a value: nothing writes to it or to its arrays."""

    weights: Floats
    borrow: float
    forecast: RiskForecast | None = None
    stays: Bools | None = None
    """Holdings that it leaves alone. Its weights are then shares of the rest of the wealth."""
    reason: Reason = Reason.RULE

    def weights_of_all(self, balance: Balance) -> Floats:
        """Its weights as shares of all the wealth."""
        if self.stays is None:
            return self.weights
        exposure = balance.holdings / balance.wealth
        rest = max(1.0 - exposure[self.stays].sum(), 0.0)
        return np.where(self.stays, exposure / (1.0 + self.borrow or 1.0), self.weights * rest)

    def holdings(self, balance: Balance, priced: Bools) -> Floats:
        """What it will leave, in money and before costs, if only the `priced` assets can be traded.

        They give way to whatever the others hold beyond their own weights.
        """
        if self.stays is not None:
            priced = priced & ~self.stays
        frozen = np.where(priced, 0.0, balance.holdings)
        base = balance.wealth if self.stays is None else balance.wealth - frozen.sum()
        if base <= 0.0:
            return balance.holdings
        asked = self.weights * (1.0 + self.borrow) * base
        wanted = np.where(priced, asked, 0.0)
        excess = -long_changes(frozen, asked)[~priced].sum()
        if self.stays is None and excess > DUST * base and wanted.sum() > 0.0:
            wanted *= max(1.0 - excess / wanted.sum(), 0.0)
        return wanted + frozen


def long_changes(holdings: Floats, wanted: Floats) -> Floats:
    """The trades that lead to what is wanted, without any new short: no purchase waits for its proceeds."""
    return np.maximum(wanted, np.minimum(holdings, 0.0)) - holdings
