"""Quadratic programs over one region, each started from the answer to the last."""

from typing import Any

import numpy as np

from backtester.ground.arrays import Floats, Ints
from strategies.solvers.active_set import minimise
from strategies.solvers.linear import Rows

MOST_STEPS = 60
# Impact has an infinite curvature at no trade, so Newton's method takes that of a trade of 1e-12.
LEAST_ROOT = 1e-6


class Program:
    """Gives each row a slack variable, which is the form that `active_set.minimise` takes."""

    def __init__(self, lower: Floats, upper: Floats, rows: Rows, start: Floats) -> None:
        self._size = len(lower)
        self._lower, self._upper = np.concatenate([lower, rows.least]), np.concatenate([upper, rows.most])
        self._rows = np.concatenate([rows.matrix.T, -np.eye(len(rows.matrix))]).copy(order="C")
        self._x = np.minimum(
            np.maximum(np.concatenate([start, rows.matrix @ start]), self._lower), self._upper
        )

    @property
    def positions(self) -> Floats:
        return self._x[: self._size].copy()

    def solve(
        self,
        linear: Floats,
        curvature: Floats | float = 0.0,
        columns: Floats | None = None,
        assets: Ints | None = None,
        scale: float = 0.0,
    ) -> bool:
        """Move `positions` to the optimum, and say whether that worked. `curvature` is centred on them."""
        if columns is None or assets is None:
            columns, assets = np.empty((0, 0)), np.empty(0, np.int64)
        padded = np.zeros((2, len(self._x)))
        padded[0, : self._size], padded[1, : self._size] = linear, curvature
        return minimise(
            columns, assets, scale, padded[0], padded[1], self._lower, self._upper, self._rows, self._x
        )

    def solve_with_impact(self, linear: Floats, impact: Floats, untraded: Floats, *risk: Any) -> bool:
        """With `abs(impact) @ abs(positions - untraded)**1.5` added, by Newton's method.

        `impact` is negative for a position that lies below `untraded`. `risk` goes to `solve`.
        """
        for _ in range(MOST_STEPS):
            before = self.positions
            root = np.sqrt(np.abs(before - untraded))
            curvature = 0.75 * np.abs(impact) / np.maximum(root, LEAST_ROOT)
            if not self.solve(linear + 1.5 * impact * root, curvature, *risk):
                break
            if np.abs(self.positions - before).max() < 1e-10:
                return True
        return False
