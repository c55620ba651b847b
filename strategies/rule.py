"""What the built-in rules share."""

import copy
from typing import Annotated, Self

import numpy as np
from pydantic import Field, InstanceOf

from backtester.engine.strategy import Decision, Strategy
from backtester.engine.view import View
from backtester.models.base import Model
from data_feeds.arrays import Bools, Floats
from data_feeds.settings import Whole, settings


@settings(frozen=False)
class Rule(Strategy):
    model: InstanceOf[Model] | None = None
    """The risk model."""
    rebalance_every: Annotated[Whole, Field(ge=0)] = 1
    """Bars between decisions. With 0, the first decision is held for good."""
    # Such weights mean the same on whichever day they are filled, and whatever has a price then.
    _weights_of_all = True

    @property
    def _may_hold(self) -> Bools | None:
        # A user's subclass may decide in its own way, and so hold anything.
        return vars(self).get("_holdable") if type(self).__module__.startswith("strategies.") else None

    @_may_hold.setter
    def _may_hold(self, assets: Bools | None) -> None:
        self._holdable = assets

    def _for_run(self) -> Self:
        # Warm starts stay with the copy, so that running one rule twice gives the same result.
        return copy.deepcopy(self)


def around_frozen(view: View, weights: Floats, borrow: float = 0.0) -> Decision:
    """These weights for the tradable assets, and for the others the weights that they have now."""
    return Decision(np.where(view.tradable, weights, view.exposure / (1.0 + borrow or 1.0)), borrow)
