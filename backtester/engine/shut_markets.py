"""How much less a book moves in a year because some of its markets are shut on some of its bars."""

import bisect
import datetime

import numpy as np

from backtester.models.history import History
from backtester.models.stand_ins import FEWEST_GOOD_DAYS, MOST_SHUT
from data_feeds.arrays import Bools, Floats

LOOKBACK = datetime.timedelta(days=730)


def share_of_open_bar(history: History, weights: Floats, may_hold: Bools | None) -> float:
    """The book's variance on its average bar, over that on a bar with its markets open, which is forecast.

    Shares beside a coin have 365 bars a year, but only the coin moves on 104 of them.
    """
    if history.last_gap < 0:
        return 1.0
    first = max(bisect.bisect_left(history.dates, history.date - LOOKBACK), 1)
    held, priced = weights != 0.0, history.priced[first:, : len(weights)]
    squares, sizes = np.square(history.returns[first - 1 :, held] @ weights[held]), np.abs(weights[held])
    bars = ~np.isnan(squares) & priced[:, held if may_hold is None else may_hold].any(axis=1)
    open_bars = bars & (~priced[:, held] @ sizes < (MOST_SHUT - 1e-9) * sizes.sum())
    if open_bars.sum() < FEWEST_GOOD_DAYS or not squares[open_bars].any():
        return 1.0
    return float(squares[bars].mean() / squares[open_bars].mean())
