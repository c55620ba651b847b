"""Split text into cells."""

import csv
import dataclasses
import io
import itertools
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backtester.ground.arrays import Ints
from backtester.ground.errors import InputError
from data_feeds import limits
from data_feeds.files.content import Incomplete
from data_feeds.files.decoding import decode
from data_feeds.files.grid import Grid, Origin
from data_feeds.files.numbers import is_number
from data_feeds.files.options import SEPARATOR_NAMES, ReadOptions
from data_feeds.files.spellings import is_written_date, split_time, time_of

_SEPARATORS = "\t;|, "
_UNIT = "\x1f"
"""Stands between cells once their quotes are gone."""
_PIECE = 2**18


def split_text(
    data: bytes, name: str, options: ReadOptions, growing: bool = False, unfinished: bool = False
) -> Grid:
    """With `growing`, a last line without an end is left out if it is short, or known to be `unfinished`."""
    data, code_page = decode(data, name, options.encoding)
    separator = SEPARATOR_NAMES.get(options.separator or "", options.separator)
    if hint := re.match(rb'"?sep=([\t -~])"?[;,\t]*\n', data, re.I):
        separator, data = separator or hint[1].decode(), data[hint.end() - 1 :]
    count = _count(data, "\n")
    limits.check_shape(name, count, 1)
    if separator is None:
        data = _unwrapped(data)
        sample = _sample(data)
        separator = max(_SEPARATORS, key=lambda mark: _fit(sample, mark))
        separator = " " if separator == "\t" and _aligned_by_eye(data) else separator
    open_line = None
    if not data.endswith(b"\n"):
        open_line, end = count + 1, data.rfind(b"\n") + 1
        last, before = data[end:], data[data.rfind(b"\n", 0, max(end - 1, 0)) + 1 : end]
        if growing and (
            unfinished or last.count(b'"') % 2 or _width(last, separator) < _width(before, separator)
        ):
            data = data[:end]
        elif last.count(b'"') % 2 and re.search(rb'(^|[,;\t|])"[^"]*$', last):
            raise Incomplete(f"{name}, line {open_line}: the file is cut short inside a cell. Get it again.")
        data += b"\n"
    origin = Origin(name, "line", separator, b'"' in data, code_page, open_line)
    if separator == " ":
        data = re.sub(rb"(?m)^ | $", b"", re.sub(rb"[ \t]+", b" ", data))
    if len(data) > limits.CELLS:
        limits.check_count(name, _count(data, separator), limits.CELLS, "cells")
    if not origin.quoted:
        return _split(origin, data, separator)
    if _quotes_are_idle(data, separator):
        return _split(origin, data.replace(b'"', b""), separator)
    data, lines = _unquoted(data, name, separator)
    return dataclasses.replace(_split(origin, data, _UNIT), lines=lines)


def _sample(data: bytes) -> list[str]:
    """The start of some lines from the top and from the middle."""
    middle = len(data) // 2
    lines = data[: 2**18].split(b"\n", 100)[:100] + data[middle : middle + 2**16].split(b"\n", 41)[1:-1]
    return [line[:160].decode(errors="ignore") for line in lines if line.strip()]


