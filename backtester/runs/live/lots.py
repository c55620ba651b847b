"""Orders in whole lots, and none too small to be worth sending."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from backtester.engine.by_asset import by_asset
from backtester.engine.orders import Order
from backtester.engine.trading import Trader
from backtester.ground.arrays import Floats
from backtester.runs.scenario.entries import within
from backtester.runs.scenario.loading import LiveSettings

# So that 2.9999999999999996 lots are 3.
_SLACK = 1e-9


class Lots(NamedTuple):
    size: Floats
    """Each asset's lot in the account's own units, or 0 if any fraction can be traded."""
    min_order: float

    def rounded(self, units: Floats, prices: Floats) -> Floats:
        """Toward no trade."""
        count = np.floor(np.abs(units) / np.where(self.size > 0, self.size, 1.0) * (1 + 1e-14) + _SLACK)
        units = np.where(self.size > 0, np.sign(units) * count * self.size, units)
        return np.where(np.abs(units * prices) >= self.min_order * (1 - _SLACK), units, 0.0) + 0.0


def lots_of(live: LiveSettings, assets: Sequence[str], scale: Floats) -> Lots | None:
    """`lot_size` is in the source's present units, of which `scale` make one of the account's."""
    if not live.lot_size and not live.min_order:
        return None
    with within("[live]"):
        return Lots(by_asset("lot_size", live.lot_size or 0.0, assets) / scale[: len(assets)], live.min_order)


class LotTrader(Trader):
    """With `lots`, the books make the very trades that the owner is told to make."""

    lots: Lots | None = None
    due: Floats | None = None
    """The units that are still to be traded of an order that was left for a later bar."""

    def fill(self, order: Order | None, prices: Floats, traded: Floats) -> None:
        ledger, wealth = self._ledger, self._ledger.wealth
        if self.lots is None or wealth <= 0.0:
            super().fill(order, prices, traded)
            return
        if self.due is None:
            books, totals, held = (
                ledger.books(),
                (self.cost, self.turnover, ledger.impact_paid),
                ledger.units.copy(),
            )
            super().fill(order, prices, np.zeros(len(prices)))  # a trial, to see what the order asks for
            units, loan = self.lots.rounded(ledger.units - held, prices), ledger.loan
            ledger.restore(books)
            self.cost, self.turnover, ledger.impact_paid = totals
        else:
            units, self.waiting = np.where(prices > 0, self.due, 0.0), None
            self.due = np.where(self._history.listed, self.due - units, 0.0)
            loan = ledger.loan if order is None else order.borrow * wealth
            self.last_order = self._history.day
        cost, volume = ledger.trade_units(units, prices, traded)
        ledger.loan = loan
        self.cost += cost
        self.turnover += volume / wealth
