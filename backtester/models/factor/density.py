"""The standard stable log-density and its slopes, fast enough for a likelihood.

For given parameters the density is computed at 512 fixed points, which is one matrix product, and its log
is then read from polynomials through them. Nothing is stored between runs or interpolated across parameters.
"""

import math
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from backtester.ground.arrays import Floats
from backtester.models.compiled import kernel
from backtester.models.factor.stable import FREQUENCIES, FREQUENCY_WEIGHTS, NORMAL, REACH, tail_series

PANELS = 64
POINTS = 8
# Panels are even in x / (SPREAD + |x|), so they are narrow where the log-density bends.
SPREAD = 8.0
PANELS_PER_UNIT = 0.5 * PANELS * (SPREAD + REACH) / REACH
LOG_NORMAL_PEAK = -0.5 * math.log(4.0 * math.pi)


def log_density(x: Floats, alpha: float, skew: float) -> Floats:
    return log_density_and_slopes(x, alpha, skew, tabulate(alpha, skew))[0]


def tabulate(alpha: float, skew: float) -> Floats:
    """Polynomials for the log-density and its slopes in alpha and skew: panels by 3 by powers."""
    if alpha == NORMAL:
        return np.zeros((0, 3, POINTS))
    cosines, sines, to_polynomial = _design()
    tangent = math.tan(0.5 * math.pi * alpha)
    powers = FREQUENCIES**alpha
    centre = tangent * skew
    # The points are measured from the centre, where the distribution's mass is, and not from its mean.
    spectrum = FREQUENCY_WEIGHTS * np.exp(1j * centre * (powers - FREQUENCIES) - np.minimum(powers, 100.0))
    tangent_slope = 0.5 * math.pi * (1.0 + tangent**2)
    by_alpha = np.log(FREQUENCIES) * (1j * centre - 1.0) + 1j * tangent_slope * skew
    spectra = np.array([spectrum, spectrum * powers * by_alpha, spectrum * powers * 1j * tangent])
    even, odd = spectra.real.copy() @ cosines, spectra.imag.copy() @ sines
    values = np.hstack([(even - odd)[:, ::-1], even + odd])
    values[1:] /= values[0]
    values[0] = np.log(values[0])
    table = (values.reshape(-1, POINTS) @ to_polynomial).reshape(3, PANELS, POINTS)
    return table.transpose(1, 0, 2).copy()


@cache
def _design() -> tuple[Floats, Floats, Floats]:
    """The Fourier kernels at the points right of the centre, and the map from values to coefficients."""
    points = chebyshev.chebpts1(POINTS)
    squeezed = (np.arange(PANELS // 2)[:, np.newaxis] + 0.5 + 0.5 * points).ravel() / PANELS_PER_UNIT
    phases = np.outer(FREQUENCIES, SPREAD * squeezed / (1.0 - squeezed))
    to_polynomial = np.linalg.inv(polynomial.polyvander(points, POINTS - 1)).T.astype(float, order="C")
    return np.cos(phases), np.sin(phases), to_polynomial


@kernel(fastmath={"contract"})
def log_density_and_slopes(x: Floats, alpha: float, skew: float, table: Floats) -> Floats:
    """Four rows: the log-density, and its slopes in x, alpha and skew."""
    out = np.zeros((4, len(x)))
    centre = skew * math.tan(0.5 * math.pi * alpha)
    for i in range(len(x)):
        offset = x[i] - centre
        if alpha == NORMAL:
            out[0, i], out[1, i] = LOG_NORMAL_PEAK - 0.25 * x[i] * x[i], -0.5 * x[i]
        elif abs(offset) < REACH:
            squeeze = 1.0 / (SPREAD + abs(offset))
            position = offset * squeeze * PANELS_PER_UNIT + 0.5 * PANELS
            panel = min(int(position), PANELS - 1)
            within = 2.0 * (position - panel) - 1.0
            value = by_x = by_alpha = by_skew = 0.0
            for power in range(POINTS - 1, -1, -1):
                by_x = by_x * within + value
                value = value * within + table[panel, 0, power]
                by_alpha = by_alpha * within + table[panel, 1, power]
                by_skew = by_skew * within + table[panel, 2, power]
            by_x *= 2.0 * PANELS_PER_UNIT * SPREAD * squeeze * squeeze
            out[0, i], out[1, i], out[2, i], out[3, i] = value, by_x, by_alpha, by_skew
        else:
            # So few points lie this far out that differences serve for the slopes.
            step = 1e-8
            value = _far(x[i], alpha, skew)
            out[0, i] = value
            out[1, i] = (_far(x[i] * (1.0 + step), alpha, skew) - value) / (step * x[i])
            out[2, i] = (_far(x[i], alpha + step, skew) - value) / step
            out[3, i] = (_far(x[i], alpha, skew + step) - value) / step
    return out


@kernel()
def _far(x: float, alpha: float, skew: float) -> float:
    return math.log(tail_series(abs(x), alpha, skew if x > 0.0 else -skew)[0])
