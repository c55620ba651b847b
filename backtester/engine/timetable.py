"""On which bars a strategy decides."""

from backtester.engine.strategy import Strategy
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
        self._bars += 1
        due, self._now = due or self._now, False
        if view._awaited is not None and (due or self._history.tradable[view._awaited].any()):
            view._awaited, due = None, True
        return due
