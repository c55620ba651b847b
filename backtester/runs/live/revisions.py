"""Compare what a source says now with what it said before, and join its new bars to the recorded ones."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from backtester.ground.arrays import Bools, Floats
from backtester.ground.errors import InputError
from backtester.runs.live.rescalings import in_words, split_in
from data_feeds.market import BY_ASSET, Market, Rate

# A rescaling is what most of these latest days have in common, so one corrected close is not taken for it.
RECENT_DAYS = 63
# Vendors recompute adjusted prices in single precision. A smaller change than this is not news.
NOISE = 1e-5
# A rate is often published some days late, and is carried forward until then.
RATE_LAG = 5


@dataclass(frozen=True)
class Comparison:
    factors: Floats
    """For each series, its former prices over its present ones."""
    quoted: Floats
    """The recorded days as the source now has them."""
    events: list[tuple[str, str]]
    late: list["LateRescaling"]
    splits: Floats
    """The part of each factor that multiplies real shares."""


class LateRescaling(NamedTuple):
    """Bars `first` to `last` of a series were recorded on the source's new scale, before it told of one."""

    column: int
    first: int
    last: int
    factor: float


def quotes(market: Market) -> Floats:
    rates = (rate.values for rate in market.rates.values())
    return np.column_stack([market.close, *rates, *market.signals.values()])


def compare(recorded: Market, before: Floats, fresh: Market) -> Comparison:
    _, old, new = np.intersect1d(recorded.dates, fresh.dates, return_indices=True)
    if not len(old):
        raise InputError(
            f"the source ({fresh.dates[0]} to {fresh.dates[-1]}) has none of the account's days, which "
            f"end on {recorded.dates[-1]}. Give one that overlaps them, so that a split cannot go unseen."
        )
    now = before.copy()
    now[old] = quotes(fresh)[new]
    names, events = (*recorded.assets, *recorded.factors, *recorded.rates, *recorded.signals), []
    factors, late = np.ones(recorded.close.shape[1]), []
    splits = factors.copy()
    for column, name in enumerate(names):
        was, value = before[:, column], now[:, column]
        if column < len(factors):
            factor, tolerance, changed = _compare_prices(name, was, value, old)
            if factor != 1.0:
                first = _unadjusted_from(was, value, old, changed)
                last = recorded.dates[-1 if first is None else max(first - 1, 0)].item()
                named = math.prod(
                    each.ratio for each in fresh.splits if each.asset == name and each.date > last
                )
                split = splits[column] = split_in(factor, tolerance, named)
                # A split's ratio is exact, and what the rounded prices show of it is not.
                exact = split != 1.0 and abs(factor / split - 1) < tolerance
                factor = factors[column] = split if exact else factor
                outcome = "The account neither gains nor loses."
                if first is not None:
                    late.append(LateRescaling(column, first, len(was) - 1, factor))
                    changed = changed[changed < first]
                    outcome = (
                        f"The move of {recorded.dates[first]} was recorded before that, so it is redone."
                    )
                told = f"The source rescaled {name}'s history by {1 / factor:.6g}."
                if name in recorded.assets:
                    told = in_words(name, factor, split)
                events.append(("rescaling", f"{told} {outcome}"))
        else:
            carried = (
                (np.arange(len(was)) >= len(was) - RATE_LAG) & (was == was[-1]) & (was == np.roll(was, 1))
            )
            # A signal that came late was not what a backtest would have seen, which the owner should know.
            carried &= name in recorded.rates
            changed = old[~np.isclose(was[old], value[old], rtol=NOISE, atol=0) & ~carried[old]]
            changed = changed[~np.isnan(value[changed])]
        if len(changed):
            day = changed[-1]
            more = f", and {len(changed) - 1} earlier days too" if len(changed) > 1 else ""
            figures = [f"{figure:g}".replace("nan", "no value") for figure in (was[day], value[day])]
            message = f"The source revised {name} on {recorded.dates[day]} from {figures[0]} to {figures[1]}"
            remedy = f"What was recorded stands, unless you give --redo-from {recorded.dates[changed[0]]}."
            events.append(("revision", f"{message}{more}. {remedy}"))
    # Days that the source no longer has are brought to its present scale, ready for the next comparison.
    absent = np.setdiff1d(np.arange(len(before)), old)
    now[absent, : len(factors)] /= factors
    return Comparison(factors, now, events, late, splits)


