"""Forecasts that were made elsewhere: find their sign, and refuse what cannot be right."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from backtester.evaluation.coverage.input_checks import find_input_errors
from backtester.evaluation.diagnostics.statistics import wanders
from backtester.ground.arrays import Bools, Floats
from backtester.ground.errors import InputError

Sign = Literal["positive", "negative"]


@dataclass(frozen=True)
class Column:
    name: str
    values: Floats


@dataclass(frozen=True)
class Forecasts:
    series: dict[str, Floats]
    """The arguments of `assess`, with VaR and ES as positive losses."""
    var_sign: Sign
    notes: list[str]
    doubts: list[str]
    """Signs that the columns are not what they were said to be."""


def interpret(
    columns: dict[str, Column],
    rows: Sequence[str],
    confidence: float,
    *,
    sign: Sign | None = None,
    losses: bool = False,
    force: bool = False,
    es_confidence: float | None = None,
) -> Forecasts:
    """`columns` has `realised` and `var`, and may have `es`, `pit` and `std`. `rows` names each day.

    With `losses`, `realised` is positive when money is lost. With `force`, a clear error is only a warning.
    `es_confidence` is the level of `es`, if the user has stated it.
    """
    returns, var = columns["realised"], columns["var"]
    for column in (returns, var):
        _refuse(np.isinf(column.values), column, rows, "is infinite", "Correct it or leave the cell empty.")
    idle = (returns.values == 0) & (var.values == 0)
    kept = ~(np.isnan(returns.values) | np.isnan(var.values) | idle)
    if not kept.any():
        raise InputError(
            f"no day has both a return in '{returns.name}' and a VaR in '{var.name}'. Check the two names."
        )
    notes = []
    if not kept.all():
        notes.append(
            f"Left out {np.sum(~kept):,} of {len(kept):,} rows without a return, a VaR or anything at risk "
            f"(the first: {rows[int(np.argmin(kept))]})."
        )
    rows = [rows[index] for index in np.flatnonzero(kept).tolist()]
    columns = {role: Column(column.name, column.values[kept]) for role, column in columns.items()}
    series = {role: column.values for role, column in columns.items()}
    signs = {
        role: _sign(columns[role], rows, sign, role == "var") for role in ("var", "es") if role in columns
    }
    for role, found in signs.items():
        series[role] = series[role] if found == "positive" else -series[role]
        meaning = "a positive loss" if found == "positive" else "a negative return"
        notes.append(f"Read the {'VaR' if role == 'var' else 'ES'} in '{columns[role].name}' as {meaning}.")
    notes.append(
        f"Read a {'positive' if losses else 'negative'} value in '{returns.name}' as a loss"
        f"{', as --losses says' if losses else ' (--losses reverses that)'}."
    )
    _check(columns, series, rows, es_is_deeper=(es_confidence or confidence) >= confidence)
    if losses:
        series["realised"] = -series["realised"]
    names = {role: column.name for role, column in columns.items()}
    findings = list(find_input_errors(series, names, confidence, losses=losses, es_confidence=es_confidence))
    for finding in findings:
        if finding.clear and not force:
            raise InputError(f"{finding.message} To test the columns as they are, add --force.")
    return Forecasts(series, signs["var"], notes, [finding.message for finding in findings])


def _refuse(wrong: Bools, column: Column, rows: Sequence[str], fault: str, remedy: str) -> None:
    if wrong.any():
        first = int(np.argmax(wrong))
        raise InputError(
            f"column '{column.name}' {fault} in {wrong.sum():,} of {len(wrong):,} rows "
            f"(the first: {column.values[first]:g}, {rows[first]}). {remedy}"
        )


def _sign(column: Column, rows: Sequence[str], given: Sign | None, stated: bool) -> Sign:
    """ES follows the sign that was given for VaR only if its own values leave it open."""
    positive, negative = column.values > 0, column.values < 0
    if given and (stated or positive.any() == negative.any()):
        return given
    if stated and not (positive.any() or negative.any()):
        raise InputError(f"column '{column.name}' holds only zeros. Name the column that holds the VaR.")
    usual: Sign = "positive" if positive.sum() >= negative.sum() else "negative"
    _refuse(
        negative if usual == "positive" else positive,
        column,
        rows,
        f"is mostly {usual}, but has the other sign",
        f"Check the column. If those days really forecast a gain, add --var-sign {usual}.",
    )
    return usual


def _check(
    columns: dict[str, Column], series: dict[str, Floats], rows: Sequence[str], *, es_is_deeper: bool
) -> None:
    realised, var = series["realised"], series["var"]
    if wanders(realised) and realised.min() > 0 and np.median(realised) > np.median(var):
        raise InputError(
            f"column '{columns['realised'].name}' looks like prices: it is always positive and moves slowly. "
            "Give --returns a column of returns, or of profit and loss, in the units of the VaR."
        )
    if "es" in series and es_is_deeper:
        remedy = (
            "At one level, ES is never the smaller loss. Check that the two are not swapped and share their "
            "units. If the ES is at a lower level, give it, as in --es-confidence 0.975."
        )
        below = series["es"] < var - 1e-6 * np.abs(var)
        _refuse(below, columns["es"], rows, f"is a smaller loss than '{columns['var'].name}'", remedy)
    if "pit" in series:
        remedy = "It must be the forecast's probability of a return no higher than the realised one."
        _refuse((series["pit"] < 0) | (series["pit"] > 1), columns["pit"], rows, "is outside 0 to 1", remedy)
    if "std" in series:
        _refuse(series["std"] <= 0, columns["std"], rows, "is not positive", "Give standard deviations.")
