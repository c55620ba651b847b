"""What was run, on which data, and with which versions."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from backtester.report.blocks import Block, Column, Listing, Table
from backtester.report.run.settings_text import settings_text
from backtester.report.run.standings import Standings

MOST_ASSETS = 1000
MOST_NOTES = 12


def scenario(standings: Standings) -> Iterator[Block]:
    info = standings.run.info
    columns = [
        Column("Asset", "asset", label=True),
        Column("From", "from"),
        Column("To", "to"),
        Column("Prices", "prices", ",.0f"),
        Column("Gaps", "gaps", ",.0f"),
        Column("First price", "first", ",.6g"),
        Column("Last price", "last", ",.6g"),
    ]
    rows = list(_assets(standings.run.prices))
    yield Table("The data, with the warm-up", columns, rows, note=" ".join(info.notes[:MOST_NOTES]))
    if len(info.notes) > MOST_NOTES or info.warnings:
        lines = [*(f"warning: {warning}" for warning in info.warnings), *info.notes]
        yield Listing("Every warning and note", "\n".join(lines))
    for label, settings in info.scenario.get("runs", {"": info.scenario}).items():
        yield Listing(f"The scenario as run{label and ': '}{label}", settings_text(settings))
    versions = [f"{package} {version}" for package, version in info.versions.items()]
    yield Listing("Versions and the data's hash", "\n".join([*versions, f"data {info.data_hash}"]))


def _assets(prices: pd.DataFrame) -> Iterator[dict[str, Any]]:
    dates = np.datetime_as_string(prices.index.to_numpy(), "D").tolist()
    for asset, values in zip(prices.columns[:MOST_ASSETS], prices.to_numpy(float).T, strict=False):
        if len(priced := np.flatnonzero(~np.isnan(values))):
            first, last = priced[[0, -1]]
            row = {"asset": asset, "from": dates[first], "to": dates[last], "prices": len(priced)}
            yield row | {"gaps": last - first + 1 - len(priced), "first": values[first], "last": values[last]}
