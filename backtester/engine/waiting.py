"""The part of an order that could not be filled, because its market was shut or its asset not yet listed."""

import numpy as np

from backtester.engine.ledger import DUST, Ledger, long_changes
from backtester.engine.orders import Order
from backtester.ground.arrays import Bools, Floats


class Waiting:
    """What is left of an order after a fill. Each trade is made at its asset's next price.

    A purchase keeps its sum of money, and a sale its share of the units. Purchases never leave less cash than
    the order asked for, so those that a waiting sale has to pay for wait with it.
    """

    def __init__(self, order: Order, ledger: Ledger, targets: Floats, unpriced: Bools) -> None:
        """`targets` are the holdings that the whole order asks for, and `unpriced` the assets that wait."""
        self.order = order
        self.unpriced = unpriced
        self._ledger, self._targets, self._held = ledger, targets, ledger.holdings.copy()
        self.cash = ledger.wealth - targets.sum()
        """The cash that the order asks for."""
        self._unfunded = ~unpriced & (targets != 0.0) & (self._sales_to_come(targets) > 0.0)
        if order.stays is not None:
            self._unfunded &= ~order.stays

    def trades(self, priced: Bools, listed: Bools) -> tuple[Floats, Bools] | None:
        """The holdings wanted now and the assets to trade, or None if no awaited market has opened."""
        holdings = self._ledger.holdings
        ended = self.unpriced & (priced | (~listed & (self._held != 0.0)))
        if not ended.any():
            return None
        trading = (ended | self._unfunded) & priced
        self.unpriced = (self.unpriced & ~ended) | (self._unfunded & ~priced & listed)
        kept = np.divide(self._targets, self._held, out=np.zeros(len(priced)), where=self._held != 0.0)
        targets = self._targets + kept.clip(0.0, 1.0) * (holdings - self._held)
        changes = targets - holdings
        purchases = np.where(trading, np.maximum(targets - np.maximum(holdings, 0.0), 0.0), 0.0)
        reserved = changes[self.unpriced].sum() + (to_come := self._sales_to_come(targets))
        lacking = changes[trading].sum() + reserved - (self._ledger.cash - self.cash)
        cut = min(lacking / purchases.sum(), 1.0) if lacking > 0.0 and purchases.any() else 0.0
        wanted = targets - cut * purchases
        self._unfunded = (purchases > 0.0) & (cut > 0.0) & (to_come > 0.0)
        self._targets[trading], self._held[trading] = targets[trading], wanted[trading]
        return np.where(trading, wanted, 0.0), trading

    def _sales_to_come(self, targets: Floats) -> float:
        """The money that the waiting sales will bring beyond what the waiting purchases need."""
        money = -float(long_changes(self._ledger.holdings, targets)[self.unpriced].sum())
        return money if money > DUST * self._ledger.wealth else 0.0
