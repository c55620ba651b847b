"""What the built-in rules share."""

import copy
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from backtester.engine.strategy import Decision, Strategy
from backtester.engine.view import View
from backtester.models.base import Model
from data_feeds.arrays import Floats
from data_feeds.settings import Whole, settings


@settings(frozen=False)
class Rule(Strategy):
    model: Model | None = None
    """The risk model."""
    rebalance_every: Annotated[Whole, Field(ge=0)] = 1
    """Bars between decisions. With 0, the first decision is held for good."""

    def _for_run(self) -> Self:
        # Warm starts stay with the copy, so that running one rule twice gives the same result.
        return copy.deepcopy(self)


def around_frozen(view: View, weights: Floats, borrow: float = 0.0) -> Decision | None:
    """The decision that leaves each tradable asset with an exposure of `weights * (1 + borrow)`.

    The ledger applies weights to the wealth that is not frozen in assets without a price today, so they
    are scaled up to match. If no wealth is free, the holdings are kept.
    """
    free = 1.0 - view.exposure[~view.tradable].sum()
    return Decision(np.where(view.tradable, weights, 0.0) / free, borrow) if free > 1e-9 else None
