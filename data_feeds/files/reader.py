"""Run the reader's stages on a file or a DataFrame."""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from backtester.ground import clock
from backtester.ground.arrays import ONE_DAY
from backtester.ground.errors import InputError
from backtester.ground.wording import some
from data_feeds.bars import PriceTable
from data_feeds.files.assembly import Assembly
from data_feeds.files.body import find_tables, no_dates
from data_feeds.files.content import Content, Incomplete, contents
from data_feeds.files.dates import Moments, read_dates
from data_feeds.files.delimited import split_text
from data_feeds.files.grid import Grid, NoTable, Table
from data_feeds.files.header import symbol_in_titles
from data_feeds.files.layout import find_layout
from data_feeds.files.numbers import NumberReader
from data_feeds.files.options import ReadOptions, option
from data_feeds.files.periods import at_their_ends, doubt_month_starts
from data_feeds.files.picks import USUAL, Layout, Wanted
from data_feeds.tables import merge

WRITING_HOURS = 4
"""For this long after a file last changed, its half-written line also holds back the other symbols."""

Finder = Callable[[Grid, ReadOptions], list[Table]]


@dataclass(frozen=True)
class Found:
    table: Table
    unnamed: str
    """What to call a series that has no name."""


def tables_in(
    content: Content, options: ReadOptions, find: Finder = find_tables, growing: bool = False
) -> Iterator[Found]:
    if content.form == "parquet":
        from data_feeds.files.frames import frame_table, parquet_frame

        yield Found(
            frame_table(parquet_frame(content.data, content.name), content.name, options), content.stem
        )
        return
    if content.form == "text":
        found = [(content.stem, _in_text(content, options, find, growing))]
    else:
        found = _in_sheets(content, options, find)
    for unnamed, tables in found:
        for table in tables:
            place = f"{unnamed} {min(table.columns) + 1}" if len(tables) > 1 else unnamed
            yield Found(table, symbol_in_titles(table, beside=len(tables) > 1) or place)


def _in_text(content: Content, options: ReadOptions, find: Finder, growing: bool) -> list[Table]:
    grid = split_text(content.data, content.name, options, growing)
    try:
        return find(grid, options)
    except InputError:
        if not growing or (grid.origin.open_line or 0) < 2:
            raise
    return find(split_text(content.data, content.name, options, growing, unfinished=True), options)


def _in_sheets(content: Content, options: ReadOptions, find: Finder) -> list[tuple[str, list[Table]]]:
    from data_feeds.files.workbooks import EVERY_SHEET, hidden_fault, sheets

    found, failures = [], []
    for title, grid in sheets(content.data, content.name, options.sheet):
        try:
            found.append((title, find(grid, options)))
        except NoTable as failure:
            failures.append((len(grid.lines), failure))
    fault = hidden_fault(content.data)
    advice = f"{content.name}: {fault}"
    if not found:
        empty = 0, NoTable(f"{content.name} is empty. Check it.")
        raise InputError(advice) if fault else max([*failures, empty], key=lambda each: each[0])[1]
    if fault:
        found[0][1][0].warnings.append(advice)
    if options.sheet == EVERY_SHEET:
        return found
    # A cover sheet may have a date and a number on it.
    most = max(len(tables[0].lines) for _, tables in found)
    found = [(title, tables) for title, tables in found if len(tables[0].lines) > 1 or most == 1]
    if len(found) > 1:
        raise InputError(
            f"{content.name} has a table on several sheets ({some([title for title, _ in found])}). Name one "
            f"in {option('sheet')}, or read them all with {option('sheet', EVERY_SHEET)}."
        )
    return [(content.stem, found[0][1])]


def read_file(
    path: Path, name: str, options: ReadOptions, live: bool = False, wanted: Wanted = USUAL
) -> PriceTable:
    """With `live`, another program may be adding to the file, and a line without its end is waited for."""
    tables, names = [], []
    for content in contents(path, name):
        for found in tables_in(content, options, growing=live):
            writing = live and clock.now().timestamp() - path.stat().st_mtime < WRITING_HOURS * 3600
            tables.append(_prices(found.table, found.unnamed, options, wanted, live, writing))
            names.append(found.table.origin.name)
    return merge(tables, names.__getitem__)


def read_frame(frame: Any, name: str, options: ReadOptions, wanted: Wanted = USUAL) -> PriceTable:
    from data_feeds.files.frames import frame_table

    return _prices(frame_table(frame, name, options), "price", options, wanted)


def _prices(
    table: Table,
    unnamed: str,
    options: ReadOptions,
    wanted: Wanted,
    live: bool = False,
    writing: bool = False,
) -> PriceTable:
    if table.date_column is None:
        raise no_dates(
            table.origin.name, "row 1", [column.cell(0) for column in list(table.columns.values())[:8]]
        )
    pending = table.origin.open_line if live else None
    if pending and table.lines[-1] == pending:
        complete = table.take(np.arange(len(table.lines) - 1))
        if len(table.lines) > 1 and not _last_line_matters(complete, options, wanted):
            pending = None
        else:
            table = complete
    if not len(table.lines):
        raise Incomplete(f"{table.origin.name} has no complete row yet. End its last line.")
    moments, numbers, layout = _understood(table, options, wanted)
    prices = Assembly(table, moments, layout, numbers, options).prices(unnamed, wanted.volume)
    if not (live and table.origin.open_line and len(prices.dates)):
        return prices
    # The rest of the last day may be on its way too.
    partial = (
        layout.symbol_column is not None
        and (np.isnan(prices.close[-1]) > np.isnan(prices.close[-2:][0])).any()
    )
    if not pending:
        return (
            dataclasses.replace(prices, complete_until=prices.dates[-1] - ONE_DAY)
            if partial and writing
            else prices
        )
    warning = f"{table.origin.name}, line {pending} has no line end yet, and is not used until it has one."
    return dataclasses.replace(
        prices,
        warnings=(*prices.warnings, warning),
        complete_until=prices.dates[-1] - int(partial) * ONE_DAY if writing else None,
    )


def _understood(table: Table, options: ReadOptions, wanted: Wanted) -> tuple[Moments, NumberReader, Layout]:
    moments, numbers = read_dates(table, options), NumberReader(table, options)
    moments = at_their_ends(table, moments, options)
    layout = find_layout(table, moments.days, numbers, options, wanted)
    if any(pick.open is not None for pick in layout.picks):
        doubt_month_starts(table, moments.days)
    return moments, numbers, layout


def _last_line_matters(complete: Table, options: ReadOptions, wanted: Wanted) -> bool:
    """Whether a full-width line without an end could still change what is read from it."""
    moments, _, layout = _understood(dataclasses.replace(complete, remarks=[], warnings=[]), options, wanted)
    if len(moments.days) > 2 and (np.diff(moments.days).astype(int) < 0).all():
        return False  # New days are added at the top.
    used = {complete.date_column, layout.symbol_column, *(at for pick in layout.picks for at in pick.columns)}
    used.update(
        at for pick in layout.picks if options.adjust and not pick.is_adjusted for at in pick.actions.used
    )
    used.update(at for pick in layout.picks if pick.range for at in pick.range.used)
    return max(complete.columns) in used
