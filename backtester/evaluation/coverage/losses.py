"""Each day's loss under scores that a true forecast minimises. Compare them only on the same returns."""

import numpy as np

from backtester.ground.arrays import Floats


def quantile_loss(realised: Floats, var: Floats, confidence: float) -> Floats:
    """The tick loss of Koenker and Bassett (1978), in the units of the returns.

    Each day's is `(1 - confidence - violation) * (realised + var)`, where `violation` is 1 or 0.

    Parameters
    ----------
    realised : ndarray
        Each day's return, negative for a loss.
    var : ndarray
        The VaR that was forecast for that day, as a positive loss in the same units.
    confidence : float
        That of the VaR, such as 0.99.

    Examples
    --------
    >>> import numpy as np
    >>> from backtester.evaluation.coverage import quantile_loss
    >>> quantile_loss(np.array([0.01, -0.03]), np.array([0.02, 0.02]), 0.99).round(4).tolist()
    [0.0003, 0.0099]
    """
    return (1 - confidence - (realised < -var)) * (realised + var)


def fissler_ziegel_loss(realised: Floats, var: Floats, es: Floats, confidence: float) -> Floats:
    """FZ0 of Patton, Ziegel and Chen (2019). NaN on a day whose ES is not finite and positive.

    A change of units adds a constant, so only differences between forecasts mean anything.

    Each day's is `(max(-realised - var, 0) / (1 - confidence) + var) / es + log(es) - 1`.

    Parameters
    ----------
    realised : ndarray
        Each day's return, negative for a loss.
    var, es : ndarray
        The VaR and the ES that were forecast for that day, as positive losses in the same units.
    confidence : float
        That of both forecasts, such as 0.975.

    Examples
    --------
    >>> import numpy as np
    >>> from backtester.evaluation.coverage import fissler_ziegel_loss
    >>> fissler_ziegel_loss(np.array([0.0, -1.0]), np.full(2, 0.5), np.ones(2), 0.95).round(2).tolist()
    [-0.5, 9.5]
    """
    es = np.where(np.isfinite(es) & (es > 0), es, np.nan)
    excess = np.maximum(-realised - var, 0.0)
    return (excess / (1 - confidence) + var) / es + np.log(es) - 1
