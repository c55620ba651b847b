"""The keys that every optimising rule takes, turned into each day's limits, cost and expected returns."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from backtester.engine.by_asset import by_asset
from backtester.engine.costs import Costs
from backtester.engine.dated import DatedValues
from backtester.engine.view import View
from data_feeds.arrays import Bools, Floats
from data_feeds.errors import InputError
from data_feeds.settings import Number, as_label, settings
from data_feeds.tables import some
from strategies.solvers.confirming import Choice
from strategies.solvers.goals import Goal, LeastRisk, MostReturn, OutOfReach
from strategies.solvers.mandate import Mandate
from strategies.solvers.optimiser import Optimiser
from strategies.solvers.region import Conflict
from strategies.solvers.terms import DistanceLimit, GroupLimit, Limit, TradingCost

# A group's bound beyond this is a percentage by mistake.
WIDEST_GROUP = 10
# Added to the least turnover that meets the other limits, so that a solver has an interior to work in.
ELBOW_ROOM = 1e-8


@settings()
class Group:
    """Bounds on the sum of some assets' weights. A rule's `groups` takes these, or tables with the same keys.

    Parameters
    ----------
    assets : list of str
        The members. An asset may be in several groups.
    bounds : (float, float)
        The least and the most that their weights add up to, as fractions.

    Examples
    --------
    >>> Group(assets=["JPM", "BAC"], bounds=(0, 0.3)).bounds
    (0.0, 0.3)
    """

    assets: Annotated[list[Annotated[str, BeforeValidator(as_label)]], Field(min_length=1)]
    """The members."""
    bounds: tuple[Number, Number]
    """The least and the most that their weights add up to."""

    def __post_init__(self) -> None:
        if not -WIDEST_GROUP <= self.bounds[0] <= self.bounds[1] <= WIDEST_GROUP:
            raise InputError(
                f"bounds are [{self.bounds[0]:g}, {self.bounds[1]:g}]. "
                "Write [least, most], as fractions: [0, 0.3] for at most 30%."
            )


def _as_groups(given: Any) -> Any:
    example = 'Write it like { banks = { assets = ["JPM", "BAC"], bounds = [0, 0.3] } }.'
    if not isinstance(given, Mapping) or not all(isinstance(one, Mapping | Group) for one in given.values()):
        raise InputError(f"groups should be a table of groups by name. {example}")
    groups = {}
    for name, group in given.items():
        try:
            groups[name] = group if isinstance(group, Group) else Group(**group)
        except InputError as error:
            raise InputError(f"groups.{name}: {error}") from None
    return groups


Groups = Annotated[dict[str, Group], BeforeValidator(_as_groups)]


def standing_limits(
    groups: Mapping[str, Group], max_gross: float | None, assets: tuple[str, ...]
) -> tuple[Limit, ...]:
    """The limits on what may be held, which are the same on every day."""
    limits: list[Limit] = []
    for name, group in groups.items():
        members = by_asset(f"groups.{name}", dict.fromkeys(group.assets, 1.0), assets)
        limits.append(GroupLimit(f"groups.{name}", *group.bounds, members))
    if max_gross is not None:
        limits.append(DistanceLimit.of("max_gross", max_gross, np.zeros(len(assets))))
    return tuple(limits)


def trading_terms(
    view: View, max_turnover: float | None, cost_aversion: float, levered: bool
) -> tuple[Limit | None, TradingCost | None]:
    """Today's limit on turnover and cost of trading. Both are about the weights, before any borrowing."""
    held = view.exposure
    size = float(held.sum()) if levered else 1.0
    held, size = (held / size, size) if size > 1e-9 else (np.zeros(len(held)), 1.0)
    turnover = cost = None
    if max_turnover is not None and held.any():
        turnover = DistanceLimit.of("max_turnover", max_turnover, held)
    if cost_aversion:
        costs = view.costs  # type: ignore[attr-defined]
        # A change of weight trades `size` times as much, and its cost is a share of `size` times the wealth.
        impact = None if costs.impact is None else cost_aversion * math.sqrt(size) * costs.impact
        if impact is not None or costs.spread.any():
            cost = TradingCost(held, Costs(cost_aversion * costs.spread, impact))
    return turnover, cost


