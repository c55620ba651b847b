"""Maximum likelihood for the whole model (section 4 of Doganoglu, Hartz and Mittnik).

The shocks share nothing but alpha. So each is maximised on its own for a given alpha, and one search over
alpha ends at the joint maximum. The cost grows in proportion to the number of assets.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from backtester.ground.arrays import Floats
from backtester.ground.errors import FitError
from backtester.models.factor.ascent import Optimum, ascend
from backtester.models.factor.likelihood import TOLERANCE, Equation, ShockLikelihood, scale_path, start_up
from backtester.models.factor.regressions import MOST_UNCHANGED, FactorSample, Regression, regress_all
from backtester.models.factor.settings import FactorSettings
from backtester.models.factor.stable import ALPHA_RANGE, NORMAL, mean_absolute
from backtester.models.forecast import FitRecord

FIRST_ALPHA = 1.7
# About what one day of one shock tells of alpha: the inverse of the estimate's variance.
ALPHA_INFORMATION = 0.45


@dataclass(frozen=True, eq=False)
class FactorFit:
    """The estimates. It never changes, so strategies share it, and its identity is a key."""

    model: FactorSettings
    sample: FactorSample
    alpha: float
    equations: dict[int, Equation]
    """By the sample's column, every one after its parents."""
    notes: tuple[str, ...] = ()
    failures: tuple[str, ...] = ()

    @property
    def loglik(self) -> float:
        return float(np.nansum([equation.loglik for equation in self.equations.values()]))

    @cached_property
    def exposures(self) -> Floats:
        """Shocks by series, both in the sample's order: a return is its mean plus these times the shocks."""
        exposures = np.eye(len(self.equations))
        for column, equation in self.equations.items():
            parents = [self.sample.names.index(parent) for parent in equation.parents]
            exposures[:, column] += exposures[:, parents] @ equation.coefficients[1:]
        return exposures

    @cached_property
    def means(self) -> Floats:
        return np.array([equation.coefficients[0] for equation in self.in_order]) @ self.exposures

    @cached_property
    def in_order(self) -> list[Equation]:
        return [self.equations[column] for column in range(len(self.equations))]

    def factor_shocks(self, returns: Floats, factor: int) -> Floats:
        """From returns that have the factors in their first columns."""
        intercept, *loadings = self.equations[factor].coefficients
        return returns[:, factor] - intercept - (returns[:, :factor] * loadings).sum(axis=1)

    def factor_scales(self) -> Floats:
        """Days by factors: the scale on each day of the sample, and in one more row on the day after."""
        paths = []
        for factor, equation in enumerate(self.in_order[: self.sample.factors]):
            shocks = self.factor_shocks(self.sample.returns, factor)
            recursion = equation.level, equation.reaction, equation.memory
            paths.append(scale_path(np.abs(shocks), start_up(shocks), *recursion))
        return np.column_stack(paths)

    @cached_property
    def records(self) -> tuple[FitRecord, ...]:
        records = [FitRecord("law", {"alpha": self.alpha, "decay": self.sample.decay}, self.loglik, True)]
        next_scales = self.factor_scales()[-1]
        for column, equation in enumerate(self.in_order):
            name, params = self.sample.names[column], {"mean": self.means[column]}
            for parent, loading in zip(equation.parents, equation.coefficients[1:], strict=True):
                params[f"loading[{parent}]"] = loading
            if column < self.sample.factors:
                name = f"factor {name}"
                params |= {"level": equation.level, "reaction": equation.reaction, "memory": equation.memory}
                params["scale"] = next_scales[column]
            else:
                params["scale"] = equation.level
            if self.model.skewed:
                params["skew"] = equation.skew
            # An equation outside the likelihood adds nothing to it.
            loglik = 0.0 if math.isnan(equation.loglik) else equation.loglik
            records.append(FitRecord(name, params, loglik, equation.converged))
        return tuple(records)


