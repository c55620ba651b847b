"""Dynamic conditional correlation (Engle, 2002): Q' = (1 - a - b) * target + a * u u' + b * Q.

`a` and `b` maximise the normal likelihoods of pairs of assets, summed (Pakel, Shephard, Sheppard and Engle,
2021). That needs no matrix inverse, and unlike the full likelihood it does not push `a` to zero as assets
are added.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from backtester.ground.arrays import Floats, Ints
from backtester.models.compiled import kernel
from backtester.models.joint.mixture import NormalMixture
from backtester.models.joint.newton import climb
from backtester.models.joint.sample import JointSample
from backtester.models.joint.shrinkage import correlation_of, shrink

FEWEST_PAIRS = 40

# The search is over the logs of `a` and of 1 - a - b.
_LOW, _HIGH = np.log([1e-5, 1e-3]), np.log([0.25, 0.75])
_STARTS = np.log([[0.015, 0.01], [0.004, 0.003], [0.04, 0.1]])
_LEFT_TO_GAIN = 1e-8


@dataclass(frozen=True, eq=False)
class Dcc:
    a: float
    b: float
    loglik: float
    """Of an average pair, above that of independent assets."""
    converged: bool
    mean: Floats
    deviation: Floats
    target: Floats
    q: Floats
    """Tomorrow's."""
    _whitening: dict[float, Floats] = field(default_factory=dict)
    """The target's inverse root at each shrinkage. It is handed on from day to day until the next fit."""

    def after(self, residuals: Floats) -> "Dcc":
        """Take in more days."""
        shocks = (residuals - self.mean) / self.deviation
        weights = self.a * self.b ** np.arange(len(shocks))[::-1]
        news = (shocks.T * weights) @ shocks - weights.sum() * self.target
        return replace(self, q=self.target + self.b ** len(shocks) * (self.q - self.target) + news)

    def bend(self, shrinkage: float) -> Floats:
        """The linear map that turns residuals with the target's correlation into ones with tomorrow's."""
        if shrinkage not in self._whitening:
            self._whitening[shrinkage] = _power(shrink(self.target, shrinkage), -0.5)
        tomorrow = _power(shrink(correlation_of(self.q), shrinkage), 0.5)
        return self.deviation[:, np.newaxis] * (tomorrow @ self._whitening[shrinkage]) / self.deviation


def fit_dcc(sample: JointSample, normal: NormalMixture, start: Dcc | None = None) -> Dcc:
    """Fit two or more assets, around the mean and the correlation of their fitted normal distribution."""
    deviation, target = np.sqrt(np.diagonal(normal.dispersion)), correlation_of(normal.dispersion)
    shocks = np.ascontiguousarray(((sample.values - normal.location) / deviation).T)
    left, right = pairs(len(target))
    firsts = np.maximum(sample.first_days[left], sample.first_days[right])
    known: dict[bytes, tuple[float, Floats, Floats]] = {}

    def derivatives(point: Floats) -> tuple[float, Floats, Floats]:
        if point.tobytes() not in known:
            a, gap = np.exp(point)
            sums = pair_likelihood(shocks, sample.probabilities, target, left, right, firsts, a, 1 - a - gap)
            value, by_a, by_b, aa, ab, bb = np.array(sums) / len(left)
            chain = np.array([[a, -a], [0.0, -gap]])
            known[point.tobytes()] = value, chain @ [by_a, by_b], chain @ [[aa, ab], [ab, bb]] @ chain.T
        return known[point.tobytes()]

    # Where `a` is about zero the likelihood is flat in `b`, so a warm start alone could stay there for good.
    starts = _STARTS if start is None else [np.log([start.a, 1 - start.a - start.b]), _STARTS[0]]
    first = max(starts, key=lambda point: derivatives(point)[0])
    best, loglik, converged = climb(derivatives, first, _LOW, _HIGH, _LEFT_TO_GAIN)
    a, gap = np.exp(best).tolist()
    total = loglik * float(sample.weights.sum())
    dcc = Dcc(a, max(1 - a - gap, 0.0), total, converged, normal.location, deviation, target, target)
    return dcc.after(sample.common().values)


def pairs(assets: int) -> tuple[Ints, Ints]:
    """Every pair of a few assets. Of many, each with as many of its neighbours as make `FEWEST_PAIRS`."""
    left, right = np.triu_indices(assets, 1)
    apart = np.minimum(right - left, assets - (right - left))
    kept = apart <= math.ceil(FEWEST_PAIRS / assets)
    return left[kept], right[kept]


@kernel()
def pair_likelihood(
    shocks: Floats, weights: Floats, target: Floats, left: Ints, right: Ints, firsts: Ints, a: float, b: float
) -> tuple[float, float, float, float, float, float]:
    """The log-likelihood, its derivatives in `a` and `b`, and the three entries of Fisher's information.

    Q = target + a * S, where S' = b * S + u u' - target. D is the derivative of S in `b`.
    """
    value = by_a = by_b = aa = ab = bb = 0.0
    for pair in range(len(left)):
        usual = target[left[pair], right[pair]]
        sxx = syy = sxy = dxx = dyy = dxy = 0.0
        for day in range(firsts[pair], len(weights)):
            x, y, weight = shocks[left[pair], day], shocks[right[pair], day], weights[day]
            over_xx, over_yy = 1.0 / (1.0 + a * sxx), 1.0 / (1.0 + a * syy)
            norm = math.sqrt(over_xx * over_yy)
            rho = (usual + a * sxy) * norm
            over_rest = 1.0 / (1.0 - rho * rho)
            distance = (x * x + y * y - 2.0 * rho * x * y) * over_rest
            value += weight * (np.log(over_rest) - distance + x * x + y * y) / 2.0
            score = weight * (rho + x * y - rho * distance) * over_rest
            information = weight * (1.0 + rho * rho) * over_rest * over_rest
            rho_a = sxy * norm - rho * (sxx * over_xx + syy * over_yy) / 2.0
            rho_b = a * (dxy * norm - rho * (dxx * over_xx + dyy * over_yy) / 2.0)
            by_a += score * rho_a
            by_b += score * rho_b
            aa += information * rho_a * rho_a
            ab += information * rho_a * rho_b
            bb += information * rho_b * rho_b
            dxx, dyy, dxy = sxx + b * dxx, syy + b * dyy, sxy + b * dxy
            sxx, syy, sxy = b * sxx + x * x - 1.0, b * syy + y * y - 1.0, b * sxy + x * y - usual
    return value, by_a, by_b, aa, ab, bb


def _power(matrix: Floats, exponent: float) -> Floats:
    """Of a symmetric matrix, on its range. Unlike a Cholesky factor, it ignores the order of the assets."""
    sizes, axes = np.linalg.eigh(matrix)
    kept = sizes > 1e-12 * sizes[-1]
    return (axes[:, kept] * sizes[kept] ** exponent) @ axes[:, kept].T
