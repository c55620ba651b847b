"""When any rule decides, and when its decision is worth a trade: the keys `rebalance` and `band`."""

import datetime
from calendar import FRIDAY, SATURDAY, SUNDAY
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from backtester.ground.errors import InputError, suggest
from backtester.ground.settings import Number, keys_of, settings

Rebalance = Literal[
    "week_start",
    "week_end",
    "month_start",
    "month_end",
    "quarter_start",
    "quarter_end",
    "year_start",
    "year_end",
]
Band = Annotated[Number, Field(ge=0, lt=1)]
DAY = datetime.timedelta(days=1)
MONTHS = {"month": 1, "quarter": 3, "year": 12}
YEARS_AT_A_TIME = 20


@settings()
class Timing:
    rebalance: Rebalance | None = None
    """Decide on the first bar and then at these dates, in place of `rebalance_every`."""
    band: Band | None = None
    """Trade only when some exposure is further than this from its target, after the first purchase."""
    rebalance_calendar: str | None = None
    """The exchange whose sessions say when a period ends, such as "XNYS". By default that of [live]."""

    def __post_init__(self) -> None:
        if self.rebalance_calendar is not None:
            _check_calendar(self.rebalance_calendar)


TIMING_KEYS = tuple(keys_of(Timing))


def timing_from(keys: Mapping[str, Any]) -> Timing | None:
    """None if none of its keys is set."""
    given = {key: keys[key] for key in TIMING_KEYS if keys.get(key) is not None}
    return Timing(**given) if given else None


class RebalanceDates:
    """Says bar by bar whether a rebalancing date has come. It never needs a later bar.

    A period's start is its first bar. Its end is its last session on the exchange's `calendar`, or else its
    last working day; if that day has no bar, the next bar stands in.
    """

    def __init__(
        self, rebalance: str, calendar: str | None, recent_bars: Callable[[], Sequence[datetime.date]]
    ) -> None:
        self._period, _, self._edge = rebalance.partition("_")
        self._calendar = calendar
        self._recent_bars = recent_bars
        self._next: datetime.date | None = None

    def due(self, today: datetime.date) -> bool:
        """To be asked once on each bar. The first is always due."""
        if self._next is not None and today < self._next:
            return False
        from_sunday = self._works_from_sunday(today)
        last = self._last_day(today, from_sunday)
        if self._edge == "start":
            self._next = last + DAY
            return True
        while (end := self._last_session(last, from_sunday)) <= today:
            last = self._last_day(last + DAY, from_sunday)
        self._next = end
        return True

    def _works_from_sunday(self, today: datetime.date) -> bool:
        """Whether the market's weekend is Friday and Saturday: by its calendar, or else its recent bars."""
        if self._calendar is None:
            days = self._recent_bars()
        else:
            days = [day for ahead in range(1, 22) if _is_session(day := today + ahead * DAY, self._calendar)]
        weekdays = {day.weekday() for day in days}
        return len(days) > 5 and SUNDAY in weekdays and not weekdays & {FRIDAY, SATURDAY}

    def _last_day(self, day: datetime.date, from_sunday: bool) -> datetime.date:
        """Of the period that holds `day`."""
        if self._period == "week":
            return day + ((SATURDAY if from_sunday else SUNDAY) - day.weekday()) % 7 * DAY
        length = MONTHS[self._period]
        years, month = divmod(-(-day.month // length) * length, 12)
        return datetime.date(day.year + years, month + 1, 1) - DAY

    def _last_session(self, day: datetime.date, from_sunday: bool) -> datetime.date:
        while not _is_session(day, self._calendar, from_sunday):
            day -= DAY
        return day


def _check_calendar(name: str) -> None:
    import exchange_calendars  # slow

    if name not in (names := exchange_calendars.get_calendar_names()):
        raise InputError(f"unknown calendar '{name}'. {suggest(name, names)}")


def _is_session(day: datetime.date, calendar: str | None, from_sunday: bool = False) -> bool:
    if calendar is not None:
        first, last, sessions = _sessions(calendar, day.year // YEARS_AT_A_TIME * YEARS_AT_A_TIME)
        if first <= day <= last:
            return day in sessions
    return day.weekday() not in (SATURDAY, FRIDAY if from_sunday else SUNDAY)


@cache
def _sessions(name: str, year: int) -> tuple[datetime.date, datetime.date, frozenset[datetime.date]]:
    """The days from `year` on that the calendar covers, and the sessions among them."""
    import exchange_calendars

    kind = type(exchange_calendars.get_calendar(name))
    # The library's holiday rules start in 1970.
    first, last = datetime.date(max(year, 1970), 1, 1), datetime.date(year + YEARS_AT_A_TIME - 1, 12, 31)
    first = max(first, kind.bound_min().date()) if kind.bound_min() else first
    last = min(last, kind.bound_max().date()) if kind.bound_max() else last
    if first >= last:
        return datetime.date.max, datetime.date.min, frozenset()
    sessions = kind(start=str(first), end=str(last)).sessions
    return first, last, frozenset(np.asarray(sessions, "M8[D]").tolist())
