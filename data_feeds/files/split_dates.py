"""Dates that look like plain numbers: a year, month and day in columns of their own, or 1871.01."""

import re
from collections.abc import Callable, Mapping

import numpy as np
import pyarrow as pa

from backtester.ground.arrays import Ints
from data_feeds.files.grid import Grid
from data_feeds.files.words import DATES, field_of, month_of, plain

_YEAR = re.compile(r"(1[7-9]|2[01])\d\d")
_YEAR_POINT_MONTH = re.compile(r"([12])[.,'\s]?([7-901]\d\d)[.,](0[1-9]|1[012]?)")
_MONTH_WORDS = re.compile(r"mo|mon|mm|m|mth|month|monat|mois|mes|mese|maand|miesiac|月|월|месяц")
_DAY_WORDS = re.compile(r"d|dd|day|tag|jour|dia|giorno|dag|dzien|日|일|день")


def with_joined_dates(grid: Grid, rows: Ints, tops: Mapping[int, list[str]]) -> Grid | None:
    """The grid with such dates spelt out in one column."""
    found = joined_dates(tops, lambda at: grid.texts(at, rows))
    return None if found is None else _replaced(grid, rows, *found)


def joined_dates(
    tops: Mapping[int, list[str]], cells_of: Callable[[int], list[str]]
) -> tuple[list[int], list[str]] | None:
    """The columns that hold such dates, and each row's date. `tops` are the first cells of some columns."""
    for at, cells in tops.items():
        months = [month for cell in cells if (month := _month(cell))]
        # Without a leading zero, 1871.1 may be a quarter or January.
        if len(months) > max(2, 0.9 * _figures(cells)) and any(month[5] == "0" for month in months):
            return [at], [_month(cell) or cell for cell in cells_of(at)]
        likely = at == 0 or any(field_of(cell) in DATES for cell in cells)
        if likely and 2 * sum(_count(cell) not in (None, cell) for cell in cells) > _figures(cells):
            return [at], [_count(cell) or cell for cell in cells_of(at)]
    tops = {at: _whole(cells) for at, cells in tops.items()}
    for at, cells in tops.items():
        dated = [row for row, cell in enumerate(cells) if _YEAR.fullmatch(cell)]
        if 2 * len(dated) > _figures(cells) and (parts := _parts(at, dated, tops)):
            return parts, _joined([_whole(cells_of(each)) for each in parts], parts)
    return None


def _figures(cells: list[str]) -> int:
    return sum(cell[:1].isdecimal() for cell in cells)


def _month(cell: str) -> str | None:
    """1871.1 as 1871-10."""
    found = _YEAR_POINT_MONTH.fullmatch(plain(cell))
    return found and f"{found[1]}{found[2]}-{found[3]:0<2}"


def _count(cell: str) -> str | None:
    """A spreadsheet may have formatted 20240102, or an epoch, as an amount."""
    if not re.fullmatch(r"[-−(]?\d{1,3}([.,'\s]?\d{3}){2,}[-)]?", cell):
        return None
    return "-" * bool(re.search("[-−(]", cell)) + re.sub(r"\D", "", cell)


def _whole(cells: list[str]) -> list[str]:
    return [cell.removesuffix(".0") for cell in cells]


def _parts(year: int, dated: list[int], tops: Mapping[int, list[str]]) -> list[int]:
    """The columns of the year, the month and any day. Unlabelled, they must be neighbours."""
    labels = {at: plain(cells[dated[0] - 1]) if dated[0] else "" for at, cells in tops.items()}

    def largest(at: int) -> int:
        cells = [_number(tops[at][row]) for row in dated] if at in tops else [""]
        return max(int(cell) if re.fullmatch(r"0?[1-9]|[123]\d", cell) else 99 for cell in cells)

    months = [at for at in tops if _MONTH_WORDS.fullmatch(labels[at]) and largest(at) <= 12]
    days = [at for at in tops if _DAY_WORDS.fullmatch(labels[at]) and largest(at) <= 31]
    if months and days:
        return [year, months[0], days[0]]
    for step in 1, -1:
        near, far = year + step, year + 2 * step
        if largest(near) <= 31 and largest(far) <= 31 and len(tops) > 3 and (step < 0 or largest(near) <= 12):
            return [year, near, far]
    # Numbers up to 4 may be quarters.
    return [year, *months[:1]] if months else [year, year + 1] if 4 < largest(year + 1) <= 12 else []


def _number(cell: str) -> str:
    return str(month_of(plain(cell).rstrip(".")) or cell) if cell[:1].isalpha() else cell


def _joined(columns: list[list[str]], parts: list[int]) -> list[str]:
    """Where the year comes last, the order of day and month is left for the usual rules to settle."""
    open_order = parts == [parts[0], parts[0] - 1, parts[0] - 2]
    named = any(_MONTH_WORDS.fullmatch(plain(cell)) for cell in columns[1][:20])
    dates = []
    for cells in zip(*columns, strict=True):
        if not _YEAR.fullmatch(cells[0]):
            dates.append(
                "Date" if all(cells) and not any(map(str.isdecimal, cells)) else " ".join(cells).strip()
            )
        elif open_order and not named:
            dates.append("/".join(reversed(cells)))
        else:
            dates.append("-".join(_number(cell).zfill(2) for cell in cells))
    return dates


def _replaced(grid: Grid, rows: Ints, columns: list[int], dates: list[str]) -> Grid:
    """The dates take the first of these columns. The others are emptied, so the rest keep their numbers."""
    places = np.arange(len(grid.cells))
    typed = None if grid.typed is None else grid.typed.copy()
    for at in columns:
        present = np.flatnonzero(grid.widths[rows] > at)
        cells = grid.starts[rows[present]] + at
        places[cells] = len(grid.cells) + (1 + present if at == min(columns) else 0)
        if typed is not None:
            typed[cells] = np.nan
    text = pa.concat_arrays([grid.cells, pa.array(["", *dates], pa.string())]).take(places)
    return Grid(grid.origin, text, grid.widths, grid.lines, typed)
