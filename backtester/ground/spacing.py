"""How long a bar is, from the dates. What is said of a bar rests on no later date."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from backtester.ground.arrays import Bools, Dates, Floats

YEAR = 365.25
TRADING_DAYS = 252.0
LONGEST_HOLIDAY = 14
"""Calendar days from one close to the next."""
RECENT_BARS = 500
FEWEST_TO_COUNT = 8
"""A run with fewer bars than this is counted together with those before it."""
# So many bars of an exchange that trades five days a week span at least and at most so many days.
_DAILY_SPANS = ((1, 1, LONGEST_HOLIDAY), (3, 3, 18), (7, 8, 26), (20, 24, 46), (60, 74, 112))
_BLOCK, _, _LONGEST_BLOCK = _DAILY_SPANS[3]
# No exchange's sessions since 1990 span more than so many days each (238 a year), plus one long holiday.
_DAYS_A_SESSION = 1.535
_SLACK_DAYS = 23
# Bars a year, and the shortest and longest step in days. Months count as equal, though their days differ.
_BY_MONTHS = ((12.0, 25, 36), (4.0, 85, 97), (2.0, 176, 189), (1.0, 359, 372))
_NAMES = {
    "day": (200, 400),
    "week": (48, 54),
    "month": (11.5, 12.5),
    "quarter": (3.8, 4.2),
    "year": (0.9, 1.1),
}


def latest_bar(days: Sequence[int]) -> tuple[float, float]:
    """The length in years of the bar that ends on the last of `days`, and the bars a year at that time.

    `days` are day numbers, oldest first. Only the last `RECENT_BARS` steps matter.
    """
    if _on_trading_days(days):
        if periods := _with_days_missing(days):
            return (days[-1] - days[-2]) / YEAR, periods
        return 1 / TRADING_DAYS, TRADING_DAYS
    if periods := _by_months(days[-13:]):
        return 1 / periods, periods
    bars = min(len(days) - 1, 6)
    return (days[-1] - days[-2]) / YEAR, YEAR * bars / (days[-1] - days[-1 - bars])


def bar_years(dates: Dates) -> Floats:
    """The length in years of the bar that ends on each date, and 0 for the first."""
    days = day_numbers(dates)
    later = (latest_bar(days[max(at - RECENT_BARS, 0) : at + 1])[0] for at in range(1, len(days)))
    return np.array([0.0, *later])


def bars_per_year(dates: Dates) -> float:
    """Over all the dates: 252 for an exchange's trading days, 12 for months, and else bars over years."""
    return _bars_per_year(tuple(day_numbers(dates)))


@lru_cache(maxsize=8)
def _bars_per_year(days: tuple[int, ...]) -> float:
    if len(days) < 2:
        return TRADING_DAYS
    ends = range(2, len(days) + 1)
    windows = (days[max(end - RECENT_BARS - 1, 0) : end] for end in ends)
    if all(_on_trading_days(window) and not _with_days_missing(window) for window in windows):
        return TRADING_DAYS
    return _by_months(days) or YEAR * (len(days) - 1) / (days[-1] - days[0])


def bar_name(periods_per_year: float) -> str:
    """One of "day", "week", "month", "quarter" and "year", or "bar" for any other spacing."""
    return next((name for name, (low, high) in _NAMES.items() if low <= periods_per_year <= high), "bar")


def name_of_bars(dates: Dates | None) -> str:
    """As `bar_name`, by the usual step, which gaps do not change. Rows without dates are taken for days."""
    if dates is None or len(dates) < 2:
        return "day"
    steps = np.diff(day_numbers(dates))
    if np.mean(steps <= 4) >= 0.8 and (len(steps) < 4 or (steps == 1).any()):
        return "day"
    low, high = np.quantile(steps, [0.25, 0.75])
    return bar_name(YEAR / np.mean(steps[(steps >= low) & (steps <= high)] if len(steps) > 2 else steps))


def own_bars(dates: Dates, priced: Bools) -> Bools:
    """The bars of a book, given those on which one of its assets is `priced`: all but its holidays."""
    days = dates.astype("datetime64[D]").astype(int)
    latest = np.maximum.accumulate(np.where(priced, days, days[0] - LONGEST_HOLIDAY - 1))
    return priced | (days - latest > LONGEST_HOLIDAY)


def date_before(dates: Dates) -> np.datetime64:
    """The close from which the first of a series of returns was earned, by the step to the second."""
    first, day = dates[0], np.timedelta64(1, "D")
    month = first.astype("datetime64[M]")
    at_month_end = np.busday_offset(first + day, 0, roll="forward").astype("datetime64[M]") > month
    step = int((dates[1] - first) / day) if len(dates) > 1 else 30 if at_month_end else 1
    if periods := _by_months([0, step]):
        earlier = month - np.timedelta64(int(12 / periods), "M")
        last = (earlier + np.timedelta64(1, "M")).astype("datetime64[D]") - day
        return last if at_month_end else min(earlier.astype("datetime64[D]") + (first - month), last)
    if step > 5:
        return first - np.timedelta64(7 * round(step / 7), "D")
    return np.busday_offset(first, -1) if np.is_busday(first) else first - day


def day_numbers(dates: Dates) -> list[int]:
    return dates.astype("datetime64[D]").astype(int).tolist()


def _on_trading_days(days: Sequence[int]) -> bool:
    steps, today = len(days) - 1, days[-1]
    for bars, least, most in _DAILY_SPANS:
        if bars > steps:
            break
        if not least <= today - days[-1 - bars] <= most:
            return False
    # Data may open on a holiday, but after that it must show two days in a row.
    recent = days[-8:]
    return today - recent[0] <= 5 or any(later - earlier == 1 for earlier, later in pairwise(recent))


def _with_days_missing(days: Sequence[int]) -> float | None:
    """The bars a year of daily data that lacks more days than any exchange's holidays explain, or else None.

    A week of four days shows within a month. The days that several markets share take half a year or more.
    """
    if len(days) <= _BLOCK:
        return None
    is_thin = days[-1] - days[-1 - _BLOCK] >= 35 and len({day % 7 for day in days[-1 - _BLOCK :]}) <= 4
    # Most calendars are let off here, as this runs on every bar.
    if not is_thin and len(days) > 120 and days[-1] - days[-121] <= 182:
        return None
    bars = span = 0
    for later, earlier in pairwise(days[-1 : -2 - RECENT_BARS : -_BLOCK]):
        # A hole in the data, or a stretch of weekly bars, says nothing about the days around it.
        if later - earlier <= _LONGEST_BLOCK:
            bars += _BLOCK
            span += later - earlier
            is_thin = is_thin or span > _DAYS_A_SESSION * bars + _SLACK_DAYS
    return YEAR * bars / span if is_thin else None


def _by_months(days: Sequence[int]) -> float | None:
    steps = [later - earlier for earlier, later in pairwise(days)]
    shortest, longest = min(steps), max(steps)
    if len(steps) > 1 and shortest == longest == 28:
        return None
    return next((periods for periods, low, high in _BY_MONTHS if low <= shortest and longest <= high), None)
