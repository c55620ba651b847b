"""The table in a DataFrame or a Parquet file, whose header and types are already known."""

import functools
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from backtester.ground.errors import InputError
from data_feeds import limits
from data_feeds.files.content import Incomplete
from data_feeds.files.date_columns import date_columns
from data_feeds.files.grid import Column, NoTable, Origin, Table
from data_feeds.files.options import ReadOptions
from data_feeds.files.split_dates import joined_dates
from data_feeds.files.workbooks import as_text


def parquet_frame(data: bytes, name: str) -> pd.DataFrame:
    try:
        about = pq.read_metadata(pa.BufferReader(data))
        limits.check_shape(name, about.num_rows, about.num_columns)
        size = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        limits.check_bytes(name, size, unpacked=True)
        # Text that is stored once must not be spelt out for every row.
        texts = [field.name for field in about.schema.to_arrow_schema() if "string" in str(field.type)]
        file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=texts)
        return file.read(use_threads=False).to_pandas(use_threads=False, date_as_object=False)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError):
        raise Incomplete(f"{name} is a Parquet file that is damaged or cut short. Get it again.") from None


def frame_table(frame: pd.DataFrame | pd.Series, name: str, options: ReadOptions) -> Table:
    """The index counts as the first columns, unless it only numbers the rows."""
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("price" if frame.name is None else frame.name)
    if frame.empty:
        raise NoTable(f"{name} is empty. Give it a row for each date and a column for each asset.")
    limits.check_shape(name, *frame.shape)
    levels = frame.columns.nlevels
    leading = [] if isinstance(frame.index, pd.RangeIndex) else range(frame.index.nlevels)
    parts = [pd.Series(frame.index.get_level_values(level)) for level in leading]
    labels = [(*[None] * (levels - 1), part.name) for part in parts]
    for label, part in frame.items():
        labels.append(label if levels > 1 else (label,))
        parts.append(part)
    header = [
        {at: "" if label[level] is None else as_text(label[level]) for at, label in enumerate(labels)}
        for level in range(levels)
    ]
    columns = {at: _column(part) for at, part in enumerate(parts)}
    table = Table(Origin(name), columns, np.arange(len(frame)) + 1, header, None)
    if options.date_column:
        table.date_column = table.find(options.date_column)[0]
        return table
    tops = {
        at: [*table.labels(at), *_text(part.iloc[:200]).fill_null("").to_pylist()]
        for at, part in enumerate(parts)
        if at < 8 or not columns[at].pure
    }

    def cells_of(at: int, rows: int | None = None) -> list[str]:
        return [header[-1][at], *_text(parts[at].iloc[:rows]).fill_null("").to_pylist()]

    if found := date_columns(tops, options):
        table.date_column, table.other_dates = found[0], tuple(found[1:])
    elif joined := joined_dates({at: cells_of(at, 200) for at in tops}, cells_of):
        split, dates = joined
        table.date_column, table.other_dates = split[0], tuple(split[1:])
        columns[split[0]] = Column(lambda: pa.array(dates[1:], pa.string()))
    return table


def _column(part: pd.Series) -> Column:
    text = functools.partial(_text, part)
    if part.dtype.kind in "fiu":
        return Column(text, part.to_numpy(float, na_value=np.nan), pure=True)
    if part.dtype == object:
        return Column(text, np.array([_number(cell) for cell in part.to_numpy()], float))
    return Column(text)


def _number(cell: Any) -> float:
    stored = hasattr(cell, "as_integer_ratio") or isinstance(cell, np.integer)
    return float(cell) if stored and not isinstance(cell, bool) else np.nan


def _text(part: pd.Series) -> pa.Array:
    try:
        codes, values = pd.factorize(part)
    except (TypeError, pa.ArrowException):
        codes, values = pd.factorize(part.map(str))
    if isinstance(values, pd.PeriodIndex):
        values = values.end_time.normalize()
    if not isinstance(values, pd.DatetimeIndex):
        texts = pa.array([as_text(cell)[:1000] or None for cell in values], pa.string())
    elif values.tz is None and values.is_normalized:
        texts = pa.array(values.to_numpy().astype("datetime64[D]")).cast(pa.string())
    else:
        texts = pa.array(values.astype(str).tolist(), pa.string())
    return texts.take(pa.array(codes, mask=codes < 0))
