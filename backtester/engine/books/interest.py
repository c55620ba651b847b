"""An account's rates of interest for one bar, on the calendar of the assets that it trades."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from backtester.engine.terms import BacktestSettings
from backtester.ground.arrays import Bools, Floats
from backtester.ground.spacing import (
    LONGEST_HOLIDAY,
    RECENT_BARS,
    TRADING_DAYS,
    day_numbers,
    latest_bar,
    own_bars,
)
from backtester.models.history import History

_EPOCH = 719_163  # the ordinal of 1970-01-01


class Rates(NamedTuple):
    """What cash earns, what a loan costs and what a short pays, for one bar."""

    lend: float = 0.0
    borrow: float = 0.0
    short_fee: float = 0.0
    annual: float = 0.0
    """The risk-free rate behind them, annual and effective."""

    def on(self, cash: float, short: float) -> float:
        """The interest on cash, less the fee on shorts, whose value `short` is negative."""
        return cash * (self.lend if cash > 0 else self.borrow) + short * self.short_fee


NO_RATES = Rates()


class Clock:
    """Measures an account's own bars: a bar on which all its assets are shut takes no time.

    Its assets are those that its rule can hold or, if the rule does not say, those that it has asked for.
    """

    def __init__(self, history: History, assets: Bools | None = None) -> None:
        self._history = history
        self._assets = np.zeros(len(history.assets), bool) if assets is None else assets.copy()
        self._settled = bool(self._assets.any())
        self._seen = self._latest_price = -2
        self._days: list[int] = []
        self._now = 0.0, TRADING_DAYS

    def include(self, weights: Floats) -> bool:
        """Take in the assets of a decision, and say whether any was new."""
        if self._settled or not np.count_nonzero(weights[~self._assets]):
            return False
        self._assets |= weights != 0.0
        self._settled, self._seen = bool(self._assets.all()), -2
        return True

    def now(self) -> tuple[float, float]:
        """The years that today's bar adds, which is 0 on the account's holiday, and its bars a year."""
        history = self._history
        if history.day == self._seen:
            return self._now
        today = history.date.toordinal() - _EPOCH
        if history.day != self._seen + 1:
            self._look_back()
        elif (history.complete and self._settled) or np.count_nonzero(history.tradable & self._assets):
            self._days.append(today)
            self._latest_price = today
        elif today - self._latest_price > LONGEST_HOLIDAY:
            self._days.append(today)
        years, periods = latest_bar(self._days)
        self._seen, self._now = history.day, (years if self._days[-1] == today else 0.0, periods)
        return self._now

    def _look_back(self) -> None:
        history, bars = self._history, LONGEST_HOLIDAY * RECENT_BARS
        dates = (np.array([day.toordinal() for day in history.dates[-bars:]]) - _EPOCH).astype("M8[D]")
        priced = history.priced[-bars:, np.flatnonzero(self._assets)].sum(axis=1) > 0
        self._days = day_numbers(dates[own_bars(dates, priced)])
        self._latest_price = day_numbers(dates[priced])[-1] if priced.any() else -(2**31)


class Interest:
    """Turns the annual rates of the terms, and of the day, into those of one bar."""

    def __init__(self, terms: BacktestSettings, history: History, assets: Bools | None) -> None:
        """`assets` are those that the rule can hold, if it says."""
        self._terms = terms
        self._clock = Clock(history, assets)
        self.include = self._clock.include
        self.applies = bool(terms.risk_free or terms.borrow_spread or terms.short_fee)
        """Whether any rate is not zero. If none is, there is nothing to update or to earn."""
        self._counted = terms.counts_bars and self.applies
        self._quote, self._periods, self._per_bar = np.nan, terms.periods_per_year, False
        self.ahead = NO_RATES
        """The rates for the account's next bar, if it is as long as its latest ones."""

    def periods_per_year(self) -> float:
        return self._clock.now()[1] if self._terms.counts_bars else self._terms.periods_per_year

    def earned(self) -> Rates:
        """The rates for the bar that ends today, from the annual rate that was known the bar before."""
        if not self._counted:
            return self.ahead
        years = self._clock.now()[0]
        if years == 1 / self._periods:
            return self.ahead
        return self._over(1 / years) if years else NO_RATES

    def recorded(self) -> float:
        """The ledger's `risk_free`. The row before a holiday has the rate for all of it."""
        return 0.0 if self._counted and not self._clock.now()[0] else self.ahead.lend

    def update(self, rates: Mapping[str, float], per_bar: frozenset[str]) -> None:
        """Take today's rates."""
        name = self._terms.risk_free
        quote = rates[name] if isinstance(name, str) else name
        periods = self._clock.now()[1] if self._counted else self._periods
        if quote == self._quote and periods == self._periods:
            return
        self._quote, self._periods, self._per_bar = quote, periods, name in per_bar
        self.ahead = self._over(periods)

    def _over(self, periods: float) -> Rates:
        """The rates of a bar of which a year has so many."""
        terms, annual = self._terms, self._quote
        if self._per_bar and periods != terms.periods_per_year:
            annual = (1.0 + annual) ** (periods / terms.periods_per_year) - 1.0
        lend, borrow, fee = (
            (1.0 + rate) ** (1.0 / periods) - 1.0
            for rate in (annual, annual + terms.borrow_spread, terms.short_fee)
        )
        return Rates(lend, borrow, fee, annual)
