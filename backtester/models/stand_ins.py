"""Which days count when some markets are shut, and stand-ins for the values that a model lacks."""

import numpy as np

from backtester.ground.arrays import Bools, Floats

MOST_SHUT = 0.1
"""A day is fitted, or scored, if less than this share of the assets, or of the holdings, is shut."""

LONGEST_HOLIDAY = 5
"""After so many of the others' days without a price, an asset no longer keeps them from being fitted."""

FEWEST_GOOD_DAYS = 20


def fewest_days(assets: int) -> float:
    """With fewer days than this, a covariance matrix of so many assets is singular or as good as that."""
    return 1.2 * assets + 2


def trading_days(present: Bools, listed: Bools) -> Bools:
    """Which days are fitted. Both are days by assets: those that have a return, and those that have begun."""
    trading = np.asarray(present.any(axis=1))
    clock, gaps = np.cumsum(trading)[:, np.newaxis], (listed & ~present).any(axis=0)
    waited: np.ndarray = clock - np.maximum.accumulate(np.where(present[:, gaps], clock, 0))
    shut = listed[:, gaps] & ~present[:, gaps] & (waited <= LONGEST_HOLIDAY)
    return trading & (shut.sum(axis=1) < MOST_SHUT * listed.sum(axis=1) - 1e-9)


def shut_days(values: Floats) -> Bools:
    """Of days by assets: the NaNs that come after an asset's first value."""
    missing = np.isnan(values)
    return missing & np.logical_or.accumulate(~missing)


def fill_in(values: Floats, missing: Bools) -> None:
    """Replace the `missing` values of days by assets, in place, since a zero would pass for a calm day.

    Each gets the asset's regression on the other assets' average, plus one of that regression's errors.
    """
    good = ~missing & ~np.isnan(values)
    known = np.where(good, values, 0.0)
    total, count = known.sum(axis=1), good.sum(axis=1)
    for asset in np.flatnonzero(missing.any(axis=0)):
        own, fitted, wanted = values[:, asset], good[:, asset], missing[:, asset]
        market = (total - known[:, asset]) / np.maximum(count - fitted, 1)
        if fitted.sum() < FEWEST_GOOD_DAYS:
            own[wanted] = market[wanted]
            continue
        design = np.column_stack([np.ones(len(market)), market])
        explained = design @ np.linalg.lstsq(design[fitted], own[fitted])[0]
        own[wanted] = explained[wanted] + np.resize((own - explained)[fitted][::-1], wanted.sum())