def _compare_prices(
    name: str, was: Floats, now: Floats, common: np.ndarray
) -> tuple[float, float, np.ndarray]:
    """The rescaling, how far it may be off, and the days that it does not explain."""
    both = common[(was[common] > 0) & (now[common] > 0)]
    one = common[(was[common] > 0) != (now[common] > 0)]
    if not len(both):
        return 1.0, NOISE, one
    ratios = was[both] / now[both]
    recent = np.sort(ratios[-RECENT_DAYS:])
    factor = min(recent[(len(recent) - 1) // 2], recent[len(recent) // 2], key=lambda ratio: abs(ratio - 1))
    factor = factor if abs(factor - 1) > NOISE else 1.0
    allowed = (
        NOISE + _rounding(was[both]) + _rounding(now[both]) if factor != 1.0 else np.full(len(both), NOISE)
    )
    gaps = np.abs(ratios / factor - 1) - allowed - (allowed[-1] if factor != 1.0 else 0.0)
    if len(recent) >= 5 and np.mean(gaps[-RECENT_DAYS:] > 0.002) > 0.5:
        raise InputError(
            f"the source's prices of {name} are not those that the account recorded, even rescaled. "
            "Check the source. If the recorded ones were wrong, give --redo-from and their first day."
        )
    return float(factor), float(np.median(allowed[-RECENT_DAYS:])), np.union1d(both[gaps > 0], one)


def _unadjusted_from(was: Floats, now: Floats, common: np.ndarray, unexplained: np.ndarray) -> int | None:
    """The first of the latest days that a rescaling left as they were, if there are any."""
    first = None
    for day in common[(was[common] > 0) & (now[common] > 0)][::-1]:
        if day not in unexplained or abs(was[day] / now[day] - 1) > NOISE:
            break
        first = int(day)
    return first


def _rounding(prices: Floats) -> Floats:
    """The relative error of prices that were all written with a few decimals."""
    for decimals in range(2, 7):
        if np.allclose(prices, prices.round(decimals), rtol=1e-12, atol=0):
            return 0.5 * 10.0**-decimals / prices
    return np.zeros(len(prices))


def inserted_days(recorded: Market, fresh: Market) -> list[str]:
    """Dates within the account's span that the source has gained since."""
    if not len(recorded.dates):
        return []
    within = fresh.dates[(fresh.dates > recorded.dates[0]) & (fresh.dates < recorded.dates[-1])]
    return [str(date) for date in np.setdiff1d(within, recorded.dates)]


def extended(recorded: Market, fresh: Market, scale: Floats, later: Bools) -> Market:
    """The recorded bars, then the source's `later` ones in the account's own prices."""
    count = len(recorded.assets)
    optional: dict[str, Any] = {}
    for name in BY_ASSET:
        if getattr(recorded, name) is not None or getattr(fresh, name) is not None:
            old, new = (
                np.full((len(each.dates), count), np.nan)
                if getattr(each, name) is None
                else getattr(each, name)
                for each in (recorded, fresh)
            )
            # A volume is money, which a rescaling leaves alone.
            optional[name] = np.concatenate([old, new[later] * (1.0 if name == "volume" else scale[:count])])
    rates = {
        name: Rate(_carried_on(rate.values, fresh.rates[name].values[later]), rate.per_bar)
        for name, rate in recorded.rates.items()
    }
    signals = {name: _carried_on(old, fresh.signals[name][later]) for name, old in recorded.signals.items()}
    return replace(
        fresh,
        dates=np.concatenate([recorded.dates, fresh.dates[later]]),
        close=np.concatenate([recorded.close, fresh.close[later] * scale]),
        rates=rates,
        signals=signals,
        **optional,
    )


def _carried_on(old: Floats, new: Floats) -> Floats:
    return np.concatenate([old, np.where(np.isnan(new), old[-1] if len(old) else np.nan, new)])
