"""A warning for prices that are converted at an exchange rate older than they are."""

import numpy as np

from backtester.ground.arrays import ONE_DAY, Bools, Dates, Floats
from backtester.ground.wording import counted
from data_feeds.quality import CARRIED_DAYS

OFTEN = 0.25
"""The share of bars whose rate is two weekdays old or more. Weekly quotes give 0.6, holidays far less."""


def of_stale_rate(name: str, dates: Dates, quotes: Floats, needed: Bools) -> list[str]:
    """A rate that lags the last of the `needed` bars, as FRED's do, or that comes less often than they do."""
    latest = np.maximum.accumulate(np.where(np.isnan(quotes), -1, np.arange(len(dates))))
    bars = np.flatnonzero(needed & (latest >= 0))
    if not len(bars):
        return []
    days, quoted = dates[bars], dates[latest[bars]]
    ages, missed = (days - quoted).astype(int), np.busday_count(quoted + ONE_DAY, days + ONE_DAY)
    effect = "The currency's moves in between will show as one jump in the converted prices."
    earlier = quoted < quoted[-1]
    if earlier.sum() >= 10 and (missed[earlier] > 1).mean() > OFTEN:
        return [
            f"the exchange rate {name} is quoted less often than the prices that it converts, and is up to "
            f"{counted(ages.max(), 'day')} old. {effect} Use a daily rate."
        ]
    # An older rate has the warning of `quality.of_carried`.
    if missed[-1] and ages[-1] <= CARRIED_DAYS:
        return [
            f"the prices of {days[-1]} are converted at {name} of {quoted[-1]}, which is "
            f"{counted(ages[-1], 'day')} old. {effect} Use a rate that is published daily, such as Yahoo's."
        ]
    return []
