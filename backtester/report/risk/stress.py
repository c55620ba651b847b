"""What past crises and chosen shocks would do to a book."""

import math
from collections.abc import Iterator

import numpy as np

from backtester.report.blocks import Block, Column, Table
from backtester.report.charts import Axis, Chart, Series
from backtester.report.phrases import listed
from backtester.report.risk.book import Shown
from backtester.report.verdicts import Record


def stress(shown: Shown) -> Iterator[Block]:
    tests = shown.book.stress
    if tests.empty:
        yield "The data reaches none of the usual crises. Name a period with --stress FROM:TO."
        return
    profits = Series("Profit", tests["profit"].to_numpy(), np.arange(len(tests)), "sideways bars")
    names = Axis(names=tests["name"].tolist())
    yield Chart("Profit under stress", [profits], Axis("Profit", shown.money_form), names)
    columns = [
        Column("Scenario", _name, label=True),
        Column("From", lambda row: str(row["start"] or ""), label=True),
        Column("To", lambda row: str(row["end"] or ""), label=True),
        Column("Profit", "profit", shown.money_form),
        Column("of wealth", lambda row: shown.share(row["profit"]), ".1%"),
    ]
    yield Table("What each scenario does to the book", columns, tests.to_dict("records"), _notes(shown))
    if not shown.brief:
        returns = shown.book.stress_returns
        columns = [Column("Asset", 0, label=True)]
        columns += [Column(name, place, ".1%") for place, name in enumerate(returns.columns, 1)]
        yield Table("Each asset's return", columns, list(returns.itertuples(name=None)))


def _name(test: Record) -> str:
    return "Period" if test["name"] == f"{test['start']} to {test['end']}" else test["name"]


def _notes(shown: Shown) -> str:
    """Scenarios that have the same note share it."""
    notes: dict[str, list[str]] = {}
    for test in shown.book.stress.itertuples():
        if text := test.note:
            if test.start is None and not math.isclose(test.profit, test.estimated):
                text += (
                    f" If they did not move, the profit would be {shown.money(test.profit - test.estimated)}."
                )
            notes.setdefault(text, []).append(test.name)
    return " ".join(f"{listed(names, 200)}: {text}" for text, names in notes.items())
