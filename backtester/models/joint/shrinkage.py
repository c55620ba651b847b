"""Pull correlations towards their average (the target of Ledoit and Wolf, 2004), keeping every variance.

Shrinking towards zero instead would understate the risk of every diversified long portfolio.
"""

import numpy as np

from backtester.ground.arrays import Floats

_MARGIN = 1e-6


def correlation_of(covariance: Floats) -> Floats:
    deviations = np.sqrt(np.diagonal(covariance))
    return covariance / np.outer(deviations, deviations)


def shrink(covariance: Floats, intensity: float) -> Floats:
    assets = len(covariance)
    if intensity == 0.0 or assets == 1:
        return covariance
    average = (correlation_of(covariance).sum() - assets) / (assets * (assets - 1))
    average = np.clip(average, _MARGIN - 1.0 / (assets - 1), 1.0 - _MARGIN)  # so that it can be inverted
    deviations = np.sqrt(np.diagonal(covariance))
    target = average * np.outer(deviations, deviations)
    np.fill_diagonal(target, np.diagonal(covariance))
    return intensity * target + (1.0 - intensity) * covariance


def best_intensity(standardised: Floats, probabilities: Floats) -> float:
    """The share of the correlations' spread about their average that is sampling error.

    The sampling variance of a correlation r is that of x * y - r * (x ** 2 + y ** 2) / 2, by the delta
    method, times the sum of the squared probabilities. Columns must have mean 0 and variance 1.
    """
    assets = standardised.shape[1]
    if assets < 3:
        return 0.0
    weighted, squares = standardised * probabilities[:, np.newaxis], standardised**2
    correlation = weighted.T @ standardised
    both_squared = (weighted * standardised).T @ squares
    one_cubed = (weighted * squares).T @ standardised
    fourth = np.diagonal(both_squared)
    variance = (
        both_squared
        - correlation * (one_cubed + one_cubed.T)
        + correlation**2 * (np.add.outer(fourth, fourth) + 2.0 * both_squared) / 4.0
    )
    pairs = np.triu_indices(assets, 1)
    noise, spread = variance[pairs].mean() * (probabilities @ probabilities), correlation[pairs].var()
    return 1.0 if noise >= spread else max(float(noise / spread), 0.0)
