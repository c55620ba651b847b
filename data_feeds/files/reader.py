"""Read a price file or a DataFrame."""

from pathlib import Path
from typing import Any

import numpy as np

from data_feeds.feed import PriceTable
from data_feeds.files.options import ReadOptions
from data_feeds.tables import some, span


def read_file(path: Path, name: str, options: ReadOptions, live: bool = False) -> PriceTable:
    import pandas as pd

    frame = (
        pd.read_parquet(path)
        if path.suffix == ".parquet"
        else pd.read_csv(path, float_precision="round_trip")
    )
    return read_frame(frame, name, options)


def read_frame(frame: Any, name: str, options: ReadOptions) -> PriceTable:
    import pandas as pd

    frame = pd.DataFrame(frame)
    if isinstance(frame.index, pd.RangeIndex):
        frame = frame.set_index(frame.columns[0])
    opens = None
    if "symbol" in frame:
        opens, frame = (
            frame.pivot(columns="symbol", values=key)[frame.symbol.unique()] for key in ("open", "close")
        )
    dates = pd.to_datetime(frame.index).to_numpy().astype("datetime64[D]")
    order = np.argsort(dates)
    symbols = tuple(map(str, frame.columns))
    note = f"{name}: {some(symbols)}; {span(dates[order])}"
    return PriceTable(
        dates[order],
        symbols,
        frame.to_numpy(float)[order],
        None if opens is None else opens.to_numpy(float),
        (note,),
    )
