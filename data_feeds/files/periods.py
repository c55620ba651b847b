"""Bars of a week or a month, whose close is not known on their first day."""

import dataclasses
import re

import numpy as np

from backtester.ground.arrays import ONE_DAY, Dates
from backtester.ground.errors import InputError
from data_feeds.files.dates import Moments, read_dates
from data_feeds.files.grid import Table, distinct
from data_feeds.files.options import ReadOptions, option
from data_feeds.files.spellings import by_pattern, split_time


def at_their_ends(table: Table, moments: Moments, options: ReadOptions) -> Moments:
    """If another column gives the end of each bar, the table is dated by that one."""
    if not table.other_dates or options.date_column:
        return moments
    starts, slots = np.unique(moments.days, return_inverse=True)
    step = np.median(np.diff(starts).astype(int)) if len(starts) > 1 else 0
    following = np.append(starts[1:], np.datetime64("9999-12-31"))[slots]
    for at in table.other_dates if step > 4 else ():
        try:
            ends = read_dates(dataclasses.replace(table, date_column=at, remarks=[], warnings=[]), options)
        except InputError:
            continue
        lengths = (ends.days - moments.days).astype(int)
        if lengths.min() >= 0 and np.median(lengths) > step / 2 and (ends.days <= following).all():
            assert table.date_column is not None
            others = (table.date_column, *(each for each in table.other_dates if each != at))
            table.date_column, table.other_dates = at, others
            # An end that is the next bar's start is not part of this one.
            exclusive = (ends.days == following).mean() >= 0.5 and not ends.seconds.any()
            return Moments(ends.days - int(exclusive) * ONE_DAY, ends.seconds)
    return moments


def doubt_month_starts(table: Table, days: Dates) -> None:
    """For bars with an open and a close. No exchange is open on the first of every month."""
    months = np.unique(days).astype("datetime64[M]")
    if (
        len(months) < 4
        or (days != days.astype("datetime64[M]")).any()
        or np.diff(months).min().astype(int) > 1
    ):
        return
    assert table.date_column is not None
    cells = [split_time(cell)[0] for cell in distinct(table.columns[table.date_column].text)[0]]
    day = max(days.tolist(), key=lambda each: each.month)
    cell = split_time(table.columns[table.date_column].cell(days.tolist().index(day)))[0]
    pattern = re.sub(f"0?{day.month}", "%m", cell.replace(str(day.year), "%Y", 1), count=1)
    works = "%m" in pattern and all(by_pattern(each, pattern) for each in cells)
    remedy = f"set {option('date_format', pattern)}" if works else f"write the dates like {day:%Y-%m}"
    table.warnings.append(
        f"{table.origin.name} dates each month's bar on its first day, when its close was not yet known. "
        f"Beside other data, that looks ahead. To date the bars at the months' ends, {remedy}."
    )
