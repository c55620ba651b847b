"""SQLite tables with checksums. SQLite has none of its own, so a flipped bit would read as another number."""

import contextlib
import functools
import os
import sqlite3
import time
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import compress
from pathlib import Path
from typing import Any

from backtester.ground.errors import BacktesterError, InputError

BUSY_SECONDS = 10.0
# Checksums that held this recently are not worked out again when what was just written is read back.
TRUSTED_SECONDS = 10.0
Columns = dict[str, Sequence[Any]]
"""A table's cells by the name of their column, in the order in which the rows were written."""

_MODULUS = 2**62
_TYPES = {int: "INTEGER", str: "TEXT"}
_OF_THE_DISK = ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_PERM", "SQLITE_READONLY_")


class BusyError(BacktesterError):
    """Another program has locked the file. It passes by itself."""


def damaged(path: Path, cause: object) -> InputError:
    return InputError(f"{path} is damaged ({cause}). Nothing was changed. Restore it from a copy.")


class Database:
    """Each column's checksum is the sum of its cells' CRC-32, each started from its row's `id`.

    A sum can be kept up as rows come and go, so a commit costs no more in a long journal than in a short one.
    A table or a column is made when it is first written to. Tables that are not `ours` are a user's.
    """

    def __init__(self, path: Path, ours: Sequence[str]) -> None:
        self.path, self._ours = path, ours
        self._columns: dict[str, set[str]] = {}
        self._added: Counter[str] = Counter()
        self._writing, self._trusted_until = False, 0.0
        # Reading a write-ahead log makes files beside it. Where none can be made, nothing is writing either.
        frozen = not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists()
        address = f"{path.absolute().as_uri()}?immutable=1" if frozen else str(path)
        with self._errors():
            self._db = sqlite3.connect(address, uri=frozen, timeout=BUSY_SECONDS, isolation_level=None)

    def close(self) -> None:
        self._db.close()

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """All of what is written inside is kept, or none of it. An inner one is part of the outer."""
        if self._writing:
            yield
            return
        with self._errors():
            self._db.execute("PRAGMA synchronous = FULL")
            self._db.execute("PRAGMA journal_mode = WAL")  # so that a reader never holds up the account
            self._db.execute("BEGIN IMMEDIATE")
            self._writing = True
            try:
                self._db.execute("CREATE TABLE IF NOT EXISTS checksums (name TEXT, total INTEGER)")
                yield
                totals = self._stored_totals()
                totals.update(self._added)
                totals["schema"] = self._schema_total()
                self._db.execute("DELETE FROM checksums")
                self._db.executemany("INSERT INTO checksums VALUES (?, ?)", _reduced(totals).items())
                self._db.commit()
            finally:
                self._writing, self._columns, self._added = False, {}, Counter()
                self._db.rollback()
            self._db.execute("PRAGMA wal_checkpoint(PASSIVE)")  # so that the one file holds everything

    def set_version(self, version: int) -> None:
        self._db.execute(f"PRAGMA user_version = {version:d}")

    def insert(self, table: str, **cells: Any) -> None:
        """A cell is bytes, text or a whole number. One that is None is left out."""
        cells = {name: cell for name, cell in cells.items() if cell is not None}
        if table not in self._columns:
            self._db.execute(f"CREATE TABLE IF NOT EXISTS {_quoted(table)} (id INTEGER PRIMARY KEY)")
            self._columns[table] = set(self._select(table, "0"))
        for name in (name for name in cells if name not in self._columns[table]):
            kind = _TYPES.get(type(cells[name]), "BLOB")
            self._db.execute(f"ALTER TABLE {_quoted(table)} ADD COLUMN {_quoted(name)} {kind}")
            self._columns[table].add(name)
        names, marks = ", ".join(map(_quoted, cells)), ", ".join("?" * len(cells))
        row = self._db.execute(f"INSERT INTO {_quoted(table)} ({names}) VALUES ({marks})", [*cells.values()])
        for name, cell in cells.items():
            if name != "id":
                self._added[f"{table}.{name}"] += zlib.crc32(_bytes(cell), row.lastrowid or 0)

    def remove(self, table: str, where: str, *values: Any) -> list[dict[str, Any]]:
        """Delete the rows that meet the SQL condition, and return them."""
        if table not in self._tables():
            return []
        columns = self._select(table, where, *values)
        self._added.subtract(_totals(table, columns))
        self._db.execute(f"DELETE FROM {_quoted(table)} WHERE {where}", values)
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def last_id(self, table: str) -> int:
        if table not in self._tables():
            return 0
        return self._db.execute(f"SELECT coalesce(max(id), 0) FROM {_quoted(table)}").fetchone()[0]

    def drop(self, table: str) -> None:
        self._db.execute(f"DROP TABLE {_quoted(table)}")

    @contextlib.contextmanager
    def reading(self) -> Iterator[int]:
        """One consistent view, and its format version. What cannot be made sense of inside it is damage."""
        with self._errors():
            self._db.execute("SAVEPOINT reading")
            try:
                yield self._db.execute("PRAGMA user_version").fetchone()[0]
            except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
                raise error if isinstance(error, BacktesterError) else damaged(self.path, error) from None
            finally:
                if self._db.in_transaction:
                    self._db.execute("RELEASE reading")

    def is_empty(self) -> bool:
        return not self._tables()

    def tables(self) -> dict[str, Columns]:
        """All of ours, once SQLite finds its own structure sound."""
        if (verdict := self._db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise damaged(self.path, verdict.splitlines()[-1])
        if self.path.stat().st_size % self._db.execute("PRAGMA page_size").fetchone()[0]:
            raise damaged(self.path, "its end is cut off")
        return {table: self._select(table, "1") for table in self._tables() if table in self._ours}

    def verify(self, tables: Mapping[str, Columns]) -> None:
        if self._writing or time.monotonic() < self._trusted_until:  # a transaction's are not yet written
            return
        found = Counter({"schema": self._schema_total()})
        for table, columns in tables.items():
            found.update(_totals(table, columns))
        if wrong := _reduced(found).items() ^ _reduced(self._stored_totals()).items():
            raise damaged(self.path, f"the checksum of {min(str(name) for name, _ in wrong)} is wrong")
        self._trusted_until = time.monotonic() + TRUSTED_SECONDS

    def _select(self, table: str, where: str, *values: Any) -> Columns:
        cursor = self._db.execute(f"SELECT * FROM {_quoted(table)} WHERE {where}", values)
        names, rows = [column[0] for column in cursor.description], cursor.fetchall()
        return dict(zip(names, zip(*rows, strict=True), strict=True)) if rows else dict.fromkeys(names, ())

    def _tables(self) -> list[str]:
        return [name for (name,) in self._db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]

    def _stored_totals(self) -> Counter[str]:
        return Counter(dict(self._db.execute("SELECT name, total FROM checksums")))

    def _schema_total(self) -> int:
        rows = self._db.execute("SELECT name, sql FROM sqlite_master WHERE type = 'table'")
        return sum(zlib.crc32(_bytes(sql)) for name, sql in rows if name in (*self._ours, "checksums"))

    @contextlib.contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            name = getattr(error, "sqlite_errorname", "")
            if name.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
                raise BusyError(
                    f"another program has locked {self.path}. Every recorded day is kept. "
                    "Close that program, or end its transaction."
                ) from None
            if name.startswith(_OF_THE_DISK) or (
                name == "SQLITE_READONLY" and not all(os.access(p, os.W_OK) for p in self._places())
            ):
                raise BacktesterError(
                    f"{self.path}: {error}. Every recorded day is kept. "
                    "Check the permissions and the free space."
                ) from None
            cause = "its header is wrong" if name == "SQLITE_READONLY" else str(error)[:80]
            raise damaged(self.path, cause) from None

    def _places(self) -> list[Path]:
        return [self.path.parent, *self.path.parent.glob(f"{self.path.name}*")]


def _totals(table: str, columns: Columns) -> dict[str, int]:
    ids, totals = columns["id"], {}
    for name, cells in columns.items():
        if name == "id":
            continue
        rows, kinds = ids, set(map(type, cells))
        if type(None) in kinds:
            filled = [cell is not None for cell in cells]
            cells, rows = list(compress(cells, filled)), list(compress(ids, filled))
        if kinds <= {int, type(None)}:
            cells = list(map(b"int %d".__mod__, cells))
        elif not kinds <= {bytes, type(None)}:
            cells = list(map(functools.lru_cache(typed=True)(_bytes), cells))
        totals[f"{table}.{name}"] = sum(map(zlib.crc32, cells, rows))
    return totals


def _reduced(totals: Mapping[str, int]) -> dict[str, int]:
    return {name: total % _MODULUS for name, total in totals.items() if total % _MODULUS}


def _bytes(cell: Any) -> bytes:
    """With its type, which one bit of a record's header can change."""
    return cell if isinstance(cell, bytes) else f"{type(cell).__name__} {cell}".encode()


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
