"""Open a live account, and bring it up to date. A first start and a recovery take the same steps."""

import contextlib
import dataclasses
import datetime
import shutil
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import filelock
import numpy as np

from backtester.engine.account import Account, Settled
from backtester.engine.loop import Loop, days_of
from backtester.engine.orders import Order
from backtester.engine.records import LEDGER_COLUMNS, Event
from backtester.evaluation.tables import StrategyInfo
from backtester.report.run_page import write_report
from backtester.report.text import jsonable
from backtester.runs.execution.batches import Setup, steady_arithmetic
from backtester.runs.execution.pools import cores
from backtester.runs.live import revisions
from backtester.runs.live.identity import changes, identity
from backtester.runs.live.journal import JOURNAL_VERSION, Journal
from backtester.runs.live.recorded import Recorded
from backtester.runs.live.schedule import Schedule
from backtester.runs.scenario.loading import Scenario
from backtester.runs.scenario.plan import Plan, checked, read_market
from backtester.runs.storage.folder import write_tables
from backtester.runs.storage.manifest import JOURNAL, MANIFEST, REPORT
from backtester.runs.storage.result import Result
from data_feeds import clock
from data_feeds.arrays import Floats
from data_feeds.errors import InputError
from data_feeds.market import Market

LOCK = "live.lock"
# While catching up, whole days are committed together this often, as one flush to disk for each is slow.
COMMIT_SECONDS = 0.25
_BORROW = LEDGER_COLUMNS.index("borrow")


@contextlib.contextmanager
def open_account(scenario: Scenario, folder: Path, start: datetime.date | None) -> Iterator["PaperAccount"]:
    schedule = Schedule(scenario.live, scenario.backtest.stale_limit)
    existed = folder.exists()
    empty = not existed or (folder.is_dir() and all(item.name == LOCK for item in folder.iterdir()))
    if not empty and not (folder / JOURNAL).is_file():
        raise InputError(f"{folder} is not a live account, so it is left alone. Choose another --out.")
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / LOCK, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"another process is running the account in {folder}. Stop that one first."
        ) from None
    try:
        with contextlib.closing(Journal(folder)) as journal:
            yield PaperAccount(scenario, journal, schedule, start)
    finally:
        unused = empty and (folder / JOURNAL).is_file() and (folder / JOURNAL).stat().st_size == 0
        if unused:
            (folder / JOURNAL).unlink()
        lock.release()
        if unused and not existed:
            shutil.rmtree(folder, ignore_errors=True)


