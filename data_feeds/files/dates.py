"""Read a column of dates. Where the cells leave a doubt the calendar settles it, or the user is asked."""

import datetime
import re
from dataclasses import dataclass

import numpy as np

from backtester.ground import clock
from backtester.ground.arrays import ONE_DAY, Bools, Dates, Floats, Ints
from backtester.ground.errors import InputError
from data_feeds.files.date_order import disorder, is_regular, year_comes_first
from data_feeds.files.grid import Table, distinct, shown
from data_feeds.files.options import DAYS_SINCE, ReadOptions, option
from data_feeds.files.spellings import (
    DAY_FIRST,
    LAST,
    MONTH_FIRST,
    YEAR_FIRST,
    are_epochs,
    by_pattern,
    is_count,
    readings,
    split_time,
    time_of,
)
from data_feeds.files.times import DAY, by_weekday, on_exchange_days, separate_times

NO_DATE = np.datetime64("NaT", "D")
_YEARS = (1678, 2261)
_EXCEL = np.datetime64("1899-12-30")
_ORDERS = {DAY_FIRST: "day first", MONTH_FIRST: "month first", YEAR_FIRST: "year first"}
_ASK_ORDER = "Set day_first = true or false (--day-first or --month-first)."


@dataclass(frozen=True, eq=False)
class Moments:
    days: Dates
    seconds: Floats
    """What orders the rows of one day. All zero without times."""


def read_dates(table: Table, options: ReadOptions) -> Moments:
    assert table.date_column is not None
    cells, rows = distinct(table.columns[table.date_column].text)
    column = _DateColumn(table, options, cells, rows)
    days, seconds = on_exchange_days(table, column.days, column.seconds, column.offsets, options.timezone)
    times = separate_times(table)
    return Moments(days[rows], seconds[rows] + (0 if times is None else times))


