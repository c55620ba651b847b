"""Values that a user gives for each asset: weights, bounds and costs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from backtester.ground.arrays import Floats
from backtester.ground.errors import InputError, suggest
from backtester.ground.settings import by_label


def by_asset(key: str, given: Any, assets: Sequence[str], default: Any = 0.0) -> Floats:
    """One row for each asset, from a table by name, a list in the assets' order, or one number for all.

    A table that merely counts from 0, as a Series without labels does, is a list, unless those are assets.
    """
    if isinstance(given := by_label(given), Mapping):
        known = set(assets)
        if not known.issuperset(given) and list(given) == list(map(str, range(len(given)))):
            return by_asset(key, list(given.values()), assets)
        for name in given:
            if name not in known:
                raise InputError(f"{key} names '{name}', which is not an asset. {suggest(name, assets)}")
        return np.array([given.get(asset, default) for asset in assets], dtype=float)
    values = np.array(given, dtype=float)
    if values.ndim == 0:
        return np.full(len(assets), values)
    if len(values) != len(assets):
        raise InputError(
            f"{key} has {len(values)} values for {len(assets)} assets. Give one each, or a table by name."
        )
    return values
