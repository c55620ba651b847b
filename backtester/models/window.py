"""The returns that a model is fitted to. Every model's days are chosen here."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from backtester.ground.arrays import Bools, Dates, Floats, Ints
from backtester.ground.errors import FitError
from backtester.models.context import Remarks
from backtester.models.history import read_only
from backtester.models.sessions import Sessions
from backtester.models.stand_ins import fill_in, shut_days, trading_days

# How long an asset has been halted, and the stand-in for its return, are found from so many earlier days.
LEAD_IN = 250

Days = range | Ints
"""Rows of the history's returns."""


class Universe:
    """The usable assets of a model, which stay the same from one window to the next."""

    def __init__(
        self, sessions: Sessions, usable: Bools, log_returns: bool, factors: tuple[str, ...]
    ) -> None:
        self.sessions = sessions
        self.history = history = sessions.history
        self.usable, self.log_returns, self.factors = usable, log_returns, factors
        self.first_day = history.day
        self.columns = np.flatnonzero(usable)
        self.names = tuple(history.assets[column] for column in self.columns)
        self.listings: Ints = history.day - history.observations[usable]
        """The bar of each one's first price."""

        self.everything = read_only(np.ones(len(self.columns), dtype=bool))
        self.whole = len(self.columns) == len(usable)

    def present(self, first: int, last: int) -> Bools:
        """For the bars after `first` up to `last`: which assets have a return of their own."""
        begun = np.arange(first, last)[:, np.newaxis] >= self.listings
        return begun & self.sessions.traded(first + 1, last + 1)[:, self.columns]

    def returns(self, first: int, last: int) -> Floats:
        """A copy of those bars' returns as the model sees them, with NaN where an asset has none."""
        history = self.history
        returns = history.returns[first:last] if self.whole else history.returns[first:last, self.columns]
        if self.sessions.last_gap > first:
            returns = np.where(self.sessions.traded(first + 1, last + 1)[:, self.columns], returns, np.nan)
        return np.log1p(returns) if self.log_returns else returns.copy()

    def trading_on(self, days: Days) -> Bools:
        """Which assets have a return of their own on all of these rows of the history's returns."""
        first = int(days[0])
        if self.sessions.last_gap <= first:
            return self.listings <= first
        return self.present(first, int(days[-1]) + 1)[np.subtract(days, first)].min(axis=0)

    def complete_days(self, assets: Bools, first: int, last: int, length: int | None = None) -> Days:
        """The latest `length` rows of the history's returns on which these assets were trading."""
        days = self._complete_days(assets, first, last, length)
        if first == 0 and len(days) < 2:
            raise FitError("The assets have too few days on which all of them trade. Check their dates.")
        return days

    def _complete_days(self, assets: Bools, first: int, last: int, length: int | None) -> Days:
        listing = max(self.listings[assets].tolist())
        first, lead = max(first, listing), max(first - LEAD_IN, listing)
        latest = first if length is None else max(first, last - length)
        if self.sessions.last_gap <= latest:
            return range(latest, last)
        present = self.present(lead, last)[:, assets]
        days = first + np.flatnonzero(trading_days(present, np.ones_like(present))[first - lead :])
        return days if length is None else days[-length:]

    def complete_returns(self, assets: Bools, days: Days) -> Floats:
        """Of these assets on some of their `complete_days`."""
        if not len(days):
            return np.empty((0, int(assets.sum())))
        first, last = int(days[0]), int(days[-1]) + 1
        returns = self.returns(first, last)
        if self.sessions.last_gap <= first:
            return returns if np.count_nonzero(assets) == len(assets) else returns[:, assets]
        returns = returns[np.ix_(np.subtract(days, first), assets)]
        if np.isnan(returns).any():
            lead = max(first - LEAD_IN, 0) if len(days) < LEAD_IN else first
            returns = np.vstack([self.returns(lead, first)[:, assets], returns])
            missing = np.isnan(returns)
            missing[: first - lead] = False
            fill_in(returns, missing)
        return returns[-len(days) :]


