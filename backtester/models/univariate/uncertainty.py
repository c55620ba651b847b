"""Standard errors of a weighted fit."""

from typing import Literal

import numpy as np

from backtester.ground.arrays import Bools, Floats
from backtester.models.univariate.descent import CENTRE, LOWER, SCALE, SPREAD, UPPER
from backtester.models.univariate.estimates import Estimates

Kind = Literal["robust", "hessian", "opg"]


def bound_coordinates(estimates: Estimates) -> tuple[Bools, Bools]:
    """Which coordinates of the first series sit on their lower bound, and which on their upper one."""
    point, box = estimates.estimator.points(estimates.solutions)[0], estimates.estimator.box
    return point <= box[LOWER] + 1e-9, point >= box[UPPER] - 1e-9


def standard_errors(estimates: Estimates, kind: Kind) -> dict[str, float]:
    """Of the first series' parameters that were fitted by likelihood, with those on a bound held there.

    With H the weighted likelihood's Hessian and S the sum of weight**2 * score * score', the robust
    covariance is H^-1 S H^-1 (Bollerslev and Wooldridge, 1992). The other two are what that becomes if the
    model is true and H alone, or S alone, is used.
    """
    estimator, panel = estimates.estimator, estimates.panel
    series, point = panel.series(slice(0, 1)), estimator.points(estimates.solutions)[0]
    free = np.flatnonzero(~np.logical_or(*bound_coordinates(estimates)))
    room = np.minimum(point - estimator.box[LOWER], estimator.box[UPPER] - point)
    sizes = np.minimum(1e-5 * estimator.box[SPREAD], 0.5 * room)[free]
    moves = np.eye(estimator.size)[free] * sizes[:, np.newaxis]
    nearby = np.vstack([point + moves, point - moves])

    def slopes(values: Floats) -> Floats:
        return (values[: len(free)] - values[len(free) :]) / (2.0 * sizes[:, np.newaxis])

    names = list(_params(estimates, point))
    if not len(free):
        return dict.fromkeys(names, np.nan)
    hessian = slopes(estimator.evaluate(series, panel.weights, nearby)[1])[:, free]
    weights = estimator.paths(series, panel.weights, point[np.newaxis])[1][0]
    scores = slopes(_daily_logliks(estimates, series, nearby)) * weights
    outer, evenness = scores @ scores.T, weights @ weights / weights.sum()
    jacobian = slopes(np.array([list(_params(estimates, x).values()) for x in nearby])).T
    try:
        inverse = np.linalg.inv(np.linalg.cholesky(outer if kind == "opg" else 0.5 * (hessian + hessian.T)))
    except np.linalg.LinAlgError:
        return dict.fromkeys(names, np.nan)
    inverse = inverse.T @ inverse
    covariance = (
        inverse @ outer @ inverse if kind == "robust" else inverse * evenness ** (2 if kind == "opg" else 1)
    )
    variances = np.einsum("ij,jk,ik->i", jacobian, covariance, jacobian)
    return dict(zip(names, np.sqrt(np.where(variances > 0.0, variances, np.nan)).tolist(), strict=True))


def _params(estimates: Estimates, point: Floats) -> dict[str, float]:
    estimator, params = estimates.estimator, estimates.params(0, point)
    if estimator.distribution.likelihood.coordinates:
        distribution = estimator.distribution.fit(
            point[np.newaxis, estimator.of_shape], estimates.sample, estimator.specification.tail
        )
        params |= distribution.params(0)
    return params


def _daily_logliks(estimates: Estimates, series: Floats, points: Floats) -> Floats:
    """Each day's term of the likelihood, unweighted, at each point."""
    estimator, weights, figures = estimates.estimator, estimates.panel.weights, estimates.figures
    std = estimator.paths(series, weights, points)[0]
    shocks = estimator.shocks(series, figures[:, CENTRE], figures[:, SCALE], points)
    z = np.ascontiguousarray(shocks[:, -len(weights) :] / std)
    return estimator.log_densities(z, points) - np.log(std)
