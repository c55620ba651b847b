"""The series that a run used beside its closes, as the tables that its folder keeps."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from backtester.ground.arrays import Floats
from backtester.runs.storage.columns import price_table
from data_feeds.market import Market

_BY_ASSET = {"opens": "open", "highs": "high", "lows": "low"}
SIDE_TABLES = (*_BY_ASSET, "signals")


def side_tables(market: Market, at_open: bool) -> dict[str, pa.Table]:
    """`at_open` is whether any strategy trades at the open."""
    tables = {}
    for name, field in _BY_ASSET.items():
        values = getattr(market, field)
        if values is not None and (at_open or market.high is not None):
            tables[name] = price_table(market.dates, market.assets, values)
    if market.signals:
        values = np.column_stack(list(market.signals.values()))
        tables["signals"] = price_table(market.dates, list(market.signals), values)
    return tables


def market_of(prices: pa.Table, tables: Mapping[str, pa.Table]) -> Market:
    """Every series of `prices` counts as an asset. A factor has no open, high or low."""
    names = tuple(prices.column_names[1:])
    blank = np.full(len(prices), np.nan)

    def matrix(table: pa.Table) -> Floats:
        columns = _columns(table)
        return np.column_stack([columns.get(name, blank) for name in names])

    optional: dict[str, Any] = {
        field: matrix(tables[name]) for name, field in _BY_ASSET.items() if name in tables
    }
    signals = _columns(tables["signals"]) if "signals" in tables else {}
    dates = prices["date"].to_numpy().astype("M8[D]")
    return Market(dates, names, matrix(prices), signals=signals, **optional)


def _columns(table: pa.Table) -> dict[str, Floats]:
    return {name: table[name].to_numpy() for name in table.column_names[1:]}
