"""Turn whatever a rule returned into a target that the later stages can trust."""

import math
from collections.abc import Sequence

import numpy as np

from backtester.engine.by_asset import by_asset
from backtester.engine.policy.strategy import Decision
from backtester.engine.target import Target
from backtester.ground.arrays import Floats
from backtester.ground.errors import InputError
from backtester.ground.settings import by_label
from backtester.models.compiled import kernel


def read_decision(decision: Decision, assets: Sequence[str]) -> Target:
    """Raises `InputError` for a decision that cannot be carried out."""
    if not isinstance(decision, Decision):
        raise InputError(f"decide returned a {type(decision).__name__}. Return Decision(weights) or None.")
    given = decision.weights
    if type(given) is not np.ndarray and isinstance(given := by_label(given), dict):
        weights = by_asset("the decision", given, assets)
    else:
        weights = np.array(given, dtype=float)
    if weights.shape != (len(assets),):
        found = f"{len(weights)} weights" if weights.ndim == 1 else f"weights of shape {weights.shape}"
        raise InputError(f"the decision has {found} for {len(assets)} assets. Give one for each asset.")
    if not math.isfinite(_sum_of_squares(weights)):
        worst = int(np.argmax(np.abs(weights)))
        raise InputError(f"the weight of '{assets[worst]}' is {weights[worst]}. Use 0 to hold none of it.")
    try:
        borrow = float(decision.borrow)
    except (TypeError, ValueError):
        raise InputError(f"borrow is {decision.borrow!r}. Give a number, or leave it out.") from None
    if not -1.0 <= borrow < math.inf:
        raise InputError(f"borrow is {borrow}. It must be a number from -1, which lends everything, upwards.")
    forecast = decision.forecast
    if forecast is not None and not (hasattr(forecast, "var") and hasattr(forecast, "es")):
        kind = type(forecast).__name__
        raise InputError(f"forecast is a {kind}. Give an object with var(confidence) and es(confidence).")
    return Target(weights, borrow, forecast)


@kernel(allocates=False)
def _sum_of_squares(weights: Floats) -> float:
    """numpy's `dot` takes three times as long over a short array."""
    total = 0.0
    for weight in weights:
        total += weight * weight
    return total
