"""Which returns are those of one day's trading. Only these are fitted and scored.

A price that was copied over a weekend or a holiday makes a return of zero, which is no calm day. The first
price after a long gap makes the return of the whole gap, which is no wild one. Each bar is judged by the bars
up to it, so a live account sees what a backtest does.
"""

import bisect
import datetime

import numpy as np

from backtester.ground.arrays import Bools, Floats
from backtester.models.history import History
from backtester.models.stand_ins import MOST_SHUT

# A gap is long beyond so many calendar days, and so many times the series' usual step.
LONG_DAYS, LONG_STEPS = 14, 5
# Prices that all repeat were copied if chance would do that less often. It takes less if weekends were too.
BY_CHANCE, BESIDE_WEEKENDS = 1e-4, 0.05
_FRIDAY, _SATURDAY, _SUNDAY = 4, 5, 6

COPIED = "Prices that only repeat the last, as over a weekend or a holiday, are neither fitted nor scored."


class Sessions:
    """`watched` are the assets whose standing still, all together, marks a holiday."""

    def __init__(self, history: History, watched: Bools) -> None:
        self.history = history
        self.last_gap = -1
        """The latest bar on which a series that had begun had no day's return."""
        self.notes: list[str] = []

        self._watched = np.flatnonzero(watched)
        self._day = self._counted = 0
        self._has_sundays = False
        series = len(history.series)
        self._skipped = np.zeros((0, series), dtype=bool)
        self._moves = np.zeros((7, series), dtype=int)
        """By weekday."""
        self._repeats = np.zeros(series, dtype=int)
        self._copies_weekends = np.zeros(series, dtype=bool)

    def advance(self) -> None:
        history = self.history
        if history.day == self._day + 1 and self._is_plain():
            self._day = history.day
            self.last_gap = max(self.last_gap, history.last_gap)
            return
        dates, returns = history.dates, history.all_returns
        for day in range(self._day + 1, history.day + 1):
            self._has_sundays |= dates[day].weekday() == _SUNDAY
            if history.last_gap >= day - 1 or (dates[day] - dates[day - 1]).days > LONG_DAYS:
                self._skip_long_gaps(day)
            if np.count_nonzero(today := returns[day - 1]) < len(today):
                self._skip_copies(day, today)
        self._day = history.day
        self.last_gap = max(self.last_gap, history.last_gap)

    def traded(self, first: int, last: int) -> Bools:
        """For the bars from `first` up to but without `last`: which series have a day's price."""
        priced = self.history.priced[first:last]
        if first >= len(self._skipped):
            return priced
        skipped, traded = self._skipped[first:last][: len(priced)], priced.copy()
        traded[: len(skipped)] &= ~skipped
        return traded

    def is_open(self, holdings: Floats) -> bool:
        """Whether today is a day's trading for all but a little of these holdings."""
        history = self.history
        if self.last_gap < history.day:
            return True
        sizes = np.abs(holdings)
        shut = sizes @ (history.listed & ~self.traded(history.day, history.day + 1)[0, : len(sizes)])
        return bool(not shut or shut < (MOST_SHUT - 1e-9) * sizes.sum())

    def _is_plain(self) -> bool:
        """Whether today can be neither a copy nor the end of a long gap. Most bars are, so it is quick."""
        history = self.history
        weekday = history.date.weekday()
        if history.last_gap >= history.day - 1 or weekday == _SUNDAY:
            return False
        working_day = weekday < _FRIDAY or (weekday == _FRIDAY and not self._has_sundays)
        if history.repeats and not (
            working_day and history.complete and history.repeats < len(self._watched)
        ):
            return False
        return (history.date - history.dates[-2]).days <= LONG_DAYS

    def _skip_long_gaps(self, day: int) -> None:
        dates, priced = self.history.dates, self.history.priced
        back = (
            priced[day] if (dates[day] - dates[day - 1]).days > LONG_DAYS else priced[day] > priced[day - 1]
        )
        if not np.count_nonzero(back):
            return
        recent = bisect.bisect_left(dates, dates[day].toordinal() - LONG_DAYS, key=datetime.date.toordinal)
        for series in np.flatnonzero(back & ~priced[recent:day].any(axis=0)).tolist():
            if len(own := np.flatnonzero(priced[:day, series])) < 3:
                continue
            gap = (dates[day] - dates[own[-1]]).days
            if gap > LONG_STEPS * (dates[own[-1]] - dates[own[0]]).days / (len(own) - 1):
                self._skip(day, series)
                if series in self._watched:
                    self.notes.append(
                        f"{self.history.series[series]} had no price for {gap:,} days before {dates[day]}. "
                        "Its move over that gap is not fitted as one day's."
                    )

    def _skip_copies(self, day: int, returns: Floats) -> None:
        priced, weekday = self.history.priced[day], self.history.dates[day].weekday()
        repeated = priced & (returns == 0.0)
        watched = self._watched[priced[self._watched]]
        holiday = len(watched) > 0 and bool(repeated[watched].all())
        if not (holiday or (weekday >= _FRIDAY and np.count_nonzero(repeated))):
            return
        self._count_until(day)
        moves = self._moves.sum(axis=0)
        weekend = self._moves[_SUNDAY] > 0 if weekday == _FRIDAY else weekday >= _SATURDAY
        copied = repeated & weekend & (self._moves[weekday] == 0) & (moves > 0)
        self._copies_weekends |= copied
        if holiday:
            chance = np.prod((self._repeats[watched] + 1) / (self._repeats[watched] + moves[watched] + 2))
            limit = (
                BESIDE_WEEKENDS if self._copies_weekends[watched].all() else BY_CHANCE * (len(watched) > 1)
            )
            copied = repeated if chance < limit else copied
        if np.count_nonzero(copied):
            self._skip(day, copied)
            if copied[self._watched].any() and COPIED not in self.notes:
                self.notes.append(COPIED)

    def _count_until(self, day: int) -> None:
        first, self._counted = self._counted + 1, day - 1
        returns, traded = self.history.all_returns[first - 1 : day - 1], self.traded(first, day)
        weekdays = np.array([date.weekday() for date in self.history.dates[first:day]], dtype=int)
        np.add.at(self._moves, weekdays, np.abs(returns) > 0.0)
        self._repeats += (traded & (returns == 0.0)).sum(axis=0)

    def _skip(self, day: int, series: int | Bools) -> None:
        if day >= len(self._skipped):
            self._skipped = np.pad(self._skipped, ((0, day + 1), (0, 0)))
        self._skipped[day, series] = True
        self.last_gap = day
