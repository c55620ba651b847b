"""A rule's optimiser under its mandate, and the fallbacks for a day on which the limits collide."""

import math
from dataclasses import replace

import numpy as np

from backtester.engine.policy.view import View
from backtester.ground.arrays import Floats
from strategies.mandate import ExpectedReturns, Keys, standing_limits, trading_terms
from strategies.solvers.confirming import Choice
from strategies.solvers.goals import Goal, LeastRisk, MostReturn, OutOfReach
from strategies.solvers.mandate import Mandate
from strategies.solvers.optimiser import NEAR, Optimiser
from strategies.solvers.region import Conflict
from strategies.solvers.terms import Limit

# Added to the least turnover that meets the other limits, so that a solver has an interior to work in.
ELBOW_ROOM = 1e-8


class Manager:
    """`begin` opens a day, on which a rule may then ask for the `best` of several goals."""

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
        self._means = None if given is None or not uses_mean else ExpectedReturns(given, allowed)
        self._turnover: Limit | None = None
        unlimited = (lower == 0.0) & (upper == 1.0)
        walls = np.where(unlimited | (np.array(bounds) == 0.0), np.nan, bounds)
        self._walls = None if np.isnan(walls).all() else walls
        """The bounds that count as a limit: not zero, and not those of any long portfolio."""
        self._warned: set[str] = set()
        self._idle_views = given is not None and not uses_mean

    def begin(self, view: View, levered: bool, short_fee: float) -> bool:
        """Set `today`, or return false if there are no expected returns to decide on.

        `levered` says that the weights are scaled by borrowing or lending afterwards.
        """
        keys, standing = self._keys, self._standing
        if self._idle_views:
            self._idle_views = False
            view.warn("expected_returns has no effect on a rule that has no use for a mean.")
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
        choice = self._best(view, goal)
        if choice.warning is not None and choice.warning not in self._warned:
            self._warned.add(choice.warning)
            view.warn(choice.warning)
        return choice

    def _best(self, view: View, goal: Goal) -> Choice:
        try:
            return self._optimiser.best(goal, view.forecast, self.today)
        except Conflict as conflict:
            if self._turnover is None or self._turnover not in conflict.limits:
                raise
            self._allow_more_turnover(view, self._turnover, conflict)
            return self._best(view, goal)
        except OutOfReach as cause:
            if self._keys.max_turnover is None:
                raise
            return self._towards(view, goal, cause)

    def record(self, view: View, weights: Floats, binding: tuple[str, ...]) -> None:
        """Record the limits that held back the weights that were decided on."""
        if self._walls is not None and (np.abs(self._walls - weights) < NEAR).any():
            view.note_binding("bounds")
        for name in binding:
            view.note_binding(name)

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
