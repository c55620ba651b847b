"""Moments and tests of one series, whether of returns or of a model's standardised residuals."""

import math

import numpy as np
from scipy.special import chdtrc

from backtester.ground.arrays import Floats

LAGS = 10
TAIL = 0.05
FEWEST_IN_TAIL = 5


def describe(series: Floats) -> dict[str, float | None]:
    """For a series that is not constant. A value that does not exist is None."""
    days, centred = len(series), series - series.mean()
    standardised = centred / centred.std()
    skewness, excess_kurtosis = float(np.mean(standardised**3)), float(np.mean(standardised**4)) - 3
    squares, falls = standardised**2, (standardised < 0)[:-1]
    earlier_squares = [squares[LAGS - lag : -lag] for lag in range(1, LAGS + 1)]
    tests = {
        "jarque_bera": (days * (skewness**2 / 6 + excess_kurtosis**2 / 24), 2),
        "ljung_box": (_ljung_box(standardised), LAGS),
        "ljung_box_squares": (_ljung_box(squares), LAGS),
        "ljung_box_absolute": (_ljung_box(np.abs(standardised)), LAGS),
        "arch_lm": (_lagrange_multiplier(squares[LAGS:], earlier_squares), LAGS),
        # Engle and Ng (1993): do the sign and the size of yesterday's shock explain today's square?
        "sign_bias": (
            _lagrange_multiplier(squares[1:], [falls, falls * standardised[:-1], ~falls * standardised[:-1]]),
            3,
        ),
    }
    in_tail, indices = int(TAIL * days), hill_indices(series)
    figures = {
        "mean": series.mean(),
        "std": series.std(ddof=1),
        "skewness": skewness,
        "excess_kurtosis": excess_kurtosis,
        "minimum": series.min(),
        "maximum": series.max(),
        "hill_index": indices[in_tail - 1] if FEWEST_IN_TAIL <= in_tail <= len(indices) else math.nan,
    }
    for name, (statistic, degrees_of_freedom) in tests.items():
        figures |= {f"{name}_statistic": statistic, f"{name}_p": chdtrc(degrees_of_freedom, statistic)}
    return {name: float(value) if math.isfinite(value) else None for name, value in figures.items()}


def autocorrelations(series: Floats, lags: int) -> Floats:
    """At lags 1 to `lags`; NaN for a series that does not vary."""
    if is_flat(series):
        return np.full(lags, np.nan)
    centred = series - series.mean()
    return np.array([centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)]) / (centred @ centred)


def hill_indices(series: Floats) -> Floats:
    """Hill's (1975) xi from the largest 1, 2, 3... losses, each time over the next largest."""
    logs = np.log(-np.sort(series[series < 0]))
    return np.cumsum(logs[:-1]) / np.arange(1, len(logs)) - logs[1:]


def is_flat(series: Floats) -> bool:
    return bool(np.ptp(series) <= 1e-8 * np.abs(series).max())


def wanders(series: Floats) -> bool:
    """Whether each value stays near the one before, as prices and rates do and returns do not."""
    return len(series) >= 10 and not is_flat(series) and bool(np.diff(series).std() < 0.7 * series.std())


def _ljung_box(series: Floats) -> float:
    days = len(series)
    terms = autocorrelations(series, LAGS) ** 2 / (days - np.arange(1, LAGS + 1))
    return days * (days + 2) * float(terms.sum())


def _lagrange_multiplier(explained: Floats, regressors: list[Floats]) -> float:
    """The number of rows times the R-squared of a regression with a constant (Engle 1982)."""
    if is_flat(explained):
        return math.nan
    design = np.column_stack(regressors)
    design, centred = design - design.mean(axis=0), explained - explained.mean()
    fitted = design @ np.linalg.lstsq(design, centred)[0]
    return len(centred) * float(fitted @ fitted / (centred @ centred))
