"""The portfolios that a solver may choose from."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from backtester.ground.arrays import Floats
from strategies.solvers import linear
from strategies.solvers.goals import NoSolution
from strategies.solvers.linear import Rows
from strategies.solvers.mandate import NO_MANDATE, Mandate
from strategies.solvers.terms import ROUNDING, Limit

# An interior-point solver stops this close to a bound that it means to sit on.
DUST = 1e-6


class Conflict(NoSolution):
    """No portfolio within the bounds meets all of these limits."""

    def __init__(self, limits: list[Limit]) -> None:
        self.limits = limits
        self.names = " and ".join(limit.name for limit in limits)
        super().__init__(f"Within the bounds, the assets that can be traded today cannot meet {self.names}.")


class Region:
    """Positions within bounds and limits that sum to one.

    An asset's weight is the sum of its positions. It has none if it must stay at zero, and one more for each
    kink in its range: at zero under a short fee or `max_gross`, and at what is held under a cost or
    `max_turnover`. Fee, spread and limits are then linear in the positions, and so alike to every solver.
    """

    def __init__(self, lower: Floats, upper: Floats, mandate: Mandate = NO_MANDATE) -> None:
        if not lower.sum() - 1e-9 <= 1 <= upper.sum() + 1e-9:
            raise NoSolution(
                "Within the bounds, the assets that have a price and enough history cannot sum to one."
            )
        self.mandate, self.cost, self.bounds = mandate, mandate.cost, (lower, upper)
        self.assets = np.flatnonzero((lower != 0) | (upper != 0))
        """The asset of each position."""
        self._blocks = [slice(0, len(self.assets))]
        """Runs of positions in which no asset comes twice."""
        self._offsets = np.zeros(len(self.assets))
        """The asset's weight when the position is zero and those nearer to a weight of zero are full."""
        low, high = lower[self.assets], upper[self.assets]
        kinks = [np.zeros(len(lower))] if mandate.short_fee else []
        kinks += [limit.kink for limit in mandate.limits if limit.kink is not None]
        for kink in kinks if self.cost is None else [*kinks, self.cost.held]:
            low, high = self._cut(low, high, kink[self.assets])
        self.lower, self.upper = low - self._offsets, high - self._offsets
        self._middles = (low + high) / 2
        self.fee = mandate.short_fee * (low < 0)
        """What to add to each position's return. A short is negative, so it loses this."""
        self.spread: Floats = np.zeros(len(low))
        """The cost is `spread @ positions + impact @ abs(positions - untraded)**1.5`."""
        self.impact: Floats | None = None
        if self.cost is not None:
            self._price_trades()

    def _cut(self, low: Floats, high: Floats, kinks: Floats) -> tuple[Floats, Floats]:
        """The part of a range that is further from zero becomes a new position."""
        cut = np.flatnonzero((low < kinks) & (kinks < high))
        if not len(cut):
            return low, high
        at = kinks[cut]
        above = at > 0
        self._blocks.append(slice(len(low), len(low) + len(cut)))
        self.assets, self._offsets = np.append(self.assets, self.assets[cut]), np.append(self._offsets, at)
        new_low, new_high = np.where(above, at, low[cut]), np.where(above, high[cut], at)
        low[cut], high[cut] = np.where(above, low[cut], at), np.where(above, at, high[cut])
        return np.append(low, new_low), np.append(high, new_high)

    def _price_trades(self) -> None:
        assert self.cost is not None
        self.untraded = self.cost.held[self.assets] - self._offsets
        """The position, perhaps outside its bounds, at which the asset is not traded."""
        self.side = np.where(self._middles < self.cost.held[self.assets], -1.0, 1.0)
        """1 for a position whose rise is a purchase, and -1 for one whose fall is a sale."""
        self.spread = self.side * self.cost.rates.spread[self.assets]
        self.impact = None if self.cost.rates.impact is None else self.cost.rates.impact[self.assets]
        # Positions sum to one, so a constant is added by adding it to every slope.
        self.spread += self.cost.value(self.bounds[0]) - self.cost_of(self.lower)[0]

    def __len__(self) -> int:
        return len(self.assets)

    @cached_property
    def rows(self) -> Rows:
        """The budget and the limits, as linear in the positions."""
        limits, ones = self.mandate.limits, np.ones(len(self))
        if not limits:
            return Rows(ones[np.newaxis], ones[:1], ones[:1])
        matrix = np.array([ones, *(limit.slopes(self.assets, self._middles) for limit in limits)])
        constants = np.array([limit.value(self.bounds[0]) for limit in limits]) - matrix[1:] @ self.lower
        least, most = np.array([(limit.least, limit.most) for limit in limits]).T - constants
        return Rows(matrix, np.append(1.0, least), np.append(1.0, most))

    def cost_of(self, positions: Floats) -> tuple[float, Floats]:
        """The cost of trading to the positions, and its gradient in them."""
        if self.impact is None:
            return float(self.spread @ positions), self.spread
        root = np.sqrt(np.abs(positions - self.untraded))
        value = self.spread @ positions + self.impact @ root**3
        return float(value), self.spread + 1.5 * self.impact * self.side * root

    def net_mean(self, means: Floats, positions: Floats) -> float:
        return float(means @ positions) - self.cost_of(positions)[0]

    def weights(self, positions: Floats) -> Floats:
        """A weight for every asset of the run, for one portfolio or one in each row."""
        weights = np.zeros((*positions.shape[:-1], len(self.bounds[0])))
        for block in self._blocks:
            weights.T[self.assets[block]] += positions.T[block]
        return weights

    def positions(self, weights: Floats) -> Floats:
        """The reverse of `weights`, clipped to the bounds."""
        return np.minimum(np.maximum(weights[..., self.assets] - self._offsets, self.lower), self.upper)

    def holds(self, positions: Floats) -> bool:
        """Whether positions that are within their bounds meet the budget and the limits."""
        values = self.rows.matrix @ positions
        return bool(((values >= self.rows.least - ROUNDING) & (values <= self.rows.most + ROUNDING)).all())

    def contains(self, weights: Floats) -> bool:
        lower, upper = self.bounds
        return bool(((lower <= weights) & (weights <= upper)).all() and self.mandate.allows(weights))

    @cached_property
    def only(self) -> Floats | None:
        """The one portfolio within the bounds, as a row of weights, or None if there are more."""
        lower, upper = self.bounds
        if np.count_nonzero(upper > lower) > 1 and lower.sum() < 1 - 1e-12 and upper.sum() > 1 + 1e-12:
            return None
        if np.count_nonzero(upper > lower) > 1:
            return (lower if lower.sum() >= 1 - 1e-12 else upper)[np.newaxis]
        return np.where(upper > lower, 1 - lower[upper == lower].sum(), lower)[np.newaxis]

    def reach(self, limit: Limit, under: Sequence[Limit]) -> tuple[float, float]:
        """The least value of a limit under the bounds and some other limits, and the most if it is linear."""
        unlimited = replace(limit, least=-np.inf, most=np.inf)
        region = Region(*self.bounds, Mandate((unlimited, *under)))
        ends = (region.lowest(sign * region.rows.matrix[1]) for sign in (1, -1))
        least, most = (float(limit.value(region.weights(end))) for end in ends)
        return least, most

    def lowest(self, values: Floats) -> Floats:
        """The positions with the least `values @ positions`. Raises `Conflict` if there are none."""
        positions = linear.lowest(values, self.lower, self.upper, self.rows)
        if positions is None:
            guilty = linear.conflict(self.lower, self.upper, self.rows) or range(len(self.mandate.limits))
            raise Conflict([self.mandate.limits[number] for number in guilty])
        return positions

    def start(self, weights: Floats | None = None) -> Floats:
        """The positions nearest to these weights, or to equal ones."""
        if weights is None:
            weights = np.full(len(self.bounds[0]), 1 / self._blocks[0].stop)
        return self.nearest(self.positions(weights))

    def nearest(self, positions: Floats) -> Floats:
        """The Euclidean projection of one portfolio or of each row. Raises `Conflict` if there is none."""
        found = self._shifted(positions)
        if self.mandate.limits:
            for row, wanted in zip(np.atleast_2d(found), np.atleast_2d(positions), strict=True):
                if not self.holds(row):
                    moved = self._project(wanted, self.lower, self.upper)
                    row[:] = self.lowest(row - wanted) if moved is None else moved
        return found

    def _project(self, positions: Floats, lower: Floats, upper: Floats) -> Floats | None:
        from strategies.solvers.program import Program

        program = Program(lower, upper, self.rows, positions)
        return program.positions if program.solve(program.positions - positions, 1.0) else None

    def _shifted(self, positions: Floats) -> Floats:
        """The projection without the limits: shift all positions alike, and clip."""
        rows = np.atleast_2d(positions)
        shifts = np.concatenate([self.lower - rows, self.upper - rows], axis=1)
        order = np.argsort(shifts, kind="stable")
        shifts = np.take_along_axis(shifts, order, axis=1)
        # The sum is piecewise linear in the shift, and its slope is the number of positions off their bounds.
        moving = np.cumsum(np.where(order < len(self), 1.0, -1.0), axis=1)[:, :-1]
        rises = moving * np.diff(shifts)
        wanted = 1.0 - self.lower.sum() - (np.cumsum(rises, axis=1) - rises)
        row, piece = np.arange(len(rows)), np.maximum((wanted > 0).sum(axis=1) - 1, 0)
        shift = shifts[row, piece] + wanted[row, piece] / np.maximum(moving[row, piece], 1.0)
        return np.clip(rows + shift[:, np.newaxis], self.lower, self.upper).reshape(positions.shape)

    def highest(self, values: Floats) -> Floats:
        """The positions with the highest `values @ positions`, less the spread. Impact is left out."""
        values = values - self.spread
        order = np.argsort(-values, kind="stable")
        room = (self.upper - self.lower)[order]
        positions = self.lower.copy()
        positions[order] += np.clip(1 - self.lower.sum() - (np.cumsum(room) - room), 0.0, room)
        if self.mandate.limits and not self.holds(positions):
            positions = self.lowest(-values)
        return positions

    def tidy(self, found: Floats) -> Floats:
        """A solver's answer without its rounding error: on the bounds exactly, and within the limits."""
        positions = np.where(found < self.lower + DUST, self.lower, found)
        positions = np.where(positions > self.upper - DUST, self.upper, positions)
        inside = (positions > self.lower) & (positions < self.upper)
        if inside.any():
            positions[inside] += (1 - positions.sum()) / np.count_nonzero(inside)
            positions = np.clip(positions, self.lower, self.upper)
        elif abs(positions.sum() - 1) >= 1e-12:
            positions = self._shifted(positions)
        if not self.mandate.limits or self.holds(positions):
            return positions
        kept = np.where(inside, self.lower, positions), np.where(inside, self.upper, positions)
        moved = self._project(positions, *kept)
        return self.nearest(found) if moved is None else moved
