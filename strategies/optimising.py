"""What the rules that optimise share: bounds, a solver, and what to do when there is no solution."""

from abc import abstractmethod
from dataclasses import field
from typing import Annotated

import numpy as np
from pydantic import Field, InstanceOf

from backtester import models
from backtester.engine.by_asset import by_asset
from backtester.engine.strategy import Decision
from backtester.engine.view import View
from backtester.models.base import Model
from backtester.models.forecast import Measure
from data_feeds.errors import InputError
from data_feeds.settings import ByLabel, Confidence, Number, settings
from data_feeds.tables import some
from strategies.rule import Rule
from strategies.solvers.goals import Goal, NoSolution
from strategies.solvers.optimiser import Optimiser

Step = Annotated[Number, Field(gt=0, le=1)]
Loss = Annotated[Number, Field(gt=0, lt=1)]
LONG_ONLY = (0.0, 1.0)
WIDEST_BOUND = 100


@settings(frozen=False)
class Optimising(Rule):
    model: InstanceOf[Model] = field(default_factory=lambda: models.PortfolioModel())
    """The risk model."""
    bounds: Annotated[tuple[Number, Number] | dict[str, tuple[Number, Number]], ByLabel] = LONG_ONLY
    """The least and the most weight of every asset, or a table of such pairs by asset."""

    def __post_init__(self) -> None:
        pairs = self.bounds if isinstance(self.bounds, dict) else {"every asset": self.bounds}
        for name, (lower, upper) in pairs.items():
            if not -WIDEST_BOUND <= lower <= upper <= WIDEST_BOUND:
                raise InputError(
                    f"bounds of {name} are [{lower:g}, {upper:g}]. "
                    f"Write [least, most], as fractions between -{WIDEST_BOUND} and {WIDEST_BOUND}."
                )
        if reason := self.model.refuses(self._measure):
            raise InputError(reason)

    @property
    @abstractmethod
    def _measure(self) -> Measure: ...

    def check(self, assets: tuple[str, ...]) -> None:
        table = self.bounds if isinstance(self.bounds, dict) else dict.fromkeys(assets, self.bounds)
        lower, upper = by_asset("bounds", table, assets, LONG_ONLY).T
        self._optimiser = Optimiser(lower, upper, getattr(self, "grid", None))
        self._may_hold = self._allowed = (lower != 0.0) | (upper != 0.0)
        self._required = (lower > 0.0) | (upper < 0.0)
        """The assets that the bounds keep away from zero, until a warning has said that one is left out."""

    def decide(self, view: View) -> Decision | None:
        usable = view.forecast.usable
        if np.count_nonzero(usable) < len(usable):
            if (left_out := self._required & ~usable).any():
                self._required &= usable
                names = some([view.assets[asset] for asset in np.flatnonzero(left_out)])
                view.warn(f"The bounds ask for {names}, but none is held without a price and enough history.")
            if not usable.any() and not view.listed[self._allowed].all():
                return None
        try:
            return self._decide(view)
        except NoSolution as cause:
            view.fail(f"{cause} The holdings were kept.")
            return None

    @abstractmethod
    def _decide(self, view: View) -> Decision | None: ...

    def _fully_invested(self, view: View, goal: Goal) -> Decision | None:
        """The best portfolio of the listed assets. A trade in one that is shut waits for its open."""
        weights, forecast = self._optimiser.best(goal, view.forecast)
        return Decision(weights, forecast=forecast)


@settings(frozen=False)
class OnRiskMeasure(Optimising):
    risk: Measure = "es"
    """The risk measure. "scale" is that of a stable law, and std / sqrt(2) for a normal one."""
    confidence: Confidence = 0.99
    """The level of VaR and ES."""
    grid: Step | None = None
    """Try every portfolio whose weights are multiples of this step. Without it the rule searches."""

    @property
    def _measure(self) -> Measure:
        return self.risk
