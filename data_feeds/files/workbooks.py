"""The cells of a workbook's sheets. Formulas are never run: their saved results are read."""

import datetime
import io
import math
import re
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from backtester.ground.errors import InputError, suggest
from data_feeds import limits
from data_feeds.files.content import Incomplete, unpacking
from data_feeds.files.grid import Grid, Origin, grid_of

EVERY_SHEET = "*"
_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>')
_UNSAVED = re.compile(rb'\br="([A-Z]+\d+)"[^<>]*><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
_ERROR = re.compile(
    rb'<c (?=[^<>]*\bt="e")[^<>]*\br="([A-Z]+\d+)"[^<>]*>(?:<f[^<>]*>[^<]*(?:</f>)?)?<v>(#(?!N/A)[^<]{1,20})<'
)


def sheets(data: bytes, name: str, wanted: str | None) -> Iterator[tuple[str, Grid]]:
    """The sheet that is asked for, or else each visible one that is not empty."""
    if data.startswith(b"PK"):
        _check_extent(data, name)
    try:
        book = _opened(data)
        for title in _titles(book, name, wanted):
            if not (rows := book.rows(title, name)):
                continue
            typed = np.array(
                [cell if type(cell) in (float, int) else math.nan for row in rows for cell in row]
            )
            origin = Origin(name if len(book.titles) == 1 else f"{name}[{title}]")
            yield title, grid_of(origin, [list(map(as_text, row)) for row in rows], typed.astype(float))
    except PasswordError:
        raise InputError(f"{name} has a password. Save a copy without one.") from None
    except (InputError, KeyboardInterrupt, GeneratorExit):
        raise
    except BaseException:  # A panic in the parser is no Exception.
        raise Incomplete(
            f"{name} is damaged, or is not a workbook. Get it again, or save it as CSV."
        ) from None


def as_text(cell: object) -> str:
    """A stored value as a CSV file would spell it."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else "" if math.isnan(cell) else str(cell)
    if isinstance(cell, datetime.datetime) and cell.tzinfo is None and cell.time() == datetime.time():
        return str(cell.date())
    return str(cell).strip()


class _Book:
    def __init__(self, data: bytes) -> None:
        self.book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        self.titles: list[str] = self.book.sheet_names
        shown = (SheetTypeEnum.WorkSheet, SheetVisibleEnum.Visible)
        self.visible = [each.name for each in self.book.sheets_metadata if (each.typ, each.visible) == shown]

    def rows(self, title: str, name: str) -> list[list[Any]]:
        sheet = self.book.get_sheet_by_name(title)
        if sheet.end is None:
            return []
        _check_cells(name, sheet.end[0] + 1, sheet.end[1] + 1)
        return sheet.to_python(skip_empty_area=False)


class _LenientBook:
    """Many programs write .xls files that bend the format's rules. xlrd opens them, as Excel does."""

    def __init__(self, data: bytes) -> None:
        import xlrd

        self.book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
        self.titles: list[str] = self.book.sheet_names()
        self.visible = [sheet.name for sheet in self.book.sheets() if not sheet.visibility]

    def rows(self, title: str, name: str) -> list[list[Any]]:
        import xlrd

        def value(cell: Any) -> Any:
            if cell.ctype == xlrd.XL_CELL_DATE:
                moment = xlrd.xldate_as_datetime(cell.value, self.book.datemode)
                return moment if cell.value >= 1 else moment.time()
            if cell.ctype == xlrd.XL_CELL_BOOLEAN:
                return bool(cell.value)
            return "" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

        sheet = self.book.sheet_by_name(title)
        _check_cells(name, sheet.nrows, sheet.ncols)
        return [[*map(value, row), *[""] * (sheet.ncols - len(row))] for row in sheet.get_rows()]


def _opened(data: bytes) -> _Book | _LenientBook:
    try:
        return _Book(data)
    except CalamineError as error:
        if isinstance(error, PasswordError) or data.startswith(b"PK"):
            raise
        return _LenientBook(data)


def _titles(book: _Book | _LenientBook, name: str, wanted: str | None) -> list[str]:
    if wanted in (None, EVERY_SHEET):
        return book.visible
    titles = book.titles
    known = {str(number): title for number, title in enumerate(titles, 1)}
    known |= {title.casefold(): title for title in titles}
    if str(wanted).casefold() not in known:
        raise InputError(f"{name} has no sheet '{wanted}'. {suggest(wanted, titles)}")
    return [known[str(wanted).casefold()]]


def _check_cells(name: str, rows: int, columns: int) -> None:
    remedy = "Delete stray cells far from the table, or save it as CSV."
    limits.check_count(name, rows * columns, limits.SHEET_CELLS, "cells in a sheet", remedy)


def _check_extent(data: bytes, name: str) -> None:
    """The parser makes room for every cell up to the farthest, so one stray cell could fill the memory."""
    with unpacking(name), zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.infolist():
            rows = columns = 0
            with archive.open(member) as stream:
                tail = b""
                while piece := stream.read(2**20):
                    text, tail = tail + piece, piece[-200:]
                    if "worksheets/" not in member.filename or not (cells := _CELL.findall(text)):
                        continue
                    letters = max({cell[0] for cell in cells}, key=lambda found: (len(found), found))
                    number = sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1]))
                    rows, columns = max(rows, *(int(cell[1]) for cell in cells)), max(columns, number)
                    _check_cells(name, rows, columns)


def hidden_fault(data: bytes) -> str | None:
    """What is wrong with a cell that reads as empty though it is not, and the remedy."""
    if data.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            for member in archive.namelist():
                text = archive.read(member) if "worksheets/" in member else b""
                if b"<f>" in text and (found := _UNSAVED.search(text)):
                    cell = found[1].decode()
                    return f"the formula in {cell} has no saved result. Open the workbook and save it again."
                if b't="e"' in text and (found := _ERROR.search(text)):
                    cell, error = found[1].decode(), found[2].decode(errors="replace")
                    return f"{cell} shows {error}. Such cells are read as having no value, so correct them."
    return None
