"""A sample as the mixing distribution sees it: through each day's squared distance from the location."""

import functools
import itertools

import numpy as np
from numpy.polynomial import chebyshev

from backtester.ground.arrays import Floats
from backtester.models.joint.mixing import Mixing, log_integral
from backtester.models.joint.mixture import NEAREST, NormalMixture
from backtester.models.joint.newton import climb
from backtester.models.joint.sample import JointSample

_NODES = chebyshev.chebpts1(40)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_DIFFERENCE = 1e-3
_LEFT_TO_GAIN = 1e-11


class Days:
    """Everything that EM wants of a day is a smooth function of the log of its distance.

    So the Bessel functions, which would be nearly all of the cost, are computed at Chebyshev nodes and
    interpolated to the days. Each span of the sample has its own nodes, as its days have their own dimension.
    """

    def __init__(self, distribution: NormalMixture, sample: JointSample) -> None:
        self._law, self._constant = distribution, 0.0
        self._bases: list[Floats] = []
        self.touches_a_day = False
        """Whether the location sits on one of the days."""
        nodes = []
        for days, width in sample.spans:
            squared, skew_squared, free_of_mixing = distribution.distances(sample.values[days, :width])
            self._constant += float(sample.probabilities[days] @ free_of_mixing)
            self.touches_a_day |= squared.min() <= NEAREST
            logs = np.log(squared)
            middle, reach = (logs.max() + logs.min()) / 2.0, np.ptp(logs) / 2.0 + 1e-3
            self._bases.append(chebyshev.chebvander((logs - middle) / reach, len(_NODES) - 1))
            shares = sample.probabilities[days] @ self._bases[-1] @ _TO_COEFFICIENTS
            nodes.append(
                np.broadcast_arrays(np.exp(middle + reach * _NODES), skew_squared, width / 2, shares)
            )
        self._squared, self._skew_squared, self._half, self._probabilities = np.concatenate(nodes, axis=1)

    def best_mixing(self) -> tuple[tuple[float, ...], float, float]:
        """The best shape, the best factor on W, and an average day's log-likelihood under them."""
        shapes = self._law.family.shapes
        low = np.append(np.log([shape.low for shape in shapes]), -np.inf)
        high = np.append(np.log([shape.high for shape in shapes]), np.inf)
        start = np.append(np.log(self._law.shape), 0.0)
        best, loglik, _ = climb(self._derivatives, start, low, high, _LEFT_TO_GAIN)
        *shape, factor = np.exp(best).tolist()
        return tuple(shape), factor, loglik

    def expectations(self, mixing: Mixing, factor: float) -> tuple[Floats, Floats]:
        """The E step, under what `best_mixing` found: each day's E[1 / W] and E[W]."""
        logs = log_integral(
            mixing.index - self._half + np.array([[-1.0], [0.0], [1.0]]),
            mixing.chi + self._squared / factor,
            mixing.psi + self._skew_squared * factor,
        )
        by_span = np.split(logs[::2] - logs[1], len(self._bases), axis=1)
        on_days = [at @ _TO_COEFFICIENTS.T @ basis.T for at, basis in zip(by_span, self._bases, strict=True)]
        inverse, direct = np.exp(np.concatenate(on_days, axis=1))
        return inverse, direct

    def _derivatives(self, point: Floats) -> tuple[float, Floats, Floats]:
        """Of the log-likelihood in the logs of the shapes and of the factor, by central differences."""
        assert self._law.family.mixing is not None
        offsets, slopes, bends = _stencil(len(point))
        *shape, factor = np.exp(point + offsets).T[:, :, np.newaxis]
        index, chi, psi = self._law.family.mixing(*shape)
        given = log_integral(
            index - self._half, chi + self._squared / factor, psi + self._skew_squared * factor
        )
        values = (given - log_integral(index, chi, psi) - self._half * np.log(factor)) @ self._probabilities
        centre = values[len(values) // 2]
        return float(centre + self._constant), slopes @ (values - centre), -bends @ (values - centre)


@functools.cache
def _stencil(dimensions: int) -> tuple[Floats, Floats, Floats]:
    """The points of a 3 x 3 x ... grid, and the weights that give a gradient and a Hessian from them."""
    signs = np.array(list(itertools.product((-1, 0, 1), repeat=dimensions)))
    moved = np.count_nonzero(signs, axis=1)
    slopes = signs.T * (moved == 1) / (2.0 * _DIFFERENCE)
    on_diagonal = np.eye(dimensions, dtype=bool)[:, :, np.newaxis]
    bends = np.einsum("ki,kj->ijk", signs, signs) * np.where(on_diagonal, moved == 1, (moved == 2) / 4.0)
    return _DIFFERENCE * signs, slopes, bends / _DIFFERENCE**2
