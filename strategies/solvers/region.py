"""The portfolios that a solver may choose from."""

import numpy as np

from data_feeds.arrays import Floats
from strategies.solvers.goals import NoSolution

# An interior-point solver stops this close to a bound that it means to sit on.
DUST = 1e-6


class Region:
    """Positions within bounds that sum to one.

    Assets that must stay at zero have no position. Under a short fee, an asset that may be held either way
    has a long and a short position, so that the fee is linear in them and every solver handles it alike.
    """

    def __init__(self, lower: Floats, upper: Floats, short_fee: float = 0.0) -> None:
        if not lower.sum() - 1e-9 <= 1 <= upper.sum() + 1e-9:
            raise NoSolution(
                "Within the bounds, the assets that have a price and enough history cannot sum to one."
            )
        held = np.flatnonzero((lower != 0) | (upper != 0))
        split = held[(lower[held] < 0) & (upper[held] > 0)] if short_fee else held[:0]
        self.assets = np.concatenate([held, split])
        """The asset of each position."""
        self.lower = np.concatenate([np.where(np.isin(held, split), 0.0, lower[held]), lower[split]])
        self.upper = np.concatenate([upper[held], np.zeros(len(split))])
        self.fee = np.where(self.lower < 0, short_fee, 0.0)
        """What to add to each position's return. A short is negative, so it loses this."""
        self._to_assets = np.eye(len(lower))[self.assets]

    def __len__(self) -> int:
        return len(self.assets)

    def weights(self, positions: Floats) -> Floats:
        """A weight for every asset of the run, for one portfolio or one in each row."""
        return positions @ self._to_assets

    def positions(self, weights: Floats) -> Floats:
        """The reverse of `weights`, clipped to the bounds."""
        return np.clip(weights[..., self.assets], self.lower, self.upper)

    def start(self, weights: Floats | None = None) -> Floats:
        """The positions nearest to these weights, or to equal ones."""
        if weights is None:
            weights = np.full(self._to_assets.shape[1], 1 / len(set(self.assets)))
        return self.nearest(self.positions(weights))

    def nearest(self, positions: Floats) -> Floats:
        """The Euclidean projection of one portfolio or of each row: shift all positions alike, and clip."""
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
        """The positions with the highest `values @ positions`."""
        order = np.argsort(-values, kind="stable")
        room = (self.upper - self.lower)[order]
        positions = self.lower.copy()
        positions[order] += np.clip(1 - self.lower.sum() - (np.cumsum(room) - room), 0.0, room)
        return positions

    def tidy(self, positions: Floats) -> Floats:
        """A solver's answer without its rounding error: on the bounds exactly, and summing to one."""
        positions = np.where(positions < self.lower + DUST, self.lower, positions)
        positions = np.where(positions > self.upper - DUST, self.upper, positions)
        inside = (positions > self.lower) & (positions < self.upper)
        if not inside.any():
            return positions if abs(positions.sum() - 1) < 1e-12 else self.nearest(positions)
        positions[inside] += (1 - positions.sum()) / np.count_nonzero(inside)
        return np.clip(positions, self.lower, self.upper)