class ExpectedReturns:
    """The user's expected returns, with the model's own for an asset that has none."""

    def __init__(self, given: DatedValues, allowed: Bools) -> None:
        self._given, self._allowed = given, allowed
        self._told = np.zeros(len(allowed), dtype=bool)
        self._waiting = self._checked = False

    def today(self, view: View) -> Floats | None:
        """One for each asset, or None if no decision is to be made."""
        name, values = self._given.name, self._given.today(view)
        if values is None:
            if self._given.function is None and not self._waiting:
                self._waiting = True
                view.warn(f"{name} has no row yet, so nothing is bought until its first date.")
            return None
        forecast = view.forecast
        wanted = forecast.usable & self._allowed
        if not self._checked and (known := wanted & np.isfinite(values) & (values != 0)).any():
            self._checked = True
            self._check_units(view, values, known)
        values, blank = np.where(wanted, values, 0.0), wanted & np.isnan(values)
        if blank.any():
            own = forecast.expected_returns()
            values[blank] = forecast.evaluate(np.eye(len(values))[blank]).mean if own is None else own[blank]
            if (new := blank & ~self._told).any():
                self._told |= new
                names = some([view.assets[asset] for asset in np.flatnonzero(new)])
                view.warn(f"{name} gives no expected return for {names}, so the model's own is used.")
        return values

    def _check_units(self, view: View, values: Floats, known: Bools) -> None:
        if len(returns := view.returns[-250:, known]) < 20:
            return
        typical, moves = np.median(np.abs(values[known])), np.median(np.nan_to_num(returns).std(axis=0))
        if typical > 2 * moves > 0:
            view.warn(
                f"The expected returns in {self._given.name} are typically {typical:.2%}, far more than the "
                f"assets move in a bar ({moves:.2%}). Give fractions for one bar: 10% a year is 0.0004 a day."
            )


class Keys(NamedTuple):
    """A rule's values of the keys, with their defaults."""

    expected_returns: DatedValues | None = None
    groups: Mapping[str, Group] | None = None
    max_turnover: float | None = None
    max_gross: float | None = None
    cost_aversion: float = 0.0


class Manager:
    """One rule's optimiser under its mandate, and what it does on a day when the limits cannot all be met."""

    def __init__(
        self,
        keys: Keys,
        assets: tuple[str, ...],
        bounds: tuple[Floats, Floats],
        grid: float | None,
        uses_mean: bool,
    ) -> None:
        self._keys, (lower, upper) = keys, bounds
        self._standing = self.today = Mandate(standing_limits(keys.groups or {}, keys.max_gross, assets))
        self._optimiser = Optimiser(lower, upper, grid, self._standing)
        given, allowed = keys.expected_returns, (lower != 0.0) | (upper != 0.0)
        self._means = None if given is None else ExpectedReturns(given, allowed)
        self._turnover: Limit | None = None
        self._warnings: list[str] = []
        if keys.max_turnover is not None and keys.max_turnover > 2 * (1 - 2 * np.minimum(lower, 0.0).sum()):
            self._warnings.append(
                f"max_turnover = {keys.max_turnover:g} can never bind. Write it as a fraction: 0.2 for 20%."
            )
        if given is not None and not uses_mean:
            self._means = None
            self._warnings.append("expected_returns has no effect on a rule that has no use for a mean.")

    def begin(self, view: View, levered: bool, short_fee: float) -> bool:
        """Set `today`, or return false if there are no expected returns to decide on.

        `levered` says that the weights are scaled by borrowing or lending afterwards.
        """
        keys, standing = self._keys, self._standing
        while self._warnings:
            view.warn(self._warnings.pop())
        if short_fee != standing.short_fee:
            standing = self._standing = replace(standing, short_fee=short_fee)
        self.today = standing
        if keys.max_turnover is not None or keys.cost_aversion:
            self._turnover, cost = trading_terms(view, keys.max_turnover, keys.cost_aversion, levered)
            limits = standing.limits if self._turnover is None else (*standing.limits, self._turnover)
            self.today = Mandate(limits, cost, None, short_fee)
        if self._means is not None:
            if (means := self._means.today(view)) is None:
                return False
            self.today = replace(self.today, means=means)
        return True

    def best(self, view: View, goal: Goal) -> Choice:
        try:
            return self._optimiser.best(goal, view.forecast, self.today)
        except Conflict as conflict:
            if self._turnover is None or self._turnover not in conflict.limits:
                raise
            self._allow_more_turnover(view, self._turnover, conflict)
            return self.best(view, goal)
        except OutOfReach as cause:
            if self._keys.max_turnover is None:
                raise
            return self._towards(view, goal, cause)

    def _allow_more_turnover(self, view: View, turnover: Limit, conflict: Conflict) -> None:
        """Keeping the holdings would leave them outside the limits for good, so turnover gives way."""
        standing = self._standing.limits
        least, _ = self._optimiser.region(view.forecast, self.today).reach(turnover, standing)
        names = " and ".join(["bounds", *(limit.name for limit in conflict.limits if limit is not turnover)])
        view.fail(
            f"max_turnover = {turnover.most:g} is too little to bring the holdings within {names}. "
            f"The least turnover that does, {least:.3g}, was allowed."
        )
        self._turnover = None
        self.today = replace(self.today, limits=(*standing, replace(turnover, most=least + ELBOW_ROOM)))

    def _towards(self, view: View, goal: Goal, cause: OutOfReach) -> Choice:
        """If it is turnover that puts the goal out of reach, go as far towards it as one decision may."""
        kind = MostReturn if goal.floor > -math.inf else LeastRisk
        nearest = kind(measure=goal.measure, confidence=goal.confidence)
        choice = self._optimiser.best(nearest, view.forecast, self.today)
        if "max_turnover" not in choice.binding:
            raise cause
        view.fail(f"{cause} The nearest portfolio within max_turnover was chosen.")
        return choice
