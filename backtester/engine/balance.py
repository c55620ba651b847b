"""What an account holds at one moment, as the books hand it to the other stages."""

from dataclasses import dataclass

import numpy as np

from backtester.ground.arrays import Floats

# A trade or a cash balance below this share of wealth is rounding error.
DUST = 1e-13


@dataclass(slots=True)
class Balance:
    """A value: nothing writes to it or to its arrays. It is not frozen only because that is slow to make."""

    cash: float
    loan: float
    """The money behind the last decision's `borrow`, with its interest. It is part of `cash`."""
    wealth: float
    units: Floats
    """Adjusted as the prices are, so that no split or dividend changes them."""
    holdings: Floats
    """Each position's value at the last price seen."""

    @classmethod
    def of_cash(cls, cash: float, assets: int) -> "Balance":
        return cls(cash, 0.0, cash, np.zeros(assets), np.zeros(assets))

    @classmethod
    def unpacked(cls, packed: Floats) -> "Balance":
        cash, loan, wealth = packed[:3].tolist()
        units, holdings = packed[3:].reshape(2, -1).copy()
        return cls(cash, loan, wealth, units, holdings)

    def packed(self) -> Floats:
        """As a journal stores it: cash, loan and wealth, then the units, then the holdings."""
        return np.concatenate([[self.cash, self.loan, self.wealth], self.units, self.holdings])

    @property
    def portfolio(self) -> float:
        """The value of the risky portfolio, of which `weights` are fractions."""
        value = self.wealth + self.loan
        return value if value > DUST * self.wealth else float(np.abs(self.holdings).sum())
