"""What the rules that optimise share: a mandate, a solver, and what to do when there is no solution."""

import inspect
from abc import abstractmethod
from dataclasses import field, is_dataclass
from typing import Annotated

import numpy as np
from pydantic import Field, InstanceOf

from backtester import models
from backtester.engine.by_asset import by_asset
from backtester.engine.policy.dated import DatedOrFunction
from backtester.engine.policy.strategy import Decision, sizing_of
from backtester.engine.policy.view import View
from backtester.ground.arrays import Floats
from backtester.ground.declarations import declares
from backtester.ground.errors import InputError
from backtester.ground.settings import ByLabel, Confidence, Number, settings
from backtester.ground.wording import some
from backtester.models.forecast import Measure
from backtester.models.risk_model import RiskModel
from strategies.manager import Manager
from strategies.mandate import Groups, Keys
from strategies.rule import Rule
from strategies.solvers.goals import Goal, NoSolution

Step = Annotated[Number, Field(gt=0, le=1)]
Loss = Annotated[Number, Field(gt=0, lt=1)]
LONG_ONLY = (0.0, 1.0)
WIDEST_BOUND = 100


@settings(frozen=False)
class Optimising(Rule):
    model: InstanceOf[RiskModel] = field(default_factory=lambda: models.PortfolioModel())
    """The risk model. By default, the `portfolio` model with its own defaults."""
    bounds: Annotated[tuple[Number, Number] | dict[str, tuple[Number, Number]], ByLabel] = LONG_ONLY
    """The least and the most weight of every asset, or a table of such pairs by asset."""
    groups: Groups | None = None
    """Bounds on sums of weights, such as { banks = { assets = ["JPM", "BAC"], bounds = [0, 0.3] } }."""
    max_gross: Annotated[Number, Field(ge=1, le=WIDEST_BOUND)] | None = None
    """The most that the absolute weights may add up to. 1.6 allows 130% long and 30% short."""
    max_turnover: Annotated[Number, Field(ge=0)] | None = None
    """The most that the absolute changes of weight may add up to at one decision, except the first."""
    cost_aversion: Annotated[Number, Field(ge=0)] = 0.0
    """The share of a trade's cost that is taken from the expected return: 1 / the bars it will be held."""
    expected_returns: DatedOrFunction | None = None
    """Each asset's for one bar, in place of the model's: a dated file, or a function of the view."""

    def __post_init__(self) -> None:
        self._given = self._own_keys()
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

    @property
    def _uses_mean(self) -> bool:
        return True

    @property
    def _levered(self) -> bool:
        """Whether the weights are scaled by borrowing or lending."""
        return sizing_of(self) is not None

    def _short_fee(self, view: View) -> float:
        return 0.0

    def _own_keys(self) -> Keys:
        """The mandate's keys, without any name that a user's subclass has given a meaning of its own."""
        theirs = [cls for cls in type(self).__mro__ if cls is not Optimising]
        keys = {}
        for key in Keys._fields:
            if any(key in inspect.get_annotations(cls) and is_dataclass(cls) for cls in theirs):
                continue
            if any(key in vars(cls) for cls in theirs):
                vars(self).pop(key, None)
            else:
                keys[key] = getattr(self, key)
        return Keys(**keys)

    def _bounds(self, assets: tuple[str, ...]) -> tuple[Floats, Floats]:
        table = self.bounds if isinstance(self.bounds, dict) else dict.fromkeys(assets, self.bounds)
        lower, upper = by_asset("bounds", table, assets, LONG_ONLY).T
        return lower, upper

    def check(self, assets: tuple[str, ...]) -> None:
        lower, upper = self._bounds(assets)
        keys = self._own_keys() if declares(self, "standard_keys") else vars(self).get("_given", Keys())
        self._manager = Manager(keys, assets, (lower, upper), getattr(self, "grid", None), self._uses_mean)
        self._holdable = self._allowed = (lower != 0.0) | (upper != 0.0)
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
        if not self._manager.begin(view, self._levered, self._short_fee(view)):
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
        choice = self._manager.best(view, goal)
        self._manager.record(view, choice.weights, choice.binding)
        return Decision(choice.weights, forecast=choice.forecast)


@settings(frozen=False)
class OnRiskMeasure(Optimising):
    risk: Measure = "es"
    """The risk measure. "scale" is that of a stable distribution, and std / sqrt(2) for a normal one."""
    confidence: Confidence = 0.99
    """The level of VaR and ES."""
    grid: Step | None = None
    """Try every portfolio whose weights are multiples of this step. Without it the rule searches."""

    @property
    def _measure(self) -> Measure:
        return self.risk
