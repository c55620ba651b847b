"""The points behind the charts of a series. Each is a pair of arrays, x and y."""

import math

import numpy as np

from backtester.ground.arrays import Floats, Ints

Curve = tuple[Floats, Floats]


def kernel_density(series: Floats, grid: Floats) -> Floats:
    """A Gaussian kernel with Silverman's bandwidth, which the quartiles keep from widening with the tails."""
    spread = min(series.std(ddof=1), np.ptp(np.quantile(series, [0.25, 0.75])) / 1.34) or series.std(ddof=1)
    bandwidth = 0.9 * spread * len(series) ** -0.2
    return np.array([normal_density((point - series) / bandwidth).mean() for point in grid]) / bandwidth


def normal_density(standardised: Floats) -> Floats:
    return np.exp(-(standardised**2) / 2) / math.sqrt(2 * math.pi)


def empirical_quantiles(series: Floats) -> Curve:
    """Probabilities (i - 0.5) / n and the ordered values: all the extreme ones, and some of those between."""
    days = len(series)
    lower = thinned_ranks((days + 1) // 2)
    kept = np.union1d(lower, days - 1 - lower)
    return (kept + 0.5) / days, np.sort(series)[kept]


def thinned_ranks(count: int) -> Ints:
    """Up to about 150 of the numbers below `count`, evenly spread on a log scale from 0, 1, 2..."""
    return np.unique(np.rint(np.geomspace(1, count, 200)).astype(np.int64)) - 1
