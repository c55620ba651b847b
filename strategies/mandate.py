"""The keys that every optimising rule takes, turned into each day's limits, cost and expected returns."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field, GetPydanticSchema, TypeAdapter

from backtester.engine.by_asset import by_asset
from backtester.engine.costs import Costs
from backtester.engine.policy.dated import DatedValues
from backtester.engine.policy.view import View
from backtester.ground.arrays import Bools, Floats
from backtester.ground.errors import InputError
from backtester.ground.settings import Number, as_label, settings
from backtester.ground.wording import some
from strategies.solvers.terms import DistanceLimit, GroupLimit, Limit, TradingCost

# A group's bound beyond this is a percentage by mistake.
WIDEST_GROUP = 10


@settings()
class Group:
    """What one table of a rule's `groups` must hold."""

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
    if not isinstance(given, Mapping) or not all(isinstance(one, Mapping) for one in given.values()):
        raise InputError(
            "groups should be a table of groups by name. "
            'Write it like { banks = { assets = ["JPM", "BAC"], bounds = [0, 0.3] } }.'
        )
    groups = {}
    for name, table in given.items():
        try:
            groups[str(name)] = asdict(Group(**table))
        except InputError as error:
            raise InputError(f"groups.{name}: {error}") from None
    return groups


def _groups_schema(*_: object) -> dict[str, Any]:
    """Written out, since some releases of pydantic lose a class that only a validator's input names."""
    return {"additionalProperties": TypeAdapter(Group).json_schema(), "type": "object"}


Groups = Annotated[
    dict[str, dict[str, Any]],
    BeforeValidator(_as_groups),
    GetPydanticSchema(get_pydantic_json_schema=_groups_schema),
]


def standing_limits(groups: Groups, max_gross: float | None, assets: tuple[str, ...]) -> tuple[Limit, ...]:
    """The limits on what may be held, which are the same on every day."""
    limits: list[Limit] = []
    for name, group in groups.items():
        members = by_asset(f"groups.{name}", dict.fromkeys(group["assets"], 1.0), assets)
        limits.append(GroupLimit(f"groups.{name}", group["bounds"][0], group["bounds"][1], members))
    if max_gross is not None:
        limits.append(DistanceLimit.of("max_gross", max_gross, np.zeros(len(assets))))
    return tuple(limits)


def trading_terms(
    view: View, max_turnover: float | None, cost_aversion: float, levered: bool
) -> tuple[Limit | None, TradingCost | None]:
    """Today's limit on turnover and cost of trading. Both are about the weights, before any borrowing."""
    held = view.committed_exposure
    size = float(held.sum()) if levered else 1.0
    held, size = (held / size, size) if size > 1e-9 else (np.zeros(len(held)), 1.0)
    turnover = cost = None
    if max_turnover is not None and held.any():
        turnover = DistanceLimit.of("max_turnover", max_turnover, held)
    if cost_aversion:
        costs = view.costs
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
    groups: Groups | None = None
    max_turnover: float | None = None
    max_gross: float | None = None
    cost_aversion: float = 0.0
