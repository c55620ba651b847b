"""Each volatility model with each distribution that has a likelihood, fitted and ranked by BIC."""

import itertools
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from backtester.ground.arrays import Floats
from backtester.ground.errors import FitError, InputError
from backtester.models.distributions import DISTRIBUTIONS
from backtester.models.univariate.estimator import estimator_of
from backtester.models.univariate.fitting import fit
from backtester.models.univariate.result import Fit
from backtester.models.univariate.settings import Specification
from backtester.models.volatility import VOLATILITIES

CONFIDENCE = 0.99
SHOCKS = np.linspace(-5, 5, 101)
"""Those of a news impact curve, in standard deviations of the series."""


@dataclass(frozen=True)
class Candidate:
    volatility: str
    innovations: str
    loglik: float
    aic: float
    bic: float
    persistence: float
    converged: bool
    params: dict[str, float]
    std_errors: dict[str, float]
    on_bound: tuple[str, ...]
    notes: tuple[str, ...]
    rate: float
    """The share of the fitted days that are beyond their own VaR."""
    std: float
    """The next day's, as are `var` and `es`. Those two are fractions lost, even under log returns."""
    var: float
    es: float

    @property
    def name(self) -> str:
        return f"{self.volatility} {self.innovations}"


@dataclass(frozen=True, eq=False)
class Ranking:
    candidates: list[Candidate]
    """Best first. Those that did not converge come last."""
    failures: list[str]
    residuals: Floats
    """The best model's, standardised."""
    floor: Floats
    """The best model's VaR on each fitted day, as a negative return."""
    standard_quantile: Callable[[Floats], Floats]
    news_impact: dict[str, Floats]
    """The next day's standard deviation after each of `SHOCKS`, by each volatility model's best candidate."""

    @property
    def best(self) -> Candidate:
        return self.candidates[0]


def rank_models(returns: Floats, *, log: bool) -> Ranking:
    fitted, failures = [], []
    for volatility, distribution in itertools.product(VOLATILITIES, _laws_with_likelihoods()):
        try:
            model = fit(returns, volatility=volatility, innovations=distribution)
            fitted.append((_candidate(volatility, distribution, model, log), model))
        except (FitError, InputError) as error:
            failures.append(f"{volatility} {distribution}: {error}")
    if not fitted:
        raise FitError(f"no model could be fitted ({failures[0]})")
    fitted.sort(key=lambda pair: (not pair[0].converged, pair[0].bic))
    leaders: dict[str, Fit] = {}
    for candidate, model in fitted:
        leaders.setdefault(candidate.volatility, model)
    best = fitted[0][1]
    return Ranking(
        candidates=[candidate for candidate, _ in fitted],
        failures=failures,
        residuals=best.residuals,
        floor=returns + best.volatility * (_cut(best) - best.residuals),
        standard_quantile=best.quantile,
        news_impact={
            name: np.sqrt(leaders[name].news_impact(SHOCKS * returns.std()))
            for name in VOLATILITIES
            if name in leaders
        },
    )


def _laws_with_likelihoods() -> list[str]:
    """One that is read off the residuals has the normal's likelihood, and would only repeat its row."""
    owners: dict[object, str] = {}
    for name in DISTRIBUTIONS:
        owners.setdefault(estimator_of(Specification(innovations=name)).distribution.likelihood.score, name)
    return list(owners.values())


def _cut(model: Fit) -> float:
    return float(model.quantile(np.array([1 - CONFIDENCE]))[0])


def _candidate(volatility: str, distribution: str, model: Fit, log: bool) -> Candidate:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a doubt is among the notes
        tomorrow = model.forecast()
    var, es = tomorrow.var(CONFIDENCE), tomorrow.es(CONFIDENCE)
    if not (math.isfinite(model.bic) and math.isfinite(var)):
        raise FitError("its likelihood or its forecast is not finite.")
    return Candidate(
        volatility=volatility,
        innovations=distribution,
        loglik=model.loglik,
        aic=model.aic,
        bic=model.bic,
        persistence=model.persistence,
        converged=model.converged,
        params=model.params,
        std_errors=model.std_errors,
        on_bound=model.on_bound,
        notes=model.notes,
        rate=float(np.mean(model.residuals < _cut(model))),
        std=tomorrow.std,
        var=-math.expm1(-var) if log else var,
        es=-math.expm1(-es) if log and math.isfinite(es) else es,
    )
