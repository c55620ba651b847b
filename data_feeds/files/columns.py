"""Read named columns of numbers, such as returns and forecasts, from any file that the reader takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from data_feeds.arrays import Dates, Floats
from data_feeds.files.options import ReadOptions


@dataclass(frozen=True, eq=False)
class Columns:
    """Rows oldest first, or in the file's order if it has no dates."""

    values: dict[str, Floats]
    dates: Dates | None
    rows: list[str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()


def read_columns(path: Path, names: Sequence[str], options: ReadOptions) -> Columns:
    import pandas as pd

    frame = pd.read_csv(path)
    rows = [f"line {row + 2}" for row in range(len(frame))]
    return Columns({name: frame[name].to_numpy(float) for name in names}, None, rows, ())
