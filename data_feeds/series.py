"""Make prices and rates of what a series holds. No value depends on a later one."""

import numpy as np

from data_feeds.arrays import Bools, Dates, Floats
from data_feeds.data_settings import SeriesSettings
from data_feeds.errors import InputError


def last_known(values: Floats) -> Floats:
    """Each gap filled with the value before it. NaN stays before the first value."""
    return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]


def refuse(bad: Bools, name: str, dates: Dates, values: Floats, complaint: str) -> None:
    if bad.any():
        day = bad.argmax()
        raise InputError(f"{name} is {values[day]:.10g} on {dates[day]}, {complaint}")


def check_prices(name: str, dates: Dates, prices: Floats, origin: str = "") -> None:
    bad = (prices <= 0) | np.isinf(prices)
    if bad.sum() > max(2, 0.1 * np.isfinite(prices).sum()):
        remedy = 'If it holds returns or a rate, say so: kind = "return", "percent_return" or "rate".'
    else:
        remedy = "Correct the value, or leave its cell empty."
        remedy += " To read every 0 as no value, give the source missing = [0]." * bool(
            origin and 0 in prices
        )
    refuse(
        bad, f"{origin}: {name}" if origin else name, dates, prices, f"and a price must be positive. {remedy}"
    )


def compounded(name: str, dates: Dates, returns: Floats, *, percent: bool) -> Floats:
    """A price that starts from 100. The first return has no bar before it, so no strategy earns it."""
    growth = 1 + returns / (100 if percent else 1)
    remedy = "Correct the value." if percent else 'If it is in percent, use kind = "percent_return".'
    refuse(growth <= 0, name, dates, returns, f"a loss of everything or more. {remedy}")
    with np.errstate(over="ignore"):
        prices = np.where(np.isnan(growth), np.nan, 100 * np.nancumprod(growth))
    refuse(
        prices > 1e100, name, dates, returns, 'too much for a return. If it is a price, use kind = "price".'
    )
    return prices


def as_fraction(name: str, dates: Dates, values: Floats, series: SeriesSettings) -> Floats:
    """A rate or a yield, in fractions."""
    fractions = values if series.unit == "fraction_per_year" else values / 100
    refuse(fractions <= -1, name, dates, values, "which is -100% or less. Check the value and its unit.")
    return fractions


def bond_prices(yields: Floats, series: SeriesSettings, periods_per_year: float) -> Floats:
    """The value of a zero-coupon bond that is rolled at each quote, from annual yields on a run's bars.

    Bought at (1 + y0) ** -maturity, it is sold a time t later at (1 + y1) ** -(maturity - t). Over many rolls
    that is the bare price times the product of (1 + y1) ** t. Time is counted in bars, as it is for cash.
    """
    assert series.maturity is not None
    prices = 100 / (1 + yields) ** series.maturity
    if series.carry:
        quoted = np.flatnonzero(~np.isnan(yields))
        years = np.diff(quoted, prepend=quoted[:1]) / periods_per_year
        prices[quoted] *= np.cumprod((1 + yields[quoted]) ** years)
    return prices