def estimate(model: FactorSettings, sample: FactorSample, start: FactorFit | None = None) -> FactorFit:
    """Raises `FitError` unless alpha and the factors converge. An asset that does not has a fallback."""
    regressions, notes = regress_all(sample)
    profile = _Profile(model, sample, [r for r in regressions if r.has_likelihood], start)
    alpha = profile.best_alpha(FIRST_ALPHA if start is None else start.alpha)
    if alpha <= ALPHA_RANGE[0]:
        notes.append(f"alpha is at its least, {ALPHA_RANGE[0]}. The tails may be heavier than forecast.")
    equations, failures = {}, []
    for regression in regressions:
        column, name = regression.column, sample.names[regression.column]
        optimum = profile.optima.get(column)
        if optimum is not None and optimum.converged:
            equations[column] = profile.likelihoods[column].equation(optimum)
            continue
        if column < sample.factors:
            raise FitError(f"The fit of the factor {name} did not converge.")
        equations[column] = _by_moments(sample, regression, alpha)
        remedy = "Its scale is taken from the mean size of its residuals."
        if optimum is not None:
            equations[column] = replace(equations[column], converged=False)
            failures.append(f"The fit of {name} did not converge. {remedy}")
        elif regression.size:
            notes.append(f"{name} is unchanged on over {MOST_UNCHANGED:.0%} of the days. {remedy}")
    return FactorFit(model, sample, alpha, equations, tuple(notes), tuple(failures))


def _by_moments(sample: FactorSample, regression: Regression, alpha: float) -> Equation:
    scale = regression.size / mean_absolute(alpha)
    if alpha == NORMAL:
        scale = math.sqrt(0.5 * np.average(regression.residuals**2, weights=regression.weights))
    return Equation(_parents(sample, regression), regression.coefficients, scale)


def _parents(sample: FactorSample, regression: Regression) -> tuple[str, ...]:
    return tuple(sample.names[parent] for parent in regression.parents)


class _Profile:
    """The log-likelihood as a function of alpha alone. Each shock's search starts where its last ended."""

    def __init__(
        self,
        model: FactorSettings,
        sample: FactorSample,
        regressions: list[Regression],
        start: FactorFit | None,
    ) -> None:
        self._normal = model.distribution == "normal"
        self.likelihoods = {
            regression.column: ShockLikelihood(
                regression,
                _parents(sample, regression),
                dynamic=regression.column < sample.factors,
                skewed=model.skewed,
                joint=model.estimation == "joint",
            )
            for regression in regressions
        }
        self.optima: dict[int, Optimum] = {}
        self._alpha = math.nan
        self._last: dict[int, Equation | None] = {}
        if start is not None:
            # A series can be both a factor and an asset, so the name alone does not tell them apart.
            known = {(start.sample.names[c], e.parents): e for c, e in start.equations.items()}
            self._last = {
                r.column: known.get((sample.names[r.column], _parents(sample, r))) for r in regressions
            }

    def best_alpha(self, start: float) -> float:
        """Leaves `optima` at the alpha that it returns."""
        if self._normal:
            self(np.array([NORMAL]))
            return NORMAL
        days = sum(likelihood.regression.weights.sum() for likelihood in self.likelihoods.values())
        box = np.array(ALPHA_RANGE[:1]), np.array(ALPHA_RANGE[1:])
        tolerance = 1e-4 + 10 * TOLERANCE * len(self.likelihoods)
        optimum = ascend(self, np.array([start]), box, tolerance, np.array([[ALPHA_INFORMATION * days]]))
        if not optimum.converged:
            raise FitError("The search for the stable distribution's alpha did not converge.")
        if optimum.point[0] != self._alpha:
            self(optimum.point)
        return self._alpha

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        alpha = self._alpha = float(point[0])
        value = slope = 0.0
        for column, likelihood in self.likelihoods.items():
            optimum = self.optima.get(column)
            if optimum is None:
                starts = likelihood.starts(alpha, self._last.get(column))
                found = [likelihood.maximise(alpha, start) for start in starts]
            else:
                found = [likelihood.maximise(alpha, optimum.point, optimum.curvature)]
            optimum, by_alpha = max(found, key=lambda pair: (pair[0].converged, pair[0].value))
            self.optima[column] = optimum
            value, slope = value + optimum.value, slope + by_alpha
        return value, np.array([slope])
