"""Signs that a table which can be read is still not what its owner thinks."""

import re

import numpy as np

from backtester.ground.arrays import Bools, Dates, Floats
from backtester.ground.errors import InputError
from backtester.ground.wording import counted
from data_feeds.files.content import Incomplete
from data_feeds.files.grid import Table, shown
from data_feeds.files.numbers import NumberReader
from data_feeds.files.words import as_name, plain

_FILLER_ROWS = 3


def check_last_cell(table: Table, at: int, values: Floats) -> None:
    """A file without a final line end may have been cut inside its last number."""
    if table.lines[-1] != table.origin.open_line or at != max(table.columns) or len(values) < 3:
        return
    cells = [table.columns[at].cell(row) for row in range(max(len(values) - 21, 0), len(values))]
    *before, last = (len(found[1]) if (found := re.search(r"[.,](\d*)$", cell)) else -1 for cell in cells)
    # In a long table the row before may be another symbol's.
    least = np.nanmin(values[-21:-1], initial=np.inf)
    if last == 0 < min(before) or (last < 0 < max(before) and 0 < values[-1] < least / 5 < np.inf):
        raise Incomplete(
            f"{table.at(-1)}: the file seems cut short inside {shown(cells[-1])}. Get it again, or end "
            "the line if it is complete."
        )
    if cells[-1] and len(before) > 4 and last < min(before) == max(before):
        table.warnings.append(
            f"{table.at(-1)}: {shown(cells[-1])} has fewer decimals than the rows above and no line end. "
            "Check that the file is not cut short."
        )


def doubt_spellings(table: Table, cells: list[str]) -> None:
    """A slip in one row's symbol makes a second asset of it."""
    seen: dict[str, str] = {}
    for name in filter(None, map(as_name, cells)):
        if (other := seen.setdefault(plain(name).strip(".,;:*'"), name)) != name:
            table.warnings.append(
                f"{table.origin.name}: {shown(other)} and {shown(name)} are read as two symbols. "
                "If they are one, spell it one way."
            )
            return


def doubt_fillers(numbers: NumberReader, volume: int, close: Floats, days: Dates) -> None:
    table = numbers.table
    try:
        volumes = numbers.read(volume).values
    except InputError:
        return
    fillers = np.flatnonzero((volumes[1:] == 0) & (close[1:] == close[:-1])) + 1
    if len(fillers) >= _FILLER_ROWS and (volumes > 0).any() and not numbers.options.intraday:
        table.warnings.append(
            f"{table.origin.name} has {len(fillers):,} rows with no volume and an unchanged price, "
            f"as on {days[fillers[0]]}. They count as days without a move, which "
            "understates risk. Delete them if the market was closed."
        )


def doubt_short_rows(table: Table, valued: Bools) -> None:
    if table.short is not None and (short := table.short & valued).any():
        table.warnings.append(
            f"{table.at(short.argmax())} has fewer cells than the header "
            f"({counted(int(short.sum()), 'such line')}). The missing ones are taken to be the last."
        )
