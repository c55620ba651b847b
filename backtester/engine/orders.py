"""Turn whatever a strategy returned into weights that the ledger can trust."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from backtester.engine.by_asset import by_asset
from backtester.engine.strategy import Decision
from backtester.models.forecast import RiskForecast
from data_feeds.arrays import Floats
from data_feeds.errors import InputError


class Order(NamedTuple):
    weights: Floats
    borrow: float
    forecast: RiskForecast | None = None


def read_decision(decision: Decision, assets: Sequence[str]) -> Order:
    """Raises `InputError` for a decision that cannot be carried out."""
    if not isinstance(decision, Decision):
        raise InputError(f"decide returned a {type(decision).__name__}. Return Decision(weights) or None.")
    given: Any = decision.weights
    # A pandas Series is matched by name, unless it merely counts from 0.
    if hasattr(given, "keys") and (isinstance(given, dict) or list(given.keys()) != list(range(len(given)))):
        weights = by_asset("the decision", dict(given), assets)
    else:
        weights = np.array(given, dtype=float)
    if weights.shape != (len(assets),):
        found = f"{len(weights)} weights" if weights.ndim == 1 else f"weights of shape {weights.shape}"
        raise InputError(f"the decision has {found} for {len(assets)} assets. Give one for each asset.")
    if not math.isfinite(weights.dot(weights)):
        worst = int(np.argmax(np.abs(weights)))
        raise InputError(f"the weight of '{assets[worst]}' is {weights[worst]}. Use 0 to hold none of it.")
    borrow = float(decision.borrow)
    if not -1.0 <= borrow < math.inf:
        raise InputError(f"borrow is {borrow}. It must be a number from -1, which lends everything, upwards.")
    return Order(weights, borrow, decision.forecast)
