"""A test of the number of VaR violations among periods that overlap.

Periods of h bars that start on each bar share their shocks, so their violations come in runs, and Kupiec's
test rejects a true model too often. The count is set against that of overlapping sums of simulated shocks.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from backtester.ground.arrays import Bools, Floats

SIMULATED_BARS = 2_000_000
# A fat-tailed shock violates every period that holds it, so it makes longer runs than a normal one does.
DEGREES_OF_FREEDOM = 6


def assess_overlapping(hits: Bools, confidence: float, horizon: int) -> dict[str, Any]:
    """`overlap_p` is two-sided, and counts half of the chance of the observed number (a mid-p value)."""
    periods, violations = len(hits), int(np.count_nonzero(hits))
    chances = _count_chances(periods, round(1 - confidence, 14), horizon)
    fewer = chances[:violations].sum() + chances[violations] / 2
    return {
        "horizon": horizon,
        "confidence": confidence,
        "periods": periods,
        "violations": violations,
        "rate": violations / periods,
        "overlap_p": float(np.clip(2 * min(fewer, 1 - fewer), periods / SIMULATED_BARS / 10, 1.0)),
    }


@lru_cache(maxsize=32)
def _count_chances(periods: int, tail: float, horizon: int) -> Floats:
    """Of each number of violations, over every stretch of that many periods in one long circular series."""
    walk = _walk()
    sums = np.concatenate([walk[horizon:], walk[:horizon] + walk[-1]]) - walk
    hits = sums < np.quantile(sums, tail)
    seen = np.cumsum(np.resize(hits, len(hits) + periods), dtype=np.int32)
    return np.bincount(seen[periods:] - seen[:-periods], minlength=periods + 1) / len(hits)


@lru_cache(maxsize=1)
def _walk() -> Floats:
    return np.cumsum(np.random.default_rng(0).standard_t(DEGREES_OF_FREEDOM, SIMULATED_BARS))
