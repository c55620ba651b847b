"""Find the columns that hold dates."""

import re
from collections.abc import Mapping

import numpy as np

from backtester.ground.arrays import Ints
from data_feeds.files.grid import Grid
from data_feeds.files.numbers import is_number
from data_feeds.files.options import ReadOptions
from data_feeds.files.spellings import are_epochs, by_pattern, is_count, is_written_date
from data_feeds.files.words import CLOSES, DATES, NAMES, field_of


def likely_tops(grid: Grid, rows: Ints, width: int) -> dict[int, list[str]]:
    """The first cells of each column that may hold dates."""
    likely = set(range(min(width, 8)))
    for row in {*rows[:12:3].tolist(), rows[len(rows) // 2], rows[-1]}:
        for at, cell in enumerate(grid.row(row)):
            if not re.fullmatch(r"-?\d*\.?\d*", cell) and (is_written_date(cell) or field_of(cell) in DATES):
                likely.add(at)
    return {at: grid.texts(at, rows) for at in sorted(likely)}


def date_columns(tops: Mapping[int, list[str]], options: ReadOptions) -> list[int]:
    """The columns that hold dates, the likeliest first. Plain numbers count only if labelled or in order."""
    ranks: dict[int, tuple[int, tuple[bool, ...]]] = {}
    for at, cells in tops.items():
        if (
            all("." in cell and is_number(cell) and not is_count(cell) for cell in cells[-20:])
            and len(cells) > 99
        ):
            continue
        written = [cell for cell in cells if is_date(cell, options, counts=False)]
        counts = [cell for cell in cells if is_count(cell)]
        dates = written if len(written) >= len(counts) else counts
        if not dates:
            continue
        above = cells[: cells.index(dates[0])]
        labels = {field_of(cell) for cell in above[-4:]}
        named = bool(labels & set(DATES)) or "calendar" in labels
        if (
            dates is counts
            and "time" in labels
            and max(map(len, counts)) <= 6
            and (ranks or "000000" in counts)
        ):
            continue
        others = sum(map(is_number, cells[len(above) :])) - len(counts)
        if others > len(dates) or (dates is counts and not named and not _are_days(counts, labels)):
            continue
        ranks[at] = (
            len(dates),
            (len(set(dates)) > 1 and named, named, dates is written, len(set(dates)) > 1),
        )
    most = max((count for count, _ in ranks.values()), default=0)
    full = [at for at in ranks if ranks[at][0] > most / 2 or (ranks[at][0] > 2 and ranks[at][1][2])]
    return sorted(full, key=lambda at: (ranks[at][0] > most / 2, ranks[at][1]), reverse=True)


def _are_days(counts: list[str], labels: set[str | None]) -> bool:
    if labels & {*NAMES, *CLOSES, "volume"}:
        return False
    if all(
        re.fullmatch(r"(18|19|20)\d\d(0[1-9]|1[0-2])([0-3]\d(\d{4}|\d{6})?)?", cell) for cell in counts[:20]
    ):
        return True
    values = np.array([float(cell.lstrip("'").replace(",", ".")) for cell in counts])
    steps, typical = np.diff(values), np.median(values)
    ordered = len(steps) > 0 and steps.any() and max((steps >= 0).mean(), (steps <= 0).mean()) > 0.95
    if ordered and len(values) > 3 and are_epochs(values):
        return True
    if typical < 1e5:
        return bool(
            ordered and np.ptp(values % 1) == 0 and np.median(np.abs(steps)) in (0, 1, 7, 30, 30.5, 31)
        )
    return bool(
        (ordered or len(values) == 1)
        and abs(typical) > 1e8
        and np.median(np.abs(steps) % 60 if len(steps) else 0) == 0
    )


def is_date(cell: str, options: ReadOptions, counts: bool = True) -> bool:
    pattern = options.date_format
    return is_written_date(cell) or (counts and is_count(cell)) or bool(pattern and by_pattern(cell, pattern))
