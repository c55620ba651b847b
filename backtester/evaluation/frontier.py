"""Efficient frontiers on one day, and what each model's portfolios cost if another model is right."""

import datetime
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from backtester.engine.policy.dated import DatedValues
from backtester.engine.policy.view import view_from_cash
from backtester.ground.arrays import Floats
from backtester.ground.errors import BacktesterError, FitError, InputError, ModelError
from backtester.ground.user_code import describe
from backtester.models.context import Context
from backtester.models.forecast import Measure
from backtester.models.history import History
from backtester.models.risk_model import RiskModel

RISK_NAMES = {"std": "standard deviation", "var": "VaR", "es": "ES", "scale": "scale"}
# The highest `risk_limit` there is. It leaves `max_return` with nothing but the limits on weights to respect.
NO_LIMIT = 1 - 1e-9
# A target is lowered by this share of itself, so that rounding cannot put it out of reach.
SLACK = 1e-9

MakeRule = Callable[..., Any]
"""Builds a rule from its registered name and its keys."""


@dataclass(frozen=True)
class Valuation:
    """A portfolio as another model sees it. A figure that does not exist is NaN."""

    mean: float = math.nan
    risk: float = math.nan
    extra_risk: float = math.nan
    """Its risk over the least that this model needs for the same mean, less one."""
    lost_mean: float = math.nan
    """The highest mean that this model offers at the same risk, less its own (Hu and Kercheval, 2008)."""


@dataclass
class Point:
    mean: float
    risk: float
    weights: Floats
    under: dict[str, Valuation] = field(default_factory=dict)
    """By the other models' names."""


@dataclass(eq=False)
class Frontier:
    """The portfolios of least risk for each mean, safest first. It is empty if the model has none."""

    name: str
    model: str
    risk: Measure
    confidence: float | None
    limits: dict[str, Any]
    """The rule's keys that say which portfolios may be held, such as `bounds`."""
    strategies: list[str] = field(default_factory=list)
    points: list[Point] = field(default_factory=list)
    expected_returns: DatedValues | None = None
    """The rule's key. Its values replace the means of every model."""

    @property
    def risk_name(self) -> str:
        level = "" if self.confidence is None else f"{100 * self.confidence:g}% "
        return level + RISK_NAMES[self.risk]


@dataclass
class FittedModel:
    name: str
    model: RiskModel
    settings: dict[str, Any]
    fit: list[dict[str, object]] = field(default_factory=list)
    """How well its distribution fits beside its rivals."""
    events: list[str] = field(default_factory=list)


@dataclass
class Frontiers:
    name: str
    date: datetime.date
    assets: tuple[str, ...]
    models: list[FittedModel]
    frontiers: list[Frontier]


def trace(study: Frontiers, history: History, make_rule: MakeRule, points: int, seed: int) -> Iterator[None]:
    """Fit each model on the history's last day, and fill in the frontiers' points and their valuations.

    It yields once for each pair of a frontier and a model.
    """
    desks = {fitted.name: _Desk(fitted, history, make_rule, seed) for fitted in study.models}
    views = {}
    for frontier in study.frontiers:
        views[frontier] = desks[frontier.model].views(frontier)
        frontier.points = desks[frontier.model].efficient(frontier, views[frontier], points)
        yield
    for name, desk in desks.items():
        for frontier in study.frontiers:
            if frontier.model != name:
                for point in frontier.points:
                    point.under[name] = desk.value(frontier, views[frontier], point.weights)
                yield


class _Views:
    """One day's expected returns, NaN where there is none, as the function that a rule's key takes."""

    def __init__(self, name: str, values: Floats) -> None:
        self.__name__ = name
        self.values = values

    def __call__(self, view: object) -> Floats:
        return self.values


