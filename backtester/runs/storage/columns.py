"""The stored tables: their columns, and how one strategy's records become their rows."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from backtester.engine import fills
from backtester.engine.events import BINDING
from backtester.engine.records import LEDGER_COLUMNS, LEFT_WITH_IT, Records
from backtester.engine.scoring.horizons import FIGURES, HORIZON, REALISED, START
from backtester.evaluation.tables import TableName
from backtester.ground.arrays import Dates, Floats

DATE = pa.timestamp("us")
# Any other column holds floats.
_TYPES = dict.fromkeys(["asset", "component", "parameter", "kind", "message", "limit", "reason"], pa.string())
_TYPES |= dict.fromkeys(["violation", "converged"], pa.bool_())
_TYPES |= {"horizon": pa.int64()}


def _schema(*columns: str) -> pa.Schema:
    fields = [(name, _TYPES.get(name, pa.float64())) for name in columns]
    return pa.schema([("strategy", pa.string()), ("date", DATE), *fields])


Rows = tuple[np.ndarray, list]
"""The row of `Records` that dates each row of a table, and the table's columns after `date`."""


class Stored(NamedTuple):
    schema: pa.Schema
    rows: Callable[[Records, Sequence[str]], Rows]
    """From one strategy's records and the run's assets."""
    since: int = 1
    """The format version that brought it. In a folder that does not list a later table, it is empty."""


def _ledger(records: Records, assets: Sequence[str]) -> Rows:
    return np.arange(records.rows), list(records.ledger[: records.rows].T)


def _weights(records: Records, assets: Sequence[str]) -> Rows:
    count = records.rows
    names = pa.array(assets, pa.string()).take(np.tile(np.arange(len(assets)), count))
    traded = records.fills.money(count, len(assets))
    values = (part[:count].ravel() for part in (records.weight, records.exposure, traded))
    return np.repeat(np.arange(count), len(assets)), [names, *values]


def _risk(records: Records, assets: Sequence[str]) -> Rows:
    """A forecast of quantiles has rows only at the levels that it gives."""
    days, columns = _at_every_level(records)
    given = ~np.isnan(columns[1])
    return (days, columns) if given.all() else (days[given], [column[given] for column in columns])


def _at_every_level(records: Records) -> Rows:
    """Each day's outcome beside the forecast of the day before, once for each level."""
    judged = np.flatnonzero(~np.isnan(records.outcome[: records.rows, 0]))
    levels, forecast = len(records.levels), records.forecast[judged - 1]
    var, es = forecast[:, 1::2].ravel(), forecast[:, 2::2].ravel()
    realised, pit = np.repeat(records.outcome[judged], levels, axis=0).T
    std = np.repeat(forecast[:, 0], levels)
    confidence = np.tile(records.levels, len(judged))
    return np.repeat(judged, levels), [confidence, var, es, realised, realised < -var, pit, std]


def _unscored(records: Records, assets: Sequence[str]) -> Rows:
    days, var = records.without_forecast()
    levels = len(records.levels)
    realised, var = np.repeat(records.unscored[days, 0], levels), var.ravel()
    return np.repeat(days, levels), [np.tile(records.levels, len(days)), var, realised, realised < -var]


def _account_risk(records: Records, assets: Sequence[str]) -> Rows:
    """The days of `_risk`, with its forecasts as fractions of wealth, beside the change in wealth."""
    days, (confidence, var, es, *_) = _risk(records, assets)
    known = ~np.isnan(records.account[days - 1, 0])  # a journal of version 1 lacks it
    days, confidence = days[known], confidence[known]
    scale, drag = records.account[days - 1].T
    var, es = scale * var[known] + drag, scale * es[known] + drag
    wealth = records.ledger[:, LEDGER_COLUMNS.index("wealth")]
    paid_in = np.zeros(len(wealth))
    for deposit in records.deposits:
        paid_in[deposit.row] += deposit.amount
    realised = (wealth[days] - paid_in[days]) / wealth[days - 1] - 1.0
    return days, [confidence, var, es, realised, realised < -var]


def _calibration(records: Records, assets: Sequence[str]) -> Rows:
    days, (confidence, var, es, realised, *_) = _at_every_level(records)
    raw = records.raw[np.unique(days)].reshape(-1, 2)
    known = ~np.isnan(raw[:, 0])
    return days[known], [column[known] for column in (confidence, var, es, *raw.T, realised)]


