"""Bring a journal of an older format to the present one, in one transaction."""

import contextlib
from pathlib import Path

import numpy as np

from backtester.engine.balance import Balance
from backtester.engine.records import LEDGER_COLUMNS
from backtester.engine.target import Target
from backtester.ground.arrays import Floats
from backtester.ground.errors import InputError
from backtester.ground.wording import some
from backtester.runs.live.database import damaged
from backtester.runs.live.delivery import Delivered
from backtester.runs.live.journal import Journal
from backtester.runs.live.recorded import Recorded
from backtester.runs.live.revisions import RECENT_DAYS
from backtester.runs.live.shares import Register
from backtester.runs.storage.folder import FolderStore
from backtester.runs.storage.result import Result

_BORROW = LEDGER_COLUMNS.index("borrow")


def migrate(journal: Journal, recorded: Recorded) -> None:
    published = _published(journal.path.parent) if journal.version == 1 else None
    if published is not None:
        _require_agreement(recorded.result(), published, journal.path)
    with journal.transaction():
        if journal.version == 1:
            _add_checksums(journal, recorded, published)
            recorded = journal.read() or recorded
        _add_shares(journal, recorded)
        journal.create()


def _add_shares(journal: Journal, recorded: Recorded) -> None:
    """To format 3. Format 2 kept what the owner was told in the account's units, and took them for shares."""
    assets, delivered = recorded.market.assets, recorded.header["delivered"]
    scale = np.array(recorded.header["scale"][: len(assets)])
    prices, nothing = np.ones(len(assets)), [0.0] * len(assets)
    register = Register.empty(list(recorded.records), len(assets))
    notices = {}
    for strategy in recorded.info().strategies:
        name, told = strategy.name, delivered["strategies"][strategy.name]
        held = (
            _units_after(recorded, name, told["date"]) - np.array(told.pop("owed", None) or nothing)
        ) * scale
        trades = told.pop("trades", None)
        told["stands"] = trades is not None
        # The latest orders, as a split that the source has yet to adjust for multiplies only earlier ones.
        for day, date in enumerate(
            str(date) for date in recorded.dates[-RECENT_DAYS:] if str(date) <= told["date"]
        ):
            shares = _units_after(recorded, name, date) * scale
            if day or len(recorded.dates) <= RECENT_DAYS:
                register.order(name, date, shares, prices, None)
            register.adopt(name, shares)
        register.adopt(name, held, np.array(trades or nothing) * scale)
        if (scale != 1.0).any() or strategy.settings["backtest"]["execution"] != "close":
            counts = some(
                [f"{count:,.6g} of {asset}" for asset, count in zip(assets, held, strict=True) if count]
            )
            message = (
                f"Orders now keep count of your real shares, starting from {counts or 'none'}. Earlier "
                "orders did not make up for dividends or for fills at other prices. If your broker shows "
                "otherwise, give --positions."
            )
            notices[name] = message
    register.save(journal)
    journal.put(delivered=delivered, compared=False, notices=notices)


def _units_after(recorded: Recorded, name: str, date: str) -> Floats:
    """Once the orders up to that close were filled, as that evening's briefing put it."""
    count = len(recorded.market.assets)
    units, planned = recorded.books[name][:, 3 : 3 + count], recorded.planned[name]
    rows = int(np.searchsorted(recorded.dates[: len(units)], np.datetime64(date), "right"))
    if not rows:
        return np.zeros(count)
    return units[rows - 1] if np.isnan(planned[rows - 1, 0]) else planned[rows - 1]


def _add_checksums(journal: Journal, recorded: Recorded, published: Result | None) -> None:
    """To format 2, which also keeps the open orders and what the owner has been told."""
    last = recorded.dates[-1]
    if published is not None:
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
    for row in np.flatnonzero(~np.isnan(records.weight[:, 0])).tolist():
        balance = Balance.unpacked(recorded.books[name][row])
        prices = recorded.market.close[recorded.first_day + row, :count]
        units = (
            Target(records.weight[row], records.ledger[row, _BORROW]).holdings(balance, prices > 0) / prices
        )
        targets[row] = np.concatenate([[0.0], np.where(np.isfinite(units), units, balance.units)])
    return targets
