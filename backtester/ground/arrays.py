"""Names for the array types that all three packages use."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Dates = NDArray[np.datetime64]

# numpy deprecates adding a bare number to a date.
ONE_DAY = np.timedelta64(1, "D")


def read_only(array: np.ndarray) -> np.ndarray:
    """A view that cannot be written to, and whose flag cannot be set back."""
    return np.asarray(array.data.toreadonly())
