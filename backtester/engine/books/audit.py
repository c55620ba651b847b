"""Check every bar's books against its prices and fills, with none of the ledger's own sums."""

from collections.abc import Sequence

import numpy as np

from backtester.engine.balance import Balance
from backtester.engine.fills import PRICE, UNITS, Fills, Reason
from backtester.ground.arrays import Floats
from backtester.ground.errors import BacktesterError
from backtester.models.compiled import kernel

# A difference below this share of the day's sums is rounding error.
TOLERANCE = 1e-10


class AuditError(BacktesterError):
    """The books do not add up, which is a fault of the engine and never of a rule."""


class Audit:
    """It keeps its own units, prices and wealth, from an opening balance that it takes on trust."""

    def __init__(self, opening: Balance, assets: Sequence[str]) -> None:
        self._assets = assets
        self._wealth = opening.wealth
        self._own = np.zeros((2, len(assets)))
        self._own[UNITS] = opening.units
        np.divide(opening.holdings, opening.units, out=self._own[PRICE], where=opening.units != 0.0)
        self._no_fills = (Fills.free(np.zeros(len(assets)), self._own[PRICE], Reason.RULE),)

    def check(self, close: Floats, fills: Sequence[Fills], income: float, balance: Balance) -> None:
        """`income` is the bar's interest and payments, less its costs, as the records will give them."""
        wealth = self._wealth + income
        for each in fills or self._no_fills:
            gain, value, gross, astray = _follow(
                self._own, each.table, close, balance.units, balance.holdings
            )
            wealth += gain
        errors = astray + abs(balance.wealth - wealth) + abs(balance.cash + value - wealth)
        if not errors <= TOLERANCE * (gross + abs(income) + abs(self._wealth)):
            raise AuditError(
                f"The audit failed: {self._mismatch(balance, wealth, value, errors)}. "
                "This is a fault in the backtester, and not in the strategy. Please report it."
            )
        self._wealth = balance.wealth

    def _mismatch(self, balance: Balance, wealth: float, value: float, errors: float) -> str:
        units, prices = self._own
        name = self._assets
        off = np.nan_to_num(np.abs(balance.units - units), nan=np.inf)
        if off.any():
            asset = int(off.argmax())
            return (
                f"the books hold {balance.units[asset]:,.10g} units of {name[asset]}, "
                f"and its fills add up to {units[asset]:,.10g}"
            )
        off = np.nan_to_num(np.abs(balance.holdings - units * prices), nan=np.inf)
        if off.sum() > errors / 4:
            asset = int(off.argmax())
            worth = units[asset] * prices[asset]
            return f"the books value {name[asset]} at {balance.holdings[asset]:,.10g}, and not {worth:,.10g}"
        found = balance.cash + value
        if abs(found - wealth) < abs(balance.wealth - wealth):
            found = balance.wealth
        return (
            f"the books are worth {found:,.10g}, which is {found - wealth:+,.6g} from what prices, "
            "interest, deposits and costs explain"
        )


@kernel(allocates=False)
def _follow(
    own: Floats, fills: Floats, close: Floats, units: Floats, holdings: Floats
) -> tuple[float, float, float, float]:
    """Bring `own` to the close and through the fills.

    Return what that gained, the net and the gross value, and how far the books' units and holdings are off.
    """
    gain = value = gross = astray = 0.0
    for asset in range(len(units)):
        price = close[asset]
        if np.isnan(price):
            # What is adopted while its market is shut has no price here but that of its fill.
            price = own[PRICE, asset] if own[UNITS, asset] != 0.0 else fills[PRICE, asset]
        gain += own[UNITS, asset] * (price - own[PRICE, asset])
        gain += fills[UNITS, asset] * (price - fills[PRICE, asset])
        own[UNITS, asset] += fills[UNITS, asset]
        own[PRICE, asset] = price
        worth = own[UNITS, asset] * price
        value += worth
        gross += abs(worth) + abs(fills[UNITS, asset] * price)
        astray += abs(holdings[asset] - worth) + (0.0 if units[asset] == own[UNITS, asset] else np.inf)
    return gain, value, gross, astray
