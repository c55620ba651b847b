"""A file's cells before anything is known about them, and the table that is found among them."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from backtester.ground.arrays import Bools, Floats, Ints
from backtester.ground.errors import InputError, suggest


class NoTable(InputError):
    """There are no rows of dates and numbers."""


@dataclass(frozen=True)
class Origin:
    """Where cells came from, and what that says about them."""

    name: str
    unit: str = "row"
    separator: str | None = None
    quoted: bool = False
    code_page: str | None = None
    """The encoding, if it had to be guessed."""
    open_line: int | None = None
    """The last line, if it has no line end."""

    @property
    def without_commas(self) -> bool:
        """Whether no cell can hold a comma."""
        return self.separator == "," and not self.quoted


class Column:
    """One column of a table's rows. Its text is made only when it is asked for."""

    def __init__(self, text: Callable[[], pa.Array], typed: Floats | None = None, pure: bool = False) -> None:
        self._text = text
        self.typed = typed
        """The cells that the file stores as numbers, and NaN for the others."""
        self.pure = pure
        """Whether there is nothing but those."""

    @functools.cached_property
    def text(self) -> pa.Array:
        """Trimmed, and null where a cell is empty."""
        return self._text()

    def cell(self, row: int) -> str:
        return self.text[int(row)].as_py() or ""

    def sample(self, size: int = 12) -> list[str]:
        """Some of the cells that are not empty, from top to bottom."""
        filled = self.text.drop_null()
        return [filled[row].as_py() for row in range(0, len(filled), len(filled) // size + 1)]

    def take(self, rows: Ints) -> "Column":
        return Column(
            lambda: self.text.take(rows), None if self.typed is None else self.typed[rows], self.pure
        )


@dataclass(eq=False)
class Grid:
    """Rows of any width, as one flat array of trimmed cells."""

    origin: Origin
    cells: pa.Array
    widths: Ints
    lines: Ints
    typed: Floats | None = None

    def __post_init__(self) -> None:
        self.starts = np.cumsum(self.widths) - self.widths
        offsets = np.frombuffer(self.cells.buffers()[1], np.int32, len(self.cells) + 1)
        self.filled = offsets[1:] > offsets[:-1]

    def row(self, row: int, columns: range | None = None) -> list[str]:
        """The cells of a row, or of these columns in it."""
        cells = self.cells.slice(self.starts[row], self.widths[row]).to_pylist()
        return cells if columns is None else [cells[at] if at < len(cells) else "" for at in columns]

    def used(self, columns: range | None = None) -> Bools:
        """Which rows have anything in them, or in these columns."""
        if columns is None:
            return np.logical_or.reduceat(self.filled, self.starts)
        rows = np.arange(len(self.widths))
        return functools.reduce(np.logical_or, (self._places(column, rows)[1] for column in columns))

    def column(self, column: int, rows: Ints) -> Column:
        def text() -> pa.Array:
            places, filled = self._places(column, rows)
            return self.cells.take(pa.array(places, mask=~filled))

        if self.typed is None:
            return Column(text)
        places, filled = self._places(column, rows)
        return Column(text, np.where(filled, self.typed[places], np.nan))

    def texts(self, column: int, rows: Ints) -> list[str]:
        return self.column(column, rows).text.fill_null("").to_pylist()

    def columns(self, columns: range, rows: Ints, date_column: int, plain: bool) -> dict[int, Column]:
        """With `plain`, bare numbers are beyond doubt, and a table of nothing else is converted in one go."""
        found = {at: self.column(at, rows) for at in columns}
        if plain and (numbers := self._all_numbers(rows, date_column)) is not None:
            for at in set(columns[: len(numbers) - columns.start]) - {date_column}:
                found[at].typed, found[at].pure = numbers[at], True
        return found

    def _all_numbers(self, rows: Ints, date_column: int) -> Floats | None:
        """Columns by rows. Taking the cells in the order of the file is twice as fast as by column."""
        width = int(self.widths[rows[0]])
        if rows[-1] - rows[0] >= len(rows) or (self.widths[rows] != width).any() or date_column >= width:
            return None
        numbers, step = np.empty((width, len(rows))), 2**16 // width + 1
        _, offsets, data = self.cells.buffers()
        for top in range(0, len(rows), step):
            start, size = int(self.starts[rows[top]]), width * min(step, len(rows) - top)
            wanted = self.filled[start : start + size].copy()
            wanted[date_column::width] = False
            validity = pa.py_buffer(np.packbits(wanted, bitorder="little"))
            piece = pa.StringArray.from_buffers(size, offsets.slice(4 * start), data, validity)
            try:
                values = piece.cast(pa.float64()).to_numpy(zero_copy_only=False)
            except pa.ArrowInvalid:
                return None
            numbers[:, top : top + step] = values.reshape(-1, width).T
        return numbers

    def _places(self, column: int, rows: Ints) -> tuple[Ints, Bools]:
        present = column < self.widths[rows]
        places = np.where(present, self.starts[rows] + column, 0)
        return places, present & self.filled[places]


def grid_of(origin: Origin, rows: Sequence[Sequence[str]], typed: Floats | None = None) -> Grid:
    cells = pa.array([cell for row in rows for cell in row], pa.string())
    return Grid(origin, cells, np.array([len(row) for row in rows]), np.arange(len(rows)) + 1, typed)


@dataclass(eq=False)
class Table:
    """The rows of data, and what stands above them. Columns are known by their place in the file."""

    origin: Origin
    columns: dict[int, Column]
    lines: Ints
    header: list[dict[int, str]]
    """The rows of labels, from the top."""
    date_column: int | None
    titles: list[list[str]] = field(default_factory=list)
    other_dates: tuple[int, ...] = ()
    short: Bools | None = None
    """Rows that have fewer cells than the header."""
    remarks: list[str] = field(default_factory=list)
    """For the line that says what was read."""
    warnings: list[str] = field(default_factory=list)

    def at(self, row: int | np.integer) -> str:
        return f"{self.origin.name}, {self.origin.unit} {self.lines[row]}"

    def labels(self, column: int) -> list[str]:
        return [row[column] for row in self.header if row[column]]

    def called(self, column: int) -> str:
        return " ".join(dict.fromkeys(self.labels(column))) or f"column {column + 1}"

    def find(self, name: str) -> list[int]:
        """The columns that a user's name or number stands for."""
        for same in str, str.casefold:
            if found := [at for at in self.columns if same(name.strip()) in map(same, self.labels(at))]:
                return found
        if name.isdecimal() and int(name) - 1 in self.columns:
            return [int(name) - 1]
        known = dict.fromkeys(label for at in self.columns for label in self.labels(at))
        remedy = suggest(name, known) if known else f"Give a number up to {max(self.columns) + 1}."
        raise InputError(f"{self.origin.name} has no column '{name}'. {remedy}")

    def take(self, rows: Ints) -> "Table":
        columns = {at: column.take(rows) for at, column in self.columns.items()}
        short = None if self.short is None else self.short[rows]
        return dataclasses.replace(self, columns=columns, lines=self.lines[rows], short=short)


def distinct(text: pa.Array) -> tuple[list[str], Ints]:
    """The different cells in order of appearance, and which of them each row has."""
    encoded = text.fill_null("").dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.int64)


def shown(text: str) -> str:
    """A cell, quoted and short enough for a message."""
    return f"'{text}'" if len(text) <= 40 else f"'{text[:37]}...'"
