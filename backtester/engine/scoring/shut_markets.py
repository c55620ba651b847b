"""Allow for the bars on which only a part of a book trades, as on the weekends of shares beside a coin.

A model is fitted to, and forecasts, a bar on which the book's markets are open.
"""

import bisect
import datetime
import math

import numpy as np

from backtester.ground.arrays import Bools, Floats
from backtester.models.sessions import Sessions
from backtester.models.stand_ins import FEWEST_GOOD_DAYS, MOST_SHUT

LOOKBACK = datetime.timedelta(days=730)


def share_of_open_bar(sessions: Sessions, weights: Floats, may_hold: Bools | None) -> float:
    """The book's variance on its average bar, over that on an open one."""
    on_open, on_others = _squared_returns(sessions, weights, may_hold)
    if not len(on_others):
        return 1.0
    return float(np.concatenate([on_open, on_others]).mean() / on_open.mean())


def stretch_of_period(sessions: Sessions, weights: Floats) -> float:
    """The book's deviation over some open bars and the others between them, over that of the open alone."""
    on_open, on_others = _squared_returns(sessions, weights, None)
    return math.sqrt(1.0 + on_others.sum() / on_open.sum()) if len(on_others) else 1.0


def _squared_returns(sessions: Sessions, weights: Floats, may_hold: Bools | None) -> tuple[Floats, Floats]:
    """Of the book's recent open bars and of its other ones. Both are empty if there is nothing to measure."""
    nothing = np.zeros(0), np.zeros(0)
    history = sessions.history
    if sessions.last_gap < 0:
        return nothing
    first = max(bisect.bisect_left(history.dates, history.date - LOOKBACK), 1)
    held, priced = weights != 0.0, history.priced[first:, : len(weights)]
    sizes, returns = np.abs(weights[held]), history.returns[first - 1 :, held]
    # A tiny holding that is young must not cut the others' bars short.
    known = np.isnan(returns) @ sizes < MOST_SHUT * sizes.sum()
    squares = np.where(known, np.square(np.nan_to_num(returns) @ weights[held]), np.nan)
    bars = ~np.isnan(squares) & priced[:, held if may_hold is None else may_hold].any(axis=1)
    traded = sessions.traded(first, history.day + 1)[:, : len(weights)]
    is_open = bars & (~traded[:, held] @ sizes < (MOST_SHUT - 1e-9) * sizes.sum())
    if is_open.sum() < FEWEST_GOOD_DAYS or not squares[is_open].any():
        return nothing
    return squares[is_open], squares[bars & ~is_open]
