"""Assets with equal means leave many portfolios with the highest one. The least risky of them is wanted."""

from dataclasses import replace

import numpy as np

from backtester.ground.arrays import Floats
from strategies.solvers.region import Region
from strategies.solvers.terms import ROUNDING, GroupLimit, Limit

# Expected returns for one bar that differ by less than this are equal.
SAME_MEAN = 1e-12
# Solvers need a sum to have some room, and this much moves no mean by SAME_MEAN.
ELBOW_ROOM = 1e-10


def all_tied(region: Region, means: Floats) -> bool:
    """Whether every portfolio has the same mean. `means` are the assets'."""
    lower, upper = region.bounds
    free_of_charge = region.cost is None and not region.fee.any()
    return free_of_charge and bool(np.ptp(means[upper > lower]) < SAME_MEAN)


def tied_with(weights: Floats, region: Region, means: Floats) -> Region | None:
    """What can be reached by moving weight between assets of equal mean, or None if nothing can."""
    lower, upper = region.bounds
    movable = np.flatnonzero(upper > lower)
    order = movable[np.argsort(means[movable], kind="stable")]
    rises = np.diff(means[order]) >= SAME_MEAN
    if rises.all():
        return None
    free = np.zeros(len(weights), dtype=bool)
    sums: list[Limit] = []
    for equals in np.split(order, np.flatnonzero(rises) + 1):
        total = float(weights[equals].sum())
        if len(equals) > 1 and lower[equals].sum() + ROUNDING < total < upper[equals].sum() - ROUNDING:
            free[equals] = True
            members = np.isin(np.arange(len(weights)), equals).astype(float)
            sums.append(GroupLimit("equal means", total - ELBOW_ROOM, total + ELBOW_ROOM, members))
    if not sums:
        return None
    # The budget fixes the last of the sums.
    mandate = replace(region.mandate, limits=(*region.mandate.limits, *sums[:-1]))
    return Region(np.where(free, lower, weights), np.where(free, upper, weights), mandate)
