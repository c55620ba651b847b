"""The money traded in each row of a table, from a column of turnover or one of units."""

import numpy as np

from backtester.ground.arrays import Floats
from data_feeds.files.grid import Table
from data_feeds.files.numbers import NumberReader
from data_feeds.files.picks import Pick


def money_traded(table: Table, pick: Pick, numbers: NumberReader) -> Floats | None:
    """The turnover, or else the units times the unadjusted close. None if the table has neither."""
    units, turnover = (_amounts(table, at, numbers) for at in (pick.volume, pick.turnover))
    if units is None or pick.traded_at is None:
        return turnover
    # A negative quote is a bid-ask midpoint.
    product = units * np.abs(numbers.read(pick.traded_at).values)
    if turnover is None or not (both := (product > 0) & (turnover > 0)).any():
        return product
    ratio = float(np.median(turnover[both] / product[both]))
    if 0.5 < ratio < 2:
        return np.where(np.isnan(turnover), product, turnover)
    # Units in lots and turnover in thousands both understate, so the larger is nearer the truth.
    assert pick.volume is not None and pick.turnover is not None
    table.warnings.append(
        f"{table.origin.name}: {table.called(pick.turnover)} is {ratio:.3g} times the close times "
        f"{table.called(pick.volume)}, so one is in lots or thousands. The larger is taken as the money "
        "traded. If both are, give the money traded as a source of its own."
    )
    return turnover if ratio > 1 else product


def _amounts(table: Table, at: int | None, numbers: NumberReader) -> Floats | None:
    """Indices and exchange rates often have a column of zeros, which says nothing."""
    if at is None or (read := numbers.read(at)).percent:
        return None
    if read.bad.any():
        table.warnings.append(f"{numbers.complaint(at, int(read.bad.argmax()))} That volume is unknown.")
    return np.where(read.values >= 0, read.values, np.nan) if (read.values > 0).any() else None
