"""The run folder's files: writing them a strategy at a time, and opening them again."""

import contextlib
import dataclasses
import json
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from backtester.engine.by_asset import by_asset
from backtester.engine.fills import FillLog, net_fills
from backtester.engine.records import Records
from backtester.evaluation.tables import RunInfo, StrategyInfo, TableName
from backtester.ground.errors import InputError
from backtester.runs.storage.columns import SCHEMAS, TABLES, price_table, rows_of
from backtester.runs.storage.manifest import FORMAT, FORMAT_VERSION, MANIFEST, read_manifest
from backtester.runs.storage.result import Result
from backtester.runs.storage.series import SIDE_TABLES, market_of, side_tables
from data_feeds.market import Market

ROW_GROUP = 32_768
# A table up to this size is read when the folder is opened, so that a later run may replace the folder.
KEPT_IN_MEMORY = 16 * 2**20
# So many rows of each table stay decoded for the next read.
KEPT_ROWS = 6 * ROW_GROUP


def write_tables(
    folder: Path,
    info: RunInfo,
    market: Market,
    first_day: int,
    content_of: Callable[[str], Records | Mapping[TableName, pa.Table]],
) -> None:
    """Everything but the report. `content_of` gives a strategy's records, or its tables that have rows."""
    options: dict[str, Any] = {"write_page_checksum": True, "compression": "snappy"}
    unwritten = dict.fromkeys(SCHEMAS, 0)
    counts: dict[str, list[int]] = {table: [] for table in SCHEMAS}
    with contextlib.ExitStack() as stack:
        writers, waiting = {}, {table: list[pa.Table]() for table in SCHEMAS}
        for table, schema in SCHEMAS.items():
            text = [field.name for field in schema if field.type != pa.float64()]
            file = stack.enter_context((folder / f"{table}.parquet").open("wb"))
            writers[table] = stack.enter_context(
                pq.ParquetWriter(file, schema, use_dictionary=text, write_statistics=False, **options)
            )
        for strategy in info.strategies:
            content, last = content_of(strategy.name), strategy is info.strategies[-1]
            if isinstance(content, Records):
                dates = market.dates[first_day:]
                content = {
                    table: rows_of(table, strategy.name, content, dates, market.assets) for table in SCHEMAS
                }
            for table, parts in waiting.items():
                counts[table].append(rows := len(content.get(table, ())))
                if rows:
                    parts.append(content[table])
                    unwritten[table] += rows
                if parts and (unwritten[table] >= ROW_GROUP or len(parts) >= 256 or last):
                    writers[table].write_table(pa.concat_tables(parts))
                    waiting[table], unwritten[table] = [], 0
    prices = price_table(market.dates, market.assets + market.factors, market.close)
    pq.write_table(prices, folder / "prices.parquet", use_dictionary=False, **options)
    at_open = any(each.settings["backtest"]["execution"] == "next_open" for each in info.strategies)
    for name, series in side_tables(market, at_open).items():
        pq.write_table(series, folder / f"{name}.parquet", **options)
    manifest = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        **vars(info),
        "rows": counts,
    }
    (folder / MANIFEST).write_text(_json_lines(manifest), encoding="utf-8")


def _json_lines(manifest: dict[str, Any]) -> str:
    """Indented, but with each strategy on one line: indenting takes Python ten times as long."""
    members = []
    for key, value in manifest.items():
        if key == "strategies":
            text = "[\n " + ",\n ".join(json.dumps(vars(own), allow_nan=False) for own in value) + "\n]"
        else:
            text = json.dumps(value, indent=None if key == "rows" else 1, allow_nan=False)
        members.append(f'"{key}": {text}'.replace("\n", "\n "))
    return "{\n " + ",\n ".join(members) + "\n}\n"


def info_from(manifest: dict[str, Any]) -> RunInfo:
    values = {
        field.name: manifest[field.name]
        for field in dataclasses.fields(RunInfo)
        if field.name != "price_scale"
    }
    values["price_scale"] = manifest.get("price_scale", {})  # older formats lack it
    values["strategies"] = [StrategyInfo(**strategy) for strategy in values["strategies"]]
    values |= {key: tuple(value) for key, value in values.items() if isinstance(value, list)}
    info = RunInfo(**values)
    if not info.strategies or not info.periods_per_year > 0:
        raise ValueError("it lists no strategies")
    return info