class _DateColumn:
    """Works on the distinct cells, which are few in a long table."""

    def __init__(self, table: Table, options: ReadOptions, cells: list[str], rows: Ints) -> None:
        self.table, self.options, self.cells, self.rows = table, options, cells, rows
        self.days: Dates = np.full(len(cells), NO_DATE)
        self.seconds, self.offsets = np.zeros(len(cells)), np.full(len(cells), np.nan)
        if options.date_format and "%" in options.date_format:
            self._by_pattern(options.date_format)
        elif not self._iso():
            counts = np.array([is_count(cell) for cell in cells])
            if not counts.all():
                self._written(np.flatnonzero(~counts))
            if counts.any():
                self._counted(np.flatnonzero(counts))
        years = self.days.astype("datetime64[Y]").astype(int) + 1970
        wrong = np.isnat(self.days) | (years < _YEARS[0]) | (years > _YEARS[1])
        if wrong.any():
            raise self._error(
                wrong.argmax(), f"is not a date. Correct it, or give its form in {option('date_format')}."
            )
        if options.day_first is None and options.date_format is None:
            self._check_half_swapped()

    def _error(self, cell: int | np.integer, complaint: str) -> InputError:
        row = int((self.rows == cell).argmax())
        return InputError(f"{self.table.at(row)}: {shown(self.cells[cell])} {complaint}")

    def _iso(self) -> bool:
        """The quick way, for the commonest spelling."""
        if not re.fullmatch(r"(?:\d{4}-\d\d-\d\d)+", "".join(self.cells)):
            return False
        try:
            self.days = np.array(self.cells, "datetime64[D]")
        except ValueError:
            return False
        return True

    def _by_pattern(self, pattern: str) -> None:
        for at, cell in enumerate(self.cells):
            if moment := by_pattern(cell, pattern):
                self.days[at] = moment.date()
                self.seconds[at] = 3600 * moment.hour + 60 * moment.minute + moment.second
                if (offset := moment.utcoffset()) is not None:
                    self.offsets[at] = offset.total_seconds()
        # Python reads 68 as 2068.
        if "%y" in pattern and not np.isnat(self.days).any():
            parts = _parts(self.days)
            parts[:, 0] %= 100
            self.days = _with_centuries(parts)
        if not re.search("%[djUWVxc]", pattern):
            period, unit = ("months", "M") if re.search("%[mbB]", pattern) else ("years", "Y")
            following = self.days.astype(f"datetime64[{unit}]") + np.array(1, f"timedelta64[{unit}]")
            self.days = following.astype("datetime64[D]") - ONE_DAY
            self.table.remarks.append(f"{period} dated at their end")

    def _written(self, places: Ints) -> None:
        texts: dict[str, int] = {}
        which = np.zeros(len(places), np.int64)
        for number, at in enumerate(places.tolist()):
            text, time = split_time(self.cells[at])
            which[number] = texts.setdefault(text, len(texts))
            if time:
                if (found := time_of(time)) is None:
                    raise self._error(at, f"has a time that cannot be read. Give {option('date_format')}.")
                self.seconds[at], self.offsets[at] = found[0], np.nan if found[1] is None else found[1]
        parts = np.array([readings(text) or ((0, 0, 0),) * 3 for text in texts])
        if (parts == parts[:, :1]).all() and parts[:, 0, 0].min() >= 100:
            order, days = DAY_FIRST, _calendar_days(parts[:, 0])
        else:
            candidates = [_with_centuries(parts[:, order]) for order in _ORDERS]
            order = self._order(candidates, places[np.unique(which, return_index=True)[1]])
            days = candidates[order]
            if order == YEAR_FIRST or (parts[:, DAY_FIRST] != parts[:, MONTH_FIRST]).any():
                self.table.remarks.append(f"dates {_ORDERS[order]}")
        if (parts[:, order, 2] == LAST).any():
            self.table.remarks.append("months dated at their end")
        self.days[places] = days[which]

    def _order(self, candidates: list[Dates], places: Ints) -> int:
        if self.options.day_first is not None:
            order = DAY_FIRST if self.options.day_first else MONTH_FIRST
            wrong = np.isnat(candidates[order]) & ~np.isnat(candidates[1 - order])
            if wrong.any():
                raise self._error(places[wrong.argmax()], f"cannot have the {_ORDERS[order]}. {_ASK_ORDER}")
            return order
        invalid = [np.isnat(days) for days in candidates]
        day_first, month_first, year_first = candidates
        possible = [order for order in (DAY_FIRST, MONTH_FIRST) if not invalid[order].any()]
        if not invalid[YEAR_FIRST].any():
            verdicts = {year_comes_first(year_first, candidates[order]) for order in possible}
            if verdicts <= {True}:
                return YEAR_FIRST
            if False not in verdicts:
                marks = iter(("%y", "%m", "%d"))
                form = re.sub(
                    r"(\d+)|[A-Za-z]+",
                    lambda part: next(marks, "") if part[1] else next(marks, "").replace("m", "b"),
                    split_time(self.cells[places[0]])[0],
                )
                raise self._error(
                    places[0],
                    f"may have its year first or last. If first, set {option('date_format', form)}. If last, "
                    f"{_ASK_ORDER[0].lower()}{_ASK_ORDER[1:]}",
                )
        if not possible:
            one, other = (
                invalid[MONTH_FIRST] & ~invalid[DAY_FIRST],
                invalid[DAY_FIRST] & ~invalid[MONTH_FIRST],
            )
            if one.any() and other.any():
                rare, usual = sorted([one, other], key=np.sum)
                raise self._error(
                    places[rare.argmax()],
                    "has its day and month in another order than "
                    f"{shown(self.cells[places[usual.argmax()]])}. Write all dates one way.",
                )
            return int(np.argmin([wrong.sum() for wrong in invalid]))
        if len(possible) == 1 or (day_first == month_first).all():
            return possible[0]
        regular = [order for order in possible if is_regular(candidates[order])]
        if len(regular) == 1:
            return regular[0]
        at = (day_first != month_first).argmax()
        raise self._error(
            places[at],
            f"may be {day_first[at]} or {month_first[at]}, and no other date settles it. {_ASK_ORDER}",
        )

    def _counted(self, places: Ints) -> None:
        counts = np.array([float(self.cells[at].lstrip("'").replace(",", ".")) for at in places.tolist()])
        typical, written = np.median(np.abs(counts)), self.days[~np.isnat(self.days)]
        since = re.fullmatch(DAYS_SINCE, self.options.date_format or "")
        if not since and are_epochs(counts):
            self._epochs(places, counts)
        elif since or typical < 1e5:
            self._serials(places, counts, np.datetime64(since[1]) if since else None)
        elif typical < 1e6:
            whole = counts.astype(np.int64)
            self.days[places] = _calendar_days(np.column_stack([whole // 100, whole % 100, whole * 0 + LAST]))
            self.table.remarks.append("months dated at their end")
        elif typical < 1e8:
            self.days[places] = _compact(counts)
        elif not self._compact_with_time(places, counts):
            self._epochs(places, counts)
        if len(written) > len(places):
            margin = np.timedelta64(366, "D")
            stray = (self.days[places] < written.min() - margin) | (
                self.days[places] > written.max() + margin
            )
            self.days[places[stray]] = NO_DATE

    def _serials(self, places: Ints, counts: Floats, origin: np.datetime64 | None) -> None:
        moments = np.round(np.clip(counts, -1e6, 1e6) * DAY)
        days = (_EXCEL if origin is None else origin) + (moments // DAY).astype(np.int64) * ONE_DAY
        self.days[places], self.seconds[places] = days, moments % DAY
        if origin is None:
            self.days[places[counts < 1]] = NO_DATE
            self.table.remarks.append("dates as spreadsheet serials")
            weekdays = by_weekday(days)
            if weekdays[0] == 0 and weekdays[5] > 0 and weekdays[1:6].min() > 0 and len(days) > 5:
                raise self._error(
                    places[0],
                    f"is {days[0]} as a spreadsheet's serial, but then there are Saturdays and no Mondays. "
                    f"Say where the count starts, as in {option('date_format', 'days since 1960-01-01')}.",
                )

    def _compact_with_time(self, places: Ints, counts: Floats) -> bool:
        for scale in 10**4, 10**6:
            days, time = _compact(counts // scale), counts % scale * (10**6 // scale)
            if 1900e4 * scale < counts.min() and counts.max() < 2100e4 * scale and not np.isnat(days).any():
                self.days[places] = days
                self.seconds[places] = time // 10**4 * 3600 + time // 100 % 100 * 60 + time % 100
                return True
        return False

    def _epochs(self, places: Ints, counts: Floats) -> None:
        """Seconds, or thousandths, millionths or billionths of them. The unit may change within a file."""
        units = 1000.0 ** np.searchsorted([1e10, 1e13, 1e16], np.abs(counts))
        early = np.abs(counts) / units.max()
        # Dates around 1970 are small in any unit.
        if ((early > 60 * DAY) & (early < 730 * DAY)).any():
            units[:] = units.max()
        if units.max() == 1 and len(steps := np.diff(np.unique(counts))) > 1 and steps.min() > 900 * DAY:
            units *= 1000
        moments = counts / units
        self.days[places] = (moments // DAY).astype(np.int64).astype("datetime64[D]")
        self.seconds[places], self.offsets[places] = moments % DAY, 0
        self.table.remarks.append("dates as epochs")

    def _check_half_swapped(self) -> None:
        """A spreadsheet with the other date order makes 1 February 2 January, but leaves the 13th."""
        if not (backward := disorder(self.days)):
            return
        parts = _parts(self.days)
        small = parts[:, 2] <= 12
        swapped = np.where(small, _calendar_days(parts[:, [0, 2, 1]]), self.days)
        if not small.all() and 2 * disorder(swapped) < backward:
            at = (swapped != self.days).argmax()
            raise self._error(
                at,
                f"reads as {self.days[at]}, but the rows around it suggest {swapped[at]}: a spreadsheet "
                "seems to have swapped day and month in some dates. Use the original file, or sort it if it "
                "is right.",
            )


def _calendar_days(parts: Ints) -> Dates:
    """From rows of year, month and day. NaT where there is no such day."""
    year, month, day = parts.T
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    first, following = (
        months.astype("datetime64[D]"),
        (months + np.timedelta64(1, "M")).astype("datetime64[D]"),
    )
    days = np.where(day == LAST, following - ONE_DAY, first + (day - 1) * ONE_DAY)
    return np.where((month >= 1) & (month <= 12) & (days >= first) & (days < following), days, NO_DATE)


def _parts(days: Dates) -> Ints:
    months = days.astype("datetime64[M]")
    count = months.astype(np.int64)
    return np.column_stack([count // 12 + 1970, count % 12 + 1, (days - months).astype(np.int64) + 1])


def _compact(counts: Floats) -> Dates:
    whole = np.clip(counts, 0, 1e9).astype(np.int64)
    return _calendar_days(np.column_stack([whole // 10_000, whole // 100 % 100, whole % 100]))


def _with_centuries(parts: Ints) -> Dates:
    """A two-digit year is the latest that is not in the future, unless the rows run on through a century."""
    short: Bools = parts[:, 0] < 100
    latest = (clock.now() + datetime.timedelta(days=366)).year
    years = np.where(short, latest - (latest - parts[:, 0]) % 100, parts[:, 0])
    if short.all():
        unwrapped = np.unwrap(years, period=100).astype(np.int64)
        steps = np.diff(unwrapped)
        if np.isin(steps, (0, 1)).all() or np.isin(steps, (0, -1)).all():
            years = unwrapped - 100 * -((latest - unwrapped.max()) // 100)
    return _calendar_days(np.column_stack([years, parts[:, 1:]]))
