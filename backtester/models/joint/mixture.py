"""A multivariate normal mean-variance mixture (Hu and Kercheval, 2008, definition 1)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.joint.families import Family
from backtester.models.joint.mixing import Mixing, NoMixing, log_integral

NEAREST = 1e-8
"""The least squared distance from the location, where a variance-gamma density can be infinite."""
MANY_ASSETS = 100
"""From here on, inverting a triangle as such repays loading the library that can."""


class Distances(NamedTuple):
    """All that a density needs to know of some days, in the metric of the dispersion matrix."""

    squared: Floats
    """Each day's, from the location."""
    skew_squared: float
    free_of_mixing: Floats
    """The terms of each day's log-density that do not involve W."""


@dataclass(frozen=True, eq=False)
class NormalMixture:
    """X = location + W * skew + sqrt(W) * N(0, dispersion), where W follows `mixing`."""

    family: Family
    shape: tuple[float, ...]
    location: Floats
    skew: Floats
    dispersion: Floats

    @cached_property
    def mixing(self) -> Mixing | NoMixing:
        if self.family.mixing is None:
            return NoMixing()
        return Mixing(*map(float, self.family.mixing(*self.shape)))

    @cached_property
    def _whitener(self) -> Floats:
        """The inverse of the dispersion's Cholesky factor. A leading block serves the leading assets."""
        factor = np.linalg.cholesky(self.dispersion)
        if len(factor) < MANY_ASSETS:
            return np.tril(np.linalg.inv(factor))
        from scipy.linalg.lapack import dtrtri

        return dtrtri(factor.T, overwrite_c=True)[0].T

    @property
    def mean(self) -> Floats:
        return self.location + self.mixing.mean * self.skew

    @property
    def named_shape(self) -> dict[str, float]:
        return {shape.name: value for shape, value in zip(self.family.shapes, self.shape, strict=True)}

    def rescaled(self, factor: float) -> "NormalMixture":
        """The distribution with `factor * W` in place of W."""
        return replace(self, skew=factor * self.skew, dispersion=factor * self.dispersion)

    def distances(self, rows: Floats) -> Distances:
        """Of days by assets. With fewer columns than assets, under the distribution of the leading ones."""
        width = rows.shape[1]
        whitener = self._whitener[:width, :width]
        whitened, skew = (rows - self.location[:width]) @ whitener.T, whitener @ self.skew[:width]
        constant = np.log(np.diagonal(whitener)).sum() - width * np.log(2.0 * np.pi) / 2.0
        squared = np.maximum(np.einsum("ij,ij->i", whitened, whitened), NEAREST)
        return Distances(squared, float(skew @ skew), whitened @ skew + constant)

    def log_density(self, rows: Floats) -> Floats:
        """Of each row (eq. 32)."""
        (squared, skew_squared, rest), mixing = self.distances(rows), self.mixing
        if isinstance(mixing, NoMixing):
            return rest - squared / 2.0
        index = mixing.index - rows.shape[1] / 2.0
        given = log_integral(index, mixing.chi + squared, mixing.psi + skew_squared)
        return rest + given - log_integral(mixing.index, mixing.chi, mixing.psi)
