"""On which bars a strategy decides, and whether a decision is worth a trade."""

import numpy as np

from backtester.engine.ledger import Ledger
from backtester.engine.orders import Order
from backtester.engine.strategy import Strategy
from backtester.engine.timing import RebalanceDates, Timing
from backtester.engine.trading import Trader
from backtester.engine.view import View
from backtester.models.history import History


class Timetable:
    """A strategy's own bars are those on which an asset that it can hold has a price. No other counts."""

    def __init__(self, strategy: Strategy, history: History, view: View) -> None:
        self._strategy, self._history, self._view = strategy, history, view
        may_hold = strategy._may_hold
        self.assets = may_hold if may_hold is not None and may_hold.any() else None
        """The assets whose days count, or None for all."""
        self.invested = False
        """Whether the strategy has given an order yet."""
        timing = strategy._engine_timing or Timing()
        self._dates = timing.rebalance and RebalanceDates(timing.rebalance, timing.rebalance_calendar)
        self.band = timing.band
        self._borrow = 0.0
        """What the rule asked for in the last decision that was let through."""
        self._bars = 0
        self._now = False

    def idle(self) -> bool:
        """Whether today is not one of the strategy's bars."""
        return self.assets is not None and not self._history.tradable[self.assets].any()

    def decide_now(self) -> None:
        """Have a strategy that rebalances decide today, whatever its dates."""
        self._now = self._strategy.rebalance_every != 0

    def due(self) -> bool:
        """Count one of the strategy's bars, and say whether it decides on it."""
        every, view = self._strategy.rebalance_every, self._view
        due = self._bars % every == 0 if every else not self.invested
        if self._dates:
            due = self._dates.due(self._history.date)
        self._bars += 1
        due, self._now = due or self._now, False
        if view._awaited is not None and (due or self._history.tradable[view._awaited].any()):
            view._awaited, due = None, True
        return due

    def within_band(self, order: Order, ledger: Ledger, trader: Trader, sized: bool) -> bool:
        """Whether every exposure is near enough to its target, once the orders under way are filled.

        A `sized` account's borrowing is not the rule's, so its target is taken at the leverage that it has.
        """
        asked, wealth = order.borrow, ledger.wealth
        if self.invested and wealth > 0.0:
            coming = trader.pending or (trader.waiting and trader.waiting.order)
            holdings = trader.after(coming) if coming else ledger.holdings
            if sized and self._borrow > -1.0:
                leverage = 1.0 + (coming.borrow if coming else ledger.loan / wealth)
                order = order._replace(borrow=leverage * (1.0 + asked) / (1.0 + self._borrow) - 1.0)
            if holdings.any() and np.abs(trader.after(order) - holdings).max() <= (self.band or 0.0) * wealth:
                return True
        self._borrow = asked
        return False
