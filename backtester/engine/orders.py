"""Turn whatever a strategy returned into weights that the ledger can trust."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from backtester.engine.by_asset import by_asset
from backtester.engine.strategy import Decision
from backtester.ground.arrays import Bools, Floats
from backtester.ground.errors import InputError
from backtester.ground.settings import by_label
from backtester.models.forecast import RiskForecast


class Order(NamedTuple):
    weights: Floats
    borrow: float
    forecast: RiskForecast | None = None
    stays: Bools | None = None
    """Holdings that the order leaves alone. Its weights are then shares of the rest of the wealth."""


def around_shut(order: Order, shut: Bools) -> Order:
    """The order of a rule that has looked at which assets are open, given the holdings that are `shut`.

    If it gives none of them a weight, it has shared out the rest, and does not mean to sell them.
    """
    return order._replace(stays=shut) if shut.any() and not order.weights[shut].any() else order


def of_whole_account(order: Order, exposure: Floats) -> Floats:
    """An order's weights as shares of all the wealth, given each holding over wealth."""
    if order.stays is None:
        return order.weights
    rest = max(1.0 - exposure[order.stays].sum(), 0.0)
    return np.where(order.stays, exposure / (1.0 + order.borrow or 1.0), order.weights * rest)


def read_decision(decision: Decision, assets: Sequence[str]) -> Order:
    """Raises `InputError` for a decision that cannot be carried out."""
    if not isinstance(decision, Decision):
        raise InputError(f"decide returned a {type(decision).__name__}. Return Decision(weights) or None.")
    if isinstance(given := by_label(decision.weights), dict):
        weights = by_asset("the decision", given, assets)
    else:
        weights = np.array(given, dtype=float)
    if weights.shape != (len(assets),):
        found = f"{len(weights)} weights" if weights.ndim == 1 else f"weights of shape {weights.shape}"
        raise InputError(f"the decision has {found} for {len(assets)} assets. Give one for each asset.")
    if not math.isfinite(weights.dot(weights)):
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
    return Order(weights, borrow, forecast)


def same_order(one: Order | None, other: Order | None) -> bool:
    if one is None or other is None:
        return one is other
    return one.borrow == other.borrow and one.weights.tobytes() == other.weights.tobytes()
