"""Set aside the assets that are copies or combinations of others, which would make any density infinite."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from backtester.ground.arrays import Floats, Ints

LEAST_OWN_VARIANCE = 1e-7
"""An asset is a combination of others if they leave less than this share of its variance."""


class Basis(NamedTuple):
    """Every asset's filtered return is `offset + loadings @ x`, where x holds those of the `independent`."""

    independent: Ints
    loadings: Floats
    offset: Floats


def find_basis(values: Floats, *, copies_only: bool) -> Basis:
    """Of days by assets. With about as few days as assets, only a copy of a single asset is no accident."""
    mean = values.mean(axis=0)
    covariance = (values - mean).T @ (values - mean)
    assets, least = len(mean), LEAST_OWN_VARIANCE * np.diagonal(covariance)
    with suppress(np.linalg.LinAlgError):
        if (np.diagonal(np.linalg.cholesky(covariance)) ** 2 > least).all():
            return Basis(np.arange(assets), np.eye(assets), np.zeros(assets))
    independent: list[int] = []
    loadings = np.zeros((assets, assets))
    for asset in range(assets):
        others = independent
        if copies_only and others:
            others = [others[np.argmax(covariance[asset, others] ** 2 / covariance[others, others])]]
        slopes = np.linalg.solve(covariance[np.ix_(others, others)], covariance[others, asset])
        if covariance[asset, asset] - covariance[asset, others] @ slopes > least[asset]:
            independent.append(asset)
            loadings[asset, asset] = 1.0
        else:
            loadings[asset, others] = slopes
    return Basis(np.array(independent, dtype=int), loadings[:, independent], mean - loadings @ mean)
