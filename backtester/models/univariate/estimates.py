"""What one refit found."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from backtester.ground.arrays import Bools, Floats
from backtester.ground.errors import FitError
from backtester.models.distributions.base import Distribution
from backtester.models.distributions.sample import ResidualSample
from backtester.models.forecast import FitRecord
from backtester.models.univariate.descent import (
    CENTRE,
    CONVERGED,
    FIGURES,
    LOPSIDED,
    POINT,
    SCALE,
    STALE_DAYS,
    TOTAL_WEIGHT,
    VALUE,
    ZERO_DAYS,
)
from backtester.models.univariate.estimator import Estimator
from backtester.models.univariate.likelihood import STALE_RUN
from backtester.models.univariate.panel import Panel, weights_of
from backtester.models.univariate.settings import FEWEST_TO_SEARCH

OFTEN = 0.2
ZERO_INFLATED = (
    "are zero so often that a t distribution mistakes that for its centre, and can understate the risk. "
    "Use other innovations, such as 'historical'"
)
# A log-likelihood has to be higher by this much to count as another optimum.
HIGHER = 0.05


class Residuals:
    """The fitted window's shocks and deviations, made when they are asked for."""

    def __init__(self, estimator: Estimator, panel: Panel, solutions: Floats) -> None:
        self._estimator, self._panel, self._solutions = estimator, panel, solutions

    def parts(self, rows: slice) -> tuple[Floats, Floats]:
        estimator, panel, solutions = self._estimator, self._panel, self._solutions[rows]
        series, points, weights = panel.series(rows), estimator.points(solutions), panel.weights
        std = estimator.paths(series, weights, points)[0]
        if len(weights) < panel.days:
            early = estimator.paths(series, weights_of(panel.decay, panel.days), points)[0]
            std = np.hstack([early[:, : -len(weights)], std])
        figures = solutions[:, FIGURES]
        return estimator.shocks(series, figures[:, CENTRE], figures[:, SCALE], points), std

    def __call__(self, rows: slice) -> Floats:
        shocks, std = self.parts(rows)
        return np.divide(shocks, std, out=np.zeros_like(shocks), where=std > 0.0)