def _cells(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def _width(line: bytes, separator: str) -> int:
    return re.sub(rb'"[^"]*"', b"", line).count(separator.encode())


def _fit(sample: list[str], separator: str) -> tuple[float, int]:
    """How cleanly a separator cuts lines into dates and numbers, and how many lines it cuts at all."""
    score, cut = 0.0, 0
    for line in sample:
        if separator not in line or len(cells := _cells(line, separator)) < 2:
            continue
        cut += separator != " "
        figures = [cell for cell in cells if re.search(r"\d", cell)]
        clean = [bool(is_number(cell) or _is_only_a_date(cell) or time_of(cell)) for cell in figures]
        if sum(clean) > 1:
            score += sum(len(cell) for cell in itertools.compress(figures, clean)) / sum(map(len, figures))
    # Spaces also stand inside dates and numbers, so they have to fit clearly better.
    return score * (0.6 if separator == " " else 1), cut


def _aligned_by_eye(data: bytes) -> bool:
    """Whether any run of tabs and spaces parts the cells: that gives even rows, and single tabs do not."""
    first = re.search(rb"(?m)^[ \t]*\d.*\t.*", data)
    if first is None or (data.find(b" ", first.start()) < 0 and b"\t\t" not in data and b"  " not in data):
        return False
    header = data[: first.start()].rstrip().rpartition(b"\n")[2]
    rows = (
        line for line in io.BytesIO(data[first.start() :]) if b"\t" in line or line.lstrip()[:1].isdigit()
    )
    width, uneven = len((header or first[0]).split()), False
    for line in itertools.chain([header] if header else [], rows):
        cells, tabbed = line.split(), [cell.strip() for cell in line.rstrip().split(b"\t")]
        # Dates and numbers may have spaces of their own.
        spaced = (cell.decode(errors="ignore") for cell in tabbed if b" " in cell)
        if len(cells) != width or any(is_number(cell) or _is_only_a_date(cell) for cell in spaced):
            return False
        uneven = uneven or cells != tabbed
    return uneven


def _is_only_a_date(cell: str) -> bool:
    time = split_time(cell)[1]
    return is_written_date(cell) and (not time or time_of(time) is not None)


def _unwrapped(data: bytes) -> bytes:
    """Undo what a spreadsheet does when it opens a file with the wrong separator and saves it again."""
    lines = data[: 2**16].split(b"\n")[:50]
    wrapped = re.compile(rb'"((?:[^"]|"")*)";*|([^";]*);*')
    if not any(line.endswith((b'"', b";")) for line in lines) or not all(map(wrapped.fullmatch, lines)):
        return data

    def inner(line: bytes) -> bytes:
        found = wrapped.fullmatch(line)
        return line if found is None else found[2] or (found[1] or b"").replace(b'""', b'"')

    return b"\n".join(map(inner, data.split(b"\n")))


def _pieces(data: bytes, marks: bytes) -> Iterator[tuple[int, np.ndarray, Ints]]:
    """Where each piece of the data starts, its bytes, and the places of one or two marks in it."""
    buffer = np.frombuffer(data, np.uint8)
    for start in range(0, len(buffer), _PIECE):
        piece = buffer[start : start + _PIECE]
        yield start, piece, np.flatnonzero((piece == marks[0]) | (piece == marks[-1]))


def _count(data: bytes, mark: str) -> int:
    """A third of the time of `bytes.count`."""
    buffer = np.frombuffer(data, np.uint8)
    starts = range(0, len(buffer), _PIECE)
    return sum(int(np.count_nonzero(buffer[start : start + _PIECE] == ord(mark))) for start in starts)


def _positions(data: bytes, marks: bytes) -> Ints:
    return np.concatenate([start + places for start, _, places in _pieces(data, marks)])


def _quotes_are_idle(data: bytes, separator: str) -> bool:
    """Whether each pair of quotes encloses exactly one plain cell."""
    quotes, ends = _positions(data, b'"'), _positions(data, separator.encode() + b"\n")
    if len(quotes) % 2:
        return False
    cell = np.searchsorted(ends, quotes[::2])
    starts = np.where(cell, ends[cell - 1] + 1, 0)
    return bool((starts == quotes[::2]).all() and (ends[cell] == quotes[1::2] + 1).all())


def _unquoted(data: bytes, name: str, separator: str) -> tuple[bytes, Ints]:
    text = io.TextIOWrapper(io.BytesIO(data.replace(_UNIT.encode(), b" ")), "utf-8", newline="\n")
    reader = csv.reader(itertools.chain(text, ["\n"]), delimiter=separator, skipinitialspace=True)
    plain, lines, line = io.BytesIO(), [], 1
    try:
        for row in reader:
            joined = _UNIT.join(row)
            if "\n" in joined:
                # A quote that is never closed would swallow the rows after it.
                if joined.endswith("\n\n") or any(
                    _is_row(part, separator) for part in joined.split("\n")[1:]
                ):
                    raise csv.Error
                joined = joined.replace("\n", " ")
            plain.write(joined.encode() + b"\n")
            lines.append(line)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{name}, line {line}: a quote is opened and not closed. Correct the line."
        ) from None
    return plain.getvalue(), np.array(lines)


def _is_row(text: str, separator: str) -> bool:
    cells = [cell.strip(' "') for cell in text.split(separator)]
    return len(cells) > 1 and (any(map(is_written_date, cells)) or sum(map(is_number, cells)) > 1)


def _split(origin: Origin, data: bytes, separator: str) -> Grid:
    marks = separator.encode() + b"\n"
    packed = data.translate(None, marks)
    offsets, row_ends, count = np.zeros(len(data) - len(packed) + 1, np.int32), [], 0
    for start, piece, ends in _pieces(data, marks):
        row_ends.append(np.flatnonzero(piece[ends] == marks[1]) + count)
        # A cell ends earlier in the packed text by the number of marks before it.
        offsets[count + 1 : count + 1 + len(ends)] = ends - np.arange(
            count - start, count - start + len(ends)
        )
        count += len(ends)
    widths = np.diff(np.concatenate(row_ends), prepend=-1)
    limits.check_shape(origin.name, len(widths), int(widths.max()))
    cells = pa.StringArray.from_buffers(count, pa.py_buffer(offsets), pa.py_buffer(packed))
    if not packed.isascii():
        cells = pc.utf8_trim_whitespace(cells)
    elif b" " in packed or b"\t" in packed:
        cells = pc.ascii_trim_whitespace(cells)
    if b'"' in packed:
        cells = pc.replace_substring_regex(cells, r'^="(.*)"$', r"\1")
    return Grid(origin, cells, widths.astype(np.int64), np.arange(len(widths)) + 1)
