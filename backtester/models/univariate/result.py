"""What `fit` returns."""

import functools
import math
import numbers
import warnings
from typing import Any, Literal, get_args

import numpy as np

from backtester.ground.arrays import Floats
from backtester.ground.errors import InputError, suggest
from backtester.models.univariate import simulation, uncertainty
from backtester.models.univariate.descent import SCALE
from backtester.models.univariate.estimates import Estimates
from backtester.models.univariate.filters import Filters
from backtester.models.univariate.panel import weights_of

MOST_SIMULATED, MOST_DAYS_AHEAD = 100_000_000, 100_000


class OneStepForecast:
    """The next return's distribution, in the units of the returns that were fitted.

    Attributes
    ----------
    mean, std : float
        The next return's mean and standard deviation.

    Examples
    --------
    >>> from backtester.models import fit
    >>> forecast = fit([0.01, -0.01] * 50, volatility="constant", innovations="normal").forecast()
    >>> round(forecast.var(0.99), 3)
    0.023
    """

    def __init__(self, filters: Filters) -> None:
        self._estimates = filters.estimates
        self.mean, self.std = float(filters.mean[0]), float(filters.std[0])

    def var(self, confidence: float) -> float:
        """The loss, as a positive number, that is exceeded with the chance 1 - confidence.

        Parameters
        ----------
        confidence : float
            From 0.5 to below 1, such as 0.99.
        """
        return -self.mean - self.std * float(self._estimates.quantile(_tail_of(confidence))[0])

    def es(self, confidence: float) -> float:
        """The mean loss beyond `var`. It is infinite if the tail is too heavy to have a mean.

        Parameters
        ----------
        confidence : float
            That of the VaR, such as 0.975.
        """
        return -self.mean - self.std * float(self._estimates.tail_mean(_tail_of(confidence))[0])

    def cdf(self, value: float) -> float:
        """The chance of a return of at most `value`.

        Parameters
        ----------
        value : float
            A return, in the units of those that were fitted.
        """
        return self._estimates.distribution.cdf(0, (value - self.mean) / self.std)

    def __repr__(self) -> str:
        return f"OneStepForecast(mean={self.mean:.4g}, std={self.std:.4g})"


