"""The standard stable distribution: distribution function, quantile and tail mean.

The form is S1, with characteristic function exp(-|t|^alpha (1 - i skew sign(t) tan(pi alpha / 2))). So the
mean is zero, and alpha = 2 is a normal distribution with variance 2. Within `REACH` of the distribution's
centre the characteristic function is inverted numerically, and beyond it the tail series takes over. Both
hold a relative error under 1e-6 for alpha within `ALPHA_RANGE` and a skew of at most `SKEW_LIMIT`.
"""

import cmath
import math
from statistics import NormalDist

import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.compiled import kernel

NORMAL = 2.0
ALPHA_RANGE = (1.1, 1.999)
# At a skew of 1 one tail is lighter than a normal's, and would drown in the integral's rounding.
SKEW_LIMIT = 0.99
REACH = 24.0


def _quadrature() -> tuple[Floats, Floats]:
    """A trapezoid rule on (0, 27) that crowds towards the cusp at 0 and is even where the integrand waves."""
    step, stretch = 0.15, 0.7
    even = np.arange(-3.6, 27.0 / stretch, step)
    crowded = even - np.exp(-even)
    slope = (1.0 + np.exp(-even)) / (1.0 + np.exp(-crowded))
    return stretch * np.logaddexp(0.0, crowded), step * stretch * slope / np.pi


FREQUENCIES, FREQUENCY_WEIGHTS = _quadrature()


def draw(alpha: float, skews: Floats, size: int, rng: np.random.Generator) -> Floats:
    """Draws by skews (Chambers, Mallows and Stuck, 1976)."""
    if alpha == NORMAL:
        return math.sqrt(2.0) * rng.standard_normal((size, len(skews)))
    angle = rng.uniform(-np.pi / 2.0, np.pi / 2.0, (size, len(skews)))
    slant = skews * math.tan(np.pi * alpha / 2.0)
    turned = alpha * angle + np.arctan(slant)
    stretch = (np.cos(angle - turned) / rng.standard_exponential(angle.shape)) ** ((1.0 - alpha) / alpha)
    return (1.0 + slant**2) ** (0.5 / alpha) * np.sin(turned) / np.cos(angle) ** (1.0 / alpha) * stretch


def mean_absolute(alpha: float) -> float:
    """E|X| of the symmetric distribution."""
    return 2.0 * math.gamma(1.0 - 1.0 / alpha) / math.pi


def cdf(x: float, alpha: float, skew: float) -> float:
    if alpha == NORMAL:
        return 0.5 * math.erfc(-0.5 * x)
    return _evaluate(x, alpha, skew, *_spectrum(alpha))[1]


def lower_tail(probability: float, alpha: float, skews: Floats) -> tuple[Floats, Floats]:
    """For each skew, the quantile and the mean of what lies below it."""
    if alpha == NORMAL:
        distribution = NormalDist(0.0, math.sqrt(2.0))
        quantile = distribution.inv_cdf(probability)
        return np.full(len(skews), quantile), np.full(
            len(skews), -2.0 * distribution.pdf(quantile) / probability
        )
    # In order of skew, each search starts next to its answer.
    return _lower_tails(probability, alpha, skews, np.argsort(skews))


@kernel()
def tail_series(distance: float, alpha: float, skew: float) -> tuple[float, float, float]:
    """Far in the right tail: the density, P(X > distance) and E[X; X > distance] (Bergström, 1952)."""
    ratio = complex(1.0, -skew * math.tan(0.5 * math.pi * alpha))
    ratio *= -cmath.exp(-0.5j * math.pi * alpha) * distance**-alpha
    power = complex(1.0, 0.0)
    density = beyond = moment = 0.0
    for k in range(1, 40):
        power *= ratio / k
        size = math.gamma(alpha * k + 1.0) / math.pi
        term = size * power.imag
        density += term
        beyond += term / (alpha * k)
        moment += term / (alpha * k - 1.0)
        if size * (abs(power.real) + abs(power.imag)) <= 1e-12 * density:
            break
    return density / distance, beyond, moment * distance


@kernel()
def _spectrum(alpha: float) -> tuple[Floats, Floats]:
    """t^alpha, and the modulus of the characteristic function times the quadrature's weights."""
    powers, moduli = np.empty(len(FREQUENCIES)), np.empty(len(FREQUENCIES))
    for j in range(len(FREQUENCIES)):
        powers[j] = FREQUENCIES[j] ** alpha
        moduli[j] = FREQUENCY_WEIGHTS[j] * math.exp(-powers[j])
    return powers, moduli


@kernel()
def _evaluate(
    x: float, alpha: float, skew: float, powers: Floats, moduli: Floats
) -> tuple[float, float, float]:
    """The density, P(X <= x) and E[X; X <= x], by Gil-Pelaez inversion or the series."""
    centre = skew * math.tan(0.5 * math.pi * alpha)
    if x < centre - REACH:
        density, beyond, moment = tail_series(-x, alpha, -skew)
        return density, beyond, -moment
    if x > centre + REACH:
        density, beyond, moment = tail_series(x, alpha, skew)
        return density, 1.0 - beyond, -moment
    density = below = moment = 0.0
    for j in range(len(FREQUENCIES)):
        if powers[j] > 38.0:
            break
        t = FREQUENCIES[j]
        phase = centre * powers[j] - x * t
        cosine, sine = math.cos(phase), math.sin(phase)
        density += moduli[j] * cosine
        below -= moduli[j] * sine / t
        # The 1 takes out a pole at t = 0, whose integral is the gamma function below.
        moment -= moduli[j] * powers[j] * (cosine - 1.0 + centre * sine) / (t * t)
    return density, 0.5 + below, alpha * moment - math.gamma(1.0 - 1.0 / alpha) / math.pi


@kernel()
def _lower_tails(probability: float, alpha: float, skews: Floats, order: np.ndarray) -> tuple[Floats, Floats]:
    """Newton's method on the log of the smaller tail against asinh(x), which is nearly a straight line."""
    powers, moduli = _spectrum(alpha)
    quantiles, means = np.empty(len(skews)), np.empty(len(skews))
    side = 1.0 if probability <= 0.5 else -1.0
    target = min(probability, 1.0 - probability)
    last, x, mean = math.nan, -2.0, 0.0
    for index in order:
        skew = side * float(skews[index])
        if skew != last:
            low, high = -math.inf, math.inf
            for _ in range(100):
                density, below, moment = _evaluate(x, alpha, skew, powers, moduli)
                here = math.asinh(x)
                low, high = (here, high) if below < target else (low, here)
                step = math.log(target / below) * below / (density * math.hypot(1.0, x))
                there = here + max(-1.0, min(1.0, step))
                if abs(step) > 1e-7 and not low < there < high:
                    there = 0.5 * (low + high)
                mean = moment + x * (target - below)
                x = math.sinh(there)
                if abs(there - here) <= 1e-7:
                    break
        # The distribution's mean is zero, so a mirrored tail's first moment is the same.
        last, quantiles[index], means[index] = skew, side * x, mean / probability
    return quantiles, means
