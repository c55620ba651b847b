"""A book's positions: what each adds to the risk, and what each was read as."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from backtester.report.blocks import Block, Column, Passage, Table
from backtester.report.charts import Axis, Chart, Series
from backtester.report.phrases import level
from backtester.report.risk.book import Shown

MOST_BARS = 20
MOST_ROWS_IN_BRIEF = 25
SUMMED = ["value", "var_contribution", "es_contribution"]


def contributions(shown: Shown) -> Iterator[Block]:
    drawn = _largest(shown.positions, MOST_BARS)
    series = [
        Series(
            name,
            drawn[f"{name.lower()}_contribution"].to_numpy(),
            np.arange(len(drawn)),
            "sideways bars",
            look,
        )
        for look, name in enumerate(("VaR", "ES"))
    ]
    note = "They add up to the book's VaR and ES. A position below zero lowers the risk."
    note += f" The largest {MOST_BARS} are drawn." * (len(drawn) < len(shown.positions))
    names = Axis(names=drawn["asset"].tolist())
    yield Chart("Contributions to VaR and ES", series, Axis("Loss", shown.money_form), names, note)
    yield _table(shown)


def what_was_read(shown: Shown) -> Iterator[Block]:
    if shown.brief:
        return
    positions = shown.book.positions
    whole = (positions["units"].dropna().round(4) % 1 == 0).all()
    columns = [
        Column("Asset", "asset", label=True),
        Column("Priced on", lambda row: str(row["price_date"]), label=True),
        Column("Units", "units", ",.0f" if whole else ",.4f"),
        Column("Price", "price", ",.4f"),
        Column("Value", "value", ",.2f"),
    ]
    yield Passage(shown.book.notes)
    yield Table("Holdings", columns, positions.to_dict("records"))


def _largest(positions: pd.DataFrame, most: int) -> pd.DataFrame:
    return positions[positions["var_contribution"].abs().rank(method="first", ascending=False) <= most]


def _table(shown: Shown) -> Table:
    """In brief, the positions that matter least share a row, and a total follows."""
    every = shown.positions
    named = (
        _largest(every, MOST_ROWS_IN_BRIEF) if shown.brief and len(every) > MOST_ROWS_IN_BRIEF + 1 else every
    )
    rows = named.to_dict("records")
    if len(named) < len(every):
        rest = every.drop(named.index)[SUMMED]
        rows.append({"asset": f"{len(rest):,} others", **rest.sum(skipna=False)})
    if shown.brief:
        rows.append({"asset": "Total", **every[SUMMED].sum(skipna=False)})
    var = shown.first["var_money"] or math.nan
    es = shown.first["es_money"] or math.nan
    columns = [
        Column("Asset", "asset", label=True),
        Column("Value", "value", shown.money_form),
        Column("of wealth", lambda row: shown.share(row["value"]), ".1%"),
        Column("VaR", "var_contribution", shown.money_form),
        Column("Share", lambda row: row["var_contribution"] / var, ".1%"),
        Column("ES", "es_contribution", shown.money_form),
        Column("Share", lambda row: row["es_contribution"] / es, ".1%"),
    ]
    title = f"Contributions at {level(shown.first['confidence'])} over {shown.bars(shown.first['horizon'])}"
    return Table(title, columns, rows)
