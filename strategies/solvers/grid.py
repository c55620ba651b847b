"""Every portfolio whose weights are multiples of one step."""

import numpy as np

from backtester.ground.arrays import Bools, Floats
from backtester.ground.errors import InputError
from backtester.models.forecast import Forecast, Portfolios
from strategies.solvers.confirming import Choice, confirmed_best
from strategies.solvers.goals import Goal, MostReturn
from strategies.solvers.mandate import Mandate
from strategies.solvers.ties import SAME_MEAN

MOST_PORTFOLIOS = 100_000
TIED = (
    "Several portfolios of the grid share the highest expected return, and the first of them was chosen. "
    "Remove grid to get the least risky one, or use min_risk."
)


class Grid:
    """The portfolios of the usable assets. They stay one array, so that a model can keep its fits to them."""

    def __init__(self, lower: Floats, upper: Floats, step: float, mandate: Mandate) -> None:
        self._lower, self._upper, self._steps = lower, upper, steps_in_one(step)
        self._build(np.ones(len(lower), dtype=bool))
        if self._grid is None:
            raise InputError(
                f"grid = {step:g} makes a grid too large to search: {len(lower)} assets give more than "
                f"{MOST_PORTFOLIOS:,} portfolios. Use a coarser step, or remove grid to let the rule search."
            )
        if not len(self._grid):
            raise InputError(f"no portfolio on grid = {step:g} lies within the bounds. Use a finer step.")
        if not mandate.allows(self._grid).any():
            names = " and ".join(limit.name for limit in mandate.limits)
            raise InputError(f"no portfolio on grid = {step:g} meets {names}. Use a finer step.")

    def _build(self, usable: Bools) -> None:
        self._assets = usable.tobytes()
        self._grid = weight_grid(self._lower * usable, self._upper * usable, self._steps)

    def best(self, goal: Goal, forecast: Forecast, mandate: Mandate) -> Choice | None:
        """The best of the grid, or None if none of its portfolios can be held today."""
        if forecast.usable.tobytes() != self._assets:
            self._build(forecast.usable)
        grid = self._grid
        if grid is None or not len(grid):
            return None
        return best_of(grid, forecast.track(grid), goal, forecast, mandate)


def best_of(
    candidates: Floats,
    portfolios: Portfolios,
    goal: Goal,
    forecast: Forecast,
    mandate: Mandate,
) -> Choice | None:
    """The best candidate that can be held. A limit binds if the best without any limits breaks it."""
    mean, risk = mandate.net(goal, candidates, portfolios)
    rows = None
    if mandate.limits and not len(rows := np.flatnonzero(mandate.allows(candidates))):
        return None

    def choose(mean: Floats, risk: Floats) -> int:
        return goal.best(mean, risk) if rows is None else int(rows[goal.best(mean[rows], risk[rows])])

    def figures(row: int, revised: Portfolios) -> tuple[Floats, Floats]:
        return mandate.net(goal, candidates[[row]], revised)

    best, own = confirmed_best(forecast, mean, risk, choose, lambda row: (portfolios, row), figures)
    if not mandate.limits and goal.own_limit is None:
        return Choice(candidates[best], own)
    score = np.where(np.isfinite(mean + risk), goal.score(mean, risk), -np.inf)
    boldest = best if score[best] >= score.max() else int(score.argmax())
    binding = [limit.name for limit in mandate.limits if not limit.allows(candidates[boldest])]
    if goal.own_limit is not None and not goal.allows(mean[boldest], risk[boldest]):
        binding.append(goal.own_limit)
    warning = None
    if isinstance(goal, MostReturn):
        safer = (np.abs(mean - mean[best]) < SAME_MEAN) & (risk < risk[best])
        warning = TIED if (safer if rows is None else safer[rows]).any() else None
    return Choice(candidates[best], own, tuple(binding), warning)


def steps_in_one(step: float) -> int:
    if step < 1 / MOST_PORTFOLIOS:
        raise InputError(
            f"grid = {step:g} makes a grid too large to search. Use a coarser step, such as 0.01."
        )
    steps = round(1 / step)
    if abs(steps * step - 1) > 1e-6:
        raise InputError(f"grid = {step:g} does not divide 1. Use a step such as 0.01, 0.05 or 0.25.")
    return steps


def weight_grid(lower: Floats, upper: Floats, steps: int, most: int = MOST_PORTFOLIOS) -> Floats | None:
    """The portfolios within the bounds, one in each row, or None if there are more than `most`.

    The assets are added one at a time, keeping only beginnings that can be completed. Their number never
    falls, so a grid that is too large is noticed before it is built.
    """
    low, high = np.ceil(lower * steps - 1e-6), np.floor(upper * steps + 1e-6)
    if (low > high).any():
        return np.empty((0, len(lower)))
    left = np.array([float(steps)])
    levels = []
    for asset in range(len(lower)):
        least = np.maximum(low[asset], left - high[asset + 1 :].sum())
        counts = np.maximum(np.minimum(high[asset], left - low[asset + 1 :].sum()) - least + 1, 0)
        if counts.sum() > most:
            return None
        parents = np.repeat(np.arange(len(left), dtype=np.int32), counts.astype(int))
        units = least[parents] + np.arange(len(parents)) - (np.cumsum(counts) - counts)[parents]
        left = left[parents] - units
        levels.append((parents, units))
    grid = np.empty((len(left), len(lower)))
    rows = np.arange(len(left))
    for asset, (parents, units) in reversed(list(enumerate(levels))):
        grid[:, asset] = units[rows] / steps + 0.0
        rows = parents[rows]
    return grid
