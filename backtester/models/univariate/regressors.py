"""Signals in the variance. Each is known at a day's close, and acts on the next day."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from backtester.ground.arrays import Floats
from backtester.ground.errors import InputError


def table_of(signals: Mapping[str, Floats], names: Sequence[str]) -> Floats:
    """Days by regressors. A signal is NaN before its first value."""
    table = np.column_stack([signals[name] for name in names])
    for name, lowest in zip(names, np.fmin.reduce(table, initial=0.0), strict=True):
        if lowest < 0.0:
            raise InputError(
                f"the regressor '{name}' has the value {lowest:g}, which could make a variance negative. "
                "Give its square or its size, and not its logarithm."
            )
    return table


def read_regressors(given: Any, index: Any, days: int, dropped: int) -> tuple[tuple[str, ...], Floats]:
    """The names and the table of what `fit` was given, for the returns after the first `dropped`."""
    if getattr(given, "ndim", None) == 1:
        given = {getattr(given, "name", None) or "x": given}
    if not hasattr(given, "keys") or not len(given.keys()):
        raise InputError('regressors must be a Series, a DataFrame, or a dict such as {"RV": values}.')
    columns = {}
    for name, values in given.items():
        try:
            by_label = index is not None and hasattr(values, "reindex") and not values.index.equals(index)
            column = np.array(values.reindex(index) if by_label else values, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"the regressor '{name}' must be numbers, with one for each date.") from None
        if column.shape == (days + dropped,):
            column = column[dropped:]
        if column.shape != (days,):
            raise InputError(
                f"the regressor '{name}' has the shape {column.shape}. Give one for each return."
            )
        if not np.isfinite(column).all():
            where = int(np.isfinite(column).argmin())
            place = f"position {where + dropped}" if index is None else index[where]
            raise InputError(f"the regressor '{name}' has no value at {place}. Fill it in, or drop that day.")
        columns[str(name)] = column
    return tuple(columns), table_of(columns, tuple(columns))