class _Desk:
    """One fitted model, and the rules that optimise under it."""

    def __init__(self, fitted: FittedModel, history: History, make_rule: MakeRule, seed: int) -> None:
        self._fitted, self._make_rule = fitted, make_rule
        self._rules: dict[str, Any] = {}
        self._quiet = False
        context = Context(first_day=history.day, seed=seed, note=self._record, fail=self._record)
        view = self._view = view_from_cash(history, fitted.model, context)
        try:
            self._open = view.forecast.usable & view.tradable
            fitted.fit = view.forecast.describe()
        except (FitError, ModelError) as error:
            self._open = np.zeros(len(history.assets), dtype=bool)
            self._record(str(error))
            return
        if not self._open.all():
            names = ", ".join(np.array(history.assets)[~self._open])
            self._record(f"Left out, without a price that day or with too little history: {names}.")

    def views(self, frontier: Frontier) -> _Views | None:
        """The frontier's own expected returns, if it has any on this day."""
        given = frontier.expected_returns
        if given is None or not self._open.any():
            return None
        try:
            values = given.today(self._view)
        except BacktesterError:
            raise
        except Exception as error:
            raise InputError(f"expected_returns: {given.name} raised {describe(error)}") from error
        if values is None:
            self._record(f"{given.name} has no expected returns by this day, so the model's own are used.")
            return None
        self._record(f"The means of '{frontier.name}' are those of {given.name}, under every model.")
        return _Views(given.name, values)

    def efficient(self, frontier: Frontier, views: _Views | None, count: int) -> list[Point]:
        solve = partial(self._solve, frontier, views)
        safest = solve("min_risk", target_return=None) if self._open.any() else None
        boldest = safest and solve("max_return", risk_limit=NO_LIMIT)
        if safest is None or boldest is None or boldest.mean <= safest.mean + 1e-6 * abs(safest.mean):
            return [safest] if safest else []
        targets = np.linspace(safest.mean, boldest.mean, count)[1:-1] - SLACK * abs(boldest.mean)
        between = [solve("min_risk", target_return=float(target)) for target in targets]
        return _undominated([point for point in (safest, *between, boldest) if point])

    def value(self, frontier: Frontier, views: _Views | None, weights: Floats) -> Valuation:
        if weights[~self._open].any():
            return Valuation()
        try:
            portfolios = self._view.forecast.evaluate(weights[np.newaxis])
            mean = self._mean(views, weights, float(portfolios.mean[0]))
        except FitError:
            return Valuation()
        if self._fitted.model.refuses(frontier.risk):
            return Valuation(mean)
        risk = float(portfolios.risk(frontier.risk, frontier.confidence or 0.99)[0])
        if not math.isfinite(mean + risk):
            return Valuation(mean, risk)
        self._quiet = True
        safer = self._solve(frontier, views, "min_risk", target_return=mean - SLACK * abs(mean))
        richer = self._solve(frontier, views, "max_return", risk_limit=risk + SLACK * abs(risk))
        self._quiet = False
        return Valuation(
            mean,
            risk,
            max(risk / safer.risk - 1, 0.0) if safer and safer.risk > 0 else math.nan,
            max(richer.mean - mean, 0.0) if richer else math.nan,
        )

    def _mean(self, views: _Views | None, weights: Floats, own: float) -> float:
        """A portfolio's mean, where the model's is `own`. As in a rule, the model fills in blanks."""
        if views is None:
            return own
        means = np.where(weights != 0.0, views.values, 0.0)
        if (blank := np.isnan(means)).any():
            forecast = self._view.forecast
            known = forecast.expected_returns()
            means[blank] = (
                forecast.evaluate(np.eye(len(means))[blank]).mean if known is None else known[blank]
            )
        return float(means @ weights)

    def _solve(
        self, frontier: Frontier, views: _Views | None, kind: str, **goal: float | None
    ) -> Point | None:
        # A rule is kept and given new keys, so that its grid is fitted and its problem compiled only once.
        confidence, view = frontier.confidence or 0.99, self._view
        keys = {"risk": frontier.risk, "confidence": confidence, **goal}
        memo = repr((kind, frontier.limits, views and frontier.name))
        if memo not in self._rules:
            # A portfolio's own risk may be one that no scenario could give as a limit, such as zero.
            first = keys | dict.fromkeys(goal, NO_LIMIT) | {"expected_returns": views}
            self._rules[memo] = self._make_rule(kind, model=self._fitted.model, **frontier.limits, **first)
            self._rules[memo].check(view.assets)
        vars(self._rules[memo]).update(keys)
        try:
            decision = self._rules[memo].decide(view)
            if decision is None:
                return None
            weights = np.array(decision.weights)
            if decision.forecast is not None and frontier.risk in ("var", "es"):
                mean = decision.forecast.mean
                risk = getattr(decision.forecast, frontier.risk)(confidence)
            else:
                portfolios = view.forecast.evaluate(weights[np.newaxis])
                mean = float(portfolios.mean[0])
                risk = float(portfolios.risk(frontier.risk, confidence)[0])
            return Point(self._mean(views, weights, mean), risk, weights)
        except FitError as error:
            self._record(str(error))
            return None

    def _record(self, message: str) -> None:
        message = message.removesuffix(" The holdings were kept.")
        if not self._quiet and message not in self._fitted.events:
            self._fitted.events.append(message)


def _undominated(points: Sequence[Point]) -> list[Point]:
    """Without repeats, which a coarse grid gives, and without points that a later search has beaten."""
    kept: list[Point] = []
    for point in sorted(points, key=lambda point: (point.risk, -point.mean)):
        if not kept or point.mean > kept[-1].mean:
            kept.append(point)
    return kept
