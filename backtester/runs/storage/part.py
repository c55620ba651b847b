"""One finished strategy, ready to be stored: its rows of each table, and its statistics.

The process that ran the strategy makes it. It is a checksum, the length of a JSON header, the header, and
then the tables and arrays at the places that the header gives.
"""

import contextlib
import functools
import json
import struct
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from backtester.engine.records import Records
from backtester.evaluation.memo import all_statistics
from backtester.evaluation.run import Run
from backtester.evaluation.statistics import digest  # noqa: F401  # so that workers know its statistics
from backtester.evaluation.tables import RunInfo, StrategyInfo, TableName
from backtester.ground.files_read import FileStamps
from backtester.runs.storage.columns import SCHEMAS
from backtester.runs.storage.result import RecordStore, Result
from data_feeds.market import Market

_START = struct.Struct("<IQ")


def encode_part(
    info: RunInfo,
    market: Market,
    first_day: int,
    records: Records,
    read: FileStamps,
    prepare: Callable[[Run, str], Mapping[str, Any]],
) -> bytes:
    """`info` lists only this strategy, and `read` the files that the user's code has read.

    What `prepare` makes for the report is kept with the statistics.
    """
    (strategy,) = info.strategies
    alone = _Alone(info, RecordStore(market, first_day, {strategy.name: records}))
    body = bytearray()

    def placed(content: Any) -> list[int]:
        body.extend(content)
        return [len(body) - len(content), len(content)]

    header: dict[str, Any] = {"tables": {}, "values": {}, "arrays": {}}
    for table, rows in alone.rows.items():
        if len(rows):
            raw = rows.combine_chunks().to_batches()[0].serialize()
            header["tables"][table] = [*placed(pa.compress(raw, "lz4", asbytes=True)), len(raw)]
    statistics = all_statistics(alone, strategy.name)
    with contextlib.suppress(Exception):  # the report will fail in turn, once the tables are safe
        statistics |= prepare(alone, strategy.name)
    for key, value in statistics.items():
        if isinstance(value, tuple):
            place = placed(b"".join(np.asarray(array, "<f8").tobytes() for array in value))
            header["arrays"][key] = [*place, *map(len, value)]
        else:
            header["values"][key] = value
    header |= {"strategy": vars(strategy), "read": read}
    text = json.dumps(header, default=lambda number: number.item()).encode()
    return b"".join([_START.pack(zlib.crc32(body, zlib.crc32(text)), len(text)), text, body])


class _Alone(Result):
    """A run of one strategy, whose tables are built once."""

    def __init__(self, info: RunInfo, store: RecordStore) -> None:
        super().__init__(info, store)
        self.rows = {table: store.rows(table, None) for table in SCHEMAS}
        self._frames: dict[TableName, Any] = {}

    def table(self, name: TableName, strategy: str | None = None) -> Any:
        if name not in self._frames:
            rows = self.rows[name]
            self._frames[name] = rows.to_pandas(use_threads=False) if len(rows) else _empty_frame(name)
        return self._frames[name]


@functools.cache
def _empty_frame(table: TableName) -> Any:
    return SCHEMAS[table].empty_table().to_pandas()


def is_whole(content: bytes) -> bool:
    if len(content) < _START.size:
        return False
    return _START.unpack_from(content)[0] == zlib.crc32(memoryview(content)[_START.size :])


class Part(Mapping[str, Any]):
    """The statistics, by the keys of their `per_strategy` functions. Tables and arrays stay in the file."""

    def __init__(self, path: Path, content: bytes) -> None:
        self.path, self._body = path, _START.size + _START.unpack_from(content)[1]
        header = json.loads(content[_START.size : self._body])
        self.strategy = StrategyInfo(**header["strategy"])
        self.read: FileStamps = header["read"]
        self.plain: dict[str, Any] = header["values"]
        """The statistics that are not arrays."""
        self._tables, self._arrays = header["tables"], header["arrays"]

    def tables(self) -> dict[TableName, pa.Table]:
        """Those that have rows."""
        end = max((start + size for start, size, _ in self._tables.values()), default=0)
        body, tables = pa.py_buffer(self._bytes(0, end)), {}
        for table, (start, size, unpacked) in self._tables.items():
            raw = pa.decompress(body.slice(start, size), unpacked, "lz4")
            tables[table] = pa.Table.from_batches([pa.ipc.read_record_batch(raw, SCHEMAS[table])])
        return tables

    def __getitem__(self, key: str) -> Any:
        if key in self.plain:
            return self.plain[key]
        start, size, *lengths = self._arrays[key]
        numbers, arrays = np.frombuffer(self._bytes(start, size), "<f8"), []
        for length in lengths:
            arrays.append(numbers[:length])
            numbers = numbers[length:]
        return tuple(arrays)

    def __contains__(self, key: object) -> bool:
        return key in self.plain or key in self._arrays

    def __iter__(self) -> Iterator[str]:
        return iter([*self.plain, *self._arrays])

    def __len__(self) -> int:
        return len(self.plain) + len(self._arrays)

    def _bytes(self, start: int, size: int) -> bytes:
        with self.path.open("rb") as file:
            file.seek(self._body + start)
            return file.read(size)
