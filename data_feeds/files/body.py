"""Find the table among a file's cells: its dates, its header, and the titles and footers around it."""

import dataclasses
import itertools
import re
from collections.abc import Mapping, Sequence

import numpy as np

from backtester.ground.arrays import Bools, Ints
from backtester.ground.errors import InputError
from backtester.ground.wording import counted
from data_feeds.files.content import Incomplete
from data_feeds.files.date_columns import date_columns, is_date, likely_tops
from data_feeds.files.grid import Grid, NoTable, Table, distinct, grid_of, shown
from data_feeds.files.numbers import is_missing, is_number
from data_feeds.files.options import ReadOptions, option
from data_feeds.files.spellings import is_written_date
from data_feeds.files.split_dates import with_joined_dates
from data_feeds.files.words import CLOSES, DATES, NAMES, field_of, month_of, plain

TOP = 300
"""Rows in which the table has to start, unless `header_line` says where."""


class _OnlyAHeader(NoTable, Incomplete):
    """The rows may be still to come."""


def find_tables(grid: Grid, options: ReadOptions, turned: bool = False) -> list[Table]:
    """One table, or several side by side that each have their own dates."""
    rows = np.flatnonzero(grid.used() & (grid.lines >= (options.header_line or 0)))
    if not len(rows):
        raise NoTable(f"{grid.origin.name} has no rows to read. Check the file and {option('header_line')}.")
    width = int(grid.widths[rows].max())
    tops = likely_tops(grid, rows[:TOP], width)
    named = options.date_column
    found = [_named_column(grid, rows[:TOP], width, named)] if named else date_columns(tops, options)
    # A date in a title does not make a column of dates.
    dated = found and 10 * sum(is_date(cell, options) for cell in grid.texts(found[0], rows[:TOP])) > len(
        rows[:TOP]
    )
    if not (dated or turned) and (joined := with_joined_dates(grid, rows, tops)) is not None:
        return find_tables(joined, dataclasses.replace(options, date_column=None), turned=True)
    if not found:
        if not turned and any(sum(map(is_written_date, grid.row(row))) > 2 for row in rows[:10]):
            return find_tables(_turned(grid, rows, width), options, turned=True)
        error = no_dates(grid.origin.name, f"{grid.origin.unit} {grid.lines[rows[0]]}", grid.row(rows[0]))
        raise _OnlyAHeader(str(error)) if len(rows) == 1 else error
    whole = _Body(grid, rows, range(width), found[0], options)
    starts = _block_starts(whole, found, tops)
    if len(starts) == 1:
        return [whole.table(tuple(found[1:]))]
    blocks = [range(*ends) for ends in itertools.pairwise([0, *starts[1:], width])]
    return [
        _Body(grid, rows[grid.used(block)[rows]], block, start, options).table((), beside=True)
        for block, start in zip(blocks, starts, strict=True)
    ]


def no_dates(name: str, place: str, cells: Sequence[str]) -> NoTable:
    start = shown(", ".join(filter(None, cells)))
    return NoTable(
        f"{name} has no rows with a date and a number ({place} is {start}). If it is the right file, set "
        f"{option('date_column')}, {option('date_format')} or {option('separator')}."
    )


def _named_column(grid: Grid, rows: Ints, width: int, name: str) -> int:
    header = [dict(enumerate(grid.row(row, range(width)))) for row in rows[:30]]
    header = [row for row in header if not any(is_number(cell) for cell in row.values())] or header[:1]
    columns = {at: grid.column(at, rows) for at in range(width)}
    return Table(grid.origin, columns, rows, header, None).find(name)[0]


def _turned(grid: Grid, rows: Ints, width: int) -> Grid:
    """A table with a column for each date, as one with a row for each."""
    first = next(at for at, row in enumerate(rows) if sum(map(is_written_date, grid.row(row))) > 2)
    rows = rows[first:]
    typed = None
    if grid.typed is not None:
        typed = np.concatenate([grid.column(at, rows).typed for at in range(width)])
    origin = dataclasses.replace(grid.origin, unit="column", open_line=None)
    return grid_of(origin, list(zip(*(grid.row(row, range(width)) for row in rows), strict=True)), typed)


def _block_starts(body: "_Body", found: list[int], tops: Mapping[int, list[str]]) -> list[int]:
    """The date columns that each have values of their own to their right."""
    ordered = sorted(found)
    pairs = itertools.pairwise([*ordered, body.columns.stop])
    heads = [at for at, end in pairs if end - at > 1 and (body.header or any(map(is_written_date, tops[at])))]
    priced = [
        any(field_of(row[at]) in CLOSES for row in body.header for at in range(start + 1, end))
        for start, end in itertools.pairwise([*heads, body.columns.stop])
    ]
    if any(priced):
        heads = list(itertools.compress(heads, priced))
    return heads if len(heads) > 1 else found[:1]


