"""How the standardised returns move together: a long, a slow and a quick mean of their products."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.compiled import kernel
from backtester.models.stand_ins import fill_in, trading_days

LONG_DAYS, SLOW_DECAY, QUICK_DECAY = 1000, 0.99, 5 / 6
QUICK_SHARE = 0.25
LARGEST_SHOCK = 4.0
# With fewer days than this for each asset, some portfolios would look almost riskless by chance.
DAYS_PER_ASSET = 2.0
# A halted asset's stand-in is found from so many days.
RECENT_DAYS = 250
# A book's first days have no correlation to be standardised by.
RUN_IN = 20


def joint_days(shocks: Floats, first: int = 0) -> Floats:
    """The rows from `first` on that count, with stand-ins for halts and for the days before a listing."""
    if not np.isnan(shocks[first:]).any():
        return shocks[first:]
    present = ~np.isnan(shocks)
    days = trading_days(present, np.logical_or.accumulate(present))
    filled, missing = shocks[days], ~present[days]
    earlier = np.count_nonzero(days[:first])
    missing[:earlier] = False
    fill_in(filled, missing)
    return filled[earlier:]


@dataclass(frozen=True, eq=False)
class Correlations:
    long: Floats
    """The correlation of the last refit's `LONG_DAYS`."""
    slow: Floats
    quick: Floats
    """Two exponential means of the clipped shocks' outer products."""
    quick_share: float
    shrinkage: float
    recent: Floats
    """The latest shocks, with NaN where an asset has none."""

    @classmethod
    def of(cls, days: Floats, recent: Floats, quick_share: float) -> Self:
        """`days` are the `joint_days` of all the shocks, and `recent` the last of those as they came."""
        clipped = days[-LONG_DAYS:].clip(-LARGEST_SHOCK, LARGEST_SHOCK)
        slow = _products(clipped, SLOW_DECAY)
        quick = _products(clipped[-RECENT_DAYS:], QUICK_DECAY)
        shrinkage = max(1.0 - len(clipped) / (DAYS_PER_ASSET * days.shape[1]), 0.0)
        long = _normalised(clipped.T @ clipped)
        return cls(long, slow, quick, quick_share, shrinkage, recent[-RECENT_DAYS:].copy())

    def after(self, shocks: Floats) -> Self:
        recent = np.vstack([self.recent, shocks])
        clipped = joint_days(recent, len(self.recent)).clip(-LARGEST_SHOCK, LARGEST_SHOCK)
        slow = SLOW_DECAY ** len(clipped) * self.slow + _products(clipped, SLOW_DECAY)
        quick = QUICK_DECAY ** len(clipped) * self.quick + _products(clipped, QUICK_DECAY)
        return replace(self, slow=slow, quick=quick, recent=recent[-RECENT_DAYS:])

    @cached_property
    def steady(self) -> Floats:
        """The correlation apart from the last few days' jump."""
        matrix = 0.5 * (self.long + _normalised(self.slow))
        if self.shrinkage and (assets := len(matrix)) > 1:
            average = (matrix.sum() - assets) / (assets * (assets - 1))
            matrix += self.shrinkage * (average - matrix)
            np.fill_diagonal(matrix, 1.0)
        return matrix

    @property
    def tomorrow(self) -> Floats:
        """The shocks' covariance. The quick mean is not normalised, so its diagonal is not 1."""
        return (1.0 - self.quick_share) * self.steady + self.quick_share * self.quick


def _products(shocks: Floats, decay: float) -> Floats:
    scaled = shocks * np.sqrt((1.0 - decay) * decay ** np.arange(len(shocks) - 1.0, -1.0, -1.0))[:, None]
    return scaled.T @ scaled


def _normalised(products: Floats) -> Floats:
    inverse = 1.0 / np.sqrt(np.maximum(np.diagonal(products), 1e-300))
    matrix = products * np.outer(inverse, inverse)
    np.fill_diagonal(matrix, 1.0)
    return matrix


def shocks_of_book(days: Floats, quick_share: float) -> Floats:
    """The standardised returns of a book with equal risk in each asset. For one asset they are its own."""
    if days.shape[1] == 1:
        return days[:, 0]
    clipped = days.clip(-LARGEST_SHOCK, LARGEST_SHOCK)
    variances = _variances(clipped.mean(axis=1) ** 2, (clipped**2).mean(axis=1), quick_share)
    known = variances > 1e-12
    known[:RUN_IN] = False
    return days.mean(axis=1)[known] / np.sqrt(variances[known])


@kernel()
def _variances(book: Floats, assets: Floats, quick_share: float) -> Floats:
    """Each day's forecast for that book, from its squares and the assets' mean squares on the days before.

    A ratio of their means stands in for the mean correlation, which would take a matrix for each day.
    """
    variances = np.zeros(len(book))
    long_book = long_assets = slow_book = slow_assets = quick = 0.0
    for t in range(len(book)):
        if long_assets > 0.0 and slow_assets > 0.0:
            steady = 0.5 * (long_book / long_assets + slow_book / slow_assets)
            variances[t] = (1.0 - quick_share) * steady + quick_share * quick
        long_book += book[t] - (book[t - LONG_DAYS] if t >= LONG_DAYS else 0.0)
        long_assets += assets[t] - (assets[t - LONG_DAYS] if t >= LONG_DAYS else 0.0)
        slow_book = SLOW_DECAY * slow_book + book[t]
        slow_assets = SLOW_DECAY * slow_assets + assets[t]
        quick = QUICK_DECAY * quick + (1.0 - QUICK_DECAY) * book[t]
    return variances
