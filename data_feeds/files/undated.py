"""Find a table of numbers that has no dates, such as forecasts saved from an array."""

import numpy as np

from backtester.ground.errors import InputError
from backtester.ground.wording import counted
from data_feeds.files.body import TOP
from data_feeds.files.grid import Grid, NoTable, Table
from data_feeds.files.numbers import is_missing, is_number
from data_feeds.files.options import ReadOptions, option


def undated_table(grid: Grid, options: ReadOptions) -> Table:
    """The rows from the first that has a number to the last that is not a total."""
    rows = np.flatnonzero(grid.used() & (grid.lines >= (options.header_line or 0)))
    numeric = (
        at
        for at in range(bool(options.header_line), min(len(rows), TOP))
        if any(map(is_number, grid.row(rows[at])))
    )
    if (first := next(numeric, None)) is None:
        raise NoTable(f"{grid.origin.name} has no rows of numbers. Check it, or set {option('separator')}.")
    end, labelled = len(rows), not is_number(grid.row(rows[first])[0])
    while end > first + 1:
        cells = grid.row(rows[end - 1])
        if any(map(is_number, cells)) and (labelled or is_number(cells[0]) or is_missing(cells[0])):
            break
        end -= 1
    body = rows[first:end]
    width = int(grid.widths[body].max())
    labels = grid.row(rows[first - 1]) if first and options.header_line != 0 else []
    if labels[:1] == ["#"]:
        labels = labels[1:]
    if labels and (grid.widths[body] == len(labels) + 1).all() and grid.origin.quoted:
        labels = ["", *labels]
    limit = len(labels) or int(np.bincount(grid.widths[body]).argmax())
    if width > limit and (spilt := grid.used(range(limit, width))[body]).any():
        raise InputError(
            f"{grid.origin.name}, line {grid.lines[body[spilt.argmax()]]}: it has more than {limit} cells. "
            "A number with a comma in it needs quotes."
        )
    header = [{at: label.lstrip("# ") for at, label in enumerate(labels)}] if labels else []
    table = Table(
        grid.origin, {at: grid.column(at, body) for at in range(limit)}, grid.lines[body], header, None
    )
    if end < len(rows):
        table.remarks.append(f"{counted(len(rows) - end, 'row')} below the table left out")
    return table