class Fit:
    """A fitted univariate model. Parameters and forecasts are in the units of its returns.

    Examples
    --------
    >>> from backtester import read_prices
    >>> from backtester.models import fit
    >>> returns = read_prices("sample:us_indices")["SP500"].pct_change().dropna()
    >>> fitted = fit(returns.iloc[-1000:], innovations="t")
    >>> fitted.converged, fitted.variance_forecast(10).shape
    (True, (10,))
    """

    def __init__(self, estimates: Estimates, index: Any = None) -> None:
        self._estimates, self._index = estimates, index

    @property
    def params(self) -> dict[str, float]:
        """Those of the mean, the volatility and the distribution, in that order."""
        return {
            name: value for name, value in self._estimates.records(0)[0].params.items() if name != "decay"
        }

    @property
    def loglik(self) -> float:
        """The log-likelihood that was maximised: the sum of decay ** age times each day's log density."""
        return self._estimates.loglik(0)

    @property
    def converged(self) -> bool:
        """Whether the search ended at a local optimum of the likelihood."""
        return self._estimates.records(0)[0].converged

    @property
    def decay(self) -> float:
        """As given, or as "auto" chose it."""
        return self._estimates.panel.decay

    @property
    def notes(self) -> tuple[str, ...]:
        """Fallbacks that were taken, and whatever else bears on trusting the fit."""
        notes, doubt = (*self._estimates.failures, *self._estimates.notes), self._filters.doubt()
        return notes if doubt is None or doubt in notes else (*notes, doubt)

    @property
    def std_errors(self) -> dict[str, float]:
        """Robust standard errors. A parameter that is on a bound or was not fitted by likelihood has NaN."""
        return self.std_errors_by("robust")

    def std_errors_by(self, method: uncertainty.Kind) -> dict[str, float]:
        """Each parameter's standard error, by a method of your choice.

        Parameters
        ----------
        method : {"robust", "hessian", "opg"}
            The sandwich of Bollerslev and Wooldridge (1992), the Hessian alone, or the outer products of the
            scores.
        """
        if method not in get_args(uncertainty.Kind):
            raise InputError(f"method '{method}' is not known. {suggest(method, get_args(uncertainty.Kind))}")
        errors = dict.fromkeys(self.params, math.nan) | uncertainty.standard_errors(self._estimates, method)
        if self._estimates.estimator.specification.mean == "sample":
            returns = self._estimates.panel.returns[0]
            errors["mu"] = float(returns.std(ddof=1)) / math.sqrt(len(returns))
        return errors | {name: math.nan for name in self.on_bound if name in errors}

    @property
    def on_bound(self) -> tuple[str, ...]:
        """The parameters that the search left on a bound. "persistence" is among them if it reached 1."""
        lower, upper = uncertainty.bound_coordinates(self._estimates)
        entries = zip(self._estimates.estimator.coordinates, lower, upper, strict=True)
        names = [
            entry.at_upper if high and entry.at_upper else entry.at_lower
            for entry, low, high in entries
            if low or high
        ]
        return tuple(dict.fromkeys(names))

    @property
    def persistence(self) -> float:
        """The share of a rise in volatility that is expected to be left a day later, under the fit."""
        estimator = self._estimates.estimator
        point = self._estimates.recursion(0)
        return float(estimator.volatility.persistence(point, self._estimates.distribution))

    @property
    def aic(self) -> float:
        """Akaike's criterion: lower is better. Compare only fits to the same days with the same decay."""
        deviance, count, _ = self._information()
        return deviance + 2.0 * count

    @property
    def bic(self) -> float:
        """Schwarz's criterion: lower is better."""
        deviance, count, days = self._information()
        return deviance + count * math.log(days)

    @property
    def volatility(self) -> Any:
        """Each day's deviation as forecast the day before: an array, or a Series if one was fitted."""
        return self._labelled(self._estimates.residuals.parts(slice(None))[1][0], "volatility")

    @property
    def residuals(self) -> Any:
        """Each day's return less its mean, over its `volatility`."""
        return self._labelled(self._estimates.residuals(slice(None))[0], "residual")

    def forecast(self) -> OneStepForecast:
        """The next return's distribution, with a `RuntimeWarning` if it is known not to be trusted."""
        self._warn_of_doubt()
        return OneStepForecast(self._filters)

    def variance_forecast(self, days: int, *, of: Literal["shock", "return"] = "shock") -> Floats:
        """The expected variance of each of the next days' shocks, or of their returns, tomorrow's first.

        The two differ only under `mean="ar1"`, where a return also carries the shocks before it:
        `return_variance[h] = shock_variance[h] + phi**2 * return_variance[h - 1]`.

        Parameters
        ----------
        days : int
            How many days ahead.
        of : {"shock", "return"}, default "shock"
            Whose variance, in the squared units of the returns that were fitted.
        """
        if of not in ("shock", "return"):
            raise InputError(f'of = {of!r} is not allowed: it should be "shock" or "return".')
        self._warn_of_doubt()
        variances = simulation.expected_variances(self._filters, _count("days", days, 1, MOST_DAYS_AHEAD))
        if of == "return" and (phi := self.params.get("phi")):
            for day in range(1, days):
                variances[day] += phi**2 * variances[day - 1]
        return variances

    def simulate(self, days: int, *, paths: int = 1, seed: int = 0) -> Floats:
        """Future returns, days by paths, tomorrow's first.

        Parameters
        ----------
        days : int
            The length of each path.
        paths : int, default 1
            How many futures are drawn.
        seed : int, default 0
            The same seed gives the same paths.
        """
        days = _count("days", days, 1, MOST_SIMULATED // 100)
        paths = _count("paths", paths, 1, MOST_SIMULATED // days)
        return simulation.simulate(self._filters, days, paths, _count("seed", seed, 0, 2**128))

    def news_impact(self, shocks: Any) -> Floats:
        """The variance that follows each shock, on a day of average variance (Engle and Ng, 1993).

        Parameters
        ----------
        shocks : array
            Returns less their mean, in the units of those that were fitted.
        """
        values = np.asarray(shocks, dtype=float)
        average = np.full(values.size, self._estimates.figures[0, SCALE] ** 2)
        return simulation.next_variances(self._estimates, average, values.ravel()).reshape(values.shape)

    def quantile(self, probabilities: Any) -> Floats:
        """Quantiles of the distribution of the standardised returns.

        Parameters
        ----------
        probabilities : float or array
            Strictly between 0 and 1.
        """
        values = np.asarray(probabilities, dtype=float)
        if not ((values > 0.0) & (values < 1.0)).all():
            raise InputError("probabilities must lie strictly between 0 and 1.")
        return self._estimates.distribution.quantile(values.ravel()).reshape(values.shape)

    def summary(self) -> str:
        """A table to print."""
        errors, bound, tomorrow = self.std_errors, self.on_bound, OneStepForecast(self._filters)
        lines = [self._title(), "", f"{'':<16}{'estimate':>13}{'robust s.e.':>13}"]
        for name, value in self.params.items():
            error = (
                "on a bound" if name in bound else "" if math.isnan(errors[name]) else f"{errors[name]:.3g}"
            )
            lines.append(f"{name:<16}{value:>13.5g}{error:>13}")
        lines += [
            "",
            f"{'persistence':<16}{self.persistence:>13.4f}{'on a bound' * ('persistence' in bound):>13}",
        ]
        criteria = {"log-likelihood": self.loglik, "AIC": self.aic, "BIC": self.bic}
        lines += [f"{name:<16}{value:>13.2f}" for name, value in criteria.items()]
        es = tomorrow.es(0.99)
        shortfall = f"99% ES {es:.4g}" if math.isfinite(es) else "no ES"
        lines += ["", f"Tomorrow: std {tomorrow.std:.4g}, 99% VaR {tomorrow.var(0.99):.4g}, {shortfall}."]
        return "\n".join(line.rstrip() for line in (*lines, *self.notes))

    def __repr__(self) -> str:
        return f"<Fit: {self._title()}>"

    def _warn_of_doubt(self) -> None:
        if doubt := self._filters.doubt():
            warnings.warn(doubt, RuntimeWarning, stacklevel=3)

    def _title(self) -> str:
        model, days = self._estimates.estimator.specification, self._estimates.panel.days
        weighting = f", decay {self.decay:g}" if self.decay < 1.0 else ""
        names = f"{model.volatility} volatility, {model.innovations} innovations, {model.mean} mean"
        return f"{names}; {days:,} returns{weighting}"

    @functools.cached_property
    def _filters(self) -> Filters:
        return Filters.of(self._estimates)

    def _information(self) -> tuple[float, int, float]:
        """The deviance, parameters and days, with the weights scaled to sum to Kish's effective days."""
        estimator, weights = self._estimates.estimator, weights_of(self.decay, self._estimates.panel.days)
        stretch = float(weights.sum() / (weights @ weights))
        count = estimator.size + (estimator.specification.mean == "sample")
        return -2.0 * stretch * self.loglik, count, stretch * float(weights.sum())

    def _labelled(self, values: Floats, name: str) -> Any:
        if self._index is None:
            return values
        import pandas as pd

        return pd.Series(values, self._index, name=name)


def _tail_of(confidence: float) -> float:
    if not (isinstance(confidence, float | np.floating) and 0.5 <= confidence < 1.0):
        raise InputError(
            f"confidence = {confidence!r} is not allowed: write 0.99 for the worst day in a hundred."
        )
    return 1.0 - float(confidence)


def _count(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise InputError(
            f"{name} = {value!r} is not allowed: it should be a whole number from {least} to {most:,}."
        )
    return int(value)
