"""Warm refits against arch's, and the likelihood against its bare recursion."""

import itertools
import warnings
from pathlib import Path

import numba
import numpy as np
import pandas as pd
from arch import arch_model
from arch.univariate import ConstantVariance, EWMAVariance, Normal, SkewStudent, StudentsT

from backtester.models import fit
from backtester.models.univariate.estimator import estimator_of
from backtester.models.univariate.settings import Specification
from benchmarks.measure import SHARED, Row, cpu_seconds, markdown

DAYS, REFITS, EVERY = 2300, 10, 10
VOLATILITIES = {
    "garch": {"vol": "GARCH"},
    "gjr": {"vol": "GARCH", "o": 1},
    "egarch": {"vol": "EGARCH", "o": 1},
    "aparch": {"vol": "APARCH", "o": 1},
}
DISTRIBUTIONS = {"normal": Normal, "t": StudentsT, "skewed_t": SkewStudent}
MEANS = {"sample": {"mean": "Zero"}, "estimated": {"mean": "Constant"}, "ar1": {"mean": "AR", "lags": 1}}
# Pairs in which neither package searches for anything, the mean being fixed, are not refits.
MODELS = [
    *itertools.product(VOLATILITIES, DISTRIBUTIONS, ["sample"]),
    *itertools.product(("ewma", "constant"), ("t", "skewed_t"), ["sample"]),
    ("garch", "normal", "estimated"),
    ("aparch", "skewed_t", "ar1"),
]
# The two start their recursions differently, and arch also keeps APARCH's alpha + beta below 1.
SAME_FORECAST = 0.02


def _arch_model(returns: np.ndarray, volatility: str, distribution: str, mean: str):
    """arch gets the centred returns, so that its zero mean is our sample mean."""
    options = MEANS[mean] | VOLATILITIES.get(volatility, {})
    model = arch_model(returns - returns.mean(), rescale=False, **options)
    if volatility not in VOLATILITIES:
        model.volatility = EWMAVariance() if volatility == "ewma" else ConstantVariance()
    model.distribution = DISTRIBUTIONS[distribution]()
    return model


def _arch_var(result, returns: np.ndarray) -> float:
    distribution = result.model.distribution
    shape = result.params.to_numpy()[len(result.params) - distribution.num_params :]
    tomorrow = result.forecast()
    mean, variance = returns.mean() + tomorrow.mean.iloc[-1, 0], tomorrow.variance.iloc[-1, 0]
    return -float(mean + distribution.ppf(0.01, shape) * np.sqrt(variance))


def _refit_row(returns: np.ndarray, volatility: str, distribution: str, mean: str) -> Row:
    """An expanding window, refitted every ten days from the last estimates."""
    first, *windows = (returns[: DAYS + EVERY * refit] for refit in range(-1, REFITS))
    our_start = fit(first, volatility=volatility, innovations=distribution, mean=mean)
    their_start = _arch_model(first, volatility, distribution, mean).fit(disp="off")
    ours, theirs = [], []

    def refit_ours() -> None:
        for _ in range(20):
            ours[:] = [our_start]
            for window in windows:
                ours.append(
                    fit(window, volatility=volatility, innovations=distribution, mean=mean, start=ours[-1])
                )

    def refit_theirs() -> None:
        theirs[:] = [their_start]
        for window in windows:
            model = _arch_model(window, volatility, distribution, mean)
            theirs.append(model.fit(disp="off", starting_values=theirs[-1].params, show_warning=False))

    our_time, their_time = cpu_seconds(refit_ours) / (20 * REFITS), cpu_seconds(refit_theirs) / REFITS
    pairs = zip(ours[1:], theirs[1:], windows, strict=True)
    gap = max(abs(our.forecast().var(0.99) / _arch_var(their, window) - 1) for our, their, window in pairs)
    target = 100 if (volatility, distribution, mean) == ("aparch", "skewed_t", "sample") else 30
    fitted_mean = "" if mean == "sample" else f" and an {mean} mean"
    return Row(
        f"Warm refit, {volatility} with {distribution}{fitted_mean}, {DAYS:,} days",
        f"{1e3 * our_time:.3f} ms",
        f"arch {1e3 * their_time:.1f} ms",
        f"{their_time / our_time:.0f} times as fast; 99% VaR within {gap:.2%}",
        f"{target} times",
        their_time >= target * our_time and gap < SAME_FORECAST,
    )


@numba.njit(fastmath={"contract"})
def _bare_recursion(shocks: np.ndarray, variances: np.ndarray, passes: int) -> None:
    variance = 1.0
    for _ in range(passes):
        for t in range(len(shocks)):
            variances[t] = variance = (0.05 + 0.05 * shocks[t] * shocks[t]) + 0.9 * variance


def _likelihood_row(returns: np.ndarray, volatility: str, distribution: str) -> Row:
    """The floor is one plain GARCH recursion, with no logarithm, density or gradient."""
    passes, series = 2000, returns[np.newaxis, :DAYS]
    estimator = estimator_of(Specification(volatility=volatility, innovations=distribution))
    points, weights, variances = estimator.starts[:1].repeat(passes, axis=0), np.ones(DAYS), np.empty(DAYS)
    ours = cpu_seconds(lambda: estimator.evaluate(series, weights, points)) / (passes * DAYS)
    bare = cpu_seconds(lambda: _bare_recursion(series[0], variances, passes)) / (passes * DAYS)
    return Row(
        f"Likelihood and gradient, {volatility} with {distribution}",
        f"{1e9 * ours:.1f} ns a day",
        f"a bare GARCH recursion {1e9 * bare:.1f} ns",
        f"{ours / bare:.1f} times its time",
    )


def rows(data: Path) -> list[Row]:
    prices = pd.read_csv(data / "sp500_russell2000.csv", index_col=0).loc["1990-01-02":, "^GSPC"].dropna()
    returns = 100 * np.diff(np.log(prices.to_numpy()))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        refits = [_refit_row(returns, *model) for model in MODELS]
    kinds = [("garch", "normal"), ("aparch", "skewed_t"), ("egarch", "skewed_t")]
    return refits + [_likelihood_row(returns, *model) for model in kinds]


if __name__ == "__main__":
    print(markdown(rows(SHARED / "data")))
