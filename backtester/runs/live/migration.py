"""Bring a journal of format 1 to format 2, in one transaction."""

import contextlib
from pathlib import Path

import numpy as np

from backtester.engine.ledger import Ledger
from backtester.engine.records import LEDGER_COLUMNS
from backtester.ground.arrays import Floats
from backtester.ground.errors import InputError
from backtester.runs.live.database import damaged
from backtester.runs.live.delivery import Delivered
from backtester.runs.live.journal import Journal
from backtester.runs.live.recorded import Recorded
from backtester.runs.storage.folder import FolderStore
from backtester.runs.storage.result import Result

_BORROW = LEDGER_COLUMNS.index("borrow")


def migrate(journal: Journal, recorded: Recorded) -> None:
    published, last = _published(journal.path.parent), recorded.dates[-1]
    if published is not None:
        _require_agreement(recorded.result(), published, journal.path)
        last = min(last, published.dates[-1].to_datetime64().astype("datetime64[D]"))
    targets = {
        (number, row): target
        for number, strategy in enumerate(recorded.info().strategies)
        if strategy.settings["backtest"]["execution"] != "close"
        for row, target in _targets(recorded, strategy.name).items()
    }
    # The tables were written just before each briefing, so they show how far the owner was told.
    delivered = Delivered.up_to(list(recorded.records), last)
    untold = [key for key, _, event in recorded.news if recorded.dates[event.row] > last]
    delivered.event, delivered.briefings = min(untold, default=len(recorded.news) + 1) - 1, 1
    delivered.date = str(last)
    with journal.transaction():
        journal.rewrite(targets)
        journal.put(delivered=delivered.plain())


def _published(folder: Path) -> Result | None:
    with contextlib.suppress(InputError):
        published = FolderStore(folder).result()
        for table in ("ledger", "weights", "risk"):
            published.table(table)  # type: ignore[arg-type]
        return published if len(published.prices) else None
    return None


def _require_agreement(recorded: Result, published: Result, path: Path) -> None:
    """Format 1 has no checksums, and damage must not get one now. The tables are a copy that has them."""
    pairs = [("prices", recorded.prices, published.prices)]
    if [each.name for each in recorded.info.strategies] != [each.name for each in published.info.strategies]:
        raise damaged(path, "its strategies are not those of run.json")
    for strategy in recorded.info.strategies:
        for table in ("ledger", "weights", "risk"):
            pairs.append((table, *(side.table(table, strategy.name) for side in (recorded, published))))  # type: ignore[arg-type]
    for name, ours, theirs in pairs:
        rows = min(len(ours), len(theirs))
        if not ours[:rows].equals(theirs[:rows]):
            raise damaged(path, f"it disagrees with {name}.parquet")


def _targets(recorded: Recorded, name: str) -> dict[int, Floats]:
    """What each order for a later bar was to leave, which format 1 did not store."""
    records, count, targets = recorded.records[name], len(recorded.market.assets), {}
    ledger = Ledger(0.0, np.zeros(count))
    for row in np.flatnonzero(~np.isnan(records.weight[:, 0])).tolist():
        ledger.restore(recorded.books[name][row])
        prices = recorded.market.close[recorded.first_day + row, :count]
        units = ledger.targets(records.weight[row], records.ledger[row, _BORROW], prices > 0, True) / prices
        targets[row] = np.concatenate([[0.0], np.where(np.isfinite(units), units, ledger.units)])
    return targets
