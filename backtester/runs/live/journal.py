"""A live account's journal in SQLite. What it holds of a day is written once, in one transaction.

Arrays are stored as little-endian doubles and everything else as JSON or text, so nothing is a pickle.
"""

import contextlib
import dataclasses
import json
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from backtester.engine.account import Account
from backtester.engine.records import Event, Records
from backtester.evaluation.tables import RunInfo
from backtester.models.forecast import FitRecord
from backtester.runs.scenario.plan import data_hash
from backtester.runs.storage.folder import info_from
from backtester.runs.storage.manifest import JOURNAL, require_known
from backtester.runs.storage.result import RecordStore, Result
from data_feeds.arrays import Floats
from data_feeds.errors import BacktesterError, InputError
from data_feeds.market import Market, Rate

JOURNAL_VERSION = 1
_TABLES = (
    "account (key TEXT PRIMARY KEY, value TEXT NOT NULL)",
    "bars (day INTEGER PRIMARY KEY, date TEXT NOT NULL UNIQUE,"
    " close BLOB, open BLOB, rates BLOB, quoted BLOB)",
    "days (strategy INTEGER, row INTEGER, status TEXT, ledger BLOB, weight BLOB, exposure BLOB, trade BLOB,"
    " forecast BLOB, outcome BLOB, books BLOB, PRIMARY KEY (strategy, row))",
    "fits (strategy INTEGER, row INTEGER, fit TEXT)",
    "events (strategy INTEGER, row INTEGER, kind TEXT, message TEXT)",
)


@dataclass
class Recorded:
    """All that a journal holds."""

    header: dict[str, Any]
    market: Market
    """In the account's own prices, which a vendor's rescaling never changes."""
    quoted: Floats
    """Each day's closes and then its rates, as the source last gave them."""
    records: dict[str, Records]
    books: dict[str, Floats]
    """Each strategy's ledger after its latest day."""

    @property
    def first_day(self) -> int:
        return self.header["first_day"]

    def info(self) -> RunInfo:
        info = info_from(self.header["info"])
        strategies = tuple(
            dataclasses.replace(strategy, status=records.status, failures=records.failures)
            for strategy, records in zip(info.strategies, self.records.values(), strict=True)
        )
        return dataclasses.replace(info, strategies=strategies, data_hash=data_hash(self.market))

    def result(self) -> Result:
        return Result(self.info(), RecordStore(self.market, self.first_day, self.records))


def read_result(folder: Path) -> Result:
    with contextlib.closing(Journal(folder)) as journal:
        recorded = journal.read()
    if recorded is None:
        raise InputError(f"{folder} has no recorded day yet. Let `backtester live` catch up first.")
    return recorded.result()