class Window:
    """Some days of a model's usable assets: those of a refit, or those since the last state.

    The driver makes it. Returns are fractions, oldest first, and log returns if the model asks for those.

    Attributes
    ----------
    same_assets : bool
        Whether the previous state was of the same assets.
    length : int or None
        The number of returns at which the window starts to roll. None if it expands.
    threads : int
        How many threads a fit may use. Its result must not depend on this.

    Examples
    --------
    >>> from backtester import backtest, read_prices
    >>> from backtester.models import RiskModel, ScenarioForecast
    >>> from strategies import Fixed
    >>> class Historical(RiskModel):
    ...     def fit_window(self, window, previous):
    ...         print(window.names, window.returns.shape)
    ...         return window.returns
    ...     def forecast(self, state):
    ...         return ScenarioForecast(state)
    >>> prices = read_prices("sample:us_indices").iloc[:255]
    >>> result = backtest(prices, Fixed(model=Historical().with_options(window=250)))
    ('SP500', 'NASDAQ') (250, 2)
    """

    def __init__(
        self,
        universe: Universe,
        first: int,
        remarks: Remarks,
        length: int | None = None,
        same_assets: bool = True,
        threads: int = 1,
    ) -> None:
        self.universe, self._first, self._last = universe, first, universe.history.day
        self.length, self.same_assets, self.threads = length, same_assets, threads
        self._remarks = remarks

    @property
    def names(self) -> tuple[str, ...]:
        """The usable assets, in the order of the columns."""
        return self.universe.names

    @cached_property
    def returns(self) -> Floats:
        """The complete days by assets: days on which an asset was shut or not yet listed are left out."""
        assets = self.universe.everything
        days = self.universe.complete_days(assets, self._first, self._last, self.length)
        return self.universe.complete_returns(assets, days)

    @cached_property
    def own_returns(self) -> Floats:
        """Days by assets: the latest `length` returns of each asset, and NaN where it has none."""
        days, present = self._own_days
        if present is None:
            return self.universe.returns(self._last - len(days), self._last)
        start = int(days[0]) if len(days) else self._last
        return np.where(present, self.universe.returns(start, self._last)[np.subtract(days, start)], np.nan)

    @cached_property
    def dates(self) -> Dates:
        """The date of each row of `own_returns`, as `datetime64[D]`."""
        history = self.universe.history
        return history.extras.dates(history.dates)[self._own_bars]

    @cached_property
    def close(self) -> Floats:
        """The closes at which `own_returns` end, row for row, and NaN where those are."""
        return self._beside_returns(self.universe.history.prices)

    @cached_property
    def open(self) -> Floats:
        """Opening prices, row for row with `own_returns` and adjusted as `close` is. NaN for none."""
        return self._beside_returns(self.universe.history.extras.range("open"))

    @cached_property
    def high(self) -> Floats:
        """Each day's highest price, row for row with `own_returns`, on the scale of `close`. NaN for none."""
        return self._beside_returns(self.universe.history.extras.range("high"))

    @cached_property
    def low(self) -> Floats:
        """Each day's lowest price, as `high`."""
        return self._beside_returns(self.universe.history.extras.range("low"))

    @cached_property
    def signals(self) -> Mapping[str, Floats]:
        """Each signal's raw values by name, as known at the close of each row of `own_returns`."""
        return self.universe.history.extras.signals(self._own_bars)

    def _beside_returns(self, prices: Floats) -> Floats:
        return np.where(np.isnan(self.own_returns), np.nan, prices[self._own_bars][:, self.universe.columns])

    @cached_property
    def _own_bars(self) -> Ints:
        """A return's row is that of the bar before the one on which it ends."""
        days = self._own_days[0]
        return np.arange(days.start + 1, days.stop + 1) if isinstance(days, range) else days + 1

    @cached_property
    def _own_days(self) -> tuple[Days, Bools | None]:
        """The rows of `own_returns`, and which assets count on each. None if no market was shut."""
        universe, last = self.universe, self._last
        first = max(self._first, int(universe.listings.min()))
        latest = first if self.length is None else max(first, last - self.length)
        if universe.sessions.last_gap <= latest:
            return range(latest, last), None
        present = universe.present(first, last)
        if self.length is not None:
            present &= np.cumsum(present[::-1], axis=0)[::-1] <= self.length
        days = np.flatnonzero(present.any(axis=1))
        return first + days, present[days]

    @cached_property
    def with_factors(self) -> Floats:
        """The model's `series_needed` and then the assets, on the days when those were all trading.

        An asset is NaN before it was listed, so a late one does not shorten the others' history.
        """
        both = np.hstack([self.factor_returns, self.universe.returns(self._first, self._last)])
        count = len(self.universe.factors)
        present = ~np.isnan(both)
        begun = np.arange(self._first, self._last)[:, np.newaxis] >= self.universe.listings
        both = both[present[:, :count].all(axis=1) & trading_days(present[:, count:], begun)]
        both = both if self.length is None else both[-self.length :]
        if (missing := shut_days(both)).any():
            fill_in(both, missing)
        return both

    def note(self, message: str) -> None:
        """Write a line to the events of each strategy that has the model, unless the last refit did.

        Parameters
        ----------
        message : str
            The line.
        """
        self._remarks.notes.append(str(message))

    def warn(self, message: str) -> None:
        """Show the user a warning, once in a run.

        Parameters
        ----------
        message : str
            What is amiss, and a remedy.
        """
        self._remarks.warnings.append(str(message))

    def fail(self, message: str) -> None:
        """Record a fallback that the model took. It counts as a failure, and stops a strict run.

        Parameters
        ----------
        message : str
            The fallback and its cause.
        """
        self._remarks.failures.append(str(message))

    @cached_property
    def factor_returns(self) -> Floats:
        """Bars by the model's `series_needed`, whatever `length` is. NaN where one has no return."""
        history, rows = self.universe.history, slice(self._first, self._last)
        columns = [history.series.index(name) for name in self.universe.factors]
        traded = self.universe.sessions.traded(self._first + 1, self._last + 1)
        returns = np.where(traded[:, columns], history.all_returns[rows, columns], np.nan)
        return np.log1p(returns) if self.universe.log_returns else returns
