"""A specification made ready for the compiled searches."""

import functools
import importlib
import math
from typing import Any

import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.compiled import address_of
from backtester.models.distributions import DISTRIBUTIONS
from backtester.models.distributions.base import SCORE, Distribution
from backtester.models.distributions.normal import NORMAL
from backtester.models.univariate import descent, likelihood
from backtester.models.univariate.coordinate import Coordinate
from backtester.models.univariate.settings import Specification
from backtester.models.volatility import VOLATILITIES, WITH_REGRESSORS
from backtester.models.volatility.base import BACKWARD, FORWARD, STEP, Volatility

# A search ends when it expects to gain less log-likelihood than this, which leaves an error of about a
# thousandth of a standard error.
TOLERANCE = 1e-6

_INTERCEPT, _PHI = Coordinate(-3.0, 3.0, 0.08, "mu"), Coordinate(-0.999, 0.999, 0.1, "phi")
_MEANS = {"sample": (), "zero": (), "estimated": (_INTERCEPT,), "ar1": (_INTERCEPT, _PHI)}


def _find(home: str) -> Any:
    module, name = home.split(":")
    return getattr(importlib.import_module(module), name)


class Estimator:
    """Making one compiles or loads its kernels, and no others. `estimator_of` keeps them."""

    regressors: Floats | None = None
    """Regressors by days, each over its mean. Only an estimator from `given` has them."""
    regressor_means: Floats = np.empty(0)

    def __init__(self, specification: Specification) -> None:
        self.specification = specification
        name, regressors = specification.volatility, specification.regressors
        self.volatility: Volatility = (
            _find(WITH_REGRESSORS[name])(regressors) if regressors else _find(VOLATILITIES[name])()
        )
        self.distribution: type[Distribution] = _find(DISTRIBUTIONS[specification.innovations])
        mean, shape = _MEANS[specification.mean], self.distribution.likelihood
        self.coordinates = (*mean, *self.volatility.coordinates, *shape.coordinates)
        self.size, self.mean_terms = len(self.coordinates), len(mean)
        self.of_volatility = slice(len(mean), self.size - len(shape.coordinates))
        self.searches = self.size > self.volatility.static
        """Whether a fit takes more than one pass over the series."""
        self.of_shape = slice(self.of_volatility.stop, self.size)
        self.box = np.array([[entry[row] for entry in self.coordinates] for row in range(3)], dtype=float)
        self.starts = np.array(
            [[*(0.0 for _ in mean), *start, *shape.start] for start in self.volatility.starts], dtype=float
        )
        self.step = address_of(self.volatility.step, STEP)
        self.plan = np.array(
            [
                address_of(self.volatility.forward, FORWARD),
                address_of(self.volatility.backward, BACKWARD),
                address_of(shape.score, SCORE),
                address_of(likelihood.objective, likelihood.OBJECTIVE_TYPES),
                address_of(descent.begin, descent.BEGIN_TYPES),
                address_of(descent.improve, descent.IMPROVE_TYPES),
                len(mean),
                len(self.volatility.coordinates),
                specification.mean != "zero",
                # A plain variance counts every day, as a covariance matrix does.
                not (self.volatility.static and shape is NORMAL),
            ],
            dtype=np.int64,
        )
        self._blank = np.zeros((1, descent.CURVATURE + self.size, max(self.size, descent.FIGURE_COUNT)))
        self._blank[0, descent.FIGURES, descent.VALUE] = math.inf
        self._blank[0, descent.POINT] = math.nan

    def __reduce__(self) -> tuple[Any, ...]:
        # The addresses mean nothing in another process.
        if self.regressors is None:
            return estimator_of, (self.specification,)
        return _with_regressors, (self.specification, self.regressors, self.regressor_means)

    def given(self, regressors: Floats | None) -> "Estimator":
        """The estimator of series that have these days, given as days by the specification's regressors."""
        if regressors is None:
            return self
        means = regressors.mean(axis=0)
        means[means == 0.0] = 1.0
        return _with_regressors(self.specification, (regressors / means).T, means)

    def added(self, solutions: Floats, regressors: Floats) -> Floats:
        """What one day's regressors add to the next variance of each series."""
        last = self.of_volatility.stop
        deltas = self.points(solutions)[:, last - len(regressors) : last]
        return solutions[:, descent.FIGURES, descent.SCALE] ** 2 * (
            deltas @ (regressors / self.regressor_means)
        )

    def unsolved(self, rows: int) -> Floats:
        return self._blank.repeat(rows, axis=0)

    def starting_at(self, solutions: Floats) -> Floats:
        """Unsolved rows that set out from these solutions' points, with their curvature."""
        found = solutions.copy()
        found[:, descent.FIGURES] = self._blank[0, descent.FIGURES]
        return found

    def points(self, solutions: Floats) -> Floats:
        """The solutions' points. A series that never had one gets the usual start."""
        points = solutions[:, descent.POINT, : self.size]
        return np.where(np.isnan(points), self.starts[0], points)

    def search(
        self,
        series: Floats,
        weights: Floats,
        found: Floats,
        starts: Floats,
        tolerance: float = TOLERANCE,
        turn: int = -1,
        every: int = 1,
    ) -> None:
        """Solve `found` in place: each row from its own point, if it has one, and from each of `starts`.

        Given a `turn`, a settled fit gets only one of the starts, in rotation and once in `every` turns.
        """
        probe = -1 if turn < 0 else len(starts) if turn % every else turn // every % max(1, len(starts))
        scratch = descent.scratch_space(len(weights), self.size, found, self.regressors)
        descent.search_each(self.plan, self.box, tolerance, series, weights, starts, probe, found, *scratch)

    def evaluate(self, series: Floats, weights: Floats, points: Floats) -> tuple[Floats, Floats]:
        """Minus the standardised series' log-likelihood at each point, and its gradients."""
        return self._evaluate(series, weights, points, np.empty((0, 0, 0)))

    def paths(self, series: Floats, weights: Floats, points: Floats) -> tuple[Floats, Floats]:
        """Each day's deviation at each point, and the weight that the likelihood gives the day."""
        paths = np.empty((len(points), 2, len(weights)))
        self._evaluate(series, weights, points, paths)
        return paths[:, 0], paths[:, 1]

    def _evaluate(
        self, series: Floats, weights: Floats, points: Floats, paths: Floats
    ) -> tuple[Floats, Floats]:
        # A kernel that is called by address checks no types, so the layout is made sure of here.
        series, weights, points = (np.require(part, float, ["C", "W"]) for part in (series, weights, points))
        values, gradients = np.empty(len(points)), np.zeros_like(points)
        scratch = likelihood.workspace(len(weights), self.regressors), self.unsolved(1)[0]
        likelihood.evaluate(self.plan, series, weights, points, values, gradients, paths, *scratch)
        return values, gradients

    def score_last(self, standardised: Floats, count: int, solution: Floats) -> float:
        point, work = solution[0, descent.POINT, : self.size], likelihood.workspace(len(standardised))
        return likelihood.score_last(self.plan, standardised, count, point, work)

    def log_densities(self, z: Floats, points: Floats) -> Floats:
        return likelihood.log_densities(self.plan, z, points)

    def shocks(self, series: Floats, centre: Floats, scale: Floats, points: Floats) -> Floats:
        """Each series less each day's mean. The return before the first is taken to be the centre."""
        shocks = centred = series - centre[:, np.newaxis]
        if self.mean_terms:
            shocks = centred - (scale * points[:, 0])[:, np.newaxis]
        if self.mean_terms > 1:
            shocks[:, 1:] -= points[:, 1:2] * centred[:, :-1]
        return shocks


def _with_regressors(specification: Specification, regressors: Floats, means: Floats) -> Estimator:
    estimator = object.__new__(Estimator)
    vars(estimator).update(vars(estimator_of(specification)), regressors=regressors, regressor_means=means)
    return estimator


@functools.cache
def estimator_of(specification: Specification) -> Estimator:
    return Estimator(specification)
