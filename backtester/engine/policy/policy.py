"""A rule with its timing, band, sizing and view. On each of its bars it gives a target, or none."""

import datetime
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from backtester.engine.balance import Balance
from backtester.engine.books.interest import Rates
from backtester.engine.costs import Costs
from backtester.engine.events import EventLog
from backtester.engine.policy.decisions import read_decision
from backtester.engine.policy.sizer import Sizer
from backtester.engine.policy.strategy import Strategy, sizing_of
from backtester.engine.policy.timetable import Timetable
from backtester.engine.policy.tradable import TradableConvention
from backtester.engine.policy.view import Standing, View
from backtester.engine.scoring.outlook import Outlook
from backtester.engine.target import Target
from backtester.ground.arrays import Floats
from backtester.ground.errors import FitError
from backtester.models.forecast import RiskForecast
from backtester.models.history import History

# Another processor or release rounds otherwise. Exposures this near to the recorded ones are no disagreement.
SAME_DECISION = 1e-6


class Settled(NamedTuple):
    """A day that a journal already holds. It is run again only to bring the strategy's state up to date."""

    target: Target | None


class Policy:
    def __init__(
        self,
        rule: Strategy,
        history: History,
        outlook: Outlook | None,
        log: EventLog,
        seed: int,
        costs: Callable[[float], Costs],
        periods_per_year: Callable[[], float],
    ) -> None:
        """`costs` prices an order that is given today, at a wealth."""
        self._rule = rule
        self._history = history
        self._log = log
        may_hold = rule.assets_it_may_hold()
        self._timetable = Timetable(rule, history, may_hold)
        self._convention = TradableConvention(history)
        self._standing = Standing(rule, Balance.of_cash(1.0, len(history.assets)), costs, periods_per_year)
        self._view = View(history, outlook, self._standing, log, seed, self._convention.read)
        self._sizer = None
        if (sizing := sizing_of(rule)) is not None:
            assert outlook is not None
            self._sizer = Sizer(sizing, outlook, history, log, may_hold, periods_per_year)
        self._invested = False
        self.idle = self._timetable.idle
        self.disagreed: datetime.date | None = None
        """The latest settled day on which the rule now decides otherwise than it did."""

    def target(
        self,
        seen: Balance,
        balance: Balance,
        rates: Rates,
        coming: Target | None,
        default: Target | None,
        settled: Settled | None,
    ) -> Target | None:
        """What to hold from today's close on, or None to keep the holdings.

        The rule is shown the balance that was `seen` before today's trades, and trades from `balance`.
        `coming` is the target of the open orders. `default` is what will be ordered if this gives None.
        """
        target, timetable, log = None, self._timetable, self._log
        standing = self._standing
        standing.seen = seen
        standing.committed = balance
        standing.rates = rates
        if log.running:
            try:
                if timetable.due(self._invested) or self._rule.decides_early(self._view):
                    target = self._decide(seen)
            except FitError as error:
                log.fail(f"{error} The holdings were kept.")
            except (Exception, SystemExit) as error:
                log.crash(error)
        if target is not None and timetable.band is not None:
            near = timetable.within_band(target, balance, coming, self._sizer is not None)
            target = None if near and self._invested else target
        if self._sizer is not None and log.running:
            try:
                target = self._sizer.size(target, balance, rates, coming, default)
            except Exception as error:
                target = None
                log.crash(error)
        if settled is not None:
            target = self._overrule(target, settled.target)
        self._invested = self._invested or target is not None
        return target

    def forecast_made(self, weights: Floats) -> RiskForecast | None:
        """Today's forecast of these weights, if sizing has asked for it, to save making it twice."""
        return None if self._sizer is None else self._sizer.forecast_made(weights)

    def _decide(self, seen: Balance) -> Target | None:
        if (decision := self._rule.decide(self._view)) is None:
            return None
        target = read_decision(decision, self._history.assets)
        if self._history.complete or self._rule.weights_of_all_wealth is True:
            return target
        return self._convention.applied(target, seen.units)

    def _overrule(self, own: Target | None, recorded: Target | None) -> Target | None:
        """What was recorded stands."""
        if own is not None and recorded is not None:
            gaps = np.append(own.weights - recorded.weights, own.borrow - recorded.borrow)
            if np.abs(gaps).max() <= SAME_DECISION:
                return replace(own, weights=recorded.weights, borrow=recorded.borrow)
        if own is not recorded:
            self.disagreed = self._history.date
            self._rule.decision_overruled()
        return recorded
