"""Laws and draws from them, written from the definition with scipy's own mixing laws."""

import numpy as np
from scipy import stats

from backtester.models.joint.families import FAMILIES
from backtester.models.joint.mixture import NormalMixture
from backtester.models.joint.sample import JointSample

CORRELATION = np.array([[1.0, 0.5, 0.3], [0.5, 1.0, 0.4], [0.3, 0.4, 1.0]])
SHAPES = {
    "normal": (),
    "t": (5.0,),
    "skewed_t": (9.0,),
    "nig": (1.2,),
    "hyperbolic": (0.9,),
    "variance_gamma": (2.5,),
}
MIXTURES = [name for name in SHAPES if name != "normal"]


def example(name):
    skew = np.array([-0.4, 0.1, -0.2]) * FAMILIES[name].skewed
    dispersion = CORRELATION * np.outer([1.0, 0.7, 1.4], [1.0, 0.7, 1.4])
    return NormalMixture(FAMILIES[name], SHAPES[name], np.array([0.3, 0.0, 0.1]), skew, dispersion)


def mixing_law(law):
    index, chi, psi = law.mixing.index, law.mixing.chi, law.mixing.psi
    if psi == 0:
        return stats.invgamma(-index, scale=chi / 2)
    if chi == 0:
        return stats.gamma(index, scale=2 / psi)
    return stats.geninvgauss(index, np.sqrt(chi * psi), scale=np.sqrt(chi / psi))


def draw(law, days, seed=0):
    rng = np.random.default_rng(seed)
    w = mixing_law(law).rvs((days, 1), random_state=rng) if law.shape else np.ones((days, 1))
    normal = rng.standard_normal((days, len(law.location))) @ np.linalg.cholesky(law.dispersion).T
    return law.location + w * law.skew + np.sqrt(w) * normal


def unweighted(values):
    return JointSample(values, np.ones(len(values)))


def dcc_path(days, assets, a, b, nu=None, seed=0):
    """Unit-variance days of a DCC process, and the correlation matrix of the day after."""
    rng = np.random.default_rng(seed)
    target = np.full((assets, assets), 0.4) + 0.6 * np.eye(assets)
    q, shocks = target, np.empty((days, assets))
    for day in range(days + 1):
        correlation = q / np.sqrt(np.outer(np.diag(q), np.diag(q)))
        if day < days:
            radius = 1.0 if nu is None else np.sqrt((nu - 2) / rng.chisquare(nu))
            shocks[day] = radius * np.linalg.cholesky(correlation) @ rng.standard_normal(assets)
            q = (1 - a - b) * target + a * np.outer(shocks[day], shocks[day]) + b * q
    return shocks, correlation
