"""Read a sheet's numbers, with one decimal mark for all of them."""

import math
import re
from collections import Counter

import numpy as np
import pyarrow as pa

from backtester.ground.errors import InputError
from data_feeds.files.grid import Column, Table, shown
from data_feeds.files.numbers import NumberReader, is_missing, is_number
from data_feeds.files.options import ReadOptions
from data_feeds.positions import words
from data_feeds.positions.sheets import Row, Sheet

_EITHER = re.compile(r"\D*[1-9]\d{0,2}[.,]\d{3}\D*")


class Figures:
    """The numbers in a sheet's cells. A cell such as 1,200 is read only if something settles its mark."""

    def __init__(self, sheet: Sheet, options: ReadOptions, foreign: bool) -> None:
        self.sheet = sheet
        texts = {
            cell
            for row in sheet.rows
            for at, cell in enumerate(row.cells)
            if re.search(r"\d", cell) and math.isnan(_stored(row, at))
        }
        cells = sorted(cell for cell in texts if is_number(_bare(cell)))
        self._read = {mark: self._with_mark(cells, mark) for mark in ".,"}
        self.mark = options.decimal or self._evident(cells, foreign)

    def _with_mark(self, cells: list[str], mark: str) -> dict[str, float]:
        if not cells:
            return {}
        text = pa.array([_bare(cell) for cell in cells], pa.string())
        table = Table(self.sheet.origin, {0: Column(lambda: text)}, np.arange(len(cells)), [], None)
        values = NumberReader(table, ReadOptions(decimal="." if mark == "." else ",")).read(0).values
        return {cell: value for cell, value in zip(cells, values.tolist(), strict=True) if value == value}

    def _evident(self, cells: list[str], foreign: bool) -> str | None:
        points, commas = self._read["."].keys(), self._read[","].keys()
        votes = Counter({".": len(points - commas), ",": len(commas - points)}).most_common()
        if votes[0][1] > votes[1][1]:
            return votes[0][0]
        if foreign or self.sheet.origin.separator == ";":
            return None
        doubtful = [cell for cell in cells if _EITHER.fullmatch(cell)]
        if any(re.match(r"[-+(]?[$£]", cell) for cell in cells):
            return "."
        return "." if self.sheet.origin.separator == "," and "," not in "".join(doubtful) else None

    def number(self, row: Row, column: int | None, needed: bool = True) -> float | None:
        """None for an empty cell. A cell that cannot be read is an error if `needed`, and else None."""
        cell = row.cell(column)
        if column is None or is_missing(cell):
            return None
        if math.isfinite(stored := _stored(row, column)):
            return stored
        readings = {self._read[mark][cell] for mark in self.mark or ".," if cell in self._read[mark]}
        if len(readings) == 1:
            return readings.pop()
        if not needed:
            return None
        if readings:
            fault = (
                "may have a decimal mark or a thousands separator, and no other number settles it. "
                f"Write it as {max(readings, key=abs):g} or as {min(readings, key=abs):.4f}."
            )
        elif is_number(cell):
            fault = "is not written like the other numbers there. Use one decimal mark."
        else:
            fault = "is not a number. Correct it."
        raise InputError(f"{self.sheet.at(row)}: {shown(cell)} {fault}")


def _stored(row: Row, column: int) -> float:
    return row.stored[column] if column < len(row.stored) else math.nan


def _bare(cell: str) -> str:
    """Without its unit, since one column may have several currencies."""
    return re.sub(r"(?i)%|\*+$|(?:shares?|units?|stk\.?|st\.)$", "", words.MONEY_SIGN.sub("", cell)).strip()
