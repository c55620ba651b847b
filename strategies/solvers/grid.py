"""Every portfolio whose weights are multiples of one step."""

import numpy as np

from data_feeds.arrays import Floats
from data_feeds.errors import InputError

MOST_PORTFOLIOS = 100_000


def steps_in_one(step: float) -> int:
    if step < 1 / MOST_PORTFOLIOS:
        raise InputError(
            f"grid = {step:g} makes a grid too large to search. Use a coarser step, such as 0.01."
        )
    steps = round(1 / step)
    if abs(steps * step - 1) > 1e-6:
        raise InputError(f"grid = {step:g} does not divide 1. Use a step such as 0.01, 0.05 or 0.25.")
    return steps


def weight_grid(lower: Floats, upper: Floats, steps: int, most: int = MOST_PORTFOLIOS) -> Floats | None:
    """The portfolios within the bounds, one in each row, or None if there are more than `most`.

    The assets are added one at a time, keeping only beginnings that can be completed. Their number never
    falls, so a grid that is too large is noticed before it is built.
    """
    low, high = np.ceil(lower * steps - 1e-6), np.floor(upper * steps + 1e-6)
    if (low > high).any():
        return np.empty((0, len(lower)))
    left = np.array([float(steps)])
    levels = []
    for asset in range(len(lower)):
        least = np.maximum(low[asset], left - high[asset + 1 :].sum())
        counts = np.maximum(np.minimum(high[asset], left - low[asset + 1 :].sum()) - least + 1, 0)
        if counts.sum() > most:
            return None
        parents = np.repeat(np.arange(len(left), dtype=np.int32), counts.astype(int))
        units = least[parents] + np.arange(len(parents)) - (np.cumsum(counts) - counts)[parents]
        left = left[parents] - units
        levels.append((parents, units))
    grid = np.empty((len(left), len(lower)))
    rows = np.arange(len(left))
    for asset, (parents, units) in reversed(list(enumerate(levels))):
        grid[:, asset] = units[rows] / steps + 0.0
        rows = parents[rows]
    return grid
