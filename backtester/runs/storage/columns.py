"""The stored tables: their columns, and how one strategy's records become their rows."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from backtester.engine.records import LEDGER_COLUMNS, Records
from backtester.evaluation.tables import TableName
from data_feeds.arrays import Dates, Floats

DATE = pa.timestamp("us")


def _schema(*columns: str, **others: pa.DataType) -> pa.Schema:
    fields = [(name, others.get(name, pa.float64())) for name in columns]
    return pa.schema([("strategy", pa.string()), ("date", DATE), *fields])


SCHEMAS: dict[TableName, pa.Schema] = {
    "ledger": _schema(*LEDGER_COLUMNS),
    "weights": _schema("asset", "weight", "exposure", "trade", asset=pa.string()),
    "risk": _schema("confidence", "var", "es", "realised", "violation", "pit", "std", violation=pa.bool_()),
    "fits": _schema(
        *("component", "parameter", "value", "loglik", "converged"),
        component=pa.string(),
        parameter=pa.string(),
        converged=pa.bool_(),
    ),
    "events": _schema("kind", "message", kind=pa.string(), message=pa.string()),
}


def rows_of(
    table: TableName, strategy: str, records: Records, dates: Dates, assets: Sequence[str]
) -> pa.Table:
    """`dates` start with the first decision's."""
    count = records.rows
    columns: list
    if table == "ledger":
        days, columns = np.arange(count), list(records.ledger[:count].T)
    elif table == "weights":
        days = np.repeat(np.arange(count), len(assets))
        names = pa.array(assets, pa.string()).take(np.tile(np.arange(len(assets)), count))
        columns = [
            names,
            *(part[:count].ravel() for part in (records.weight, records.exposure, records.trade)),
        ]
    elif table == "risk":
        days, columns = _risk(records)
    else:
        rows: list[tuple] = list(records.events)
        if table == "fits":
            rows = [
                (row, fit.component, name, float(value), float(fit.loglik), bool(fit.converged))
                for row, fit in records.fits
                for name, value in fit.params.items()
            ]
        if not rows:
            return SCHEMAS[table].empty_table()
        numbers, *columns = zip(*rows, strict=True)
        days = np.maximum(numbers, 0)
    columns = [pa.repeat(strategy, len(days)), dates.astype("datetime64[us]")[days], *columns]
    schema = SCHEMAS[table]
    arrays = [
        pa.array(column, kind, from_pandas=True) for column, kind in zip(columns, schema.types, strict=True)
    ]
    return pa.Table.from_arrays(arrays, schema=schema)


def _risk(records: Records) -> tuple[np.ndarray, list]:
    """Each day's outcome beside the forecast of the day before, once for each level."""
    judged = np.flatnonzero(~np.isnan(records.outcome[: records.rows, 0]))
    levels, forecast = len(records.levels), records.forecast[judged - 1]
    var, es = forecast[:, 1::2].ravel(), forecast[:, 2::2].ravel()
    realised, pit = np.repeat(records.outcome[judged], levels, axis=0).T
    std = np.repeat(forecast[:, 0], levels)
    confidence = np.tile(records.levels, len(judged))
    return np.repeat(judged, levels), [confidence, var, es, realised, realised < -var, pit, std]


def price_table(dates: Dates, names: Sequence[str], values: Floats) -> pa.Table:
    columns = [pa.array(column, from_pandas=True) for column in np.ascontiguousarray(values.T)]
    return pa.table([pa.array(dates.astype("datetime64[us]")), *columns], names=["date", *names])
