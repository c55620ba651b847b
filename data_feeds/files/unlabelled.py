"""Choose the prices in a table whose labels are missing or not understood."""

import dataclasses

import numpy as np

from backtester.ground.errors import InputError
from backtester.ground.wording import some
from data_feeds.files.by_values import Evidence
from data_feeds.files.grid import Table
from data_feeds.files.numbers import NumberReader, is_missing
from data_feeds.files.options import option
from data_feeds.files.picks import Pick, RangeColumns


def bar_by_values(table: Table, evidence: Evidence, with_volume: bool, warn: bool) -> Pick | None:
    """One symbol's close, if the columns behave as its bar. With `warn`, an unclear likeness is told."""
    if (bar := evidence.bar()) is None:
        return None
    if bar.close is None or evidence.bar(without=bar.members):
        if warn and len(table.lines) > 9 and len(bar.members) < 8 and len(evidence.values) < 16:
            table.warnings.append(
                f"{table.origin.name}: {some([table.called(at) for at in bar.members])} are read as separate "
                "series, but look like one symbol's open, high, low and close. If so, name the close in "
                f"{option('column')}."
            )
        return None
    if bar.rival is not None:
        table.warnings.append(
            f"{table.origin.name}: {table.called(bar.close)} is taken for the close, but "
            f"{table.called(bar.rival)} may be it. Name the right one in {option('column')}."
        )
    volume, turnover = evidence.volume_and_turnover(bar.close) if with_volume else (None, None)
    label = f"{table.called(bar.close)}, as the close"
    pick = Pick(None, bar.close, label, bar.open, None, volume, turnover, bar.close)
    return _adjusted(table, dataclasses.replace(pick, range=RangeColumns(bar.high, bar.low)), evidence)


def _adjusted(table: Table, pick: Pick, evidence: Evidence) -> Pick:
    if (at := evidence.adjusted(pick.close, list(evidence.values))) is None:
        return pick
    label = f"{table.called(at)}, as the adjusted close"
    ends = pick.range and dataclasses.replace(pick.range, raw_close=pick.close)
    return dataclasses.replace(pick, close=at, label=label, raw_close=pick.close, range=ends)


def without_header(table: Table, columns: list[int], numbers: NumberReader, evidence: Evidence) -> list[Pick]:
    """Where the values cannot tell the open from the close, the usual order does."""
    columns = [at for at in columns if not all(map(is_missing, table.columns[at].sample(200)))]
    if len(columns) <= 1:
        return [Pick(None, at) for at in columns]
    if numbers.options.wide:
        return [Pick(f"column {at + 1}", at) for at in columns]
    if len(columns) >= 4:
        first, high, low, last = (numbers.read(at).values for at in columns[:4])
        inside = (low <= np.minimum(first, last)) & (np.maximum(first, last) <= high) & (high < 1.5 * low)
        if inside.sum() > 0.9 * np.isfinite(first + high + low + last).sum():
            label = f"column {columns[3] + 1}, as the close"
            pick = Pick(None, columns[3], label, columns[0], range=RangeColumns(columns[1], columns[2]))
            return [_adjusted(table, pick, evidence)]
    raise InputError(
        f"{table.origin.name} has no header, so its {len(columns)} columns of numbers have no names. Add "
        f"one, or give the number of the column with the prices in {option('column')}."
    )
