"""One series of a source as returns, or the reason why it cannot be diagnosed."""

from dataclasses import dataclass

import numpy as np

from backtester.evaluation.diagnostics.statistics import is_flat, wanders
from backtester.ground.arrays import Bools, Dates, Floats
from backtester.ground.errors import InputError
from backtester.ground.spacing import name_of_bars
from backtester.models.univariate.likelihood import STALE_RUN
from backtester.models.univariate.settings import FEWEST_TO_SEARCH
from data_feeds import quality
from data_feeds.series import named_as_log, refuse

LARGEST_RETURN = 1e6
MANY_ZEROS, MOST_ZEROS = 0.2, 0.5
"""Shares of scattered zero returns: for a warning, and for a refusal."""


@dataclass(frozen=True, eq=False)
class Returns:
    name: str
    dates: Dates
    values: Floats
    """Fractions, each over the time since the series' previous value."""
    log: bool
    warnings: tuple[str, ...] = ()

    @property
    def bar(self) -> str:
        return name_of_bars(self.dates)


def as_returns(name: str, dates: Dates, values: Floats, kind: str, *, log: bool) -> Returns:
    """`kind` is price, return, percent_return or log_return.

    A date without a value is passed over. So is a long run of zero returns, which some fits would count and
    others not, so that their likelihoods could not be compared.
    """
    known = ~np.isnan(values)
    dates, values = dates[known], values[known]
    refuse(np.isinf(values), name, dates, values, "which cannot be. Correct it, or leave its cell empty.")
    simple = (
        _from_prices(name, dates, values) if kind == "price" else _from_returns(name, dates, values, kind)
    )
    ends = dates[len(dates) - len(simple) :]
    refuse(simple > LARGEST_RETURN, f"the return of {name}", ends, simple, "which cannot be. Check the data.")
    stale = _stale(simple)
    _check_usable(name, simple, stale)
    if kind == "price":
        fresh = np.append(True, ~stale)
        doubts = _doubts_of_prices(name, dates[fresh], values[fresh])
    else:
        doubts = quality.of_returns(
            name, values[~stale], percent=kind == "percent_return", log=kind == "log_return"
        )
    if stale.any():
        doubts.append(
            f"left out {stale.sum():,} {name_of_bars(dates)}s on which {name} stood still "
            f"for {STALE_RUN} or more in a row (the first: {ends[stale][0]}). "
            "They were taken for a halt or a stale price."
        )
    ends, simple = ends[~stale], simple[~stale]
    if (zeros := np.mean(simple == 0)) > MANY_ZEROS:
        doubts.append(
            f"{zeros:.0%} of the returns of {name} are zero, which makes its tails look heavier. "
            "If days without trading were filled in, leave them empty."
        )
    return Returns(name, ends, np.log1p(simple) if log else simple, log, tuple(doubts))


def _from_prices(name: str, dates: Dates, prices: Floats) -> Floats:
    remedy = "Correct the value, or leave its cell empty."
    if np.sum(prices < 0) > 0.1 * len(prices) and not wanders(prices):
        unit, kind = ("percent", "percent_return") if np.abs(prices).mean() > 0.1 else ("fractions", "return")
        remedy = f"It looks like returns. If they are in {unit}, add --kind {kind}."
        if kind == "return":
            log = "add --kind log_return"
            remedy = (
                f"It looks like log returns. If so, {log}."
                if named_as_log(name)
                else f"{remedy} For log returns, {log}."
            )
    refuse(prices <= 0, name, dates, prices, f"and a price must be positive. {remedy}")
    return prices[1:] / prices[:-1] - 1


def _from_returns(name: str, dates: Dates, values: Floats, kind: str) -> Floats:
    remedy = "If it holds prices, use --kind price."
    if wanders(values):
        raise InputError(f"{name} looks like prices or rates: each value is near the one before. {remedy}")
    if len(values) >= FEWEST_TO_SEARCH and not is_flat(values) and values.min() > 0:
        raise InputError(f"{name} is always positive, which returns are not. {remedy}")
    simple = (
        np.expm1(np.minimum(values, 50))
        if kind == "log_return"
        else values / (1 if kind == "return" else 100)
    )
    remedy = "If it is in percent, use --kind percent_return." if kind == "return" else "Correct the value."
    refuse(simple <= -1, name, dates, values, f"a loss of everything or more. {remedy}")
    return simple


def _stale(simple: Floats) -> Bools:
    run = np.cumsum(simple != 0)
    return (simple == 0) & (np.bincount(run, simple == 0)[run] >= STALE_RUN)


def _check_usable(name: str, simple: Floats, stale: Bools) -> None:
    kept = simple[~stale]
    if len(simple) >= STALE_RUN and (len(kept) == 0 or is_flat(simple)):
        raise InputError(f"{name} is constant: every return is {simple[0]:.6g}, so it has no risk to model.")
    if len(kept) < FEWEST_TO_SEARCH:
        besides = " besides long runs of zeros" if stale.any() else ""
        raise InputError(
            f"{name} has {len(kept)} returns{besides}, and needs {FEWEST_TO_SEARCH}. Give it more days."
        )
    if kept.min() > 0:
        raise InputError(f"{name} rises on every day, as cash or a count does, so it has no loss to model.")
    if (zeros := np.mean(kept == 0)) > MOST_ZEROS:
        raise InputError(
            f"{zeros:.0%} of the returns of {name} are zero, so no continuous distribution fits them. "
            "Leave out the days on which it did not trade, or choose others with --start and --end."
        )


def _doubts_of_prices(name: str, dates: Dates, prices: Floats) -> list[str]:
    doubts = quality.of_prices(dates, [name], prices[:, np.newaxis])
    # By the quartiles, so that a few wrong values in a true price do not count.
    if np.median(np.abs(np.diff(prices))) > 0.6 * np.ptp(np.quantile(prices, [0.25, 0.75])) > 0:
        doubts.append(f"{name} scatters about {prices.mean():.4g}, as gross returns do. Is it a price?")
    return doubts
