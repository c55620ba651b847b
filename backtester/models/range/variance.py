"""Each asset's variance, as a weighted sum of the squares of exponential means. docs/range-model.md has it.

The ideas are those of Parkinson (1980), Corsi (2009), and Bollerslev, Hood, Huss and Pedersen (2018).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from backtester.ground.arrays import Bools, Floats, Ints
from backtester.models.compiled import inner, kernel

# What is averaged. A day's RANGE is Parkinson's deviation, and its GAP the size of its overnight move.
RANGE, GAP, SIZE, FALL, RETURN, SQUARE, NO_RANGE, IMPLIED = range(8)
MEANS = (
    (RANGE, 1),
    (RANGE, 4),
    (RANGE, 20),
    (GAP, 4),
    (GAP, 500),
    (FALL, 4),
    (RETURN, 4),
    (SIZE, 20),
    (SIZE, 100),
    (SIZE, 500),
    (GAP, 60),
    (RANGE, 60),
    (NO_RANGE, 20),
    (IMPLIED, 25),
    (SQUARE, 500),
)
"""Each is a quantity and a centre of mass c, in days. Its decay is c / (c + 1)."""
_QUANTITY = np.array([quantity for quantity, _ in MEANS])
_DECAY = np.array([centre / (centre + 1.0) for _, centre in MEANS])
_RANGE_20, _TREND, _SIZE_100, _GAP_60, _RANGE_60, _NO_RANGE, _IMPLIED, _LONG_RUN = (
    MEANS.index(mean)
    for mean in (
        (RANGE, 20),
        (RETURN, 4),
        (SIZE, 100),
        (GAP, 60),
        (RANGE, 60),
        (NO_RANGE, 20),
        (IMPLIED, 25),
        (SQUARE, 500),
    )
)

WEIGHTS = np.array(
    [
        [0.253, 0.506, 0.304, 0.302, 0.722, 0.331, 0.653, 0.0, 0.0, 0.0],
        [0.276, 0.083, 0.624, 0.286, 0.787, 0.227, 0.190, 0.0, 0.0, 0.0],
        [0.0, 0.0, 0.0, 0.0, 0.0, 1.803, 0.0, 0.981, 0.124, 0.199],
        [0.0, 0.0, 0.0, 0.0, 0.0, 1.032, 0.0, 0.965, 0.365, 0.155],
    ]
)
"""Of the first `MEANS`: with ranges, then with closes only, each without and with an implied volatility.

All were fitted to days up to 2015, the last two rows by benchmarks/range_constants.py.
"""
IMPLIED_POWER, EARNINGS_WEIGHT, LARGEST_JUMP = 0.614, 0.517, 3.0
EARNINGS_LAGS = np.array([91, 182, 273, 364, 728, 1092, 90, 92, 363, 365, 84, 98, 357, 371])
EARNINGS_SHARES = np.array([1.0] * 4 + [0.5] * 2 + [0.25] * 4 + [0.125] * 4)
LONGEST_LAG = int(EARNINGS_LAGS.max())

# An asset falls back on its closes while so many of its latest days lack a range, or its gaps are so small
# beside its ranges. Those of shares and funds that really open are about half of their ranges.
MOST_WITHOUT_RANGE, LEAST_GAP = 0.25, 0.2
WHOLE, CLOSES_ONLY, STALE_OPENS = range(3)
# A return is not standardised until the means have so many days.
BURN_IN = 20
# From this many days in a row without any move, a price is stale and says nothing of the variance.
STALE_RUN = 10
_PARKINSON = 1.0 / math.sqrt(4.0 * math.log(2.0))
# The rows of `Variances.figures`.
_ORDINARY, _PER_JUMP, _SOURCE, _HAS_IMPLIED, _DAYS, _STILL, _FIGURES = range(7)


class Bars(NamedTuple):
    """Days by assets, with NaN for what is not known. An asset has a day if it has a return."""

    days: Ints
    """Each row's date, as a count of calendar days."""
    returns: Floats
    open: Floats
    high: Floats
    low: Floats
    close: Floats
    implied: Floats
    """Days by signals."""


@dataclass(frozen=True, eq=False)
class Variances:
    """The assets' means as of one close. Taking in days gives a new object."""

    signal: Ints
    """Each asset's column of `Bars.implied`, or -1."""
    earnings: Bools
    sums: Floats
    """Assets by `MEANS` by two: a weighted sum, and the sum of its weights."""
    figures: Floats
    jumps: Floats
    """Calendar days up to `day`, by assets. It has no rows unless an asset has `earnings`."""
    day: int

    @classmethod
    def before(cls, day: int, signal: Ints, earnings: Bools) -> Self:
        assets = len(signal)
        jumps = np.zeros((LONGEST_LAG * bool(earnings.any()), assets))
        sums = np.zeros((assets, len(MEANS), 2))
        return cls(signal, earnings, sums, np.zeros((_FIGURES, assets)), jumps, day - 1)

    def after(self, bars: Bars) -> tuple[Self, Floats]:
        """The new means, and the bars' returns over the deviations that were forecast for them."""
        sums = self.sums.copy()
        figures = self.figures.copy()
        jumps = self.jumps
        day = int(bars.days[-1])
        if len(jumps):
            jumps = np.vstack([jumps, np.zeros((day - self.day, len(sums)))])
        rows = bars.days - self.day + LONGEST_LAG - 1
        shocks = np.full(bars.returns.shape, np.nan)
        # One layout, so that the kernel is compiled once.
        arrays = [np.require(values, float, ["C", "W"]) for values in bars[1:]]
        _take_in(Bars(rows, *arrays), self.signal, self.earnings, WEIGHTS, sums, figures, jumps, shocks)
        return type(self)(self.signal, self.earnings, sums, figures, jumps[-LONGEST_LAG:].copy(), day), shocks

    @property
    def ordinary(self) -> Floats:
        """The next day's variance, apart from earnings."""
        return self.figures[_ORDINARY]

    def of_earnings(self, day: int) -> Floats | float:
        """What earnings add to the variance of a later calendar day."""
        if not len(self.jumps):
            return 0.0
        rows = day - self.day + LONGEST_LAG - 1 - EARNINGS_LAGS
        known = rows < LONGEST_LAG
        return self.figures[_PER_JUMP] * (EARNINGS_SHARES[known] @ self.jumps[rows[known]])

    @property
    def long_run(self) -> Floats:
        """The mean square of about two years' returns."""
        total, weight = self.sums[:, _LONG_RUN].T
        return total / np.maximum(weight, 1.0)

    @property
    def source(self) -> Floats:
        """`WHOLE`, or why the asset's variance rests on its closes."""
        return self.figures[_SOURCE]

    @property
    def stale(self) -> Bools:
        return self.figures[_STILL] >= STALE_RUN

    @property
    def lacks_implied(self) -> Bools:
        return (self.signal >= 0) & (self.figures[_HAS_IMPLIED] == 0.0)

    @property
    def flaws(self) -> bytes:
        """It changes when an asset's data gains or loses a flaw."""
        return self.figures[_SOURCE : _HAS_IMPLIED + 1].tobytes() + self.stale.tobytes()


