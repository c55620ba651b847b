"""The portfolio with the highest mean after costs, whatever its risk."""

import numpy as np

from backtester.ground.arrays import Floats
from strategies.solvers.region import Region


def highest_mean(region: Region, means: Floats) -> Floats:
    """The positions with the highest `means @ positions`, less their spread and impact."""
    positions = region.highest(means)
    if region.impact is None:
        return positions
    # Both solvers are slow to load, and most runs have no impact.
    from strategies.solvers.program import Program

    net = means - region.spread
    unit = np.abs(net).max() or 1.0
    program = Program(region.lower, region.upper, region.rows, positions)
    if program.solve_with_impact(-net / unit, region.side * region.impact / unit, region.untraded):
        return program.positions
    from strategies.solvers.conic import highest_after_impact

    return highest_after_impact(region, means)
