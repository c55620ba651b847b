"""Mistakes in a file of forecasts that leave every number valid and the verdict wrong."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, ndtri

from backtester.evaluation.coverage.basel import traffic_light
from backtester.ground.arrays import Floats

SUSPECT_RATIO = 10
"""No working model's VaR is this many times larger or smaller than the returns suggest."""
FEWEST_DAYS = 10
LEVELS_IN_NAMES = {"90": 0.9, "95": 0.95, "05": 0.95, "975": 0.975, "025": 0.975, "99": 0.99, "01": 0.99}


class Finding(NamedTuple):
    message: str
    clear: bool
    """Whether hardly anything else explains it."""


def find_input_errors(
    series: Mapping[str, Floats],
    names: Mapping[str, str],
    confidence: float,
    *,
    losses: bool,
    es_confidence: float | None = None,
) -> Iterator[Finding]:
    """`series` holds the arguments of `assess`, and `names` the column that each came from."""
    quoted = {role: f"'{name}'" for role, name in names.items()}
    yield from _meaning(series, quoted, confidence, losses)
    if len(series["var"]) >= FEWEST_DAYS:
        yield from _units(series, quoted, confidence)
        yield from _alignment(series["realised"], series["var"], quoted["var"])
        yield from _other_sign(series["realised"], series["var"], quoted["realised"], confidence, losses)
    yield from _level(series, quoted, confidence, es_confidence)


def forecast_mistakes(series: Mapping[str, Floats], confidence: float) -> list[str]:
    """Those that a strategy's own forecasts can have: wrong units, and having seen the day's return."""
    if len(series["var"]) < FEWEST_DAYS:
        return []
    names = {"var": "the VaR", "es": "the ES", "realised": "the portfolio"}
    early = [found for found in _alignment(series["realised"], series["var"], names["var"]) if found.clear]
    mistakes = [*_units(series, names, confidence), *early]
    return [found.message[0].upper() + found.message[1:] for found in mistakes]


def _other_sign(
    realised: Floats, var: Floats, name: str, confidence: float, losses: bool
) -> Iterator[Finding]:
    """Gains pass the VaR far more often than losses do, and often enough to change the traffic light."""
    own, other = int(np.sum(realised < -var)), int(np.sum(realised > var))
    zone, other_zone = (traffic_light(count, len(var), confidence) for count in (own, other))
    lopsided = other >= 2.5 * own and bdtr(own, own + other, 0.5) < (0.05 if other_zone == "red" else 0.005)
    if zone != other_zone and lopsided and realised.min() < 0:
        sign, remedy = ("negative", "remove") if losses else ("positive", "add")
        message = (
            f"{name} has {own:,} violations ({zone}), but {other:,} ({other_zone}) if a loss is "
            f"{sign} in it. If it is, {remedy} --losses."
        )
        yield Finding(message, False)


def _meaning(
    series: Mapping[str, Floats], names: Mapping[str, str], confidence: float, losses: bool
) -> Iterator[Finding]:
    realised, var, returns_name = series["realised"], series["var"], names["realised"].lower()
    if not losses and "loss" in returns_name and not re.search("profit|gain", returns_name):
        yield Finding(
            f"{names['realised']} is read as returns. If a loss is positive in it, add --losses.", True
        )
    if np.array_equal(np.abs(realised), np.abs(var)) and np.ptp(var) > 0:
        yield Finding(f"{names['realised']} and {names['var']} hold the same numbers. Check the names.", True)
    elif len(np.unique(realised)) >= 2 * FEWEST_DAYS and realised.min() >= 0:
        yield Finding(
            f"{names['realised']} has no loss at all. It should hold returns with their signs.", False
        )
    if zeros := int(np.sum(var == 0)):
        remedy = "Leave the cell empty on a day without a forecast."
        yield Finding(f"{names['var']} is 0 in {zeros:,} rows, so any loss is a violation. {remedy}", True)
    if np.mean(var < 0) > 0.5:
        yield Finding(f"{names['var']} forecasts a gain on most days. Check --var-sign.", True)
    if "pit" in series:
        known = ~np.isnan(series["pit"])
        hits, low = (realised < -var)[known], series["pit"][known] < 1 - confidence
        if np.sum(hits != low) > 2 + np.sum(hits | low) / 2:
            message = (
                f"the days on which {names['pit']} is below {1 - confidence:.6g} are not the violations of "
                f"{names['var']}. Check --confidence, the units, and that it is the chance of a lower return."
            )
            yield Finding(message, True)


