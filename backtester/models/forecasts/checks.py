"""Checks on the arrays that a user's model forecasts with."""

import numpy as np
from numpy.typing import ArrayLike

from backtester.ground.arrays import Floats
from backtester.ground.errors import FitError, InputError


class NotFinite(FitError, InputError):
    """In a run it is that day's failure, and elsewhere bad input."""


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
        raise NotFinite(f"The forecast is not finite: {name} holds {found}. Check the model's formulas.")
    return array
