"""Each day's loss under scores that a true forecast minimises. Compare them only on the same returns."""

import numpy as np

from data_feeds.arrays import Floats


def quantile_loss(realised: Floats, var: Floats, confidence: float) -> Floats:
    """The tick loss of Koenker and Bassett (1978), in the units of the returns."""
    return (1 - confidence - (realised < -var)) * (realised + var)


def fissler_ziegel_loss(realised: Floats, var: Floats, es: Floats, confidence: float) -> Floats:
    """FZ0 of Patton, Ziegel and Chen (2019). NaN on a day whose ES is not finite and positive.

    A change of units adds a constant, so only differences between forecasts mean anything.
    """
    es = np.where(np.isfinite(es) & (es > 0), es, np.nan)
    excess = np.maximum(-realised - var, 0.0)
    return (excess / (1 - confidence) + var) / es + np.log(es) - 1
