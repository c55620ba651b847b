"""The days on which an exchange is open, by its calendar or else by the day of the week."""

import datetime
from calendar import FRIDAY, SATURDAY, SUNDAY
from functools import cache

import numpy as np

from backtester.ground.errors import InputError, suggest

YEARS_AT_A_TIME = 20


def next_session(day: datetime.date, calendar: str | None) -> datetime.date:
    day += datetime.timedelta(days=1)
    while not is_session(day, calendar):
        day += datetime.timedelta(days=1)
    return day


def check_calendar(name: str) -> None:
    import exchange_calendars  # slow

    if name not in (names := exchange_calendars.get_calendar_names()):
        raise InputError(f"unknown calendar '{name}'. {suggest(name, names)}")


def is_session(day: datetime.date, calendar: str | None, from_sunday: bool = False) -> bool:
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
