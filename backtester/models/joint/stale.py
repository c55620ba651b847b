"""Stand-ins for the days of a halt or a stale price, whose zero returns would pass for calm ones."""

import numpy as np

from backtester.models.univariate.likelihood import STALE_RUN
from data_feeds.arrays import Bools, Floats

FEWEST_GOOD_DAYS = 20


def stale_days(returns: Floats) -> Bools:
    """Which days of one series lie in a run of zeros that its filter gives no weight."""
    zero = returns == 0.0
    runs = np.cumsum(~zero)
    return zero & (np.bincount(runs, zero)[runs] >= STALE_RUN)


def fill_stale(residuals: Floats, returns: Floats, suspects: Bools) -> None:
    """Replace the suspects' stale residuals, in place. Both arrays are days by assets, NaN before a listing.

    A day gets the asset's regression on the other assets' average, plus one of that regression's errors.
    """
    others = residuals[:, ~suspects]
    market = np.nansum(others, axis=1) / np.maximum(np.isfinite(others).sum(axis=1), 1)
    design = np.column_stack([np.ones(len(market)), market])
    for asset in np.flatnonzero(suspects):
        own, stale = residuals[:, asset], stale_days(returns[:, asset])
        good = np.isfinite(own) & ~stale
        if good.sum() >= FEWEST_GOOD_DAYS:
            explained = design @ np.linalg.lstsq(design[good], own[good])[0]
            own[stale] = explained[stale] + np.resize((own - explained)[good][::-1], stale.sum())
