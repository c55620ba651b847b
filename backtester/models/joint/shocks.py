"""What a fit leaves for forecasting: the distribution of the filtered returns less their mean.

A portfolio's return is its mean plus `exposure @ shocks`. Each row of `exposures` below is one portfolio's.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.distributions.historical import Historical
from backtester.models.distributions.sample import ResidualSample
from backtester.models.joint import integrals
from backtester.models.joint.mixture import NormalMixture


class Shocks(ABC):
    mean: Floats
    """Of the filtered returns."""
    root: Floats
    """`root.T @ root` is the covariance, or its finite part if `has_variance` is false."""
    has_variance = True
    elliptical = False
    """Whether every portfolio has the same distribution, up to its mean and deviation."""

    @cached_property
    def deviations(self) -> Floats:
        return np.linalg.norm(self.root, axis=0)

    def std(self, exposures: Floats) -> Floats:
        norms = np.linalg.norm(exposures @ self.root.T, axis=1)
        return norms if self.has_variance else np.where(norms > 0.0, np.inf, 0.0)

    @abstractmethod
    def left_tail(self, exposures: Floats, probability: float) -> tuple[Floats, Floats]:
        """The quantile, and the mean below it."""

    @abstractmethod
    def probability(self, exposure: Floats, value: float) -> float: ...

    @abstractmethod
    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """Shocks by draws."""


class MixtureShocks(Shocks):
    """A portfolio of a normal mixture is a univariate one with the same W (Hu and Kercheval, eq. 11)."""

    def __init__(self, distribution: NormalMixture) -> None:
        self.mean, self._skew, self._mixing = distribution.mean, distribution.skew, distribution.mixing
        self.elliptical = not distribution.family.skewed
        self.has_variance = self.elliptical or bool(np.isfinite(self._mixing.variance))
        self._dispersion_root = np.linalg.cholesky(distribution.dispersion).T
        self.root = np.sqrt(self._mixing.mean) * self._dispersion_root
        if self.has_variance and not self.elliptical:
            self.root = np.vstack([self.root, np.sqrt(self._mixing.variance) * distribution.skew])
        self._unslanted: dict[float, Floats] = {}

    def left_tail(self, exposures: Floats, probability: float) -> tuple[Floats, Floats]:
        spreads, slants = self._spreads_and_slants(exposures)
        quantile, _, w_in_tail, normal_in_tail = self._tails(slants, probability).T
        w_mean = self._mixing.mean
        return spreads * (quantile - slants * w_mean), spreads * (
            slants * (w_in_tail - w_mean) + normal_in_tail
        )

    def left_tail_gradients(self, exposure: Floats, probability: float) -> tuple[Floats, Floats]:
        """Of `left_tail`: the shocks' means at the portfolio's quantile, and below it (Tasche, 1999)."""
        (spread,), slants = self._spreads_and_slants(exposure[np.newaxis])
        ((quantile, w_at, w_in_tail, normal_in_tail),) = self._tails(slants, probability)
        along = self._dispersion_root @ exposure @ self._dispersion_root / (spread or 1.0)
        return (
            self._skew * (w_at - self._mixing.mean) + along * (quantile - slants[0] * w_at),
            self._skew * (w_in_tail - self._mixing.mean) + along * normal_in_tail,
        )

    def per_deviation(self, probability: float) -> tuple[float, float]:
        """`left_tail` of an elliptical distribution, for a portfolio whose standard deviation is one."""
        ((quantile, _, _, tail_mean),) = self._tails(np.zeros(1), probability) / np.sqrt(self._mixing.mean)
        return quantile, tail_mean

    def probability(self, exposure: Floats, value: float) -> float:
        (spread,), (slant,) = self._spreads_and_slants(exposure[np.newaxis])
        if spread == 0.0:
            return float(value >= 0.0)
        return min(
            integrals.below(self._mixing.nodes, slant, value / spread + slant * self._mixing.mean)[0], 1.0
        )

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        # W is drawn from the nodes of the integrals, so the two describe one distribution.
        roots = rng.choice(self._mixing.nodes[0], size, p=self._mixing.nodes[1])
        normal = self._dispersion_root.T @ rng.standard_normal((len(self._dispersion_root), size))
        return roots * normal + np.outer(self._skew, roots**2 - self._mixing.mean)

    def _spreads_and_slants(self, exposures: Floats) -> tuple[Floats, Floats]:
        spreads = np.linalg.norm(exposures @ self._dispersion_root.T, axis=1)
        return spreads, exposures @ self._skew / np.where(spreads > 0.0, spreads, 1.0)

    def _tails(self, slants: Floats, probability: float) -> Floats:
        if not self.elliptical:
            return integrals.left_tails(self._mixing.nodes, slants, probability)
        if probability not in self._unslanted:
            self._unslanted[probability] = integrals.left_tails(self._mixing.nodes, np.zeros(1), probability)
        return self._unslanted[probability]


class HistoricalShocks(Shocks):
    """The window's own days, each as likely as its weight: filtered historical simulation."""

    def __init__(self, values: Floats, probabilities: Floats) -> None:
        self.mean = probabilities @ values
        self.scenarios = values - self.mean
        self.probabilities = probabilities

    @cached_property
    def root(self) -> Floats:  # type: ignore[override]
        return np.asarray(np.linalg.qr(self.scenarios * np.sqrt(self.probabilities)[:, np.newaxis], mode="r"))

    def left_tail(self, exposures: Floats, probability: float) -> tuple[Floats, Floats]:
        distribution = self._law_of(exposures)
        return distribution.quantile(probability), distribution.tail_mean(probability)

    def probability(self, exposure: Floats, value: float) -> float:
        return self._law_of(exposure[np.newaxis]).cdf(0, value)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        return self.scenarios[rng.choice(len(self.scenarios), size, p=self.probabilities)].T

    def _law_of(self, exposures: Floats) -> Historical:
        return Historical(
            ResidualSample(
                lambda rows: exposures[rows] @ self.scenarios.T, len(exposures), self.probabilities
            )
        )
