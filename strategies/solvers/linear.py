"""Linear programs over a region: its best corner, and the limits that leave it empty."""

from typing import NamedTuple

import numpy as np

from backtester.ground.arrays import Floats


class Rows(NamedTuple):
    """`least <= matrix @ positions <= most`. The first row is the budget, and each other one a limit."""

    matrix: Floats
    least: Floats
    most: Floats

    def only(self, rows: list[int]) -> "Rows":
        return Rows(self.matrix[rows], self.least[rows], self.most[rows])

    def inequalities(self) -> tuple[Floats, Floats]:
        """The limits alone, as `matrix @ positions <= sides`."""
        sides = np.concatenate([self.most[1:], -self.least[1:]])
        finite = np.isfinite(sides)
        return np.vstack([self.matrix[1:], -self.matrix[1:]])[finite], sides[finite]


def lowest(values: Floats, lower: Floats, upper: Floats, rows: Rows) -> Floats | None:
    """The positions with the least `values @ positions`, or None if the rows allow none."""
    import highspy

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("parallel", "off")
    highs.setOptionValue("primal_feasibility_tolerance", 1e-10)
    highs.setOptionValue("dual_feasibility_tolerance", 1e-10)
    highs.addVars(len(values), lower, upper)
    unit = float(np.abs(values).max()) or 1.0
    highs.changeColsCost(len(values), np.arange(len(values), dtype=np.int32), values / unit)
    for row, least, most in zip(*rows, strict=True):
        used = np.flatnonzero(row).astype(np.int32)
        highs.addRow(least, most, len(used), used, row[used])
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    return np.clip(highs.getSolution().col_value, lower, upper)


def conflict(lower: Floats, upper: Floats, rows: Rows) -> list[int]:
    """Limits that no portfolio meets together, of which none is spare, by number. Empty if all can be met."""

    def possible(limits: list[int]) -> bool:
        return lowest(np.zeros(len(lower)), lower, upper, rows.only([0, *limits])) is not None

    guilty = list(range(1, len(rows.matrix)))
    if possible(guilty):
        return []
    for limit in list(guilty):
        if not possible(others := [other for other in guilty if other != limit]):
            guilty = others
    return [row - 1 for row in guilty]
