"""A live account's journal in SQLite. What it holds of a day is written in one transaction.

Arrays are stored as little-endian doubles and everything else as JSON or text, so nothing is a pickle.
"""

import contextlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from backtester.engine.account import Account
from backtester.engine.records import Event, Records
from backtester.ground.arrays import Floats
from backtester.ground.errors import InputError
from backtester.runs.live.database import Database, damaged
from backtester.runs.live.recorded import Action, Recorded, blob, decoded
from backtester.runs.storage.manifest import JOURNAL, MANIFEST, require_known
from backtester.runs.storage.result import Result
from data_feeds.market import BY_ASSET, Market

JOURNAL_VERSION = 3
_CURRENT = ("account", "bars", "days", "fits", "events", "deposits", "actions")
TABLES = (*_CURRENT, "orders", *(f"superseded_{table}" for table in _CURRENT))
# These tell of the source or of the owner, so they stay when their day is run again.
_LASTING_EVENTS = "('revision', 'rescaling', 'correction', 'change')"


def read_result(folder: Path) -> Result:
    with contextlib.closing(Journal(folder)) as journal:
        recorded = journal.read()
    if recorded is None:
        raise InputError(f"{folder} has no recorded day yet. Let `backtester live` catch up first.")
    return recorded.result()


class Journal:
    def __init__(self, folder: Path) -> None:
        self.path = folder / JOURNAL
        self.version = JOURNAL_VERSION
        # Before SQLite sees it, which would delete the write-ahead log of an empty file.
        if self.path.is_file() and not self.path.stat().st_size:
            self._require_new()
        self._db = Database(self.path, TABLES)
        self.transaction, self.close = self._db.transaction, self._db.close

    def _require_new(self) -> None:
        if self.path.with_name(MANIFEST).exists() or any(self.path.parent.glob("*.parquet")):
            raise damaged(self.path, "it is empty, though the folder has an account's tables")

    def read(self) -> Recorded | None:
        """None for a journal that was never opened, or whose opening was cut short."""
        with self._db.reading() as version:
            if self._db.is_empty() and not version:
                self._require_new()
                return None
            try:
                require_known(version, JOURNAL_VERSION, self.path)
            except InputError as error:
                more = " If no newer release has opened it, it is damaged." * (version > JOURNAL_VERSION)
                raise InputError(f"{error}{more}") from None
            self.version, tables = version, self._db.tables()
            if version > 1 or "id" in tables["account"]:
                self._db.verify(tables)
            recorded = decoded(tables)
            # The version has no checksum, and one flipped bit makes it an older one.
            if version < 3 and "shares" in recorded.header:
                raise damaged(self.path, f"it has the content of a later format than {version}")
            return recorded

    def is_empty(self) -> bool:
        with self._db.reading():
            return self._db.is_empty()

    def create(self) -> None:
        self._db.set_version(JOURNAL_VERSION)

    def rewrite(self, targets: dict[tuple[int, int], Floats]) -> None:
        """From format 1. Every cell stays and gains a checksum. `targets` are by strategy and row."""
        with self.transaction():
            for table, columns in self._db.tables().items():
                self._db.drop(table)
                for values in zip(*columns.values(), strict=True):
                    row = dict(zip(columns, values, strict=True))
                    if table == "days" and (key := (row["strategy"], row["row"])) in targets:
                        row["target"] = blob(targets[key])
                    self._db.insert(table, **row)
            self._db.set_version(2)

    def put(self, **header: Any) -> None:
        with self.transaction():
            for key, value in header.items():
                self._db.remove("account", "key = ?", key)
                self._db.insert("account", key=key, value=json.dumps(value))

    def add_bar(self, day: int, market: Market, quoted: Floats) -> None:
        optional = {name: getattr(market, name) for name in BY_ASSET}
        signals = [values[day] for values in market.signals.values()]
        self._db.insert(
            "bars",
            day=day,
            date=str(market.dates[day]),
            close=blob(market.close[day]),
            rates=blob([rate.values[day] for rate in market.rates.values()]),
            quoted=blob(quoted),
            **({"signals": blob(signals)} if signals else {}),
            **{name: blob(values[day]) for name, values in optional.items() if values is not None},
        )

    def requote(self, quoted: dict[int, Floats]) -> None:
        """By the bar's number."""
        for bar in self._db.remove("bars", "day >= ?", min(quoted)) if quoted else ():
            self._db.insert(
                "bars", **bar | ({"quoted": blob(quoted[bar["day"]])} if bar["day"] in quoted else {})
            )

    def add_day(self, strategy: int, account: Account) -> None:
        """The account's latest day, with its fills, events and fits. Its records hold no earlier fills."""
        records, row = account.records, account.records.rows - 1
        arrays = {name: getattr(records, name)[row] for name in Records.ARRAYS}
        cells = {name: blob(values) for name, values in arrays.items() if np.size(values)}
        cells["books"] = blob(account.balance.packed())
        if len(fills := records.fills.rows):
            cells["fills"] = blob(fills)
        if (planned := account.planned()) is not None:
            cells["planned"] = blob(planned)
        self._db.insert("days", strategy=strategy, row=row, status=records.status, **cells)
        for _, fit in _latest(records.fits, row):
            self._db.insert("fits", strategy=strategy, row=row, fit=json.dumps(fit.plain()))
        for _, kind, amount in _latest(records.deposits, row):
            self._db.insert("deposits", strategy=strategy, row=row, kind=kind, amount=repr(float(amount)))
        for event in _latest(records.events, row):
            self.add_event(strategy, event)

    def add_event(self, strategy: int, event: Event) -> None:
        self._db.insert(
            "events", strategy=strategy, row=int(event.row), kind=event.kind, message=event.message
        )

    def add_order(self, strategy: int, date: str, shares: Floats) -> None:
        self._db.insert("orders", strategy=strategy, date=date, shares=blob(shares))

    def add_action(self, action: Action) -> None:
        self._db.insert("actions", date=action.date, kind=action.kind, detail=json.dumps(action.detail))

    def supersede(self, correction: int, table: str, where: str, *values: Any) -> None:
        """Take rows out of force. They stay on file, under the number of the correction that did it."""
        for row in self._db.remove(table, where, *values):
            self._db.insert(f"superseded_{table}", **row | {"id": None, "correction": correction})

    def rewind(self, correction: int, day: int, row: int, last_row: int) -> None:
        """Supersede the bars from number `day` on, and the days from `row` on. `last_row` is the new end."""
        self.supersede(correction, "bars", "day >= ?", day)
        for table in ("days", "fits", "deposits"):
            self.supersede(correction, table, "row >= ?", row)
        self.supersede(correction, "events", f"row >= ? AND kind NOT IN {_LASTING_EVENTS}", row)
        for event in self._db.remove("events", "row > ?", last_row):
            self._db.insert("events", **event | {"row": last_row})

    def take_back(self, strategy: int, row: int) -> None:
        """Supersede the day on which a strategy crashed. Its events stay."""
        for table in ("days", "fits", "deposits"):
            self.supersede(0, table, "strategy = ? AND row = ?", strategy, row)

    def last_event(self) -> int:
        return self._db.last_id("events")


def _latest(items: list[Any], row: int) -> list[Any]:
    start = len(items)
    while start and items[start - 1][0] == row:
        start -= 1
    return items[start:]
