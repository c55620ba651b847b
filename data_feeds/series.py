"""Make prices and rates of what a series holds. No value depends on a later one."""

import json
import re

import numpy as np

from backtester.ground.arrays import Bools, Dates, Floats
from backtester.ground.errors import InputError
from backtester.ground.spacing import TRADING_DAYS
from data_feeds.data_settings import SeriesSettings

RETURN_KINDS = ("return", "percent_return", "log_return")
BASE = 100.0
"""The price from which a series of returns starts."""
CARRIED_BARS = 5
"""How long the last yield prices a bond without carry."""
_PERIODS = {"percent_per_month": 12.0, "percent_per_day": TRADING_DAYS}


def last_known(values: Floats) -> Floats:
    """Each gap filled with the value before it. NaN stays before the first value."""
    return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]


def refuse(bad: Bools, name: str, dates: Dates, values: Floats, complaint: str) -> None:
    if bad.any():
        day = bad.argmax()
        raise InputError(f"{name} is {values[day]:.10g} on {dates[day]}, {complaint}")


def check_prices(name: str, dates: Dates, prices: Floats, origin: str = "", *, may_end: bool = False) -> None:
    """With `may_end`, a price may fall to 0 for good."""
    bad = (prices <= 0) | np.isinf(prices)
    if may_end and (prices > 0).any():
        after = np.flatnonzero(prices > 0)[-1] + 1
        bad[after:] &= prices[after:] != 0
    if not bad.any():
        return
    known = prices[np.isfinite(prices)]
    if bad.sum() > max(2, 0.1 * len(known)) and (known < 0).any():
        remedy = _what_else(name, known)
    else:
        remedy = "Correct the value, or leave its cell empty."
        remedy += " To read every 0 as no value, give the source missing = [0]." * bool(
            origin and prices[bad.argmax()] == 0 and known[-1] != 0
        )
    refuse(
        bad, f"{origin}: {name}" if origin else name, dates, prices, f"and a price must be positive. {remedy}"
    )


def _what_else(name: str, values: Floats) -> str:
    """The setting for a series that is often negative."""
    if np.abs(np.diff(values)).mean() < 0.5 * values.std():
        return f"It moves slowly, as a yield or a rate does. {declare_yield(name)}"
    percent = np.abs(values).mean() > (0.3 if named_as_log(name) else 0.15)
    if named_as_log(name) and not percent:
        return 'It looks like log returns. If so, set kind = "log_return".'
    if percent:
        return 'It looks like returns in percent. If so, set kind = "percent_return".'
    return (
        'It looks like returns. Set kind = "return" for simple ones, or kind = "log_return" for log returns.'
    )


def named_as_log(name: str) -> bool:
    return bool(re.search(r"(?<![a-z])(log|ln)(?![a-z])|(log|ln)ret|^l_?ret", name.lower()))


def maturity_in(name: str) -> float | None:
    """The years in a name such as "3 Mo", "10 Yr", "US10Y" or FRED's "DGS10" and "DTB3"."""
    years = {"w": 1 / 52, "m": 1 / 12, "y": 1.0, "j": 1.0}
    term = r"(\d+(?:\.\d+)?)[ _-]?(w|wk|weeks?|m|mo|months?|y|yr|years?|j|jahre?)(?![a-z])"
    if found := re.search(term, name.lower()):
        return round(float(found[1]) * years[found[2][0]], 4) or None
    if found := re.fullmatch(r"(D?GS|DFII|D?TB)(\d+)(MS)?", name):
        return round(int(found[2]) / (12 if "TB" in found[1] else 1), 4) or None
    return None


def declare_yield(name: str) -> str:
    key = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else json.dumps(name, ensure_ascii=False)
    maturity = maturity_in(name)
    return (
        f'For its bond, add series.{key} = {{ kind = "yield", maturity = {maturity or 10:g} }} to [data]'
        f"{'' if maturity else ', with its own years to maturity'}. "
        'For `risk_free`, use { kind = "rate", unit = "percent_per_year" }.'
    )


def compounded(name: str, dates: Dates, returns: Floats, kind: str) -> Floats:
    """A price that is `BASE` before the first return. After a return of -100% it is 0."""
    with np.errstate(over="ignore", invalid="ignore"):
        percent = kind == "percent_return"
        growth = np.exp(returns) if kind == "log_return" else 1 + returns / (100 if percent else 1)
        prices = np.where(np.isnan(growth), np.nan, BASE * np.nancumprod(growth))
    remedy = 'If it is in percent, use kind = "percent_return".' if kind == "return" else "Correct the value."
    if returns[growth < 0].max(initial=-np.inf) <= -55 and kind == "return":
        code = returns[(growth < 0).argmax()]
        remedy = f"If that is a code for no value, give the source missing = [{code:g}]."
    refuse(growth < 0, name, dates, returns, f"a loss of more than everything. {remedy}")
    moves_on = np.logical_or.accumulate(((growth > 0) & (growth != 1))[::-1])[::-1]
    ended = "a loss of everything, but returns follow. End the series there, or leave that cell empty."
    refuse((growth == 0) & moves_on, name, dates, returns, ended)
    refuse(
        prices > 1e100, name, dates, returns, 'too much for a return. If it is a price, use kind = "price".'
    )
    return prices


def until_worthless(prices: Floats) -> Floats:
    """The first price of 0 is a series' last."""
    zero = prices == 0
    return np.where(np.cumsum(zero) > zero, np.nan, prices) if zero.any() else prices


def as_fraction(name: str, dates: Dates, values: Floats, series: SeriesSettings) -> Floats:
    """A rate or a yield as a fraction: annual and effective, unless its unit is percent_per_bar."""
    fractions = values if series.unit == "fraction_per_year" else values / 100
    refuse(fractions <= -1, name, dates, values, "which is -100% or less. Check the value and its unit.")
    if series.unit == "discount_percent":
        # A bill of 13 weeks costs 1 - discount * 91 / 360 of what it repays.
        days = max(round(364 * (series.maturity or 0.25)), 1)
        price = 1 - fractions * days / 360
        refuse(price <= 0, name, dates, values, "too much for a bill's discount. Check it and its unit.")
        return price ** (-365 / days) - 1
    return (1 + fractions) ** _PERIODS[series.unit] - 1 if series.unit in _PERIODS else fractions


def bond_prices(yields: Floats, series: SeriesSettings, bar_years: Floats) -> Floats:
    """The value of a zero-coupon bond that is rolled at each quote, from annual yields on a run's bars.

    Bought at (1 + y0) ** -maturity, it is sold a time t later at (1 + y1) ** -(maturity - t). Over many rolls
    that is the bare price times the product of (1 + y1) ** t. `bar_years` is each bar's length, as for cash.
    """
    assert series.maturity is not None
    prices = 100 / (1 + yields) ** series.maturity
    if not series.carry:
        bars = np.arange(len(yields), dtype=float)
        age = bars - last_known(np.where(np.isnan(yields), np.nan, bars))
        prices = np.where(age <= CARRIED_BARS, last_known(prices), np.nan)
    else:
        quoted = np.flatnonzero(~np.isnan(yields))
        clock = np.cumsum(bar_years)[quoted]
        prices[quoted] *= np.cumprod((1 + yields[quoted]) ** np.diff(clock, prepend=clock[:1]))
    return prices