class Estimates:
    """The parameters of each series of a panel. Nothing in it changes, though much is worked out late."""

    def __init__(
        self, estimator: Estimator, panel: Panel, solutions: Floats, names: Sequence[str] = (), turn: int = 0
    ) -> None:
        self.estimator, self.panel, self.solutions, self.names = estimator, panel, solutions, names
        self.turn = turn
        """How many refits went before."""
        self.figures = solutions[:, FIGURES]
        self.residuals = Residuals(estimator, panel, solutions)
        self._records: dict[int, tuple[FitRecord]] = {}
        self._higher: dict[int, Floats | None] = {}
        self._recursions: dict[int, Floats] = {}
        self._quantiles: dict[float, Floats] = {}
        self._tail_means: dict[float, Floats] = {}
        self._tails: dict[tuple[int, tuple[float, ...]], list[float]] = {}
        one = self.figures[0].tolist() if len(solutions) == 1 else None
        self._least: list[float] = one or self.figures.min(axis=0).tolist()
        self._most: list[float] = one or self.figures.max(axis=0).tolist()
        self._ordinary = bool(self._least[CONVERGED])
        self.points = (
            solutions[:, POINT, : estimator.size].copy() if self._ordinary else estimator.points(solutions)
        )
        if not self._ordinary:
            lost = (self.figures[:, VALUE] == math.inf) & (self.figures[:, SCALE] != 0.0)
            if lost.any():
                raise FitError(f"The likelihood of {self.name(lost)} is not finite at any start.")

    @property
    def sample(self) -> ResidualSample:
        return ResidualSample(self.residuals, len(self.panel), weights_of(self.panel.decay, self.panel.days))

    @functools.cached_property
    def distribution(self) -> Distribution:
        estimator = self.estimator
        return estimator.distribution.fit(
            self.points[:, estimator.of_shape], self.sample, estimator.specification.tail
        )

    @functools.cached_property
    def zero_inflated(self) -> Bools | None:
        """The series whose fitted shape is ruined by their days without a move, or None if there are none."""
        figures, days = self.figures, len(self.panel.weights)
        rarely = self._most[ZERO_DAYS] <= OFTEN * (days - self._most[STALE_DAYS])
        if rarely or not self.estimator.distribution.likelihood.coordinates:
            return None
        often = figures[:, ZERO_DAYS] > OFTEN * (days - figures[:, STALE_DAYS])
        return often if np.count_nonzero(often) else None

    @functools.cached_property
    def notes(self) -> tuple[str, ...]:
        figures, most = self.figures, self._most
        if self._least[SCALE] and not (most[STALE_DAYS] or most[LOPSIDED]) and self.zero_inflated is None:
            return self.distribution.notes
        cases: dict[str, Any] = {
            "are constant, so no risk is forecast": figures[:, SCALE] == 0.0,
            f"are zero for {STALE_RUN} or more days in a row, which were taken for stale prices and given no "
            "weight": figures[:, STALE_DAYS] > 0.0,
            ZERO_INFLATED: [] if self.zero_inflated is None else self.zero_inflated,
            "owe a third of their variance to one day, which distorts the fit. Check that day's price": (
                figures[:, LOPSIDED] * figures[:, TOTAL_WEIGHT] > 2 * FEWEST_TO_SEARCH
            ),
        }
        notes = [
            f"The returns of {self.name(rows)} {text}."
            for text, rows in cases.items()
            if np.count_nonzero(rows)
        ]
        return (*notes, *self.distribution.notes)

    @functools.cached_property
    def failures(self) -> tuple[str, ...]:
        if (
            self._ordinary
            or not (rough := (self.figures[:, CONVERGED] == 0.0) & (self.figures[:, SCALE] > 0.0)).any()
        ):
            return self.distribution.failures
        return (
            f"The fit of {self.name(rough)} did not converge, so its best point was used.",
            *self.distribution.failures,
        )

    def better_optimum(self, index: int) -> Floats | None:
        """One series' solution from all the starts, if that is better than the one that it has."""
        if index not in self._higher:
            rows = slice(index, index + 1)
            found, estimator = self.estimator.starting_at(self.solutions[rows]), self.estimator
            estimator.search(self.panel.series(rows), self.panel.weights, found, estimator.starts)
            higher = found[0, FIGURES, VALUE] < self.figures[index, VALUE] - HIGHER
            self._higher[index] = found if higher else None
        return self._higher[index]

    def quantile(self, probability: float) -> Floats:
        if probability not in self._quantiles:
            self._quantiles[probability] = self.distribution.quantile(probability)
        return self._quantiles[probability]

    def tail_mean(self, probability: float) -> Floats:
        if probability not in self._tail_means:
            self._tail_means[probability] = self.distribution.tail_mean(probability)
        return self._tail_means[probability]

    def tails(self, index: int, levels: tuple[float, ...]) -> list[float]:
        """One series' standardised quantile and tail mean at each confidence in turn."""
        if (found := self._tails.get((index, levels))) is None:
            one = self.distribution.only(index)
            figures = (self.quantile, self.tail_mean) if one is None else (one.quantile, one.tail_mean)
            values = [figure(1.0 - level) for level in levels for figure in figures]
            found = [float(value[index] if one is None else value) for value in values]
            self._tails[index, levels] = found
        return found

    def params(self, index: int, point: Floats) -> dict[str, float]:
        """The mean's and the volatility's parameters at a point of the search, in the series' units."""
        estimator = self.estimator
        centre, scale = self.figures.item(index, CENTRE), self.figures.item(index, SCALE)
        params = {} if estimator.specification.mean == "zero" else {"mu": centre}
        if estimator.mean_terms:
            params["mu"] += scale * point[0]
        if estimator.mean_terms > 1:
            params = {"mu": params["mu"] - point[1] * centre, "phi": point[1]}
        if not scale:
            return params
        x, names = point[estimator.of_volatility], estimator.specification.regressors
        params |= estimator.volatility.params(x, scale)
        if names:
            deltas = x[-len(names) :] * scale**2 / estimator.regressor_means
            params |= {f"delta_{name}": delta for name, delta in zip(names, deltas, strict=True)}
        return params

    def recursion(self, index: int) -> Floats:
        """One series' point of the volatility, for the days after tomorrow.

        Regressors are not known then. What they add is replaced by its regression on the day's squared shock
        and variance, since at its mean a storm would seem to pass within days.
        """
        estimator, rows = self.estimator, slice(index, index + 1)
        x = np.ascontiguousarray(self.points[index, estimator.of_volatility])
        if estimator.regressors is None:
            return x
        if index not in self._recursions:
            from scipy.optimize import nnls

            shocks, std = (
                part[0] / (self.figures[index, SCALE] or 1.0) for part in self.residuals.parts(rows)
            )
            added = x[-len(estimator.regressors) :] @ estimator.regressors
            # Its errors grow with the variance. Equal weights would leave the fit to a few days.
            weights = np.sqrt(weights_of(self.panel.decay, len(std))) / np.maximum(std**2, 1e-8)
            terms = np.array([np.ones(len(std)), shocks**2, std**2]) * weights
            slopes = nnls(terms.T, added * weights)[0]
            self._recursions[index] = estimator.volatility.plain(x, *slopes)  # type: ignore[attr-defined]
        return self._recursions[index]

    def loglik(self, index: int) -> float:
        value, scale, total = (self.figures.item(index, figure) for figure in (VALUE, SCALE, TOTAL_WEIGHT))
        return -value - total * math.log(scale) if scale else math.nan

    def records(self, index: int) -> tuple[FitRecord]:
        if index not in self._records:
            point = self.points[index]
            params = self.params(index, point) | self.distribution.params(index) | {"decay": self.panel.decay}
            figures = self.figures[index]
            self._records[index] = (
                FitRecord(
                    self.names[index] if self.names else "portfolio",
                    {name: float(value) for name, value in params.items()},
                    self.loglik(index),
                    bool(figures[CONVERGED] or not figures[SCALE]),
                ),
            )
        return self._records[index]

    def name(self, rows: Bools) -> str:
        if not self.names:
            return "a portfolio"
        names = [self.names[row] for row in np.flatnonzero(rows).tolist()]
        return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
