"""Choose a solver from what the forecast offers, and keep what it can use again tomorrow."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from backtester.models.forecast import Forecast, NormRisk, PortfolioForecast, ScenarioRisk
from data_feeds.arrays import Bools, Floats
from data_feeds.errors import InputError
from strategies.solvers.confirming import confirmed_best
from strategies.solvers.goals import Goal, LeastRisk, NoSolution
from strategies.solvers.grid import MOST_PORTFOLIOS, steps_in_one, weight_grid
from strategies.solvers.region import Region

if TYPE_CHECKING:
    from strategies.solvers.conic import ConicSolver


class Choice(NamedTuple):
    weights: Floats
    forecast: PortfolioForecast | None = None
    """The forecast that the choice rests on, if the solver had to make one."""


class Optimiser:
    """One strategy's bounds, grid, compiled problems and warm start."""

    def __init__(self, lower: Floats, upper: Floats, step: float | None = None) -> None:
        if lower.sum() > 1 + 1e-9 or upper.sum() < 1 - 1e-9:
            raise InputError(
                f"bounds do not let the weights of {len(lower)} assets sum to one: "
                f"the sum lies between {lower.sum():g} and {upper.sum():g}. Widen them."
            )
        self._lower, self._upper = lower, upper
        self._steps = None if step is None else steps_in_one(step)
        self._last: Floats | None = None
        self._searches = 0
        self._lattice: tuple[bytes, Floats | None] = b"", None
        self._conic: ConicSolver | None = None
        if step is not None:
            self._build_grid(np.ones(len(lower), dtype=bool))
            if self._grid is None:
                raise InputError(
                    f"grid = {step:g} makes a grid too large to search: {len(lower)} assets give more than "
                    f"{MOST_PORTFOLIOS:,} portfolios. "
                    "Use a coarser step, or remove grid to let the rule search."
                )
            if not len(self._grid):
                raise InputError(f"no portfolio on grid = {step:g} lies within the bounds. Use a finer step.")

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_conic": None}

    def best(
        self,
        goal: Goal,
        forecast: Forecast,
        tradable: Bools | None = None,
        frozen: Floats | None = None,
        short_fee: float = 0.0,
    ) -> Choice:
        """Weights that sum to one, or else `NoSolution`.

        An asset outside `tradable` stays at its exposure in `frozen`, or at zero. The short fee is taken off
        the mean and added to the risk, so it suits VaR and ES only.
        """
        if self._steps is not None and frozen is None:
            choice = self._on_grid(goal, forecast, tradable, short_fee)
            if choice is not None:
                self._last = choice.weights
                return choice
        free = forecast.usable if tradable is None else forecast.usable & tradable
        fixed = np.zeros(len(free)) if frozen is None else frozen
        if fixed[~forecast.usable].any():
            raise NoSolution("A holding has no price today, and the model cannot forecast it.")
        region = Region(np.where(free, self._lower, fixed), np.where(free, self._upper, fixed), short_fee)
        choice = self._solve(goal, forecast, region)
        self._last = choice.weights
        return choice

    def _build_grid(self, usable: Bools) -> None:
        assert self._steps is not None
        self._grid_assets = usable.tobytes()
        self._grid = weight_grid(self._lower * usable, self._upper * usable, self._steps)

    def _on_grid(
        self, goal: Goal, forecast: Forecast, tradable: Bools | None, short_fee: float
    ) -> Choice | None:
        """The best of the grid, or None if none of its portfolios can be held today."""
        if forecast.usable.tobytes() != self._grid_assets:
            self._build_grid(forecast.usable)
        grid = self._grid
        if grid is None or not len(grid):
            return None
        portfolios = forecast.track(grid)
        mean, risk = portfolios.mean, portfolios.risk(goal.measure, goal.confidence)
        if short_fee:
            fees = short_fee * np.minimum(grid, 0.0).sum(axis=1)
            mean, risk = mean + fees, risk - fees
        rows = None if tradable is None else np.flatnonzero(~grid[:, ~tradable].any(axis=1))
        if rows is not None and not len(rows):
            return None

        def choose(mean: Floats, risk: Floats) -> int:
            return goal.best(mean, risk) if rows is None else int(rows[goal.best(mean[rows], risk[rows])])

        best, own = confirmed_best(goal, forecast, mean, risk, choose, lambda row: (portfolios, row))
        return Choice(grid[best], own)

    def _solve(self, goal: Goal, forecast: Forecast, region: Region) -> Choice:
        # Each solver is imported on first use: cvxpy alone takes longer to load than many a run.
        start = region.start(self._last)
        means = forecast.expected_returns()
        if means is not None:
            means = means[region.assets] + region.fee
            goal.check_mean(means @ region.highest(means))
            try:
                positions = self._exactly(_in_model_returns(goal, forecast), forecast, region, means, start)
            except NoSolution:
                if math.isinf(goal.limit):
                    raise
                least = self._least_risk(goal, forecast, region)
                if least > goal.limit:
                    raise goal.too_risky(least) from None
                # The solver lost its way on a problem that has an answer, so the search takes over.
                positions = None
            if positions is not None:
                return Choice(region.weights(region.tidy(positions)))
        from strategies.solvers.search import Search, lattice

        lower, upper = region.weights(region.lower), region.weights(region.upper)
        if self._lattice[0] != (key := lower.tobytes() + upper.tobytes()):
            self._lattice = key, lattice(lower, upper)
        self._searches += 1
        return Choice(*Search(goal, forecast, region, means, self._searches - 1).run(start, self._lattice[1]))

    def _exactly(
        self, goal: Goal, forecast: Forecast, region: Region, means: Floats, start: Floats
    ) -> Floats | None:
        """Solve with the forecast's own formula for the risk, or return None if it has none."""
        form = forecast.risk_form(goal.measure, goal.confidence)
        if isinstance(form, ScenarioRisk):
            from strategies.solvers.scenarios import solve_scenarios

            return solve_scenarios(goal, form, region, means, start)
        if isinstance(form, NormRisk):
            from strategies.solvers.conic import ConicSolver

            self._conic = self._conic or ConicSolver()
            return self._conic.solve(goal, form, region, means)
        if forecast.risk_gradient(goal.measure, goal.confidence, region.weights(start)) is not None:
            from strategies.solvers.smooth import solve_smooth

            return solve_smooth(goal, forecast, region, means, start)
        return None

    def _least_risk(self, goal: Goal, forecast: Forecast, region: Region) -> float:
        safest = self._solve(LeastRisk(measure=goal.measure, confidence=goal.confidence), forecast, region)
        return float(forecast.evaluate(safest.weights[np.newaxis]).risk(goal.measure, goal.confidence)[0])


def _in_model_returns(goal: Goal, forecast: Forecast) -> Goal:
    """A limit on VaR or ES is a simple return, and a formula for them is in the model's own returns."""
    if forecast.log_returns and goal.measure in ("var", "es") and goal.limit < 1:
        return replace(goal, limit=-math.log1p(-goal.limit))
    return goal
