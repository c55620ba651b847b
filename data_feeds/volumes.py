"""The money traded in each asset on each bar, for `[data] volume`."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from backtester.ground.arrays import Bools, Floats
from backtester.ground.errors import InputError
from backtester.ground.wording import some
from data_feeds.bars import PriceTable
from data_feeds.data_settings import DataSettings
from data_feeds.sources import open_feeds, read_feeds

REMEDY = (
    'Use files with a Volume column or a feed that has one, such as "yahoo:SPY,TLT", or give a file of the '
    'money traded each day: volume = "traded.csv". The bundled samples have no volumes.'
)


def money_traded(
    settings: DataSettings,
    base: Path,
    table: PriceTable,
    assets: Sequence[str],
    bars: Bools,
    exchange: Callable[[str], Any],
    *,
    refresh: bool,
    live: bool,
) -> tuple[Floats, PriceTable | None]:
    """Bars by assets, in the home currency and NaN where unknown; and the separate source, if one was read.

    `table` has the prices, `bars` says which of its dates are used, and `exchange` converts an asset's money.
    """
    source, values = table, table.volume
    if settings.volume is not True:
        try:
            feeds = open_feeds(settings.volume, base, live=live)
            source = read_feeds(feeds, settings.start, settings.end, refresh=refresh, live=live, volume=True)
        except InputError as error:
            raise InputError(f"volume: {error}") from None
        # A file of prices and volumes means its volumes.
        values = source.close if source.volume is None else source.volume
    if values is None:
        raise InputError(f"volume = true, but the source has no volumes. {REMEDY}")
    dates, column = table.dates[bars], {symbol: at for at, symbol in enumerate(source.symbols)}
    _, here, there = np.intersect1d(dates, source.dates, return_indices=True)
    volume = np.full((len(dates), len(assets)), np.nan)
    for at, name in enumerate(assets):
        if name in source.faults:
            raise InputError(f"volume: {source.faults[name]}")
        if name in column:
            volume[here, at] = values[there, column[name]]
            volume[:, at] *= np.broadcast_to(exchange(name), bars.shape)[bars]
    if (wrong := (volume < 0) | np.isinf(volume)).any():
        day, at = np.argwhere(wrong)[0]
        raise InputError(f"the volume of {assets[at]} on {dates[day]} is {volume[day, at]:g}. Correct it.")
    if np.isnan(volume).all():
        raise InputError(
            f"there is no volume for {some(assets)} from {dates[0]} to {dates[-1]}. The source of volumes "
            f"has {some(source.symbols) or 'nothing'}. Give it the names and the dates of the prices."
        )
    return volume, None if source is table else source
