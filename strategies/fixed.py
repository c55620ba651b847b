"""Given weights, rebalanced or bought and held."""

from typing import Annotated

import numpy as np
from pydantic import Field

from backtester.engine.by_asset import by_asset
from backtester.engine.policy.strategy import Decision
from backtester.engine.policy.view import View
from backtester.ground.arrays import Bools
from backtester.ground.errors import InputError
from backtester.ground.settings import ByLabel, Number, settings
from backtester.ground.wording import some
from strategies.rule import Rule

# Weights that add up to more than this are percentages by mistake; leverage belongs in `borrow`.
MOST_GROSS_WEIGHT = 20


@settings(frozen=False)
class Fixed(Rule):
    """Hold given weights, equal by default. With `rebalance_every = 0` it buys and holds.

    Examples
    --------
    >>> import pandas as pd
    >>> from backtester import backtest
    >>> from strategies import Fixed
    >>> days = pd.bdate_range("2024-01-01", periods=3)
    >>> prices = pd.DataFrame({"A": [10.0, 11, 11], "B": [20.0, 20, 22]}, index=days)
    >>> backtest(prices, Fixed(weights={"A": 0.6, "B": 0.4})).wealth["Fixed"].round(1).tolist()
    [1000.0, 1060.0, 1102.4]
    """

    resumable = standard_keys = True

    weights: Annotated[dict[str, Number] | list[Number] | None, ByLabel] = None
    """A table by asset, or a list in the assets' order. What they leave over is cash."""
    borrow: Annotated[Number, Field(ge=-1)] = 0.0
    """A fraction of wealth, negative for lending."""

    def check(self, assets: tuple[str, ...]) -> None:
        self._weights = by_asset("weights", 1 / len(assets) if self.weights is None else self.weights, assets)
        if (gross := np.abs(self._weights).sum()) > MOST_GROSS_WEIGHT:
            raise InputError(f"weights add up to {gross:g}. Write them as fractions: 0.6 for 60%.")
        self._holdable = self._weights != 0.0
        self._told = self._weights == 0.0
        self._all_listed: Bools | None = None

    def decide(self, view: View) -> Decision | None:
        weights, listed = self._weights, view.listed
        # The view gives the same array for as long as every asset has a price.
        if listed is self._all_listed or not weights[~listed].any():
            self._all_listed = listed
            return Decision(weights, self.borrow)
        available = np.where(listed, weights, 0.0)
        if not available.any():
            return None
        # Named weights that are bought only once would be lost for good if they were shared out.
        if weights.min() < 0 or (self.weights is not None and self.rebalance_every == 0):
            return Decision(weights, self.borrow)
        if (self.weights is not None or self.rebalance_every == 0) and (new := ~listed & ~self._told).any():
            self._told |= new
            names = some([view.assets[asset] for asset in np.flatnonzero(new)])
            until = "until a decision finds one" if self.rebalance_every else "for good"
            view.warn(f"There is no price for {names}, so the other assets share that weight {until}.")
        return Decision(available * (weights.sum() / available.sum()), self.borrow)
