"""Times of day, which order a day's rows and must never move a bar to another day."""

import numpy as np

from data_feeds.arrays import Dates, Floats, Ints
from data_feeds.errors import InputError
from data_feeds.files.grid import Table, distinct
from data_feeds.files.options import option
from data_feeds.files.spellings import clock_text, time_of
from data_feeds.files.words import field_of

DAY = 86_400
HOUR = 3_600
_MONDAY, _FRIDAY, _SATURDAY, _SUNDAY = 0, 4, 5, 6


def by_weekday(days: Dates) -> Ints:
    """How many different days are Mondays, Tuesdays and so on."""
    return np.bincount((np.unique(days).astype(np.int64) + 3) % 7, minlength=7)


def on_exchange_days(
    table: Table, days: Dates, seconds: Floats, offsets: Floats, timezone: str | None
) -> tuple[Dates, Floats]:
    """Each row's trading day, and its seconds within it.

    That is the date as written, unless the weekdays show that the times were converted from another zone.
    """
    known = ~np.isnan(offsets)
    instants = seconds - np.nan_to_num(offsets)
    weekdays = by_weekday(days)
    a_day_late = weekdays[_SATURDAY] > 1 and not weekdays[_MONDAY] and weekdays[1:_SATURDAY].all()
    if not seconds.any() and not (a_day_late and known.any()):
        return days, instants
    if timezone:
        return np.where(known, _in_zone(days, instants, timezone), days), instants
    if len(np.unique(days)) < len(days) / 2:
        return days, instants
    # Midnight in Frankfurt, Mumbai or Tokyo is the evening before in UTC, so Monday's bar falls on a Sunday.
    evening = (seconds >= 13 * HOUR) & ((seconds % HOUR == 0) | (seconds == 18.5 * HOUR))
    # Where only some rows are at 23:00 and the rest at midnight, a change of daylight time has moved them.
    if np.array_equal(np.unique(seconds), [0, 23 * HOUR]) and known.all():
        table.remarks.append("23:00 read as the next midnight")
        return days + evening.astype(np.int64), np.zeros(len(days))
    if _a_day_early(days[evening]):
        table.warnings.append(
            f"{table.origin.name} has Sundays and no Fridays, at times that are midnight further east, so "
            "each bar is put on the next day. If that is wrong, name the exchange's zone in "
            f"{option('timezone')}."
        )
        return days + evening.astype(np.int64), np.where(evening, instants - DAY, instants)
    # Exchanges that do trade from Sunday to Thursday write their own offset.
    if a_day_late or _a_day_early(days[(seconds >= 10 * HOUR) & (offsets <= 0)]):
        pattern = "Saturdays and no Mondays" if a_day_late else "Sundays and no Fridays"
        raise InputError(
            f"{table.origin.name} has {pattern}, so its times seem to be in another zone than the "
            f"exchange's. Name the exchange's, as in {option('timezone', 'America/New_York')}."
        )
    return days, instants


def _a_day_early(days: Dates) -> bool:
    weekdays = by_weekday(days)
    return bool(weekdays[_SUNDAY] and weekdays[:_FRIDAY].sum() > 2 and not weekdays[_FRIDAY:_SUNDAY].any())


def _in_zone(days: Dates, instants: Floats, timezone: str) -> Dates:
    import pandas as pd

    moments = pd.DatetimeIndex(days.astype("datetime64[s]") + np.floor(instants).astype(np.int64), tz="UTC")
    return moments.tz_convert(timezone).tz_localize(None).to_numpy().astype("datetime64[D]")


def time_column(table: Table) -> int | None:
    """A column of times beside the dates."""
    for at in (table.date_column or 0) + 1, (table.date_column or 0) - 1:
        if at in table.columns and at not in table.other_dates:
            named = any(field_of(label) == "time" for label in table.labels(at))
            if (named or not table.columns[at].pure) and (cells := table.columns[at].sample()):
                plain = named and all(cell.isdecimal() and len(cell) <= 6 for cell in cells)
                if plain or all(map(time_of, cells)):
                    return at
    return None


def separate_times(table: Table) -> Floats | None:
    if (at := time_column(table)) is None:
        return None
    cells, rows = distinct(table.columns[at].text)
    width = max(map(len, cells))
    times = [time_of(clock_text(cell.zfill(width)) if cell.isdecimal() else cell) for cell in cells]
    return np.array([time[0] if time else 0.0 for time in times])[rows]
