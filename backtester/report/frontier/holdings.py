"""The weights along a frontier, for as many assets as there is room for."""

from typing import NamedTuple

import numpy as np

from backtester.evaluation.frontier import Frontier
from backtester.ground.arrays import Floats

MOST_COLUMNS = 7
"""So many assets are all listed, whether held or not."""


class Holdings(NamedTuple):
    names: list[str]
    weights: Floats
    """Points by names."""


def largest_holdings(frontier: Frontier, assets: tuple[str, ...], most: int) -> Holdings:
    """If too many assets are held, the smallest are added up in the last."""
    weights = np.array([point.weights for point in frontier.points])
    if len(assets) <= min(most, MOST_COLUMNS):
        return Holdings(list(assets), weights)
    sizes = np.abs(weights).mean(axis=0)
    held = np.flatnonzero(sizes > 0)
    if len(held) <= most:
        return Holdings([assets[asset] for asset in held], weights[:, held])
    shown = np.sort(np.argsort(-sizes, kind="stable")[: most - 1])
    rest = np.delete(weights, shown, axis=1).sum(axis=1)
    names = [*(assets[asset] for asset in shown), f"{len(held) - len(shown)} others"]
    return Holdings(names, np.column_stack([weights[:, shown], rest]))
