"""The past, as models and strategies see it. It is filled one bar at a time, so it holds no later price."""

import datetime
import functools
from collections.abc import Callable, Sequence

import numpy as np

from backtester.ground.arrays import Bools, Floats, Ints
from backtester.ground.arrays import read_only as read_only
from backtester.models.extras import Extras
from data_feeds.market import BarExtras


class History:
    """Prices and simple returns up to the latest bar. Every array that it hands out is read-only.

    A price is NaN before the first one and carried forward over a gap. So a return is NaN up to and
    including the day of the first price, zero during a gap, and the whole move on the day trading resumes.
    """

    def __init__(
        self,
        assets: Sequence[str],
        factors: Sequence[str] = (),
        *,
        stale_limit: int = 5,
        stale_days: int = 0,
        room: int = 256,
        ranges: bool = False,
        signals: Sequence[str] = (),
    ) -> None:
        self.assets = tuple(assets)
        self.series = (*assets, *factors)
        self.stale_limit, self.stale_days = stale_limit, stale_days
        self.day = -1
        """The latest bar's number, counting from 0. It is also the number of rows in `returns`."""
        self.date = datetime.date.min
        self.dates: list[datetime.date] = []
        self.complete = False
        """Whether every series has a price today."""
        self.repeats = 0
        """How many series have a return of zero today."""
        self._first = np.full(len(self.series), -1)
        self._last = np.full(len(self.series), -1)
        self.last_date = np.zeros(len(self.series), int)
        """The ordinal of each series' latest day with a price. It is kept up only while some lack one."""
        self._prices = self._returns = np.empty((0, len(self.series)))
        self._priced = np.empty((0, len(self.series)), dtype=bool)
        self.last_gap = -1
        """The latest bar on which a series that had begun had no price."""
        self.tradable: Bools = read_only(np.ones(len(self.assets), dtype=bool))
        """Which assets have a price today."""
        self.listed: Bools = read_only(np.zeros(len(self.assets), dtype=bool))
        """Which assets are open or only shut, as against not yet listed or gone."""
        self._make_room(max(room, 2))
        self.extras = Extras(len(self.assets), ranges, signals, max(room, 2))

    def append(self, date: datetime.date, close: Floats, extras: BarExtras | None = None) -> None:
        """Take in one bar: a close for each of `series`, NaN where there is none, 0 if it is worthless."""
        day = self.day = self.day + 1
        before, self.date = self.date, date
        if day == len(self._prices):
            self._make_room(2 * day)
        self.dates.append(date)
        if extras is not None:
            self.extras.append(day, extras)
        was_complete = self.complete
        self.complete, self.repeats = _compiled_take_in()(close, self._prices, self._returns, day)
        if not (self.complete and was_complete):
            missing = ~(close > 0.0)
            if was_complete:
                self._last[:], self.last_date[:] = day - 1, before.toordinal()
            self._first[(self._first < 0) & ~missing] = day
            self._last[~missing], self.last_date[~missing] = day, date.toordinal()
            self._last[close == 0.0] = -1
            self._priced[day] = ~missing
            if np.count_nonzero(missing & (self._first >= 0)):
                self.last_gap = day
            self.tradable = read_only(~missing[: len(self.assets)])
            recent = (day - self._last <= self.stale_limit) | (
                date.toordinal() - self.last_date <= (self.stale_days or -1)
            )
            self.listed = read_only(((self._last >= 0) & recent)[: len(self.assets)])

    @property
    def prices(self) -> Floats:
        """Days by assets; the last row is today's."""
        return self._asset_prices[: self.day + 1]

    @property
    def returns(self) -> Floats:
        """Days by assets, one row fewer than `prices`; the last row is today's."""
        return self._asset_returns[: self.day]

    def returns_on(self, day: int) -> Floats:
        """Those of a bar that has been taken in."""
        return self._asset_returns[day - 1]

    @property
    def priced(self) -> Bools:
        """Days by `series`, today last: whether each had a price of its own that day."""
        return read_only(self._priced)[: self.day + 1]

    @property
    def all_returns(self) -> Floats:
        """As `returns`, of all the `series`."""
        return read_only(self._returns)[: self.day]

    @property
    def observations(self) -> Ints:
        """How many returns each asset has. They are the last rows of `returns`."""
        first = self._first[: len(self.assets)]
        return np.where(first < 0, 0, self.day - first)

    def _make_room(self, days: int) -> None:
        more = np.full((days - len(self._prices), len(self.series)), np.nan)
        self._prices = np.concatenate([self._prices, more])
        self._returns = np.concatenate([self._returns, more])
        self._priced = np.concatenate([self._priced, np.ones(more.shape, dtype=bool)])
        self._asset_prices = read_only(self._prices)[:, : len(self.assets)]
        self._asset_returns = read_only(self._returns)[:, : len(self.assets)]


@functools.cache
def _compiled_take_in() -> Callable[[Floats, Floats, Floats, int], tuple[bool, int]]:
    """Reading a scenario imports this module, and must not wait for numba."""
    from backtester.models.compiled import kernel

    return kernel(allocates=False)(_take_in)


def _take_in(close: Floats, prices: Floats, returns: Floats, day: int) -> tuple[bool, int]:
    """Write a day's prices and returns. Say whether every series has a price, and how many returns are 0."""
    complete = True
    repeats = 0
    for series in range(len(close)):
        before = prices[day - 1, series] if day else np.nan
        complete &= close[series] > 0.0
        prices[day, series] = close[series] if close[series] > 0.0 else before
        if day:
            returns[day - 1, series] = prices[day, series] / before - 1.0
            repeats += returns[day - 1, series] == 0.0
    return complete, repeats