@kernel()
def _take_in(
    bars: Bars,
    signal: Ints,
    earnings: Bools,
    weights: Floats,
    sums: Floats,
    figures: Floats,
    jumps: Floats,
    shocks: Floats,
) -> None:
    """`bars.days` are rows of `jumps`. The last four arguments are written to."""
    today, means = np.empty(IMPLIED + 1), np.empty(len(_DECAY))
    for t in range(len(bars.days)):
        row = bars.days[t]
        for asset in range(len(signal)):
            change = bars.returns[t, asset]
            if math.isnan(change):
                continue
            _measure(bars, t, asset, today)
            implied = bars.implied[t, signal[asset]] if signal[asset] >= 0 else math.nan
            today[IMPLIED] = implied if implied > 0.0 else math.nan
            figures[_STILL, asset] = figures[_STILL, asset] + 1.0 if today[NO_RANGE] and not change else 0.0
            if figures[_STILL, asset] >= STALE_RUN:
                continue

            variance = figures[_ORDINARY, asset]
            if earnings[asset]:
                for lag in range(len(EARNINGS_LAGS)):
                    jump = jumps[row - EARNINGS_LAGS[lag], asset]
                    variance += figures[_PER_JUMP, asset] * EARNINGS_SHARES[lag] * jump
                total, weight = sums[asset, _RANGE_20, 0], sums[asset, _RANGE_20, 1]
                if total > 0.0 and today[GAP] > 0.0:
                    jumps[row, asset] = min(max(today[GAP] * weight / total - 1.0, 0.0), LARGEST_JUMP)
            if figures[_DAYS, asset] >= BURN_IN and variance > 0.0:
                shocks[t, asset] = change / math.sqrt(variance)
            figures[_DAYS, asset] += 1.0

            for k in range(len(_DECAY)):
                value = today[_QUANTITY[k]]
                if not math.isnan(value):
                    sums[asset, k, 0] = _DECAY[k] * sums[asset, k, 0] + value
                    sums[asset, k, 1] = _DECAY[k] * sums[asset, k, 1] + 1.0
                means[k] = sums[asset, k, 0] / max(sums[asset, k, 1], 1.0)
            _look_ahead(means, today[IMPLIED], weights, figures, asset)


@inner(allocates=False)
def _measure(bars: Bars, t: int, asset: int, today: Floats) -> None:
    change, opening = bars.returns[t, asset], bars.open[t, asset]
    high, low = bars.high[t, asset], bars.low[t, asset]
    whole = high > low > 0.0 and opening > 0.0
    # A day without a range must not pass for a calm one, so the size of its return stands in.
    today[RANGE] = _PARKINSON * math.log(high / low) if high > low > 0.0 else abs(change)
    today[GAP] = abs(math.log(opening * (1.0 + change) / bars.close[t, asset])) if whole else math.nan
    today[SIZE] = abs(change)
    today[FALL] = max(-change, 0.0)
    today[RETURN] = change
    today[SQUARE] = change * change
    today[NO_RANGE] = 0.0 if whole else 1.0


@inner(allocates=False)
def _look_ahead(means: Floats, implied: float, weights: Floats, figures: Floats, asset: int) -> None:
    source = WHOLE
    if means[_NO_RANGE] > MOST_WITHOUT_RANGE:
        source = CLOSES_ONLY
    elif means[_GAP_60] < LEAST_GAP * means[_RANGE_60]:
        source = STALE_OPENS
    has_implied = implied > 0.0
    row = 2 * (source != WHOLE) + has_implied
    means[_TREND] = min(means[_TREND], 0.0)
    variance = 0.0
    for k in range(weights.shape[1]):
        variance += weights[row, k] * means[k] ** 2
    factor = (implied / means[_IMPLIED]) ** (2.0 * IMPLIED_POWER) if has_implied else 1.0
    figures[_ORDINARY, asset] = factor * variance
    figures[_PER_JUMP, asset] = factor * EARNINGS_WEIGHT * means[_SIZE_100] ** 2 if source == WHOLE else 0.0
    figures[_SOURCE, asset] = source
    figures[_HAS_IMPLIED, asset] = has_implied
