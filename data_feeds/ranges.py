"""Check each day's high and low against its close. No verdict depends on a later day."""

from collections.abc import Sequence

import numpy as np

from backtester.ground.arrays import Bools, Dates, Floats
from backtester.ground.wording import counted, some
from data_feeds.quality import SHOWN

# An adjusted close and an adjusted high may have been rounded apart.
SLACK = 5e-4
# With so many closes outside their range in so many days, the range is on another scale. A close that then
# falls inside does so only because the range was wide, and using such days alone would overstate the risk.
SUSPECT = 3
SUSPECT_DAYS = 21


def checked_ranges(
    names: Sequence[str], dates: Dates, close: Floats, opens: Floats, high: Floats, low: Floats
) -> tuple[Bools, list[str]]:
    """Which ranges can be used, as days by series, and a warning for each kind of fault in each series."""
    priced = close > 0
    # Vendors write 0 for what they do not know.
    has_high = priced & ~np.isnan(high) & (high != 0)
    has_low = priced & ~np.isnan(low) & (low != 0)
    usable = np.zeros(close.shape, bool)
    found: dict[str, list[str]] = {}
    for at, name in enumerate(names):
        rows = np.flatnonzero(has_high[:, at] & has_low[:, at])
        bar = (values[rows, at] for values in (close, opens, high, low))
        usable[rows, at], faults = _of_series(dates[rows], *bar)
        if (half := has_high[:, at] != has_low[:, at]).any():
            faults.append(
                f"has only one of a high and a low on {dates[half.argmax()]}{_in_all(half)}. It is not used."
            )
        if faults:
            found[name] = faults
    warnings = [f"{name} {fault}" for name in list(found)[:SHOWN] for fault in found[name]]
    if others := list(found)[SHOWN:]:
        warnings.append(f"some highs and lows are also wrong, and not used, for {some(others, 50)}.")
    return usable, warnings


def _of_series(
    dates: Dates, close: Floats, opens: Floats, high: Floats, low: Floats
) -> tuple[Bools, list[str]]:
    def first(days: Bools) -> str:
        day = days.argmax()
        return f"on {dates[day]} (low {low[day]:g}, high {high[day]:g}, close {close[day]:g}){_in_all(days)}"

    def outside(prices: Floats) -> Bools:
        return (prices > high * (1 + SLACK)) | (prices < low * (1 - SLACK))

    impossible = (low < 0) | (high < 0) | np.isinf(high) | np.isinf(low)
    swapped = (high < low) & ~impossible
    astray = outside(close) & ~swapped & ~impossible
    so_far = np.cumsum(astray)
    lately = so_far - np.concatenate([np.zeros(SUSPECT_DAYS, int), so_far])[: len(so_far)]
    suspect = lately >= SUSPECT
    usable = ~(impossible | swapped | astray | suspect)
    faults = []
    if impossible.any():
        faults.append(f"has a high or a low that is no price {first(impossible)}. That range is not used.")
    if swapped.any():
        faults.append(f"has a high below its low {first(swapped)}. That range is not used. Correct it.")
    if suspect.any():
        faults.append(
            f"closes outside its range {first(astray)}, so its highs and lows seem not to be adjusted as its "
            f"close is. They are not used on {counted(int((astray | suspect).sum()), 'day')}. Adjust them, "
            'or give the unadjusted close beside them, as "Close" and "Adj Close".'
        )
    elif astray.any():
        faults.append(f"closes outside its range {first(astray)}. That range is not used. Correct it.")
    if (odd := outside(opens) & (opens > 0) & usable).any():
        faults.append(
            f"opens at {opens[odd.argmax()]:g}, outside its range, {first(odd)}. Check that its opens are "
            "adjusted as its close is."
        )
    return usable, faults


def _in_all(days: Bools) -> str:
    others = int(days.sum()) - 1
    return f" and on {counted(others, 'later day')}" if others else ""
