"""Read named columns of numbers, such as returns and forecasts, from any file that the reader takes."""

import dataclasses
import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from backtester.ground.arrays import Dates, Floats, Ints
from backtester.ground.errors import InputError
from backtester.ground.wording import counted, some
from data_feeds.files.assembly import CODES
from data_feeds.files.body import find_tables
from data_feeds.files.content import contents
from data_feeds.files.dates import read_dates
from data_feeds.files.grid import Grid, NoTable, Table, distinct
from data_feeds.files.numbers import NumberReader
from data_feeds.files.options import ReadOptions, option
from data_feeds.files.paths import matching_files
from data_feeds.files.reader import tables_in
from data_feeds.files.undated import undated_table
from data_feeds.tables import span


@dataclass(frozen=True, eq=False)
class Columns:
    """Rows oldest first, or in the file's order if it has no dates."""

    values: dict[str, Floats]
    """By the names that were asked for. NaN where a cell is empty, and 0.015 for "1.5%"."""
    dates: Dates | None
    rows: list[str]
    """What to call each row in a message."""
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    header: tuple[str, ...] = ()


def read_columns(
    path: Path, names: Sequence[str], options: ReadOptions, where: Mapping[str, object] | None = None
) -> Columns:
    """Columns by name or number. `where` keeps the rows whose cells equal these texts or numbers."""
    finder = functools.partial(_find, names=names)
    found = [
        each.table
        for file in matching_files(path)
        for content in contents(file, file.name)
        for each in tables_in(content, options, finder)
    ]
    if len(found) > 1:
        raise InputError(f"{path.name} holds {len(found)} tables. Give one that has all the columns.")
    table = found[0]
    for name, wanted in (where or {}).items():
        table = _only(table, _place(table, name), wanted, options)
    numbers = NumberReader(table, options, infinite=True)
    values = np.column_stack([_values(table, _place(table, name), numbers) for name in names])
    rows, dates, extent = (
        np.arange(len(values)),
        None,
        f"{counted(len(values), 'row')} without dates, in the file's order",
    )
    if table.date_column is not None:
        days = read_dates(table, options).days
        rows = _one_a_day(table, days, values)
        dates, extent = days[rows], span(days[rows])
        if len(rows) < len(days):
            table.remarks.append(f"{counted(len(days) - len(rows), 'repeated row')} left out")
    lines = [f"{table.origin.unit} {line}" for line in table.lines[rows].tolist()]
    return Columns(
        {name: values[rows, at] for at, name in enumerate(names)},
        dates,
        lines
        if dates is None
        else [f"{line}, {day}" for line, day in zip(lines, dates.tolist(), strict=True)],
        ("; ".join([f"{table.origin.name}: {', '.join(dict.fromkeys(names))}", extent, *table.remarks]),),
        tuple(table.warnings),
        tuple(table.called(at) for at in table.columns),
    )


def _find(grid: Grid, options: ReadOptions, names: Sequence[str]) -> list[Table]:
    try:
        tables = find_tables(grid, options)
    except NoTable:
        if options.date_column:
            raise
        return [undated_table(grid, options)]
    # Amounts of money can pass for dates, and a title can hold one.
    table = tables[0]
    asked = {name.casefold() for name in names} & {
        label.casefold() for label in table.labels(table.date_column or 0)
    }
    return [undated_table(grid, options)] if asked else tables


def _place(table: Table, name: str) -> int:
    first, *others = table.find(name)
    if any(not table.columns[at].text.equals(table.columns[first].text) for at in others):
        places = some([str(at + 1) for at in (first, *others)])
        raise InputError(
            f"{table.origin.name}: columns {places} are all called '{name}'. Give the number of one."
        )
    return first


def _only(table: Table, at: int, wanted: object, options: ReadOptions) -> Table:
    cells, which = distinct(table.columns[at].text)
    kept = np.array([cell == str(wanted) for cell in cells])[which]
    if not kept.any() and re.fullmatch(r"-?\d*\.?\d+", str(wanted)):
        values = NumberReader(dataclasses.replace(table, remarks=[]), options).read(at).values
        kept = np.isclose(values, float(str(wanted)), rtol=1e-12, atol=0)
    if not kept.any():
        raise InputError(
            f"{table.origin.name}: {table.called(at)} is never '{wanted}'. It has {some(cells)}."
        )
    return table.take(np.flatnonzero(kept))


def _values(table: Table, at: int, numbers: NumberReader) -> Floats:
    read = numbers.read(at)
    if read.bad.any():
        raise InputError(numbers.complaint(at, int(read.bad.argmax())))
    values, coded = read.values, np.isin(read.values, CODES)
    # In amounts of money, -999 may be a real loss.
    if (
        coded.any()
        and not numbers.options.keep_negatives
        and np.nanmax(np.abs(values[~coded]), initial=0) < 50
    ):
        table.remarks.append(f"{counted(int(coded.sum()), 'code')} such as -99.99 read as no value")
        values = np.where(coded, np.nan, values)
    if read.percent:
        table.remarks.append(f"{table.called(at)} in percent, read as fractions")
    return values / 100 if read.percent else values


def _filters(table: Table, days: Dates, row: int) -> str:
    """The flags that keep this row and drop the others of its day."""
    others, flags = days == days[row], []
    others[row] = False
    kinds = {at: distinct(column.text) for at, column in table.columns.items()}
    for at, (cells, which) in sorted(kinds.items(), key=lambda item: len(item[1][0])):
        names_a_group = len(cells) <= (days == days[row]).sum()
        if names_a_group and (others & (which != which[row])).any():
            others &= which == which[row]
            flags.append(f'--where "{table.called(at)}={cells[which[row]]}"')
    return " ".join(flags) or "--where COLUMN=VALUE"


def _one_a_day(table: Table, days: Dates, values: Floats) -> Ints:
    _, first, slots = np.unique(days, return_index=True, return_inverse=True)
    earlier = values[first[slots]]
    differs = ((values != earlier) & ~(np.isnan(values) & np.isnan(earlier))).any(axis=1)
    if differs.any():
        row = int(differs.argmax())
        raise InputError(
            f"{table.at(row)}: {days[row]} is also in {table.origin.unit} {table.lines[first[slots[row]]]}, "
            f"with other values. Choose one portfolio and level with {_filters(table, days, row)}, or set "
            f"{option('date_column')}."
        )
    return first
