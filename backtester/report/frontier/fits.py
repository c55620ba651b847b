"""The models behind the frontiers, and how well their distributions fit."""

import math
from collections.abc import Iterator

import numpy as np

from backtester.evaluation.frontier import FittedModel, Frontiers
from backtester.report.blocks import Block, Cell, Column, Table
from backtester.report.text import MISSING, figure

HEADINGS = {"law": "Distribution", "loglik": "Log-lik.", "aic": "AIC", "bic": "BIC"}

Fit = list[dict[str, object]]


def models(study: Frontiers, brief: bool) -> Iterator[Block]:
    if not brief:
        columns = [Column("Model", lambda model: model.name, label=True)]
        yield Table("", [*columns, Column("Settings", _settings, label=True, wide=True)], study.models)
    # Models that differ only in their distribution share one table.
    fits: dict[str, Fit] = {}
    users: dict[str, list[str]] = {}
    for model in study.models:
        if fit := [{key: value for key, value in row.items() if key != "chosen"} for row in model.fit]:
            printed = repr([[_cell(key, value).text for key, value in row.items()] for row in fit])
            fits.setdefault(printed, fit)
            users.setdefault(printed, []).append(model.name)
    for printed, fit in fits.items():
        labels = [*(isinstance(value, str) for value in fit[0].values()), False].index(False)
        columns = [_column(key, label=place < labels) for place, key in enumerate(fit[0])]
        yield Table(f"How well each distribution fits: {', '.join(users[printed])}", columns, fit)
    if len(fits) > 1:
        yield "Compare fits only within a table: each is of its own days or filtered returns."


def _column(key: str, *, label: bool) -> Column:
    heading = HEADINGS.get(key, key.replace("_", " ").capitalize()).replace(" ", "\n", 1)
    return Column(heading, lambda row: _cell(key, row.get(key)), label=label)


def _cell(key: str, value: object) -> Cell:
    if isinstance(value, bool | np.bool_):
        return Cell("yes" if value else "no")
    if isinstance(value, float):
        return Cell(
            figure(value, ".4f" if key.endswith(("_p", "p_value")) or abs(value) < 10 else ",.1f"), value
        )
    if value is None:
        return Cell(MISSING, math.nan)
    return Cell(str(value), value if isinstance(value, int) else None)


def _settings(model: FittedModel) -> str:
    return ", ".join(f"{key} = {_plain(value)}" for key, value in model.settings.items())


def _plain(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return " and ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
