"""What a table's columns are, judged by their values alone, so in any language."""

import itertools
from dataclasses import dataclass

import numpy as np

from backtester.ground.arrays import Dates, Floats, Ints
from backtester.ground.errors import InputError
from data_feeds.files.grid import distinct
from data_feeds.files.numbers import NumberReader

MOST_COLUMNS = 40
"""A wider table is one of many symbols, and is not searched."""
_ROWS = 400
_FEWEST_ROWS = 8


@dataclass(frozen=True)
class BarColumns:
    """Columns that keep between a high and a low. `close` is None if the values do not tell which it is."""

    members: tuple[int, ...]
    high: int
    low: int
    close: int | None = None
    open: int | None = None
    rival: int | None = None
    """A column that fits the close almost as well, as a closing bid does."""


class Evidence:
    """The latest rows of a table's columns of numbers, oldest first within each symbol."""

    def __init__(
        self, numbers: NumberReader, columns: list[int], days: Dates, symbol_column: int | None
    ) -> None:
        self.whole: dict[int, Floats] = {}
        self.order: Ints = np.zeros(0, np.int64)
        if 1 < len(columns) <= MOST_COLUMNS:
            keys = [] if symbol_column is None else [distinct(numbers.table.columns[symbol_column].text)[1]]
            self.order = np.lexsort((days, *keys))
            for at in columns:
                try:
                    self.whole[at] = numbers.read(at).values
                except InputError:
                    continue  # Whoever uses the column will say what is wrong with it.
        self.values = {at: values[self.order[-_ROWS:]] for at, values in self.whole.items()}

    def bar(self, without: tuple[int, ...] = ()) -> BarColumns | None:
        """One symbol's high and low, and the open and close between them."""
        prices = {at: each for at, each in self.values.items() if at not in without and (each > 0).sum() > 3}
        if len(prices) < 4:
            return None
        names, stack = np.array(list(prices)), np.array([np.where(x > 0, x, np.nan) for x in prices.values()])
        above, below = (stack[:, None] > stack).sum(axis=2), (stack[:, None] < stack).sum(axis=2)
        covers = (below <= 0.02 * np.isfinite(stack).sum(axis=1)) & (above > 0)
        logs, found = np.log(stack), []
        levels, moves = (
            np.nanmean(logs, axis=1),
            np.nansum(np.abs(np.diff(logs)), axis=1) / np.isfinite(logs).sum(axis=1),
        )
        # The points of a yield curve also keep their order, but lie many moves apart.
        near = levels[:, None] - levels < np.minimum(4 * moves, 0.4)
        for high, low in zip(*np.nonzero(near & (covers.astype(int) @ covers.astype(int) > 1)), strict=True):
            inside = np.flatnonzero(covers[high] & covers[:, low])
            found.append((_size(logs[high] - logs[low]), names[[high, low]].tolist(), names[inside].tolist()))
        if not found:
            return None
        _, ends, between = min(found)
        return BarColumns(tuple(sorted(ends + between)), ends[0], ends[1], *self._close_and_open(between))

    def _close_and_open(self, columns: list[int]) -> tuple[int | None, ...]:
        """An open lies near the close before it, while a close is two sessions from the open before it."""
        gaps = {}
        for close, first in itertools.permutations(columns, 2):
            closes, opens = self.values[close], self.values[first]
            rises, falls = (closes > opens).sum(), (closes < opens).sum()
            gap, two_sessions = _size(opens[1:] - closes[:-1]), _size(closes[1:] - opens[:-1])
            crossing = rises + falls >= _FEWEST_ROWS and min(rises, falls) > 0.1 * (rises + falls)
            # In a few rows, unrelated assets can look like this by chance, so the fit has to be closer.
            if crossing and gap < min(0.7, 0.022 * (rises + falls)) * two_sessions:
                gaps[close, first] = gap
        if not gaps:
            return ()
        close, first = min(gaps, key=gaps.__getitem__)
        # The previous close fits even better than the open.
        doubtful = gaps[close, first] == 0 and sum(pair[0] == close for pair in gaps) > 1
        rivals = (
            other
            for (other, its_open), gap in gaps.items()
            if its_open == first
            and gap < 1.3 * gaps[close, first]
            and _size(self.values[other] - self.values[close]) > 0
        )
        return close, None if doubtful else first, next(rivals, None)

    def adjusted(self, close: int, columns: list[int]) -> int | None:
        """The column that is the close times a factor which only steps now and then, and ends near 1."""
        for at in columns:
            if at == close or at not in self.whole or close not in self.whole:
                continue
            with np.errstate(all="ignore"):
                factor = np.log(self.whole[at] / self.whole[close])[self.order]
            factor = factor[np.isfinite(factor)]
            steady = len(factor) > 4 and np.median(np.abs(np.diff(factor))) < 2e-4
            if steady and factor.max() < 1e-3 and factor[-1] > -0.1 and np.ptp(factor) > 1e-3:
                return at
        return None

    def volume_and_turnover(self, close: int) -> tuple[int | None, int | None]:
        """Two restless columns whose ratio is the price. Shares in issue and their value are too steady."""
        found = []
        with np.errstate(all="ignore"):
            for units, money in itertools.permutations(self.values.keys() - {close}, 2):
                price = self.values[money] / self.values[units]
                if _size(price / self.values[close] - 1) < 0.03:
                    moves = (_size(np.diff(np.log(self.values[at]))) for at in (units, close))
                    if next(moves) > 2 * next(moves):
                        found.append((_size(self.values[money]), units, money))
        return max(found)[1:] if found else (None, None)

    def change_of(self, at: int) -> int | None:
        """The column of prices whose return, log return or difference this one is, but for rounding."""
        if at not in self.values or not ((given := self.values[at][1:]) < 0).any():
            return None
        for other, prices in self.values.items():
            if (prices <= 0).any():
                continue
            ratio, slack = prices[1:] / prices[:-1], _last_place(prices) / prices[:-1]
            forms = [(np.diff(prices), slack * prices[:-1])]
            forms += [(unit * each, unit * slack) for each in (ratio - 1, np.log(ratio)) for unit in (1, 100)]
            for change, rounding in forms:
                misses = np.abs(given - change) - rounding - _last_place(given)
                misses = misses[np.isfinite(misses) & (given != 0)]
                # A total return departs from the price on the days of dividends.
                if len(misses) > 3 and (misses <= 0).mean() > 0.9 and _size(rounding) < _size(given) / 2:
                    return other
        return None


def _size(values: Floats) -> float:
    """The median absolute value, or NaN."""
    known = np.abs(values[np.isfinite(values)])
    return float(np.median(known)) if len(known) else np.nan


def _last_place(values: Floats) -> float:
    """0.01 for numbers that are written with two decimals."""
    known = values[np.isfinite(values)]
    return 10.0 ** -next((places for places in range(7) if (known.round(places) == known).all()), 7)
