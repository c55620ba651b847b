"""Trades that were made. Nothing else changes an account's units."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.compiled import kernel


class Reason(IntEnum):
    """Why a trade was made: the first of these that applies. Journals store the numbers."""

    RUIN = 0
    DELISTING = 1
    MARGIN = 2
    POSITIONS = 3
    DEPOSIT = 4
    RULE = 5
    SIZING = 6


UNITS, PRICE, VALUE, COST, ASSET, REASON, ROW = range(7)
"""The first four are the rows of `Fills.table`. All seven are the columns of a `FillLog`."""


@dataclass(slots=True)
class Fills:
    """The trades of one moment, as a value that nothing writes to."""

    table: Floats
    """Units, price, value and cost, by asset. A purchase is positive, and an asset not traded has zeros."""
    reason: Reason
    cost: float = 0.0
    impact: float = 0.0
    """The part of the cost that is market impact."""
    volume: float = 0.0
    """The money bought and sold."""
    borrow: float | None = None
    """What their order asked for. With None the loan stays as it is."""

    @classmethod
    def free(cls, units: Floats, prices: Floats, reason: Reason) -> "Fills":
        """Trades that cost nothing. Only the assets that are traded need a price."""
        table = np.zeros((4, len(units)))
        table[UNITS] = units
        table[PRICE] = np.where(units != 0.0, prices, 0.0)
        table[VALUE] = units * table[PRICE]
        return cls(table, reason, volume=float(np.abs(table[VALUE]).sum()))


class FillLog:
    """A row for each trade in one asset, oldest first."""

    def __init__(self, rows: Floats | None = None) -> None:
        self._rows = np.zeros((0, 7)) if rows is None else rows
        self._count = len(self._rows)

    def __reduce__(self) -> tuple:
        return FillLog, (self.rows.copy(),)  # without the room that is reserved

    @property
    def rows(self) -> Floats:
        return self._rows[: self._count]

    def add(self, row: int, fills: Fills) -> None:
        """`row` is the day's, in the account's records."""
        while (count := _append(self._rows, self._count, fills.table, row, int(fills.reason))) < 0:
            # Memory that is only reserved costs nothing, so the rows are copied seldom.
            kept, self._rows = self.rows, np.zeros((4 * len(self._rows) + 1024, 7))
            self._rows[: len(kept)] = kept
        self._count = count

    def clear(self) -> None:
        """Once a journal has the rows."""
        self._count = 0

    def money(self, days: int, assets: int) -> Floats:
        """The net sum traded, as days by assets."""
        rows = self.rows
        cells = (rows[:, ROW] * assets + rows[:, ASSET]).astype(int)
        return np.bincount(cells, rows[:, VALUE], days * assets).astype(float).reshape(days, assets)


def net_fills(units: Floats, money: Floats, costs: Floats, cost_rates: Floats) -> Floats:
    """The rows of a `FillLog` for days that were stored without their fills. They have no reason.

    `units` and `money` are each day's net trades by asset. A day's cost is shared out as the spreads are.
    """
    days, assets = np.nonzero(np.nan_to_num(money))
    rows = np.full((len(days), 7), np.nan)
    rows[:, ROW] = days
    rows[:, ASSET] = assets
    rows[:, UNITS] = units[days, assets]
    rows[:, VALUE] = money[days, assets]
    np.divide(rows[:, VALUE], rows[:, UNITS], out=rows[:, PRICE], where=rows[:, UNITS] != 0.0)
    sizes = np.abs(rows[:, VALUE])
    spreads = sizes * cost_rates[assets]
    shares = np.where(np.bincount(days, spreads)[days] > 0.0, spreads, sizes)
    rows[:, COST] = costs[days] * shares / np.bincount(days, shares)[days]
    return rows


@kernel(allocates=False)
def _append(rows: Floats, count: int, table: Floats, row: int, reason: int) -> int:
    """Return the new count, or -1 if there may be too little room."""
    if count + table.shape[1] > len(rows):
        return -1
    for asset in range(table.shape[1]):
        if table[UNITS, asset] != 0.0:
            for column in range(4):
                rows[count, column] = table[column, asset]
            rows[count, ASSET] = asset
            rows[count, REASON] = reason
            rows[count, ROW] = row
            count += 1
    return count
