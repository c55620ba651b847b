"""The Cornish-Fisher expansion: a cubic in a normal quantile, from the residuals' skewness and kurtosis.

The cubic need not rise everywhere. Its quantiles are therefore rearranged (Chernozhukov, Fernandez-Val and
Galichon, 2010): the distribution is that of the cubic of a normal variable, which changes nothing where it
does rise.
"""

import math
from typing import ClassVar, Self

import numpy as np
from scipy import special

from backtester.ground.arrays import Floats
from backtester.models.compiled import inner, kernel
from backtester.models.distributions.base import Distribution
from backtester.models.distributions.normal import NORMAL
from backtester.models.distributions.sample import ResidualSample

# The normal variable is followed this far, beyond which lies a probability of 1e-19.
_FAR = 9.0
# A turn further out than this moves less probability than 1e-5, and is not worth a note.
_NOTABLE = 4.3


class CornishFisher(Distribution):
    likelihood = NORMAL
    uses_kurtosis: ClassVar[bool] = True

    def __init__(self, skewness: Floats, kurtosis: Floats) -> None:
        """The kurtosis is the excess over 3."""
        self.skewness, self.kurtosis = skewness, kurtosis
        square = skewness / 6.0
        cube, linear = np.zeros_like(square), np.ones_like(square)
        if self.uses_kurtosis:
            cube = kurtosis / 24.0 - skewness**2 / 18.0
            linear = 1.0 - kurtosis / 8.0 + 5.0 * skewness**2 / 36.0
        self._cubics = np.column_stack([-square, linear, square, cube])
        with np.errstate(all="ignore"):
            root = -square - np.copysign(np.sqrt(square**2 - 3.0 * cube * linear), square)
            turns = np.nan_to_num([root / (3.0 * cube), linear / root], nan=_FAR).T.clip(-_FAR, _FAR)
        far = np.full_like(square, _FAR)
        self._edges = np.sort(np.column_stack([-far, turns, far]))
        if (np.abs(turns) < _NOTABLE).any() or (linear <= 0.0).any():
            self.notes = (
                "The Cornish-Fisher quantiles were out of order at this skewness and kurtosis, "
                "and were rearranged. The expansion is unreliable there.",
            )

    @classmethod
    def fit(cls, shape: Floats, sample: ResidualSample, tail: float) -> Self:
        return cls(*sample.skewness_and_kurtosis())

    def quantile(self, probability: float | Floats) -> Floats:
        return self._tails(probability)[0]

    def tail_mean(self, probability: float) -> Floats:
        return self._tails(probability)[1]

    def cdf(self, index: int, z: float) -> float:
        return _below(self._cubics[index], self._edges[index], float(z))[0]

    def params(self, index: int) -> dict[str, float]:
        kurtosis = {"excess_kurtosis": self.kurtosis[index]} if self.uses_kurtosis else {}
        return {"skewness": self.skewness[index], **kurtosis}

    def draw(self, generator: np.random.Generator, size: int) -> tuple[Floats, float]:
        (constant, linear, square, cube), z = self._cubics[0], generator.standard_normal(size)
        return constant + z * (linear + z * (square + z * cube)), self.spread()

    def half_moments(self, power: float) -> tuple[float, float]:
        falls, rises = super().half_moments(power)
        return falls / self.spread() ** power, rises / self.spread() ** power

    def spread(self) -> float:
        """The expansion's own deviation, which is near 1 only while the kurtosis is moderate."""
        _, linear, square, cube = self._cubics[0]
        return math.sqrt((linear + 3.0 * cube) ** 2 + 2.0 * square**2 + 6.0 * cube**2)

    def _tails(self, probability: float | Floats) -> Floats:
        probabilities = probability * np.ones(len(self._cubics))
        found = np.empty((2, len(probabilities)))
        _find_tails(self._cubics, self._edges, probabilities, special.ndtri(probabilities), found)
        return found


class SkewnessOnly(CornishFisher):
    """The expansion's first correction alone: z + skewness * (z**2 - 1) / 6."""

    uses_kurtosis = False


@inner()
def _value(cubic: Floats, z: float) -> float:
    return cubic[0] + z * (cubic[1] + z * (cubic[2] + z * cubic[3]))


@inner()
def _integrals(cubic: Floats, z: float) -> tuple[float, float]:
    """Of the normal density up to z, and of the cubic times that density."""
    mass, density = 0.5 * math.erfc(-z / math.sqrt(2.0)), math.exp(-0.5 * z * z) / math.sqrt(2.0 * math.pi)
    return mass, -density * (cubic[1] + cubic[2] * z + cubic[3] * (z * z + 2.0))


@kernel()
def _below(cubic: Floats, edges: Floats, level: float) -> tuple[float, float]:
    """The probability that the cubic is at most `level`, and its integral there. It turns only at `edges`."""
    mass = integral = 0.0
    for piece in range(len(edges) - 1):
        lowest, highest = edges[piece], edges[piece + 1]
        if _value(cubic, lowest) > _value(cubic, highest):
            lowest, highest = highest, lowest
        if _value(cubic, lowest) > level:
            continue
        inside = highest if _value(cubic, highest) <= level else lowest
        while abs(highest - inside) > 1e-13:
            middle = 0.5 * (inside + highest)
            inside, highest = (middle, highest) if _value(cubic, middle) <= level else (inside, middle)
        start, end = _integrals(cubic, min(lowest, inside)), _integrals(cubic, max(lowest, inside))
        mass += end[0] - start[0]
        integral += end[1] - start[1]
    return mass, integral


@kernel()
def _find_tails(cubics: Floats, edges: Floats, probabilities: Floats, normal: Floats, found: Floats) -> None:
    for i in range(len(probabilities)):
        cubic, turns = cubics[i % len(cubics)], edges[i % len(cubics)]
        level = low = high = _value(cubic, normal[i])
        mass, integral = _below(cubic, turns, level)
        if abs(mass - probabilities[i]) > 1e-10 * probabilities[i]:
            for edge in turns:
                low, high = min(low, _value(cubic, edge)), max(high, _value(cubic, edge))
            for _ in range(56):
                low, high = (level, high) if mass < probabilities[i] else (low, level)
                level = 0.5 * (low + high)
                mass, integral = _below(cubic, turns, level)
        found[0, i], found[1, i] = level, level + (integral - level * mass) / probabilities[i]