class FolderStore:
    def __init__(self, folder: Path, info: RunInfo | None = None) -> None:
        """`info` is the folder's own, if the caller has just written it."""
        self.folder = folder.absolute()
        manifest = read_manifest(folder)
        with self._reading(MANIFEST):
            self._info = info or info_from(manifest)
            self._place = {strategy.name: number for number, strategy in enumerate(self._info.strategies)}
            rows = manifest["rows"]
            stored = [name for name, table in TABLES.items() if name in rows or table.since == 1]
            self._starts = {table: np.zeros(len(self._place) + 1, int) for table in TABLES}
            self._starts |= {table: np.cumsum([0, *rows[table]]) for table in stored}
        self._files = {}
        for table in (*stored, "prices"):
            with self._reading(f"{table}.parquet"):
                file = self._files[table] = _ParquetFile(folder / f"{table}.parquet")
                wanted = ["date", *self._info.assets] if table == "prices" else SCHEMAS[table].names  # type: ignore[index]
                if not set(wanted) <= set(file.metadata.schema.names):
                    raise ValueError("columns are missing")
                if table in SCHEMAS and file.starts[-1] != self._starts[table][len(self._place)]:
                    raise ValueError(f"its rows are not those that {MANIFEST} lists")

    def result(self) -> Result:
        return Result(self._info, self)

    def rows(self, table: TableName, strategy: str | None) -> pa.Table:
        if table == "trades" and table not in self._files:
            names = self._place if strategy is None else [strategy]
            return pa.concat_tables(
                self._net_trades(self._info.strategies[self._place[name]]) for name in names
            )
        starts = self._starts[table]
        first, last = starts[[0, -1]] if strategy is None else starts[self._place[strategy] :][:2]
        if first == last:
            return SCHEMAS[table].empty_table()
        with self._reading(f"{table}.parquet"):
            return self._files[table].read(self.folder, int(first), int(last))

    def _net_trades(self, strategy: StrategyInfo) -> pa.Table:
        """What can be told of the trades of a folder that was stored without them."""
        ledger, weights = (self.rows(table, strategy.name).to_pandas() for table in ("ledger", "weights"))  # type: ignore[arg-type]
        assets, terms = self._info.assets, strategy.settings["backtest"]
        prices = self.prices().to_pandas().set_index("date")[list(assets)].ffill().loc[ledger["date"]]
        exposure, traded = (weights[key].to_numpy().reshape(-1, len(assets)) for key in ("exposure", "trade"))
        # Under next_open a day's cost is already in its wealth.
        wealth = (ledger["wealth"] - ledger["cost"] * (terms["execution"] != "next_open")).to_numpy()
        held = np.nan_to_num(exposure * wealth[:, np.newaxis] / prices.where(prices > 0).to_numpy())
        spreads = by_asset("cost_bps", terms["cost_bps"], assets)
        records = Records(len(assets), (), 0)
        units = np.diff(held, axis=0, prepend=0.0)
        records.fills = FillLog(net_fills(units, traded, ledger["cost"].to_numpy(), spreads))
        return rows_of("trades", strategy.name, records, ledger["date"].to_numpy(), assets)

    def market(self) -> Market:
        tables = {}
        for name in SIDE_TABLES:
            if (path := self.folder / f"{name}.parquet").exists():
                with self._reading(path.name):
                    tables[name] = pq.read_table(path, page_checksum_verification=True)
        return market_of(self.prices(), tables)

    def prices(self) -> pa.Table:
        with self._reading("prices.parquet"):
            return self._files["prices"].read(self.folder, 0, self._files["prices"].starts[-1])

    @contextlib.contextmanager
    def _reading(self, name: str) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, KeyError, TypeError, IndexError, pa.ArrowException) as error:
            cause = (
                "it is missing" if isinstance(error, FileNotFoundError) else str(error).split("\n")[0][:100]
            )
            raise InputError(
                f"{self.folder / name} is damaged ({cause}). Restore the folder, or run the scenario again."
            ) from None


class _ParquetFile:
    """Ranges of rows from one file, without holding it open."""

    def __init__(self, path: Path) -> None:
        self._name, self._stamp = path.name, _stamp(path)
        self._content = path.read_bytes() if self._stamp[0] <= KEPT_IN_MEMORY else None
        self.metadata = pq.read_metadata(path if self._content is None else pa.BufferReader(self._content))
        groups = range(self.metadata.num_row_groups)
        self.starts = np.cumsum([0, *(self.metadata.row_group(group).num_rows for group in groups)])
        self._last: tuple[range, pa.Table] | None = None

    def read(self, folder: Path, first: int, last: int) -> pa.Table:
        groups = range(np.searchsorted(self.starts, first, "right") - 1, np.searchsorted(self.starts, last))
        if self.starts[-1] <= KEPT_ROWS:
            groups = range(len(self.starts) - 1)
        if self._last is not None and self._last[0] == groups:
            table = self._last[1]
        else:
            path = folder / self._name
            if self._content is None and _stamp(path) != self._stamp:
                raise ValueError("it changed after it was opened")
            source = path if self._content is None else pa.BufferReader(self._content)
            with pq.ParquetFile(source, metadata=self.metadata, page_checksum_verification=True) as file:
                table = file.read_row_groups(list(groups), use_threads=False)
            self._last = (groups, table) if len(table) <= KEPT_ROWS else None
        return table.slice(first - self.starts[groups[0]], last - first)


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns
