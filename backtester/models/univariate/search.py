"""Which starts each series gets. The work is cut up in the same way for any number of threads."""

import itertools
import math

import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.univariate.descent import (
    FIGURES,
    POINT,
    SAME_OPTIMUM,
    VALUE,
    scratch_space,
    search_along,
)
from backtester.models.univariate.estimator import TOLERANCE, Estimator
from backtester.models.univariate.panel import Panel
from backtester.models.univariate.threads import for_each

# On a grid, one portfolio in this many is an anchor, which is searched from the fixed starts as well.
STRETCH = 17
# Unrelated series go to the threads this many at a time.
BATCH = 8
# On a large grid those starts first see only the days with at least this weight.
SCOUTING_WEIGHT, SCOUTING_TOLERANCE = 0.005, 1e-4
# Portfolios whose weights differ by less than this in all are taken to have the same local optima.
NEAR = 0.5
# Anchors that are so near, or whose fits are settled, share the starts between this many, in rotation.
SHARING = 3
# A settled fit of one long series tries another start each time that this share of its days is new.
RENEWED = 0.03
# Handing work to other threads pays from about this many days times series.
WORTH_THREADS = 40_000


def separately(
    estimator: Estimator, panel: Panel, found: Floats, starts: Floats, threads: int = 1, turn: int = -1
) -> None:
    """Solve each row of `found` in place, from its own point and from each of `starts`."""
    weights = panel.weights
    threads = threads if len(panel) * len(weights) >= WORTH_THREADS else 1

    def solve(rows: slice) -> None:
        estimator.search(panel.series(rows), weights, found[rows], starts, turn=turn)

    for_each(solve, (slice(first, first + BATCH) for first in range(0, len(panel), BATCH)), threads)


def _scout(
    estimator: Estimator, series: Floats, weights: Floats, recent: Floats, starts: Floats, found: Floats
) -> None:
    """Solve one series from its own point and, on the days of the `recent` weights, from `starts`."""
    estimator.search(series, weights, found, starts[:0])
    scout = estimator.starting_at(found)
    estimator.search(series, recent, scout, starts, SCOUTING_TOLERANCE)
    rival = estimator.starting_at(scout)
    estimator.search(series, weights, rival, starts[:0])
    if rival[0, FIGURES, VALUE] < found[0, FIGURES, VALUE] - TOLERANCE:
        found[:] = rival


def _crowded(panel: Panel, anchors: list[int]) -> list[bool]:
    """Whether each anchor is near both of its neighbours. The first and the last have only one."""
    if panel.portfolios is None:
        return [False] * len(anchors)
    near = np.abs(np.diff(panel.portfolios[anchors], axis=0)).sum(axis=1) <= NEAR
    return [before and after for before, after in itertools.pairwise([True, *near.tolist(), True])]


def along_grid(
    estimator: Estimator, panel: Panel, old: Floats | None, threads: int = 1, turn: int = -1
) -> Floats:
    """Solve portfolios of which each resembles the next, given the last refit's solutions if there are any.

    A weighted likelihood often has several local optima. A few anchors look for them from afar, and each
    optimum is then handed from row to row, in both directions, for as long as it is the highest known.
    """
    rows, weights = len(panel), panel.weights
    threads = threads if rows * len(weights) >= WORTH_THREADS else 1
    old = estimator.unsolved(rows) if old is None else old
    found = estimator.unsolved(rows)
    anchors = (
        np.linspace(0, rows - 1, min(rows, max(3, math.ceil((rows - 1) / STRETCH) + 1))).astype(int).tolist()
    )

    recent = weights[weights.searchsorted(SCOUTING_WEIGHT) :]
    scouting = rows > STRETCH and len(estimator.starts) > 1 and 3 * len(recent) < 2 * len(weights)
    crowded, every = _crowded(panel, anchors), min(SHARING, len(anchors))

    def anchor(index: int) -> None:
        row, own_turn = anchors[index], turn if turn < 0 else turn + index
        one, starts = slice(row, row + 1), estimator.starts
        found[one] = estimator.starting_at(old[one])
        if scouting and not math.isnan(found[row, POINT, 0]):
            if crowded[index] and turn >= 0:
                starts = starts[own_turn % SHARING :: SHARING].copy()
            _scout(estimator, panel.series(one), weights, recent, starts, found[one])
        else:
            estimator.search(panel.series(one), weights, found[one], starts, TOLERANCE, own_turn, every)

    for_each(anchor, range(len(anchors)), threads)
    stretches = [slice(first, last + 1) for first, last in itertools.pairwise(anchors)]
    while stretches:
        copies = [(stretch, found[stretch].copy()) for stretch in stretches]

        def sweep(piece: tuple[slice, Floats]) -> None:
            stretch, solutions = piece
            series = panel.series(stretch)
            scratch = scratch_space(len(weights), estimator.size, solutions, estimator.regressors)
            search_along(
                estimator.plan, estimator.box, TOLERANCE, series, weights, old[stretch], solutions, *scratch
            )

        for_each(sweep, copies, threads)
        # Neighbouring stretches share an anchor. If one stretch finds a better local optimum at that anchor,
        # the other is searched again from it.
        again = set()
        for stretch, solutions in copies:
            found[stretch][1:-1] = solutions[1:-1]
            for end, row, beyond in ((0, stretch.start, -1), (-1, stretch.stop - 1, 0)):
                known, value = found[row, FIGURES, VALUE], solutions[end, FIGURES, VALUE]
                if value < known:
                    found[row] = solutions[end]
                if value < known - SAME_OPTIMUM:
                    again.add(anchors.index(row) + beyond)
        stretches = [
            slice(anchors[i], anchors[i + 1] + 1) for i in sorted(again) if 0 <= i < len(anchors) - 1
        ]
    return found