class PaperAccount:
    def __init__(
        self, scenario: Scenario, journal: Journal, schedule: Schedule, start: datetime.date | None
    ) -> None:
        self.scenario, self.schedule = scenario, schedule
        self._journal, self._start = journal, start
        self._identity = identity(scenario)
        self._loop: Loop | None = None
        self.recorded = journal.read()
        self.waiting: str | None = None
        """Why the next bar has not been taken, if one is due."""
        self.from_files = False
        if self.recorded is not None:
            self._require_unchanged(self.recorded)
            if journal.version < JOURNAL_VERSION:
                journal.migrate()
            # Columns that the source has gained are not traded, and the strategies keep their order.
            data = dataclasses.replace(scenario.data, assets=list(self.recorded.market.assets))
            by_name = {entry.name: entry for entry in scenario.entries}
            entries = [by_name[name] for name in self.recorded.records]
            self.scenario = dataclasses.replace(scenario, data=data, entries=entries)

    def _require_unchanged(self, recorded: Recorded) -> None:
        found = changes(recorded.header["identity"], self.scenario)
        opened, start = recorded.market.dates[recorded.first_day].item(), self._start
        if start not in (None, datetime.date.max, opened) and str(start) != recorded.header["start"]:
            found.append(f"--start was {opened} and is {start}")
        if found:
            more = f"; and {len(found) - 4} more" if len(found) > 4 else ""
            raise InputError(
                f"the scenario has changed since {self._journal.path.parent} was opened: "
                f"{'; '.join(found[:4])}{more}. Change it back, or open a new account with another --out."
            )

    def look(self, *, once: bool) -> Plan:
        """Read the source, record its revisions, and plan the recorded days followed by its finished ones."""
        recorded, fresh = self.recorded, read_market(self.scenario, live=True)
        last = None if recorded is None else recorded.market.dates[-1].item()
        self.from_files = fresh.from_files
        fresh, self.waiting = self.schedule.finished(fresh, last, patient=not (once and fresh.from_files))
        if recorded is None:
            start = self._start
            if start is not None and (start == datetime.date.max or start <= clock.now().date()):
                start = min(start, fresh.dates[-1].item())
            plan, self._quoted = checked(self.scenario, fresh, start), revisions.quotes(fresh)
        else:
            if fresh.dates[-1] < recorded.market.dates[-1]:
                self.waiting = (
                    f"The source ends on {fresh.dates[-1]}, before the account's last day, {last}. Check the "
                    "source. If that day was a mistake, open a new account with another --out."
                )
            market = revisions.extended(recorded.market, fresh, self._reconcile(recorded, fresh))
            later = revisions.quotes(fresh)[fresh.dates > recorded.market.dates[-1]]
            self._quoted = np.concatenate([recorded.quoted, later])
            plan = Plan(self.scenario, market, recorded.first_day)
            if self._loop is None:
                plan = checked(self.scenario, market, market.dates[recorded.first_day].item())
        if self.waiting is None and not fresh.from_files:
            self.waiting = self.schedule.overdue(plan.market.dates[-1].item())
        return plan

    def _reconcile(self, recorded: Recorded, fresh: Market) -> Floats:
        """Return what the source's prices must be multiplied by to continue the account's."""
        found = revisions.compare(recorded.market, recorded.quoted, fresh)
        scale, events = np.array(recorded.header["scale"]) * found.factors, list(found.events)
        known = recorded.header.get("inserted", [])
        if inserted := [
            date for date in revisions.inserted_days(recorded.market, fresh) if date not in known
        ]:
            events.append(
                ("revision", f"The source gained past days: {', '.join(inserted[:5])}. They are left out.")
            )
        same = (found.quoted == recorded.quoted) | (np.isnan(found.quoted) & np.isnan(recorded.quoted))
        if events or not same.all():
            with self._journal.transaction():
                late = [*recorded.header.get("late", []), *found.late]
                self._journal.put(scale=scale.tolist(), inserted=known + inserted, late=late)
                changed = np.flatnonzero(~same.all(axis=1)).tolist()
                self._journal.requote({day: found.quoted[day] for day in changed})
                for number, records in enumerate(recorded.records.values()):
                    for kind, message in events:
                        self._journal.add_event(number, Event(records.rows - 1, kind, message))
            self.recorded = self._journal.read()
        return scale

    def days_to_run(self, plan: Plan) -> int:
        done = max(plan.first_day, self._loop.history.day + 1 if self._loop else 0)
        return (len(plan.market.dates) - done) * len(self.scenario.entries)

    def advance(self, plan: Plan, progress: Callable[[int], None]) -> None:
        """Run and record the days that the journal lacks. Those that it has are replayed, never rewritten."""
        recorded, market = self.recorded, plan.market
        bars = 0 if recorded is None else len(recorded.market.dates)
        past = () if recorded is None or self._loop else recorded.records.values()
        behind = any(records.rows < bars - plan.first_day for records in past)
        if bars == len(market.dates) and not behind:
            return
        if self._loop is None:
            self._loop = Setup.of(plan).loop(self.scenario.entries)
            self._loop.use_threads(cores())
        loop = self._loop
        days = days_of(market, self.scenario.backtest.periods_per_year, loop.history.day + 1)
        with steady_arithmetic():
            while loop.history.day + 1 < len(market.dates):
                with self._journal.transaction():
                    if loop.history.day < 0:
                        self._write_header(plan, loop)
                    deadline = time.monotonic() + COMMIT_SECONDS
                    for day in days:
                        row = loop.history.day + 1 - plan.first_day
                        self._restate_trades(loop, plan)
                        loop.step(day, self._settled(row))
                        if loop.history.day >= bars:
                            self._journal.add_bar(loop.history.day, market, self._quoted[loop.history.day])
                        if row >= 0:
                            for number, account in enumerate(loop.accounts):
                                self._record(number, account, row)
                            progress(len(loop.accounts))
                            if time.monotonic() > deadline:
                                break
        self.recorded = self._journal.read()

    def _write_header(self, plan: Plan, loop: Loop) -> None:
        market = plan.market
        if self.recorded is None:
            self._journal.create()
            self._journal.put(
                identity=self._identity,
                start=str(self._start),
                first_day=plan.first_day,
                factors=market.factors,
                rates={name: rate.per_bar for name, rate in market.rates.items()},
                levels=[account.records.levels for account in loop.accounts],
                scale=[1.0] * market.close.shape[1],
            )
        strategies = [
            StrategyInfo(
                entry.name, jsonable(entry.settings), family=entry.family, sweep=jsonable(entry.sweep)
            )
            for entry in self.scenario.entries
        ]
        self._journal.put(info=dataclasses.asdict(plan.info(strategies)))

    def _restate_trades(self, loop: Loop, plan: Plan) -> None:
        """Trades at prices that were not yet on the account's scale bought the wrong number of its units."""
        market = plan.market
        for column, first, last, factor in self.recorded.header.get("late", []) if self.recorded else ():
            if last == loop.history.day and column < len(market.assets):
                days = np.arange(max(first, plan.first_day), last + 1)
                for account in (each for each in loop.accounts if each.records.status == "finished"):
                    at_open = account.terms.execution == "next_open" and market.open is not None
                    prices = (market.open if at_open else market.close)[days, column]  # type: ignore[index]
                    bought = np.nansum(account.records.trade[days - plan.first_day, column] / prices)
                    account.ledger.units[column] -= bought * (1 - 1 / factor)

    def _settled(self, row: int) -> dict[str, Settled]:
        settled = {}
        for name, records in self.recorded.records.items() if self.recorded and row >= 0 else ():
            if row < records.rows:
                weights, borrow = records.weight[row], float(records.ledger[row, _BORROW])
                settled[name] = Settled(None if np.isnan(weights[0]) else Order(weights, borrow))
        return settled

    def _record(self, number: int, account: Account, row: int) -> None:
        past = None if self.recorded is None else self.recorded.records[account.name]
        if account.records.rows <= row:
            return  # it has crashed
        if past is None or row >= past.rows:
            if account.disagreed is not None:
                message = f"The strategy now decides otherwise than it did on {account.disagreed}."
                account.records.log("note", f"{message} The recorded decisions stand.")
                account.disagreed = None
            self._journal.add_day(number, account)
        elif row == past.rows - 1 and self.recorded is not None:
            account.ledger.restore(self.recorded.books[account.name][-1])
            account.records.forecast[row] = past.forecast[row]

    def crashes(self) -> dict[str, str]:
        """Strategies that have stopped, each with the date and the cause. The next start tries them again."""
        assert self.recorded is not None
        dates, found = self.recorded.market.dates[self.recorded.first_day :], {}
        running = {account.name: account.records for account in self._loop.accounts} if self._loop else {}
        for name, records in (self.recorded.records | running).items():
            if records.status == "crashed":
                event = [event for event in records.events if event.kind == "crash"][-1]
                found[name] = f"strategy '{name}' crashed on {dates[event.row]}: {event.message}"
        return found

    def publish(self) -> Result:
        """Rewrite the folder's tables and report from the journal. Each file is replaced whole."""
        recorded, folder = self.recorded, self._journal.path.parent
        assert recorded is not None
        scratch, result = folder / ".tables", recorded.result()
        scratch.mkdir(exist_ok=True)
        try:
            write_tables(
                scratch, result.info, recorded.market, recorded.first_day, recorded.records.__getitem__
            )
            write_report(result, scratch / REPORT)
            for file in sorted(scratch.iterdir(), key=lambda file: file.name == MANIFEST):
                file.replace(folder / file.name)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
        return result