def _horizon_risk(records: Records, assets: Sequence[str]) -> Rows:
    """Each period's outcome, on its last bar, beside the forecast that was made at its start."""
    if not records.horizon[: records.rows].size:
        return _listed([])
    levels = len(records.levels)
    cells = records.horizon[: records.rows].reshape(records.rows, -1, FIGURES + 2 * levels)
    days, which = np.nonzero(~np.isnan(cells[:, :, START]))
    figures = cells[cells[days, which, START].astype(int), which, FIGURES:]
    horizon, realised = (np.repeat(cells[days, which, column], levels) for column in (HORIZON, REALISED))
    var, es, confidence = (
        figures[:, ::2].ravel(),
        figures[:, 1::2].ravel(),
        np.tile(records.levels, len(days)),
    )
    made = ~np.isnan(var)
    columns = [horizon.astype(int), confidence, var, es, realised, realised < -var]
    return np.repeat(days, levels)[made], [column[made] for column in columns]


def _impact(records: Records, assets: Sequence[str]) -> Rows:
    days = np.flatnonzero(records.impact[: records.rows, 0] > 0.0)
    return days, [records.impact[days, 0]]


def _fits(records: Records, assets: Sequence[str]) -> Rows:
    return _listed(
        [
            (row, fit.component, name, float(value), float(fit.loglik), bool(fit.converged))
            for row, fit in records.fits
            for name, value in fit.params.items()
        ]
    )


def _events(records: Records, assets: Sequence[str]) -> Rows:
    return _listed([event for event in records.events if event.kind != BINDING])


def _binding(records: Records, assets: Sequence[str]) -> Rows:
    return _listed([(event.row, event.message) for event in records.events if event.kind == BINDING])


def _deposits(records: Records, assets: Sequence[str]) -> Rows:
    return _listed([deposit for deposit in records.deposits if deposit.kind != LEFT_WITH_IT])


def _withdrawn(records: Records, assets: Sequence[str]) -> Rows:
    return _listed([(row, amount) for row, kind, amount in records.deposits if kind == LEFT_WITH_IT])


def _trades(records: Records, assets: Sequence[str]) -> Rows:
    rows = records.fills.rows
    names = pa.array(assets, pa.string()).take(rows[:, fills.ASSET].astype(int))
    codes = pa.array(rows[:, fills.REASON], from_pandas=True).cast(pa.int64())
    reasons = pa.array([reason.name.lower() for reason in fills.Reason]).take(codes)
    figures = (rows[:, column] for column in (fills.UNITS, fills.PRICE, fills.VALUE, fills.COST))
    return rows[:, fills.ROW].astype(int), [names, *figures, reasons]


def _listed(rows: Sequence[tuple]) -> Rows:
    numbers, *columns = zip(*rows, strict=True) if rows else [()]
    return np.maximum(numbers, 0), columns


_JUDGED = ("confidence", "var", "es", "realised", "violation")
TABLES: dict[TableName, Stored] = {
    "ledger": Stored(_schema(*LEDGER_COLUMNS), _ledger),
    "weights": Stored(_schema("asset", "weight", "exposure", "trade"), _weights),
    "risk": Stored(_schema(*_JUDGED, "pit", "std"), _risk),
    "account_risk": Stored(_schema(*_JUDGED), _account_risk, since=2),
    "calibration": Stored(
        _schema("confidence", "var", "es", "raw_var", "raw_es", "realised"), _calibration, since=2
    ),
    "horizon_risk": Stored(_schema("horizon", *_JUDGED), _horizon_risk, since=2),
    "impact": Stored(_schema("impact"), _impact, since=2),
    "fits": Stored(_schema("component", "parameter", "value", "loglik", "converged"), _fits),
    "events": Stored(_schema("kind", "message"), _events),
    "deposits": Stored(_schema("kind", "amount"), _deposits, since=2),
    "binding": Stored(_schema("limit"), _binding, since=2),
    "trades": Stored(_schema("asset", "units", "price", "value", "cost", "reason"), _trades, since=3),
    "unscored": Stored(_schema("confidence", "var", "realised", "violation"), _unscored, since=3),
    "withdrawn": Stored(_schema("amount"), _withdrawn, since=3),
}
SCHEMAS = {name: table.schema for name, table in TABLES.items()}


def rows_of(
    table: TableName, strategy: str, records: Records, dates: Dates, assets: Sequence[str]
) -> pa.Table:
    """`dates` start with the first decision's."""
    schema = SCHEMAS[table]
    days, columns = TABLES[table].rows(records, assets)
    if not len(days):
        return schema.empty_table()
    columns = [pa.repeat(strategy, len(days)), dates.astype("datetime64[us]")[days], *columns]
    arrays = [
        pa.array(column, kind, from_pandas=True) for column, kind in zip(columns, schema.types, strict=True)
    ]
    return pa.Table.from_arrays(arrays, schema=schema)


def price_table(dates: Dates, names: Sequence[str], values: Floats) -> pa.Table:
    columns = [pa.array(column, from_pandas=True) for column in np.ascontiguousarray(values.T)]
    return pa.table([pa.array(dates.astype("datetime64[us]")), *columns], names=["date", *names])
