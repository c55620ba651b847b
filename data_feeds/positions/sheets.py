"""The rows of cells in a file, a workbook's sheets or a Python object."""

import dataclasses
import math
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from backtester.ground.errors import InputError
from data_feeds import limits
from data_feeds.files.content import Content, contents
from data_feeds.files.delimited import split_text
from data_feeds.files.grid import Grid, Origin
from data_feeds.files.options import ReadOptions
from data_feeds.positions import words

MOST_ROWS = 50_000
MOST_CELLS = 2_000_000


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]
    stored: list[float]
    """The cells that are stored as numbers, with NaN for the others. It is empty in a text file."""

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def is_header(self) -> bool:
        """Whether it labels a column of assets and one of amounts."""
        roles = [found[0] for found in map(words.role_of, self.filled) if found]
        names = set(roles) & {*words.NAMES, "position", "equity"}
        amounts = set(roles) & {*words.AMOUNTS, "local", "amount", "position", "equity"}
        if names and amounts and len(names | amounts) > 1:
            return not any(cell.lstrip("-+$(")[:1].isdigit() and len(roles) < 4 for cell in self.filled)
        # pandas writes no label above an index.
        return bool(amounts & set(words.AMOUNTS)) and not self.cell(0) and len(roles) == len(self.filled)


@dataclass(frozen=True)
class Sheet:
    origin: Origin
    rows: list[Row]

    def at(self, row: Row) -> str:
        return f"{self.origin.name}, {self.origin.unit} {row.line}"


def sheets_in_file(path: Path, options: ReadOptions) -> Iterator[Sheet]:
    if not path.exists() or path.is_dir():
        raise InputError(f"there is no positions file at {path}. Check the path.")
    for content in contents(path, path.name):
        if content.form == "text":
            yield _text_sheet(content, options)
        elif content.form == "parquet":
            from data_feeds.files.frames import parquet_frame

            yield sheet_of_object(parquet_frame(content.data, content.name), content.name, None)
        else:
            from data_feeds.files.workbooks import hidden_fault, sheets

            yield from [_sheet(grid) for _, grid in sheets(content.data, content.name, options.sheet)]
            if (fault := hidden_fault(content.data)) and "formula" in fault:
                raise InputError(f"{content.name}: {fault}")


def _text_sheet(content: Content, options: ReadOptions) -> Sheet:
    """A short table says little about its separator, so the right one is that which reveals a header."""
    _check_size(content.name, content.data.count(b"\n"), 0)
    failure: InputError | None = None
    sheet = None
    for separator in [options.separator] if options.separator else [None, "\t", ";", ",", "|", " "]:
        try:
            grid = split_text(content.data, content.name, dataclasses.replace(options, separator=separator))
        except InputError as error:
            failure = failure or error
            continue
        sheet = _sheet(grid)
        if any(row.is_header for row in sheet.rows):
            return sheet
    if failure:
        raise failure
    assert sheet is not None
    return sheet


def _check_size(name: str, rows: int, cells: int) -> None:
    remedy = "Give a file of positions, with one row for each."
    limits.check_count(name, rows, MOST_ROWS, "rows", remedy)
    limits.check_count(name, cells, MOST_CELLS, "cells", remedy)


def _sheet(grid: Grid) -> Sheet:
    _check_size(grid.origin.name, len(grid.widths), len(grid.cells))
    cells, stored = grid.cells.to_pylist(), [] if grid.typed is None else grid.typed.tolist()
    spans = zip(grid.lines.tolist(), grid.starts.tolist(), (grid.starts + grid.widths).tolist(), strict=True)
    return Sheet(grid.origin, [Row(line, cells[start:end], stored[start:end]) for line, start, end in spans])


def sheet_of_object(source: Any, name: str, kind: str | None) -> Sheet:
    """A dict, Series or DataFrame. Row 0 is the header."""
    import pandas as pd

    from data_feeds.files.workbooks import as_text

    if isinstance(source, Mapping) and any(map(pd.api.types.is_list_like, source.values())):
        try:
            source = pd.DataFrame(source)
        except ValueError:
            raise InputError(f"{name} is no table. Write it like {{'units': {{'AAPL': 40}}}}.") from None
        if not any(words.role_of(str(label)) for label in source.columns):
            source = source.T
    elif isinstance(source, Mapping):
        source = pd.Series(source, dtype=object)
    if isinstance(source, pd.Series):
        source = source.rename_axis("asset").to_frame(kind or _kind_of_series(source, name))
    _check_size(name, len(source), source.size)
    named = any((words.role_of(str(label)) or "-")[0] in words.NAMES for label in source.columns)
    if any(source.index.names) or not (named or isinstance(source.index, pd.RangeIndex)):
        index = source.index if any(source.index.names) else source.index.to_flat_index().rename("asset")
        source = source.set_axis(index).reset_index(allow_duplicates=True)
    rows = [Row(0, [str(label).strip() for label in source.columns], [])]
    for line, cells in enumerate(source.itertuples(index=False), 1):
        texts = ["" if pd.isna(cell) is True else as_text(cell) for cell in cells]
        rows.append(Row(line, texts, [float(cell) if _is_stored(cell) else math.nan for cell in cells]))
    return Sheet(Origin(name), rows)


def _is_stored(cell: Any) -> bool:
    return isinstance(cell, numbers.Real) and not isinstance(cell, bool)


def _kind_of_series(series: Any, name: str) -> str:
    if (found := words.role_of(str(series.name))) and found[0] in words.AMOUNTS:
        return str(series.name)
    small = all(_is_stored(amount) and abs(amount) < 3 for amount in series)
    if small and abs(series.sum() - 1) < 1e-6 and any(amount % 1 for amount in series):
        return "weight"
    raise InputError(
        f"{name} may hold units, money or weights. Say which: {{'units': positions}}, "
        "{'value': positions} or {'weight': positions}."
    )
