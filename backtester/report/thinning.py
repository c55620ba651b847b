"""Fewer points for a long line, chosen so that it looks the same and hides no extreme."""

from collections.abc import Sequence

import numpy as np

from backtester.ground.arrays import Floats, Ints


def outline(values: Floats, most: int | None, keep: Sequence[int] | Ints = ()) -> Ints:
    """About `most` positions: both ends, the highest and lowest of each stretch, and all of `keep`."""
    if most is None or len(values) <= most:
        return np.arange(len(values))
    width = -(-2 * len(values) // most)
    stretches = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    starts = width * np.arange(len(stretches))
    lows = starts + np.where(np.isnan(stretches), np.inf, stretches).argmin(axis=1)
    highs = starts + np.where(np.isnan(stretches), -np.inf, stretches).argmax(axis=1)
    return np.unique(np.concatenate([[0, len(values) - 1], lows, highs, np.asarray(keep, dtype=int)]))


def averaged(values: Floats, most: int | None) -> tuple[Ints, Floats]:
    """Where each of at most so many equal stretches of rows starts, and its mean row."""
    starts = np.arange(0, len(values), 1 if most is None else -(-len(values) // most))
    return starts, np.add.reduceat(values, starts) / np.diff(starts, append=len(values))[:, None]
