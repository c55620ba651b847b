"""A run's tables as CSV files that a spreadsheet opens safely."""

import codecs
import os
import time
import typing
from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from backtester.evaluation.statistics.wealth import days_ahead_of
from backtester.evaluation.tables import TableName
from backtester.ground.errors import InputError
from backtester.runs.storage.result import Result, Statistic

STORED: tuple[TableName, ...] = typing.get_args(TableName)
STATISTICS = [name for name, member in vars(Result).items() if isinstance(member, Statistic)]
DERIVED = ("prices", *STATISTICS, "rolling_volatility")
# The work and the size of `days_ahead` grow with its rows times its columns.
MOST_RIVALS = 200
# Text that a spreadsheet would run as a formula. An apostrophe before it keeps it text.
FORMULA = r"^(\s*[-=+@＝＋－＠]|[\t\r])"
_LEDGER_START = b'"strategy","date","wealth","cash",'


def export(run: Result, folder: Path) -> list[Path]:
    """Write every table, or else none, and return the files. Only an earlier export is overwritten."""
    files = {name: folder / f"{name}.csv" for name in (*STORED, *DERIVED)}
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a folder.")
    earlier = _starts_with(files["ledger"], _LEDGER_START)
    if taken := [
        file for file in files.values() if file.exists() and not (earlier and _starts_with(file, b'"'))
    ]:
        raise InputError(
            f"{taken[0]} exists and is not from an export, so it is left alone. Choose another --out."
        )
    folder.mkdir(parents=True, exist_ok=True)
    # Excel reads UTF-8 only after a byte-order mark, which trips other readers: write it only if needed.
    texts = [*run.info.assets, *(strategy.name for strategy in run.info.strategies)]
    plain = all(map(str.isascii, texts))
    drafts = {name: folder / f".{name}.csv.{os.getpid()}.part" for name in files}
    try:
        for name, draft in drafts.items():
            _write(
                draft, _parts(run, name), marked=not plain or (name == "events" and not _plain_events(run))
            )
        written = time.time_ns()
        for name, draft in drafts.items():
            os.utime(draft, ns=(written, written))
            draft.replace(files[name])
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
    return list(files.values())


def untouched_exports(folder: Path) -> set[str]:
    """The files of an export that nobody has changed or replaced. All were given the same time."""
    if not _starts_with(ledger := folder / "ledger.csv", _LEDGER_START):
        return set()
    files, written = (folder / f"{name}.csv" for name in (*STORED, *DERIVED)), ledger.stat().st_mtime_ns
    return {file.name for file in files if _starts_with(file, b'"') and file.stat().st_mtime_ns == written}


def _parts(run: Result, name: str) -> Iterator[pd.DataFrame]:
    if name in STORED:
        yield from (run.table(name, strategy.name) for strategy in run.info.strategies)
        return
    table = _derived(run, name)
    if isinstance(table.index, pd.PeriodIndex):
        table = table.set_axis(table.index.astype(str))
    only_counts = table.index.name is None and pd.api.types.is_integer_dtype(table.index)
    yield table if only_counts else table.reset_index(allow_duplicates=True)


def _derived(run: Result, name: str) -> pd.DataFrame:
    if name == "rolling_volatility":
        return run.rolling_volatility()
    if name == "days_ahead":
        return days_ahead_of(run, list(run.strategies)[:MOST_RIVALS])
    table = getattr(run, name)
    if name in ("luck", "factsheet"):
        return table.assign(benchmark=run.benchmark)[["benchmark", *table.columns]]
    return table


def _write(path: Path, parts: Iterable[pd.DataFrame], marked: bool) -> None:
    with path.open("wb") as file:
        file.write(codecs.BOM_UTF8 * marked)
        for number, part in enumerate(parts):
            columns = [_for_spreadsheets(pa.array(column, from_pandas=True)) for _, column in part.items()]
            names = _for_spreadsheets(pa.array(list(part.columns), pa.string())).to_pylist()
            options = pyarrow.csv.WriteOptions(include_header=number == 0)
            pyarrow.csv.write_csv(pa.table(columns, names=names), file, options)


def _for_spreadsheets(column: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(column.type):
        return column.cast(pa.date32())
    if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
        return pc.replace_substring_regex(column, FORMULA, r"'\1", max_replacements=1)
    return column


def _starts_with(path: Path, start: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(64).removeprefix(codecs.BOM_UTF8).startswith(start)


def _plain_events(run: Result) -> bool:
    return all(all(map(str.isascii, events["message"])) for events in _parts(run, "events"))
