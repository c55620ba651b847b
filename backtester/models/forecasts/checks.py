"""Checks on the arrays that a user's model forecasts with."""

import numpy as np
from numpy.typing import ArrayLike

from backtester.ground.arrays import Floats
from backtester.ground.errors import InputError


def finite_array(name: str, values: ArrayLike) -> Floats:
    """A copy, since a model may go on to change its own array in place."""
    try:
        if np.iscomplexobj(values) or values is None:
            raise TypeError
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of real numbers. Give one.") from None
    if not np.isfinite(array).all():
        found = "NaN" if np.isnan(array).any() else "an infinite value"
        raise InputError(f"{name} holds {found}. Raise FitError on a day when the model has no answer.")
    return array
