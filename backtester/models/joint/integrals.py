"""The left tail of Y = slant * W + sqrt(W) * N, a portfolio's return in units of its dispersion.

Given W it is normal, so each figure is one integral over W. `nodes` is always `Mixing.nodes`.
"""

import math

import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.compiled import kernel

_SOLVED = 513
_ROOT_HALF = math.sqrt(0.5)
_NORMAL_PEAK = 1.0 / math.sqrt(2.0 * math.pi)


def left_tails(nodes: Floats, slants: Floats, probability: float) -> Floats:
    """A row for each slant: the quantile, E[W] at it, and E[W] and E[sqrt(W) * N] below it."""
    if len(slants) <= 2 * _SOLVED or np.ptp(slants) < 1e-6:
        return _solve(nodes, slants, probability)
    # A large grid of portfolios is many values of one smooth function.
    from scipy.interpolate import CubicSpline

    solved = np.linspace(slants.min(), slants.max(), _SOLVED)
    return CubicSpline(solved, _solve(nodes, solved, probability))(slants)


@kernel()
def below(nodes: Floats, slant: float, value: float) -> tuple[float, float, float, float, float]:
    """P(Y <= value), the density there, the density times E[W] there, and E[W] and E[sqrt(W) * N] on it."""
    chance = density = w_at = w_below = normal_below = 0.0
    for k in range(nodes.shape[1]):
        root, probability, share = nodes[0, k], nodes[1, k], nodes[2, k]
        z = value / root - slant * root
        cdf, pdf = 0.5 * math.erfc(-z * _ROOT_HALF), _NORMAL_PEAK * math.exp(-0.5 * z * z)
        chance += probability * cdf
        density += probability * pdf / root
        w_at += probability * pdf * root
        w_below += share * cdf
        normal_below -= probability * pdf * root
    return chance, density, w_at, w_below, normal_below


@kernel()
def _solve(nodes: Floats, slants: Floats, probability: float) -> Floats:
    """Newton's method on the log of the distribution function, kept inside a bracket."""
    tails = np.full((len(slants), 4), np.nan)
    for row, slant in enumerate(slants):
        low, high = -np.inf, np.inf
        value = slant - math.sqrt(-math.log(4.0 * probability * (1.0 - probability)) * 2.0)
        for _ in range(200):
            chance, density, w_at, w_below, normal_below = below(nodes, slant, value)
            step = np.log(probability / chance) * chance / density
            if abs(step) < 1e-12 * (1.0 + abs(value)):
                tails[row, 0] = value
                tails[row, 1] = w_at / density
                tails[row, 2] = w_below / chance
                tails[row, 3] = normal_below / chance
                break
            if chance < probability:
                low = value
            else:
                high = value
            reach = 2.0 + 2.0 * abs(value)
            value += step if abs(step) < reach else math.copysign(reach, probability - chance)
            if not low < value < high:
                value = (low + high) / 2.0
    return tails
