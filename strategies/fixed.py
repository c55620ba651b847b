"""Given weights, rebalanced or bought and held."""

from typing import Annotated

import numpy as np
from pydantic import Field

from backtester.engine.by_asset import by_asset
from backtester.engine.strategy import Decision
from backtester.engine.view import View
from data_feeds.errors import InputError
from data_feeds.settings import ByLabel, Number, settings
from strategies.rule import Rule, around_frozen

# Weights that add up to more than this are percentages by mistake; leverage belongs in `borrow`.
MOST_GROSS_WEIGHT = 20


@settings(frozen=False)
class Fixed(Rule):
    """Hold given weights, equal by default. With `rebalance_every = 0` it buys and holds."""

    weights: Annotated[dict[str, Number] | list[Number] | None, ByLabel] = None
    """A table by asset, or a list in the assets' order. What they leave over is cash."""
    borrow: Annotated[Number, Field(ge=-1)] = 0.0
    """A fraction of wealth, negative for lending."""

    def check(self, assets: tuple[str, ...]) -> None:
        self._weights = by_asset("weights", 1 / len(assets) if self.weights is None else self.weights, assets)
        if (gross := np.abs(self._weights).sum()) > MOST_GROSS_WEIGHT:
            raise InputError(f"weights add up to {gross:g}. Write them as fractions: 0.6 for 60%.")
        self._may_hold = self._weights != 0.0

    def decide(self, view: View) -> Decision | None:
        weights = self._weights
        if np.count_nonzero(view.tradable) == len(weights):
            return Decision(weights, self.borrow)
        available = np.where(view.tradable, weights, 0.0)
        if not available.any():
            return None
        if weights.min() >= 0 and self.borrow > -1:
            # Long only: the assets with a price share what the others do not hold already.
            frozen = view.exposure[~view.tradable].sum() / (1 + self.borrow)
            available *= max(weights.sum() - frozen, 0.0) / available.sum()
        return around_frozen(view, available, self.borrow)
