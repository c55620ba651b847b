"""The mixing variable W of a normal mixture, X = location + W * skew + sqrt(W) * N(0, dispersion)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from backtester.ground.arrays import Floats

_WIDEST_STEP = 0.1
_FEWEST_STEPS = 80
_LOG_RANGE = 60.0
_NEGLIGIBLE = -36.0  # the log of a weight that double precision cannot add to one


@dataclass(frozen=True)
class Mixing:
    """A generalised inverse Gaussian, with density ~ w ** (index - 1) * exp(-(chi / w + psi * w) / 2).

    Hu and Kercheval (2008), eq. 30, where `index` is lambda. With psi = 0 it is an inverse gamma
    distribution, and with chi = 0 a gamma distribution.
    """

    index: float
    chi: float
    psi: float

    def moment(self, order: int) -> float:
        """E[W ** order], which may be infinite."""
        if self.psi == 0.0 and self.index + order >= 0.0:
            return np.inf
        raised = log_integral(self.index + order, self.chi, self.psi)
        return float(np.exp(raised - log_integral(self.index, self.chi, self.psi)))

    @cached_property
    def mean(self) -> float:
        return self.moment(1)

    @cached_property
    def variance(self) -> float:
        return self.moment(2) - self.mean**2

    @cached_property
    def nodes(self) -> Floats:
        """Three rows: sqrt(W), its probability, and its share of E[W].

        The trapezoid rule in log W, which converges exponentially for the smooth integrands here.
        """
        coarse = np.arange(-_LOG_RANGE, _LOG_RANGE, 0.02)
        log_density = self._log_density(coarse)
        log_density -= log_density.max()
        kept = coarse[log_density + np.maximum(coarse, 0.0) > _NEGLIGIBLE]
        steps = max(_FEWEST_STEPS, int((kept[-1] - kept[0]) / _WIDEST_STEP))
        logs, step = np.linspace(kept[0], kept[-1], steps + 1, retstep=True)
        probability = step * np.exp(self._log_density(logs) - log_integral(self.index, self.chi, self.psi))
        share = probability * np.exp(logs)
        # Near two degrees of freedom much of E[W] lies beyond any grid. The integrands are flat out there.
        share[-1] += max(self.mean - share.sum(), 0.0) if kept[-1] == coarse[-1] else 0.0
        return np.array([np.exp(logs / 2.0), probability / probability.sum(), share])

    def _log_density(self, logs: Floats) -> Floats:
        """Of log W, up to a constant."""
        return self.index * logs - (self.chi * np.exp(-logs) + self.psi * np.exp(logs)) / 2.0


class NoMixing:
    """W = 1, which leaves the normal distribution."""

    mean = 1.0
    variance = 0.0
    nodes = np.ones((3, 1))


def log_integral(index: ArrayLike, chi: ArrayLike, psi: ArrayLike) -> Floats:
    """The log of the integral of w ** (index - 1) * exp(-(chi / w + psi * w) / 2) over w > 0.

    Every density and conditional moment of the family is a ratio of two of these. Either all or none of
    `chi` must be zero, and so for `psi`.
    """
    index, chi, psi = np.asarray(index), np.asarray(chi), np.asarray(psi)
    if not psi.any():
        return special.gammaln(-index) + index * np.log(chi / 2.0)
    if not chi.any():
        return special.gammaln(index) - index * np.log(psi / 2.0)
    return np.log(2.0) + index / 2.0 * np.log(chi / psi) + log_bessel_k(np.abs(index), np.sqrt(chi * psi))


def log_bessel_k(order: Floats, x: Floats) -> Floats:
    """log K(order, x). Where K overflows the order is large, and Debye's expansion holds (DLMF 10.41.4)."""
    direct = np.log(special.kve(order, x)) - x
    if np.isfinite(direct).all():
        return direct
    radius = np.hypot(order, x)
    p = (order / radius) ** 2
    first = (3.0 - 5.0 * p) / (24.0 * radius)
    second = (81.0 - 462.0 * p + 385.0 * p**2) / (1152.0 * radius**2)
    third = (30375.0 - 369603.0 * p + 765765.0 * p**2 - 425425.0 * p**3) / (414720.0 * radius**3)
    leading = np.log(np.pi / (2.0 * radius)) / 2.0 - radius + order * np.log((order + radius) / x)
    return np.where(np.isfinite(direct), direct, leading + np.log1p(second - first - third))
