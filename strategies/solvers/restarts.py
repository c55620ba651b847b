"""One strategy's searches: what they keep from day to day, and the second search that checks one."""

import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.forecast import Forecast
from strategies.solvers.goals import Goal, NoSolution
from strategies.solvers.region import Region
from strategies.solvers.search import Found, Search, lattice

# The last answer was a poor start if a search improves its score by more than this share.
STALE = 0.03
# Two searches whose scores differ by more than this share cannot vouch for the better one.
APART = 0.1
UNSETTLED = (
    f"Two searches from different starts ended over {APART:.0%} apart, so much better weights than those "
    'chosen may exist. Tighten the bounds, or use the model type "joint" with a distribution such as "t", '
    "whose optimum needs no search."
)


class Searcher:
    def __init__(self) -> None:
        self._count = 0
        self._lattice: tuple[bytes, Floats | None] = b"", None

    def best(
        self, goal: Goal, forecast: Forecast, region: Region, means: Floats | None, start: Floats
    ) -> tuple[Found, str | None]:
        """The best portfolio found, and a warning if there is cause to doubt it.

        `start` is a portfolio's weights, and `means` are the assets'.
        """
        lower, upper = region.bounds
        if self._lattice[0] != (key := lower.tobytes() + upper.tobytes()):
            self._lattice = key, lattice(lower, upper)
        seed = self._count
        self._count += 1
        first = seed == 0
        # This goes first, so that its fits start as those of a rule without shorts do.
        second = _afresh(goal, forecast, region, means, seed) if first and lower.min() < 0 else None
        try:
            found = Search(goal, forecast, region, means, seed, warm=not first).run(start, self._lattice[1])
        except NoSolution:
            if second is None:
                raise
            return second, None
        if not first and not forecast.refits_candidates and _ahead(found.score, found.score_at_start, STALE):
            second = _afresh(goal, forecast, region, means, seed)
        if second is None:
            return found, None
        better, worse = (second, found) if second.score > found.score else (found, second)
        # A warm search is brief, so it says nothing that the other one beats it.
        unsettled = first and _ahead(better.score, worse.score, APART)
        return better, UNSETTLED if unsettled else None


def _afresh(goal: Goal, forecast: Forecast, region: Region, means: Floats | None, seed: int) -> Found | None:
    """A full search from equal weights: first without shorts, and from there within the whole region."""
    lower, upper = region.bounds
    stages = [(lower, upper)]
    if lower.min() < 0:
        stages.insert(0, (np.clip(0.0, lower, upper), upper))
    best = None
    for bounds in stages:
        try:
            stage = Region(*bounds, region.mandate)
            if stage.only is not None:
                continue
            search = Search(goal, forecast, stage, means, seed, warm=False)
            if best is None:
                found = search.run(stage.weights(stage.start()), lattice(*bounds))
            else:
                found = search.run(best.weights, None)
        except NoSolution:
            continue
        if best is None or found.score > best.score:
            best = found
    return best


def _ahead(score: float, other: float, share: float) -> bool:
    return score - other > share * abs(score)
