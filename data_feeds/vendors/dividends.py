"""Check a vendor's adjusted closes against its own list of dividends."""

import datetime

import numpy as np

from backtester.ground.arrays import Dates, Floats

SMALLEST = 0.0005
"""A share of the price. A smaller difference may come from rounded prices."""


def misadjusted(
    dates: Dates, close: Floats, adjusted: Floats, dividends: Floats, gains: Floats
) -> list[tuple[datetime.date, str]]:
    """The ex-dates on which the adjustment is not the payout, each with words for a warning.

    A payout of `d` multiplies every earlier adjusted close by `1 - d / close`, at the close before the
    ex-date. A fund's capital gains may or may not be counted among its dividends too.
    """
    priced = np.flatnonzero((close > 0) & (adjusted > 0))
    factor, before = adjusted[priced] / close[priced], close[priced][:-1]
    applied = 1 - factor[:-1] / factor[1:]
    # A payout on a day without a price falls into the next day's return.
    paid, gained = (np.diff(np.nancumsum(amounts)[priced]) / before for amounts in (dividends, gains))
    due = np.maximum(paid, gained)
    miss = np.minimum(np.abs(applied - due), np.abs(applied - paid - gained))
    wrong = np.flatnonzero((due > 0) & (miss > np.maximum(SMALLEST, 0.25 * due)))
    return [
        (day, f"pays {due[at]:.2%} of its price on {day}, but is adjusted by {round(applied[at], 4) + 0:.2%}")
        for at, day in zip(wrong, dates[priced[wrong + 1]].tolist(), strict=True)
    ]
