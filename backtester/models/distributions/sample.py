"""The standardised residuals of many series, for the distributions that are read off them."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from backtester.ground.arrays import Floats

# A grid's residuals are made a block at a time, and made again when they are needed again.
BLOCK_VALUES = 2**20
# Lets 1% of 500 days mean five days, although 1 - 0.99 is not exactly 0.01.
ROUNDING = 1e-9


def blocks(series: int, days: int) -> Iterator[slice]:
    size = max(1, BLOCK_VALUES // days)
    return (slice(first, min(first + size, series)) for first in range(0, series, size))


class ResidualSample:
    """`residuals(rows)` gives some of the series, one in each row. All share the days' `weights`."""

    def __init__(self, residuals: Callable[[slice], Floats], series: int, weights: Floats) -> None:
        self.residuals = residuals
        self.series = series
        self._weights = weights
        self._latest: tuple[slice, tuple[Floats, Floats]] | None = None

    @classmethod
    def of(cls, values: Floats, weights: Floats | None = None) -> "ResidualSample":
        rows = np.atleast_2d(np.asarray(values, dtype=float))
        return cls(rows.__getitem__, len(rows), np.ones(rows.shape[1]) if weights is None else weights)

    @functools.cached_property
    def weights(self) -> Floats:
        """They sum to 1."""
        return self._weights / self._weights.sum()

    @property
    def blocks(self) -> Iterator[slice]:
        return blocks(self.series, len(self._weights))

    def skewness_and_kurtosis(self) -> tuple[Floats, Floats]:
        """The kurtosis is the excess over 3. A constant series has the moments of a normal one."""
        moments = np.empty((3, self.series))
        for rows in self.blocks:
            centred = self.residuals(rows)
            centred = centred - (centred @ self.weights)[:, np.newaxis]
            squares = centred * centred
            moments[:, rows] = [power @ self.weights for power in (squares, squares * centred, squares**2)]
        varies = moments[0] > 0.0
        variance = np.where(varies, moments[0], 1.0)
        return moments[1] / variance**1.5, np.where(varies, moments[2] / variance**2 - 3.0, 0.0)

    def ordered(self, rows: slice) -> tuple[Floats, Floats]:
        """Each row's values from the lowest up, and their weights in that order."""
        if self._latest is None or self._latest[0] != rows:
            values, weights = self.residuals(rows), self.weights
            if weights.min() == weights.max():
                self._latest = rows, (np.sort(values), np.broadcast_to(weights, values.shape))
            else:
                order = np.argsort(values)
                self._latest = rows, (np.take_along_axis(values, order, axis=1), weights[order])
        return self._latest[1]

    def lowest(self, rows: slice, probability: float) -> tuple[Floats, Floats]:
        """The start of `ordered`, which has more than `probability` of each row's weight."""
        weights, days = self.weights, len(self._weights)
        width = int(2 * probability * days) + 2
        # A single block is sorted once and kept. Several would be sorted again for each probability.
        if rows.stop - rows.start < self.series and width < days and weights.min() == weights.max():
            values = np.sort(np.partition(self.residuals(rows), width)[:, :width])
            return values, np.broadcast_to(weights[:width], values.shape)
        values, weights = self.ordered(rows)
        while width < days and weights[:, :width].sum(axis=1).min() <= probability * (1.0 + 2 * ROUNDING):
            width *= 2
        return values[:, :width], weights[:, :width]

    def ordered_row(self, index: int) -> tuple[Floats, Floats]:
        # Which rows are made together depends on the index alone, as it can change the last digit.
        rows = next(self.blocks)
        rows = rows if rows.stop == self.series else slice(index, index + 1)
        values, weights = self.ordered(rows)
        return values[index - rows.start], weights[index - rows.start]
