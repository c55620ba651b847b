"""Apply or check the splits and payouts that files list. This comes last, as a symbol may span files."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from backtester.ground.arrays import Dates, Floats
from backtester.ground.wording import counted, some
from data_feeds import payouts
from data_feeds.bars import ActionRows, PriceTable
from data_feeds.files.options import option
from data_feeds.market import Split
from data_feeds.quality import SHOWN
from data_feeds.readings import Series, direction_of


def adjusted(table: PriceTable) -> PriceTable:
    """The table with its `actions` turned into adjusted prices, `splits` and warnings."""
    if not table.actions:
        return dataclasses.replace(table, splits=_in_order(table.splits)) if table.splits else table
    column = {symbol: at for at, symbol in enumerate(table.symbols)}
    groups: dict[tuple[str, str], list[ActionRows]] = defaultdict(list)
    for rows in table.actions:
        if rows.symbol in column:
            groups[rows.symbol, rows.use].append(rows)
    every = [
        Series(parts, table.dates, table.close[:, column[symbol]]) for (symbol, _), parts in groups.items()
    ]
    every = [series for series in every if series.use == "check" or series.changes or series.payouts]
    # A column has one convention, so one symbol's clear split shows how another's small one is written.
    by_file: dict[str, list[int]] = defaultdict(list)
    for series in every:
        for file in series.files:
            by_file[file] += series.directions()
    usual = {file: direction_of(directions) for file, directions in by_file.items()}
    for series in every:
        series.settle(direction_of(usual[file] for file in series.files))

    warnings = _unapplied([series for series in every if series.use == "warn"])
    warnings += _first_few({series.symbol: _doubts(series) for series in every if series.use != "warn"})
    named = [split for series in every for split in series.splits()]
    table = dataclasses.replace(
        table,
        notes=table.notes + _note(every) * any(use == "apply" for _, use in groups),
        warnings=(*table.warnings, *warnings),
        actions=(),
        splits=_in_order([*table.splits, *named]),
    )
    return _scaled(table, [series for series in every if series.use == "apply"])


def _in_order(splits: Iterable[Split]) -> tuple[Split, ...]:
    """Oldest first. A split that several sources name counts once."""
    once: dict[tuple, Split] = {}
    for split in splits:
        once.setdefault((split.date, split.asset), split)
    return tuple(split for _, split in sorted(once.items()))


def _scaled(table: PriceTable, every: Sequence[Series]) -> PriceTable:
    if not every:
        return table
    column = {symbol: at for at, symbol in enumerate(table.symbols)}
    scale = np.ones(table.close.shape)
    for series in every:
        scale[:, column[series.symbol]] = _scale(table.dates, series.dates, series.gains)
    opens = None if table.open is None else table.open * scale
    return dataclasses.replace(table, close=table.close * scale, open=opens)


def _scale(dates: Dates, priced: Dates, gains: Floats) -> Floats:
    """What each date's price is multiplied by. The latest prices stay as they are."""
    growth = np.ones(len(dates))
    growth[np.searchsorted(dates, priced)] = gains
    total = np.cumprod(growth)
    return total / total[-1]


def _doubts(series: Series) -> list[str]:
    found = payouts.unfelt(series.dates, series.paid, series.returns(), series.noise)
    if series.adjusted is None:
        texts = [f"{series.symbol} {text}" for text in series.assumed]
        texts += [f"{series.symbol} {text}. {payouts.REMEDY}" for _, text in found[:1]]
        if not found and (text := series.doubt_of_payouts()):
            texts.append(f"{series.symbol} {text}")
    else:
        found = sorted(dict([*found, *series.contradictions()]).items())
        texts = [
            f"{series.symbol} {text}, so that day's return is probably wrong. Check the file. To go by its "
            f"splits and payouts, name the unadjusted close in {option('column')}, with "
            f"{option('adjust', 'true')}."
            for _, text in found[:1]
        ]
    if later := [str(day) for day, _ in found[1:]]:
        texts[-1] += f" The same goes for {some(later, 3)}."
    return [f"{some(series.files, 2)}: {text}" for text in texts]


def _first_few(doubts: dict[str, list[str]]) -> list[str]:
    doubted = [symbol for symbol, texts in doubts.items() if texts]
    warnings = [text for symbol in doubted[:SHOWN] for text in doubts[symbol]]
    if others := doubted[SHOWN:]:
        warnings.append(f"splits or payouts are also in doubt for {some(others)}.")
    return warnings


def _unapplied(every: Sequence[Series]) -> list[str]:
    lacking = [series for series in every if (series.gains != 1).any()]
    if not lacking:
        return []
    return [
        f"{lacking[0].first_place()} has a split or dividend, but the prices of "
        f"{some([series.symbol for series in lacking])} are not marked as adjusted, so returns may be wrong. "
        f"To apply the file's splits and dividends, set {option('adjust', 'true')}."
    ]


def _note(every: Sequence[Series]) -> tuple[str]:
    applied = [series for series in every if series.use == "apply"]
    days = sum(int((series.gains != 1).sum()) for series in applied)
    note = f"Splits or dividends applied on {counted(days, 'day')}"
    skipped = [
        f"{series.symbol} on {change.day}"
        for series in applied
        for change in series.changes
        if change.power == 0 and change.named
    ]
    return (note + (f"; the prices already allow for the split of {some(skipped, 3)}" if skipped else ""),)