class Journal:
    def __init__(self, folder: Path) -> None:
        self.path = folder / JOURNAL
        with self._errors():
            self._db = sqlite3.connect(self.path, timeout=60, isolation_level=None)
            self._db.execute("PRAGMA synchronous = FULL")

    def close(self) -> None:
        self._db.close()

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        with self._errors():
            self._db.execute("BEGIN")
            try:
                yield
                self._db.commit()
            finally:
                self._db.rollback()

    def create(self) -> None:
        for table in _TABLES:
            self._db.execute(f"CREATE TABLE {table}")
        self._db.execute(f"PRAGMA user_version = {JOURNAL_VERSION}")

    def put(self, **header: Any) -> None:
        rows = [(key, json.dumps(value)) for key, value in header.items()]
        self._db.executemany("INSERT OR REPLACE INTO account VALUES (?, ?)", rows)

    def add_bar(self, day: int, market: Market, quoted: Floats) -> None:
        opens = None if market.open is None else _blob(market.open[day])
        rates = _blob([rate.values[day] for rate in market.rates.values()])
        row = day, str(market.dates[day]), _blob(market.close[day]), opens, rates, _blob(quoted)
        self._db.execute("INSERT INTO bars VALUES (?, ?, ?, ?, ?, ?)", row)

    def requote(self, day: int, quoted: Floats) -> None:
        self._db.execute("UPDATE bars SET quoted = ? WHERE day = ?", (_blob(quoted), day))

    def add_day(self, strategy: int, account: Account) -> None:
        """The account's latest day, with its events and fits."""
        records, row = account.records, account.records.rows - 1
        arrays = [*(getattr(records, name)[row] for name in Records.ARRAYS), account.ledger.books()]
        values = strategy, row, records.status, *map(_blob, arrays)
        self._db.execute("INSERT INTO days VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", values)
        for _, fit in _latest(records.fits, row):
            self._db.execute("INSERT INTO fits VALUES (?, ?, ?)", (strategy, row, json.dumps(fit.plain())))
        for event in _latest(records.events, row):
            self.add_event(strategy, event)

    def add_event(self, strategy: int, event: Event) -> None:
        self._db.execute("INSERT INTO events VALUES (?, ?, ?, ?)", (strategy, *event))

    def read(self) -> Recorded | None:
        """None for a journal that was never opened, or whose opening was cut short."""
        with self.transaction():
            if not self._db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
                return None
            require_known(self._db.execute("PRAGMA user_version").fetchone()[0], JOURNAL_VERSION, self.path)
            try:
                return self._read()
            except (KeyError, IndexError, TypeError, ValueError) as error:
                raise sqlite3.DatabaseError(str(error)) from None

    def _read(self) -> Recorded:
        header = {key: json.loads(value) for key, value in self._db.execute("SELECT key, value FROM account")}
        days, dates, close, opens, rates, quoted = zip(
            *self._db.execute("SELECT * FROM bars ORDER BY day"), strict=True
        )
        assets = tuple(header["info"]["assets"])
        if days != tuple(range(len(days))):
            raise ValueError("a bar is missing")
        market = Market(
            dates=np.array(dates, dtype="datetime64[D]"),
            assets=assets,
            close=_matrix(close),
            open=_matrix([row or _blob([np.nan] * len(assets)) for row in opens]) if any(opens) else None,
            factors=tuple(header["factors"]),
            rates={
                name: Rate(values, per_bar)
                for (name, per_bar), values in zip(header["rates"].items(), _matrix(rates).T, strict=True)
            },
        )
        everyone, books = [], {}
        names = [strategy["name"] for strategy in header["info"]["strategies"]]
        for number, (name, levels) in enumerate(zip(names, header["levels"], strict=True)):
            found = self._db.execute("SELECT * FROM days WHERE strategy = ? ORDER BY row", (number,))
            _, rows, statuses, *arrays, ledgers = zip(*found, strict=True)
            if rows != tuple(range(len(rows))):
                raise ValueError("a day is missing")
            records = Records.filled(
                levels, statuses[-1], dict(zip(Records.ARRAYS, map(_matrix, arrays), strict=True))
            )
            everyone.append(records)
            books[name] = _matrix(ledgers[-1:])[0]
        for number, row, fit in self._db.execute("SELECT * FROM fits ORDER BY rowid"):
            everyone[number].fits.append((row, FitRecord(*json.loads(fit))))
        for number, *event in self._db.execute("SELECT * FROM events ORDER BY row, rowid"):
            everyone[number].events.append(Event(*event))
        return Recorded(header, market, _matrix(quoted), dict(zip(names, everyone, strict=True)), books)

    @contextlib.contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise BacktesterError(
                f"{self.path}: {error}. Every recorded day is kept. Check the permissions and the free space."
            ) from None
        except sqlite3.DatabaseError as error:
            raise InputError(f"{self.path} is damaged ({error}). Restore it from a copy.") from None


def _latest(items: list[Any], row: int) -> list[Any]:
    start = len(items)
    while start and items[start - 1][0] == row:
        start -= 1
    return items[start:]


def _blob(values: Any) -> bytes:
    return np.asarray(values, dtype="<f8").tobytes()


def _matrix(blobs: Any) -> Floats:
    return np.frombuffer(b"".join(blobs), dtype="<f8").reshape(len(blobs), len(blobs[0]) // 8).astype(float)
