"""Weights whose shares of the risk are as budgeted."""

from typing import Annotated

import numpy as np

from backtester.engine.by_asset import by_asset
from backtester.engine.policy.strategy import Decision
from backtester.engine.policy.view import View
from backtester.ground.arrays import Floats
from backtester.ground.errors import InputError
from backtester.ground.settings import ByLabel, Confidence, Number, settings
from backtester.models.forecast import Measure
from strategies.optimising import Optimising
from strategies.solvers.goals import Parity


@settings(frozen=False)
class RiskParity(Optimising):
    """Hold the long portfolio in which each asset's share of the risk is its budget, fully invested.

    An asset's share is `weight * (d risk / d weight) / risk`. The rule minimises
    `risk / prod(weights ** budgets)`, whose minimum has those shares unless a limit binds (Roncalli, 2013).

    Examples
    --------
    >>> from backtester import backtest, read_prices
    >>> from backtester.models import PortfolioModel
    >>> from strategies import RiskParity
    >>> prices = read_prices("sample:us_stocks").loc["2018":"2019", ["KO", "AMD"]]
    >>> rule = RiskParity(model=PortfolioModel(volatility="constant", innovations="normal", window=250))
    >>> backtest(prices, rule).weights["weight"].tail(2).round(1).tolist()
    [0.8, 0.2]
    """

    resumable = standard_keys = True

    risk: Measure = "std"
    """The risk that is shared out."""
    confidence: Confidence = 0.99
    """The level of VaR and ES."""
    budgets: Annotated[dict[str, Number] | list[Number] | None, ByLabel] = None
    """Each asset's share of the risk, by name or in order, scaled to sum to one. By default all are alike.

    An asset without one is not held.
    """

    @property
    def _measure(self) -> Measure:
        return self.risk

    @property
    def _uses_mean(self) -> bool:
        return False

    def _bounds(self, assets: tuple[str, ...]) -> tuple[Floats, Floats]:
        lower, upper = super()._bounds(assets)
        given = (upper > 0) * 1.0 if self.budgets is None else self.budgets
        budgets = self._budgets = by_asset("budgets", given, assets)
        if budgets.min() < 0 or not budgets.any():
            raise InputError("budgets are shares of the risk: give none below 0, and at least one above it.")
        if (clash := np.where(budgets > 0, upper <= 0, (lower > 0) | (upper < 0))).any():
            asset = int(clash.argmax())
            raise InputError(
                f"budgets contradict bounds: {assets[asset]} has a budget of {budgets[asset]:g} and "
                f"the bounds [{lower[asset]:g}, {upper[asset]:g}]. Only an asset with a budget is held, long."
            )
        return np.maximum(lower, 0.0), np.where(budgets > 0, upper, 0.0)

    def _decide(self, view: View) -> Decision | None:
        goal = Parity(measure=self.risk, confidence=self.confidence, budgets=self._budgets)
        return self._fully_invested(view, goal)