def _units(series: Mapping[str, Floats], names: Mapping[str, str], confidence: float) -> Iterator[Finding]:
    realised, var = series["realised"], series["var"]
    if "es" in series and (exists := np.isfinite(series["es"])).any():
        shortfall = np.median(series["es"][exists])
        # Near 50% a VaR is near zero, and no yardstick for the ES.
        if shortfall > SUSPECT_RATIO * max(np.median(np.abs(var[exists])), np.abs(realised).mean()):
            yield Finding(
                f"{names['es']} is far larger than {names['var']}. Put both in the same units.", True
            )
    if not (realised.any() and var.any()) or confidence < 0.75:
        return
    # The mean size of a normal return is 0.8 of its deviation.
    ratio = np.abs(var).mean() / (ndtri(confidence) * np.abs(realised[realised != 0]).mean() / 0.8)
    if not 1 / SUSPECT_RATIO < ratio < SUSPECT_RATIO:
        excess = f"{ratio:,.0f} times too large" if ratio > 1 else f"{1 / ratio:,.0f} times too small"
        message = (
            f"{names['var']} is about {excess} for the returns in {names['realised']}. "
            "Put both in the same units (fractions, percent or money), and for one day."
        )
        # A VaR that never moves may be a limit that someone chose, however far off it is.
        yield Finding(message, bool(np.ptp(var) > 0 and realised.min() < 0 < realised.max()))


def _alignment(realised: Floats, var: Floats, name: str) -> Iterator[Finding]:
    remedy = "Each row needs a day's return and the forecast that was made the day before."
    lag = reaction_lag(realised, var)
    if lag is None:
        if reaction_lag(realised[::-1], var[::-1]) == 1:
            yield Finding(f"{name} moves as if the rows ran newest first. Put the oldest first.", False)
    elif lag < 1:
        when = "on the very day of" if lag == 0 else "ahead of"
        message = f"{name} rises {when} a large return, so it has seen that return, which hides violations."
        yield Finding(f"{message} Move it {_days(1 - lag)} later. {remedy}", True)
    elif lag > 1:
        message = (
            f"{name} rises only {lag} days after a large return, so it seems to be {_days(lag - 1)} late."
        )
        yield Finding(f"{message} {remedy}", False)


def _days(count: int) -> str:
    return "one day" if count == 1 else f"{count} days"


def reaction_lag(realised: Floats, var: Floats) -> int | None:
    """How many rows after a large return or loss the VaR rises, if it plainly does. One is right.

    The measure is Mann and Whitney's: the chance that a return before a rise outranks one before no rise.
    """
    if var.min() <= 0:
        return None
    rises = np.flatnonzero(np.diff(var) > 1e-9 * var[1:]) + 1
    days = len(var)
    strength: dict[int, float] = {}
    for size in np.abs(realised) / var, -realised / var:
        ordered = np.sort(size)
        ranks = (ordered.searchsorted(size, "left") + ordered.searchsorted(size, "right")) / (2 * days)
        for lag in range(-4, 7):
            before = rises[(rises >= lag) & (rises < days + lag)] - lag
            if 0 < len(before) < days:
                others = days - len(before)
                edge = (ranks[before].mean() - 0.5) * days / others
                if edge > max(0.12, 4.5 * math.sqrt(days / (12 * len(before) * others))):
                    strength[lag] = max(edge, strength.get(lag, 0.0))
    # Large returns come in clusters, so a VaR that reacts on time can seem to react on other days too.
    best = max(strength, key=strength.__getitem__, default=None)
    return 1 if best is not None and strength.get(1, 0.0) > 0.8 * strength[best] else best


def _level(
    series: Mapping[str, Floats], names: Mapping[str, str], confidence: float, es_confidence: float | None
) -> Iterator[Finding]:
    named, rate = _level_in(names["var"]) or confidence, np.mean(series["realised"] < -series["var"])
    if abs(rate - (1 - named)) < abs(rate - (1 - confidence)):
        message = f"{names['var']} is named and violated like a {100 * named:g}% VaR. Check --confidence."
        yield Finding(message, False)
    if "es" not in series or not (exists := np.isfinite(series["es"])).any():
        return
    # Banks report a 97.5% ES beside a 99% VaR, and it is only just the larger. A normal's own is 15% larger.
    close = confidence <= 0.995 and np.median(series["es"][exists] - 1.06 * series["var"][exists]) < 0
    es_named = _level_in(names["es"])
    if es_confidence not in (None, confidence):
        if es_named and es_named != es_confidence:
            yield Finding(
                f"{names['es']} is named like a {100 * es_named:g}% ES. Check --es-confidence.", False
            )
    elif (close and es_confidence is None) or es_named not in (None, named):
        remedy = f"If so, give it, as in --es-confidence {es_named or 0.975:g}."
        yield Finding(f"{names['es']} seems to be at another level than {names['var']}. {remedy}", False)


def _level_in(name: str) -> float | None:
    """The confidence in a name such as var_95, but not var_95d."""
    numbers = re.findall(r"\d+(?![\dd])", re.sub("97[._,]5", "975", name.lower()))
    return next((LEVELS_IN_NAMES[number] for number in numbers if number in LEVELS_IN_NAMES), None)
