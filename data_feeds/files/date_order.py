"""Which of a date's three numbers is the year, judged by the calendar that each reading gives."""

import numpy as np

from backtester.ground.arrays import Dates


def year_comes_first(year_first: Dates, other: Dates) -> bool | None:
    """For two valid readings of cells like 15/01/02, in the file's order. None if neither is clearly better.

    A reading on weekdays beats one that is not, and then one in order beats one that is not. Where that
    settles nothing the year is last, as is usual, unless that spreads neighbouring days over years.
    """
    if len(year_first) > 5:
        ours, theirs = (1 - np.is_busday(days).mean() for days in (year_first, other))
        clear = len(year_first) > 20 and max(ours, theirs) > 0.15 and min(ours, theirs) < 0.02
        if clear:
            return bool(ours < theirs)
        if 2 * disorder(year_first) < disorder(other):
            return True if ours < 0.02 or is_regular(year_first) else None
        if 2 * disorder(other) < disorder(year_first):
            return False
        if 3 * _stride(year_first) < _stride(other) and ours < 0.02:
            return True
    return None if 3 * _stride(year_first) < _stride(other) else False


def _stride(days: Dates) -> float:
    steps = np.diff(np.unique(days)).astype(int)
    return float(np.median(steps)) if len(steps) else 1.0


def disorder(days: Dates) -> int:
    """How many steps go against the usual direction."""
    steps = np.diff(days).astype(int)
    return int(min((steps > 0).sum(), (steps < 0).sum()))


def is_regular(days: Dates) -> bool:
    """Whether four or more dates are every day, working day (but for a holiday), week, month or quarter."""
    days = np.unique(days)
    if len(days) < 4:
        return False
    steps = np.diff(days).astype(int)
    if np.is_busday(days).all() and np.busday_count(days[0], days[-1]) <= len(days):
        return True
    return any(
        low <= steps.min() and steps.max() <= high for low, high in ((1, 1), (6, 8), (25, 35), (85, 97))
    )
