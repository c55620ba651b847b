"""Tell the columns that can hold prices from text, row numbers, symbols and tables that only stand nearby."""

import re

import numpy as np

from backtester.ground.arrays import Dates
from backtester.ground.wording import some
from data_feeds.files.grid import Table, distinct
from data_feeds.files.numbers import NumberReader, is_missing, is_number
from data_feeds.files.options import ReadOptions, option
from data_feeds.files.spellings import is_written_date
from data_feeds.files.words import ACTIONS, CLOSES, DATES, NAMES, field_of

_FIGURE = re.compile(r"\W*([A-Za-z\d]{0,3} ?\W*)\d")
_CODE = re.compile(r"[A-Za-z]+\d[A-Za-z\d]*")
_COUNTER = re.compile(
    r"(?i)|unnamed: 0(\.\d)?|index|level_0|row|id|obs|n[or]?\.?|#|x|\.\.\.1|__index_level_0__"
)
_ASIDE = ("volume", "turnover", "calendar", "lot", *ACTIONS, *DATES)


def is_text(table: Table, at: int) -> bool:
    """Numbers with a few damaged cells are not text, so that the damage is reported."""
    column = table.columns[at]
    if column.pure or (column.typed is not None and np.isfinite(column.typed).mean() > 0.5):
        return False
    if any(field_of(label) in CLOSES for label in table.labels(at)):
        return False
    cells = [cell for cell in column.sample() if not is_missing(cell)]
    if cells and all(map(is_written_date, cells)):
        return True
    # A name is the same on every row, and a remark is on few.
    name_or_remark = (len(cells) > 2 and len(set(cells)) == 1) or column.text.null_count > 0.8 * len(
        table.lines
    )
    if cells and name_or_remark and not any(map(is_number, cells)):
        return True
    # JPY1500 above JPY1510 is money, but EUR1 above USD1 is a code.
    money = all(map(is_number, cells)) and len({cell[:3] for cell in cells}) == 1 < len(set(cells))
    figures = [
        cell
        for cell in cells
        if (is_number(cell) or _FIGURE.match(cell)) and (money or not _CODE.fullmatch(cell))
    ]
    return 2 * len(figures) < len(cells)


def counts_rows(table: Table, at: int, numbers: NumberReader) -> bool:
    """Whether a column is the row numbers that pandas and R write before the dates."""
    labels = table.labels(at) or [""]
    if at > (table.date_column or 0) + 1 or not _COUNTER.fullmatch(labels[-1]):
        return False
    values = numbers.read(at).values
    if at < (table.date_column or 0) and table.header:
        return bool(
            (values == np.round(values)).all()
            and (labels[-1].lower() != "id" or len(set(values)) == len(values))
        )
    return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def side_table(table: Table, columns: list[int]) -> list[int]:
    """What lies beyond a blank column, if it starts with row labels of its own and ends early."""

    def filled(at: int) -> int:
        return len(table.lines) - table.columns[at].text.null_count

    for place, blank in enumerate(columns[1:-2], 1):
        if table.labels(blank) or filled(blank) or blank < (table.date_column or 0):
            continue
        beyond = columns[place + 1 :]
        labels = table.columns[beyond[0]].sample()
        worded = labels and not any(is_number(cell) or is_missing(cell) for cell in labels)
        if worded and max(map(filled, beyond)) < len(table.lines):
            return columns[place:]
    return []


def is_aside(table: Table, at: int, name: str, numbers: NumberReader) -> bool:
    """Whether a column of a wide table is plainly no asset. Short words in capitals may be tickers."""
    if field_of(name) in _ASIDE and (len(name) > 4 or not name.isupper()):
        return True
    values = numbers.read(at).values
    if len(values) <= 5 or values[0] % 1 != 0 or not (values == np.round(values)).all():
        return False
    # Keys stand before the dates, and measurements after them.
    if at < (table.date_column or 0) < max(table.columns) and len(set(values)) <= 3:
        return True
    # A constant may be cash, but not if it is written like 000300 or 600519.
    return not np.ptp(values) and re.fullmatch(r"'?(0\d+|\d{5,}[1-9])", table.columns[at].cell(0)) is not None


def symbol_column(
    table: Table, rest: list[int], texts: list[int], days: Dates, options: ReadOptions
) -> int | None:
    """The column that says whose each row is, in a table with a row for each symbol and date."""
    if options.symbol_column:
        return table.find(options.symbol_column)[0]
    repeats = len(days) - len(np.unique(days))
    kinds = {at: field_of(table.header[-1][at]) if table.header else None for at in rest}
    named = sorted((at for at in rest if kinds[at] in NAMES), key=lambda at: NAMES.index(kinds[at]))
    for at in named:
        cells, _ = distinct(table.columns[at].text)
        # CODE, TIC and FUND are also tickers, whose columns hold prices.
        priced = at not in texts and not repeats and len(cells) > 1
        if any(cells) and not priced and (repeats or len(cells) == 1 or kinds[at] != "label"):
            if repeats or len(cells) == 1 or options.symbol:
                return at
            table.warnings.append(
                f"{table.origin.name}: {table.called(at)} holds {some(cells, 3)}, on different dates. They "
                f"are read as separate series; if they are one, name it in {option('symbol')}."
            )
            return at
    for at in (
        [*texts, *(at for at in rest if at < (table.date_column or 0))] if repeats >= 0.2 * len(days) else ()
    ):
        cells, rows = distinct(table.columns[at].text)
        pairs = len(np.unique(days.astype(np.int64) * len(cells) + rows))
        if all(cells) and pairs > 0.9 * len(days) and 1 < len(cells) <= len(days) / 2:
            return at
    return None
