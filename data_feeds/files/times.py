"""Times of day, which order a day's rows and must never move a bar to another day."""

import numpy as np

from backtester.ground.arrays import ONE_DAY, Dates, Floats, Ints
from backtester.ground.errors import InputError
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
    a_day_late = weekdays[_SATURDAY] > 1 + 4 * weekdays[_MONDAY] and weekdays[1:_SATURDAY].all()
    if not seconds.any() and not (a_day_late and known.any()):
        return days, instants
    if timezone:
        # Times without a zone are the exchange's own, unless the weekdays show that they are in UTC.
        moved = (
            known | a_day_late | _a_day_early(days[seconds >= 10 * HOUR], not (seconds == 16 * HOUR).all())
        )
        return np.where(moved, _in_zone(days, instants, timezone), days), instants
    if len(np.unique(days)) < len(days) / 2:
        return days, instants
    # Where only some rows are at 23:00 and the rest at midnight, a change of daylight time has moved them.
    if np.array_equal(np.unique(seconds), [0, 23 * HOUR]) and known.all():
        table.remarks.append("23:00 read as the next midnight")
        return days + (seconds > 0).astype(np.int64), np.zeros(len(days))
    # Exchanges that do trade on Sundays write their own offset, which is at least two hours east.
    converted = not (offsets >= 2 * HOUR).all()
    # Midnight in Sydney, Mumbai or Frankfurt is the evening before in UTC.
    evening = (seconds >= 10 * HOUR) & (seconds % 900 == 0) & converted
    late = evening & (seconds >= 13 * HOUR)
    in_utc = bool((offsets == 0).all())
    early = _a_day_early(days[evening], in_utc or not (seconds == 16 * HOUR).all())
    if early and late.sum() > evening.sum() / 4:
        table.warnings.append(
            f"{table.origin.name} has times that are midnight further east, and its dates fit the calendar "
            "better a day later, so each bar is put on the next day. If that is wrong, name the exchange's "
            f"zone in {option('timezone')}."
        )
        return days + evening.astype(np.int64), np.where(evening, instants - DAY, instants)
    if a_day_late or _a_day_early(days[(seconds >= 10 * HOUR) & (offsets <= 0)], False):
        pattern = "Saturdays and hardly any Mondays" if a_day_late else "dates that fit better a day later"
        example = "America/New_York" if a_day_late else "Pacific/Auckland"
        raise InputError(
            f"{table.origin.name} has {pattern}, so its times seem to be in another zone than the "
            f"exchange's. Name the exchange's, as in {option('timezone', example)}."
        )
    on_working_days = weekdays[_FRIDAY] > 4 * weekdays[_SATURDAY:].sum()
    if in_utc and late.all() and len(days) > 3 and not on_working_days:
        table.warnings.append(
            f"{table.origin.name}: the dates are taken as written, in UTC. If the times are midnight further "
            f"east, each bar is a day early: name the exchange's zone, or UTC, in {option('timezone')}."
        )
    return days, instants


def _a_day_early(days: Dates, by_months: bool) -> bool:
    """Whether far fewer of the following days are on a weekend, or all are a month's first or last."""
    days, weekdays = np.unique(days), by_weekday(days)
    if len(days) < 4:
        return False
    if by_months and not np.is_busday(days).all():
        for later in days + ONE_DAY, days + 2 * ONE_DAY:
            if (later == later.astype("datetime64[M]")).all():
                return True
    if (days + ONE_DAY == (days + ONE_DAY).astype("datetime64[M]")).all():
        return False
    # The weekend is Saturday and Sunday, or Friday and Saturday.
    return any(
        weekdays[last] > 4 * (weekdays[last - 2] + weekdays[last - 1]) for last in (_SUNDAY, _SATURDAY)
    )


def _in_zone(days: Dates, instants: Floats, timezone: str) -> Dates:
    import pandas as pd

    moments = pd.DatetimeIndex(days.astype("datetime64[s]") + np.floor(instants).astype(np.int64), tz="UTC")
    return moments.tz_convert(timezone).tz_localize(None).to_numpy().astype("datetime64[D]")


def time_column(table: Table) -> int | None:
    """A column of times beside the dates."""
    for at in (table.date_column or 0) + 1, (table.date_column or 0) - 1:
        if at in table.columns and at not in table.other_dates:
            fields = [field_of(label) for label in table.labels(at)]
            named = "time" in fields
            if "split" in fields:
                continue  # 10:1 is a ratio there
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
