"""On which bars a strategy decides, and whether a decision is worth a trade."""

import datetime
from dataclasses import replace
from itertools import compress

import numpy as np

from backtester.engine.balance import Balance
from backtester.engine.policy.strategy import Strategy, timing_of
from backtester.engine.policy.timing import RebalanceDates, Timing
from backtester.engine.target import Target
from backtester.ground.arrays import Bools
from backtester.models.history import History

# These show which days of the week a market works.
RECENT_BARS = 21


class Timetable:
    """A strategy's own bars are those on which an asset that it can hold has a price. No other counts."""

    def __init__(self, strategy: Strategy, history: History, may_hold: Bools | None) -> None:
        self._strategy = strategy
        self._history = history
        self.assets = may_hold if may_hold is not None and may_hold.any() else None
        """The assets whose days count, or None for all."""
        timing = timing_of(strategy) or Timing()
        self._dates = timing.rebalance and RebalanceDates(
            timing.rebalance, timing.rebalance_calendar, self._recent_bars
        )
        self.band = timing.band
        self._borrow = 0.0
        """What the rule asked for in the last decision that was let through."""
        self._bars = 0

    def idle(self) -> bool:
        """Whether today is not one of the strategy's bars."""
        return self.assets is not None and not self._history.tradable[self.assets].any()

    def _recent_bars(self) -> list[datetime.date]:
        history = self._history
        priced = history.priced[-RECENT_BARS:, : len(history.assets)]
        own = (priced if self.assets is None else priced[:, self.assets]).any(axis=1)
        return list(compress(history.dates[-RECENT_BARS:], np.ravel(own)))

    def due(self, invested: bool) -> bool:
        """Count one of the strategy's bars, and say whether it decides on it."""
        every = self._strategy.rebalance_every
        due = self._bars % every == 0 if every else not invested
        self._bars += 1
        return self._dates.due(self._history.date) if self._dates else due

    def within_band(self, target: Target, balance: Balance, coming: Target | None, sized: bool) -> bool:
        """Whether every exposure is near enough to its target, once the open orders are filled.

        A `sized` account's borrowing is not the rule's, so its target is taken at the leverage that it has.
        """
        asked, wealth, listed = target.borrow, balance.wealth, self._history.listed
        holdings = coming.holdings(balance, listed) if coming else balance.holdings
        if wealth > 0.0 and holdings.any():
            if sized and self._borrow > -1.0:
                leverage = 1.0 + (coming.borrow if coming else balance.loan / wealth)
                target = replace(target, borrow=leverage * (1.0 + asked) / (1.0 + self._borrow) - 1.0)
            if np.abs(target.holdings(balance, listed) - holdings).max() <= (self.band or 0.0) * wealth:
                return True
        self._borrow = asked
        return False
