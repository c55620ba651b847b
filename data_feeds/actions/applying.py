"""Apply or check the splits and payouts that files list. This comes last, as a symbol may span files."""

import dataclasses
import datetime
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from backtester.ground.wording import counted, some
from data_feeds.actions import checks
from data_feeds.actions.payouts import Holding, holding_of
from data_feeds.actions.series import series_of
from data_feeds.actions.splits import clear_powers, majority, named_splits, read_splits
from data_feeds.bars import ActionRows, PriceTable
from data_feeds.files.options import option
from data_feeds.market import Split
from data_feeds.quality import SHOWN


def adjusted(table: PriceTable) -> PriceTable:
    """The table with its `actions` turned into adjusted prices, `splits` and warnings."""
    if not (table.actions or table.splits):
        return table
    holdings = _holdings(table)
    named = [split for each in holdings for split in named_splits(each.series, each.readings)]
    table = dataclasses.replace(
        table,
        warnings=(*table.warnings, *_unapplied(holdings), *_doubts(holdings)),
        actions=(),
        splits=_in_order([*table.splits, *named]),
    )
    applied = [each for each in holdings if each.series.use == "apply"]
    return _scaled(table, applied) if applied else table


def _holdings(table: PriceTable) -> list[Holding]:
    column = {symbol: at for at, symbol in enumerate(table.symbols)}
    groups: dict[tuple[str, str, bool], list[ActionRows]] = defaultdict(list)
    for rows in table.actions:
        if rows.symbol in column:
            groups[rows.symbol, rows.use, rows.unadjusted is None].append(rows)
    every = [
        series_of(parts, table.dates, table.close[:, column[symbol]])
        for (symbol, *_), parts in groups.items()
    ]
    # A column has one convention, so one symbol's clear split shows how another's small one is written.
    votes: dict[str, int] = defaultdict(int)
    for series in every:
        vote = sum(clear_powers(series))
        for file in series.files:
            votes[file] += vote
    return [
        holding_of(series, read_splits(series, majority(votes[file] for file in series.files)))
        for series in every
    ]


def _in_order(splits: Iterable[Split]) -> tuple[Split, ...]:
    """Oldest first. A split that several sources name counts once."""
    once: dict[tuple[datetime.date, str], Split] = {}
    for split in splits:
        once.setdefault((split.date, split.asset), split)
    return tuple(split for _, split in sorted(once.items()))


def _scaled(table: PriceTable, holdings: Sequence[Holding]) -> PriceTable:
    """The latest prices stay as they are."""
    column = {symbol: at for at, symbol in enumerate(table.symbols)}
    gains = np.ones(table.close.shape)
    for each in holdings:
        gains[np.searchsorted(table.dates, each.series.dates), column[each.series.symbol]] = each.gains
    growth = np.cumprod(gains, axis=0)
    scale = growth / growth[-1:]
    note = f"Splits or dividends applied on {counted(int((gains != 1).sum()), 'day')}"
    skipped = [
        f"{each.series.symbol} on {reading.changes[0].day}"
        for each in holdings
        for reading in each.readings
        if reading.is_split and reading.power == 0
    ]
    if skipped:
        note += f"; the prices already allow for the split of {some(skipped, 3)}"
    prices = {key: getattr(table, key) for key in ("close", "open", "high", "low")}
    scaled = {key: values * scale for key, values in prices.items() if values is not None}
    return dataclasses.replace(table, notes=(*table.notes, note), **scaled)


def _doubts(holdings: Sequence[Holding]) -> list[str]:
    check = {"apply": checks.of_applied, "check": checks.of_adjusted}
    doubted = [
        (each.series, texts)
        for each in holdings
        if each.series.use in check and (texts := check[each.series.use](each))
    ]
    warnings = [
        f"{some(series.files, 2)}: {series.symbol} {text}"
        for series, texts in doubted[:SHOWN]
        for text in texts
    ]
    if others := [series.symbol for series, _ in doubted[SHOWN:]]:
        warnings.append(f"splits or payouts are also in doubt for {some(others)}.")
    return warnings


def _unapplied(holdings: Sequence[Holding]) -> list[str]:
    lacking = [each for each in holdings if each.series.use == "warn" and (each.gains != 1).any()]
    if not lacking:
        return []
    names = some([each.series.symbol for each in lacking])
    place = lacking[0].series.place_of(int((lacking[0].gains != 1).argmax()))
    return [
        f"{place} has a split or dividend, but the prices of {names} are not marked as adjusted, so returns "
        f"may be wrong. To apply the file's splits and dividends, set {option('adjust', 'true')}."
    ]
