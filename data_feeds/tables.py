"""Put values on one calendar. A repeat with the same value is dropped, and one with another is a fault."""

from collections.abc import Callable, Sequence

import numpy as np

from backtester.ground.arrays import Dates, Floats, Ints
from backtester.ground.spacing import name_of_bars
from backtester.ground.wording import counted
from data_feeds.bars import PriceTable
from data_feeds.limits import check_shape
from data_feeds.market import BY_ASSET

# The same price, saved once as text and once in binary, may differ in its last digits.
SAME_PRICE = 1e-12


def place(target: Floats, slots: Ints, values: Floats) -> tuple[int, int] | None:
    """Write the known values to their slots. Returns the positions of two that disagree about one slot."""
    known = np.flatnonzero(~np.isnan(values))
    slots, values = slots[known], values[known]
    target[slots] = values
    clashes = np.flatnonzero(np.abs(target[slots] - values) > SAME_PRICE * np.abs(values))
    if not len(clashes):
        return None
    return int(known[clashes[0]]), int(known[slots == slots[clashes[0]]][-1])


def merge(tables: Sequence[PriceTable], name_of: Callable[[int], str]) -> PriceTable:
    """Several tables as one. A symbol may be spread over them, as over one file a year."""
    if len(tables) == 1:
        return tables[0]
    dates = np.unique(np.concatenate([table.dates for table in tables]))
    symbols = tuple(dict.fromkeys(symbol for table in tables for symbol in table.symbols))
    check_shape("the data", len(dates), len(symbols))
    position = {symbol: column for column, symbol in enumerate(symbols)}
    close = np.full((len(dates), len(symbols)), np.nan)
    origin = np.zeros(close.shape, np.int32)
    beside = {
        key: close.copy() for key in BY_ASSET if any(getattr(table, key) is not None for table in tables)
    }
    faults: dict[str, str] = {}
    for number, table in enumerate(tables):
        faults = {**table.faults, **faults}
        columns = np.array([position[symbol] for symbol in table.symbols], int)
        block = np.ix_(np.searchsorted(dates, table.dates), columns)
        before = close[block]
        clashes = np.abs(before - table.close) > SAME_PRICE * np.abs(before)
        for column in np.flatnonzero(clashes.any(axis=0)):
            row, symbol = clashes[:, column].argmax(), table.symbols[column]
            faults.setdefault(
                symbol,
                f"{symbol} on {table.dates[row]} is {before[row, column]:.10g} in "
                f"{name_of(origin[block[0][row, 0], position[symbol]])} and {table.close[row, column]:.10g} "
                f"in {name_of(number)}. Remove one, or give one of the series another name.",
            )
        origin[block] = np.where(np.isnan(before), number, origin[block])
        close[block] = np.where(np.isnan(before), table.close, before)
        for key, whole in beside.items():
            if (part := getattr(table, key)) is not None:
                whole[block] = np.where(np.isnan(whole[block]), part, whole[block])
    notes = tuple(note for table in tables for note in table.notes)
    warnings = tuple(warning for table in tables for warning in table.warnings)
    percent = frozenset().union(*(table.percent for table in tables))
    for table in tables:
        for symbol in percent.intersection(table.symbols) - table.percent:
            faults.setdefault(symbol, f"{symbol} has percent signs in only some files. Write it one way.")
    origins: dict[str, str] = {}
    for table in tables:
        for symbol in table.symbols:
            origins[symbol] = "" if symbol in origins else table.origins.get(symbol, "")
    until = min((table.complete_until for table in tables if table.complete_until is not None), default=None)
    actions = tuple(rows for table in tables for rows in table.actions)
    splits = tuple(split for table in tables for split in table.splits)
    return PriceTable(
        dates,
        symbols,
        close,
        beside.get("open"),
        notes,
        warnings,
        faults,
        percent,
        until,
        origins,
        beside.get("volume"),
        actions,
        splits,
        beside.get("high"),
        beside.get("low"),
    )


def span(dates: Dates) -> str:
    bar = name_of_bars(dates) if len(dates) > 2 else "day"
    return f"{counted(len(dates), bar)} from {dates[0]} to {dates[-1]}" if len(dates) else "no days"
