"""The circular block bootstrap of Politis and Romano (1992), for the mean of a daily series.

arch has this and the tests built on it, but importing it takes longer than a run's whole report.
The tests hold ours to arch's answers.
"""

import math

import numpy as np

from backtester.ground.arrays import Floats

DRAWS = 1999
LEVEL = 0.05
"""Of every test behind a verdict. Intervals and confidence sets hold 95%."""
FEWEST_DAYS = 120
"""With fewer returns the tests find winners more often than their level says, so none is run."""


def block_length(days: int) -> int:
    return math.ceil(round(days ** (1 / 3), 9))


class Bootstrap:
    """Every series is resampled on the same days, which keeps the dependence between strategies."""

    def __init__(self, days: int, seed: int) -> None:
        self._block = block = block_length(days)
        blocks = math.ceil(days / block)
        self._starts = np.random.default_rng(seed).integers(days, size=(DRAWS, blocks))
        # Whole blocks overshoot the sample's length, and centring takes `block / days` of the variance.
        self._scale = 1 / math.sqrt(blocks * block * (days - block))

    def errors(self, series: Floats) -> Floats:
        """Each resample's mean less the sample's."""
        centred = series - series.mean()
        running = np.cumsum(np.concatenate([[0.0], centred, centred[: self._block - 1]]))
        block_sums = running[self._block :] - running[: -self._block]
        return block_sums.take(self._starts).sum(axis=1) * self._scale


def share_above(null: Floats, statistic: Floats | float) -> Floats:
    """The p-value of each statistic. The sample counts as a draw, so it is never zero."""
    below = np.searchsorted(np.sort(null), statistic, side="left")
    return (1 + len(null) - below) / (1 + len(null))