class _Body:
    """Sorts the rows that have anything in a range of columns into titles, header, data and the rest."""

    def __init__(
        self, grid: Grid, rows: Ints, columns: range, date_column: int, options: ReadOptions
    ) -> None:
        self.grid, self.rows, self.columns, self.options = grid, rows, columns, options
        self.date_column, self.key = date_column, date_column - columns.start
        cells, which = distinct(grid.column(date_column, rows).text)
        self.dated: Bools = np.array([is_date(cell, options) for cell in cells])[which]
        if options.header_line:
            self.dated[0] = False
        self.warnings: list[str] = []
        self.first = self._first_row()
        self.top = self._header_top()
        self.header = [self.cells(row) for row in range(self.top, self.first) if self._is_labels(row)]

    def cells(self, row: int) -> list[str]:
        return self.grid.row(self.rows[row], self.columns)

    def at(self, row: int) -> str:
        return f"{self.grid.origin.name}, {self.grid.origin.unit} {self.grid.lines[self.rows[row]]}"

    def _values(self, row: int) -> list[str]:
        return [cell for at, cell in enumerate(self.cells(row)) if cell and at != self.key]

    def _first_row(self) -> int:
        """A date in a title has no number beside it, or has the header below it."""
        for row in np.flatnonzero(self.dated).tolist():
            below = self.cells(row + 1)[self.key] if row + 1 < len(self.rows) else ""
            titled = (
                row < 20
                and field_of(below) in DATES
                and not any(field_of(self.cells(above)[self.key]) in DATES for above in range(row))
            )
            if not titled and any(is_number(cell) for cell in self._values(row)):
                while row and self.dated[row - 1]:
                    row -= 1
                return row
        if self.dated.sum() > len(self.rows) / 2:
            return int(self.dated.argmax())
        line = self.grid.lines[self.rows[-1]]
        raise no_dates(
            self.grid.origin.name, f"{self.grid.origin.unit} {line}", self.cells(len(self.rows) - 1)
        )

    def _is_labels(self, row: int) -> bool:
        cells = self.cells(row)
        ruled = all(re.fullmatch(r"[-=:+_ ]*", cell) for cell in cells)
        return not ruled and (bool(self._values(row)) or field_of(cells[self.key]) in DATES)

    def _header_top(self) -> int:
        """The header is the unbroken run of rows above the data that label some column of values."""
        if self.options.header_line is not None:
            return 0 if self.options.header_line else self.first
        top, found = self.first, False
        for row in range(self.first - 1, max(self.first - 12, -1), -1):
            labels, lead = self._is_labels(row), self.cells(row)[self.key]
            # Across a blank line the header goes on only with a row that is as full as the one below.
            parted = self.rows[row + 1] - self.rows[row] > 1
            # Or with any, if the rows below only describe the series, as "Unit, USD" does.
            least = 1 if top < self.first - 1 and not field_of(self.cells(self.first - 1)[self.key]) else 2
            if found and (
                not labels or (parted and len(self._values(row)) < max(len(self._values(top)), least))
            ):
                break
            if labels and not found:
                self._refuse_undated(row, lead)
            top, found = (row if labels else top), found or bool(labels and self._values(row))
        return top

    def _refuse_undated(self, row: int, lead: str) -> None:
        """A first row of data whose date is damaged must not pass for the header."""
        if field_of(lead) in (*DATES, *NAMES) or re.match("#[^#]", lead):
            return
        numbers = [cell for cell in self._values(row) if is_number(cell)]
        below_header = row and field_of(self.cells(row - 1)[self.key]) in DATES
        if numbers and (below_header or not all(map(str.isdecimal, numbers))):
            raise self._not_a_date(row)

    def _not_a_date(self, row: int) -> InputError:
        cell = self.cells(row)[self.key]
        if not cell:
            return InputError(f"{self.at(row)}: this row has values and no date. Add it, or delete the row.")
        return InputError(
            f"{self.at(row)}: {shown(cell)} is not a date. Correct or delete the row, or give the form of "
            f"the dates in {option('date_format')}."
        )

    def table(self, other_dates: tuple[int, ...], beside: bool = False) -> Table:
        kept, skipped = self._data_rows()
        rows = self.rows[kept]
        short = None if beside or self.grid.origin.separator is None else self._check_widths(kept)
        plain = self.grid.origin.without_commas and self.options.decimal != "," and not beside
        return Table(
            self.grid.origin,
            self.grid.columns(self.columns, rows, self.date_column, plain),
            self.grid.lines[rows],
            [dict(zip(self.columns, row, strict=True)) for row in self.header],
            self.date_column,
            titles=[[cell for cell in self.cells(row) if cell] for row in range(self.top)],
            other_dates=other_dates,
            short=short,
            remarks=[f"{counted(skipped, 'row')} without a date left out"] if skipped else [],
            warnings=self.warnings,
        )

    def _data_rows(self) -> tuple[Ints, int]:
        above = [self.cells(row) for row in range(self.first)]
        leads = {row[self.key] for row in self.header}
        end, last = len(self.rows), int(np.flatnonzero(self.dated)[-1])
        others = np.flatnonzero(~self.dated[self.first :]) + self.first
        for _, run in itertools.groupby(enumerate(others.tolist()), lambda pair: pair[1] - pair[0]):
            gap = [row for _, row in run]
            strange = [row for row in gap if self.cells(row) not in above and not self._is_comment(row)]
            heading = [row for row in gap if self._is_heading(row, leads)]
            if strange and heading and (gap[0] < last or heading[0] < gap[-1]):
                end, line = gap[0], self.grid.lines[self.rows[heading[0]]]
                self.warnings.append(
                    f"{self.at(heading[0])}: a second table starts here, and is left out. To read it, "
                    f"set header_line = {line} (--header-line {line})."
                )
                break
            for row in strange:
                self._judge(row, footer=row > last)
        kept = np.flatnonzero(self.dated[self.first : end]) + self.first
        return kept, int((others < min(end, last)).sum())

    def _is_comment(self, row: int) -> bool:
        return (
            re.match(r"(#|//)(?![#A-Z]{2}|N/)|[-=_ ]{3,}$|(?i:page) \d", "".join(self.cells(row))) is not None
        )

    def _is_heading(self, row: int, leads: set[str]) -> bool:
        lead, values = self.cells(row)[self.key], self._values(row)
        named = any(not is_missing(cell) and not is_number(cell) for cell in values)
        return (
            field_of(lead) in DATES
            if lead not in leads or not named
            else bool(lead) or not any(map(is_number, values))
        )

    def _judge(self, row: int, footer: bool) -> None:
        """Refuse a row without a date if it may be damaged data. Totals and notes below the table are not."""
        cells = self.cells(row)
        lead, text = cells[self.key], ", ".join(filter(None, cells))
        if re.match(r"(?i)<(!doctype|html|head|body)", text):
            raise InputError(
                f"{self.at(row)}: an HTML page starts among the prices. Download the file again."
            )
        start = re.match(r"([^\W\d]+)\.? ?(\d|$)", plain(lead))
        date_like = bool(re.fullmatch(r"\d[^ ]*", lead) or (start and month_of(start[1])))
        if self.grid.lines[self.rows[row]] == self.grid.origin.open_line and (
            date_like or (self.key and cells[0] and self.cells(row - 1)[0].startswith(cells[0]))
        ):
            raise Incomplete(f"{self.at(row)}: the file is cut short, at {shown(text)}. Get it again.")
        numbers = any(map(is_number, self._values(row)))
        if date_like or (numbers and (not footer or lead[:1].isdecimal())):
            raise self._not_a_date(row)
        if (numbers or not footer) and len(self.warnings) < 3 and not all(map(is_missing, cells)):
            self.warnings.append(f"{self.at(row)} has no date and is left out: {shown(text)}.")

    def _check_widths(self, kept: Ints) -> Bools:
        """Refuse rows whose cells may have slipped to other columns. Returns those that are only short."""
        grid, rows = self.grid, self.rows[kept]
        widths, separator = grid.widths[rows], grid.origin.separator
        named = grid.widths[self.rows[self.top : self.first]]
        width = int(named.max() if self.header else np.bincount(widths).argmax())
        if self.header and (widths == width + 1).all() and self._lacks_corner():
            self.header, width = [["", *row[:-1]] for row in self.header], width + 1
        wrong = widths != width if separator == " " else widths > width
        if wrong.any() and separator != " ":
            spilt = grid.used(range(width, self.columns.stop))[rows]
            # An empty last cell hides the slip that an unquoted 1,234.50 causes.
            for row in np.flatnonzero(wrong & ~spilt & (widths > widths.min()) & (separator == ","))[:1000]:
                spilt[row] = re.search(r",\d{1,3},\d{3}\b", ",".join(grid.row(rows[row]))) is not None
            wrong = spilt
        if wrong.any():
            row = int(wrong.argmax())
            remedy = "Correct the line."
            if separator == ",":
                remedy = "A number with a comma in it needs quotes, or a file separated by semicolons."
            elif separator == " ":
                remedy = "With spaces as separators, no name may hold one and no cell may be empty."
            others = "the header has" if self.header else "most lines have"
            raise InputError(
                f"{self.at(kept[row])}: it has {widths[row]} cells, but {others} {width}. {remedy}"
            )
        if (
            grid.lines[rows[-1]] == grid.origin.open_line
            and len(rows) > 1
            and widths[-1] < min(width, widths[-2])
        ):
            raise Incomplete(
                f"{self.at(kept[-1])}: the file is cut short, with {widths[-1]} of {width} cells in its last "
                "line. Get it again, or end the line if it is complete."
            )
        return (
            widths < width - next((at for at, cell in enumerate(self.header[-1][:width][::-1]) if cell), 0)
            if self.header
            else widths < width
        )

    def _lacks_corner(self) -> bool:
        """R leaves out the label above the row names."""
        labels = self.header[-1]
        shifted = self.key > 0 and field_of(labels[self.key - 1]) in DATES
        unlabelled = self.key == 0 and not any(
            field_of(cell) in DATES or "date" in plain(cell) for cell in labels
        )
        last = self.cells(self.first)[-1]
        return bool(labels[0] and last and (shifted or (unlabelled and not last.isdecimal())))
