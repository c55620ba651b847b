"""Fit a mean, a volatility and a distribution to one series of returns."""

import functools
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from backtester.ground.errors import InputError
from backtester.ground.settings import Number, settings
from backtester.models.univariate.decay import resolve_decay
from backtester.models.univariate.estimates import Estimates
from backtester.models.univariate.estimator import TOLERANCE, Estimator, estimator_of
from backtester.models.univariate.inputs import read_returns
from backtester.models.univariate.panel import Panel
from backtester.models.univariate.regressors import read_regressors
from backtester.models.univariate.result import Fit
from backtester.models.univariate.settings import MeanName, Specification

# A wide search is polished until rounding stops it, as published benchmarks need.
POLISHED = 1e-11


@settings()
class _Options:
    decay: Annotated[Number, Field(gt=0, le=1)] | Literal["auto"]
    search: Literal["local", "wide"] | None


# Validation takes about as long as a refit does.
@functools.lru_cache(maxsize=256, typed=True)
def _checked(
    volatility: Any, innovations: Any, mean: Any, tail: Any, decay: Any, search: Any
) -> tuple[Estimator, _Options]:
    specification = Specification(volatility=volatility, innovations=innovations, mean=mean, tail=tail)
    options = _Options(decay=decay, search=search)
    return estimator_of(specification), options


def fit(
    returns: Any,
    *,
    volatility: str = "garch",
    innovations: str = "skewed_t",
    mean: MeanName = "sample",
    tail: float = 0.05,
    decay: float | Literal["auto"] = 1.0,
    start: Fit | None = None,
    search: Literal["local", "wide"] | None = None,
    regressors: Any = None,
) -> Fit:
    """Fit one series of returns, oldest first and in any units, by weighted maximum likelihood.

    The model is `return = mean + volatility * innovation`, with independent innovations of variance 1. Under
    "garch" (Bollerslev, 1986), tomorrow's variance is `omega + alpha * shock**2 + beta * variance`.

    Parameters
    ----------
    returns : array or Series
        One return a bar, oldest first. Estimates and forecasts come back in the same units.
    volatility : str, default "garch"
        How the variance follows past returns: "constant", "ewma", "garch", "gjr", "egarch", "aparch" or
        "ngarch".
    innovations : str, default "skewed_t"
        The distribution of the standardised returns: "normal", "t", "t_two_step", "t_moments", "skewed_t",
        "cornish_fisher", "cornish_fisher_skew", "historical", "hill" or "gpd".
    mean : {"sample", "zero", "estimated", "ar1"}, default "sample"
        The plain mean, zero, a constant fitted with the rest, or an autoregression.
    tail : float, default 0.05
        The share of the worst days that "hill" and "gpd" are fitted to.
    decay : float or "auto", default 1.0
        A day's likelihood weight is `decay ** age`. "auto" chooses it from past days.
    start : Fit, optional
        An earlier fit of the same model, as a warm start.
    search : {"local", "wide"}, optional
        "wide" sets out from several points. "local" goes to the nearest local optimum, which is quicker. The
        default is "local" if there is a `start`, and otherwise "wide".
    regressors : Series, DataFrame or dict, optional
        For "garch" and "gjr": values from zero up, one for each return and known at its close. Each adds
        `delta_<name> * value` to the next day's variance, so do not lag them yourself.

    Returns
    -------
    Fit
        The estimates, their standard errors and the forecasts.

    Examples
    --------
    >>> from backtester import read_prices
    >>> from backtester.models import fit
    >>> returns = read_prices("sample:us_indices")["SP500"].pct_change().dropna()
    >>> fitted = fit(returns.iloc[-1000:], volatility="garch", innovations="t")
    >>> list(fitted.params)
    ['mu', 'omega', 'alpha', 'beta', 'nu']
    """
    arguments = volatility, innovations, mean, tail, decay, search
    try:
        estimator, options = _checked(*arguments)
    except TypeError:  # a value that cannot be hashed, which validation will name
        estimator, options = _checked.__wrapped__(*arguments)
    specification = estimator.specification
    values, index = read_returns(returns, specification.fewest_returns)
    if regressors is not None:
        names, table = read_regressors(regressors, index, len(values), len(returns) - len(values))
        estimator = estimator_of(replace(specification, regressors=names)).given(table)
    panel = Panel(values[np.newaxis], resolve_decay(options.decay, values, specification))
    wide = search == "wide" if search else start is None
    if start is None:
        found, starts = estimator.unsolved(1), estimator.starts if wide else estimator.starts[:1]
    else:
        found, starts = (
            estimator.starting_at(_solution_of(start, estimator)),
            estimator.starts if wide else estimator.starts[:0],
        )
    estimator.search(panel.returns, panel.weights, found, starts, POLISHED if wide else TOLERANCE)
    return Fit(Estimates(estimator, panel, found, ("the series",)), index)


def _solution_of(start: Any, estimator: Estimator) -> Any:
    if not isinstance(start, Fit):
        raise InputError(f"start must be the result of an earlier `fit`, not a {type(start).__name__}.")
    estimates = start._estimates  # noqa: SLF001 - `fit` is the maker of a `Fit`, whose estimates are no promise
    earlier = estimates.estimator
    if earlier is not estimator and (earlier.coordinates != estimator.coordinates):
        was = earlier.specification
        raise InputError(
            f"start is a fit of another model. Pass volatility='{was.volatility}', "
            f"innovations='{was.innovations}' and mean='{was.mean}' again, with the same regressors, "
            "or leave start out."
        )
    return estimates.solutions
