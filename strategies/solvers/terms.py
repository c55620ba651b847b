"""The limits and the cost of a mandate. Every solver takes them in these forms.

Each is a sum over the assets of a convex function of one weight, with at most one kink. A solver that tries
portfolios asks for `value`. One that needs a formula cuts the weights at the kinks, and asks for `slopes`.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from backtester.engine.costs import Costs
from backtester.ground.arrays import Floats, Ints

# A limit that is missed by less than this is met.
ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Limit(ABC):
    """`least <= value(weights) <= most`."""

    name: str
    """The scenario's key, for messages and records."""
    least: float
    most: float

    @property
    def kink(self) -> Floats | None:
        """The weight of each asset at which its slope changes."""
        return None

    @abstractmethod
    def value(self, weights: Floats) -> Any:
        """Of one portfolio, or of one in each row."""

    @abstractmethod
    def slopes(self, assets: Ints, weights: Floats) -> Floats:
        """The derivative of `value` in each of these assets, at the weight given beside it."""

    def allows(self, weights: Floats) -> Any:
        value = self.value(weights)
        return (value >= self.least - ROUNDING) & (value <= self.most + ROUNDING)

    def binds(self, weights: Floats, near: float) -> bool:
        return not self.least + near < self.value(weights) < self.most - near


@dataclass(frozen=True, eq=False)
class GroupLimit(Limit):
    """On the sum of some assets' weights."""

    members: Floats
    """1 for an asset of the group, and 0 for the others."""

    def value(self, weights: Floats) -> Any:
        return weights @ self.members

    def slopes(self, assets: Ints, weights: Floats) -> Floats:
        return self.members[assets]


@dataclass(frozen=True, eq=False)
class DistanceLimit(Limit):
    """On `sum(|weights - centre|)`: turnover if the centre is what is held, gross weight if it is zero."""

    centre: Floats

    @classmethod
    def of(cls, name: str, most: float, centre: Floats) -> "DistanceLimit":
        return cls(name, -math.inf, most, centre)

    @property
    def kink(self) -> Floats:
        return self.centre

    def value(self, weights: Floats) -> Any:
        return np.abs(weights - self.centre).sum(axis=-1)

    def slopes(self, assets: Ints, weights: Floats) -> Floats:
        return np.sign(weights - self.centre[assets])


@dataclass(frozen=True, eq=False)
class TradingCost:
    """What the ledger will charge for moving from `held`, times the rule's aversion to it."""

    held: Floats
    rates: Costs

    def value(self, weights: Floats) -> Any:
        return self.rates.of(weights - self.held)
