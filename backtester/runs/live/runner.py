"""Drive the loop over a live account's days: replay those that the journal has, and record the others."""

import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from backtester.engine.account import Settled
from backtester.engine.loop import Loop, days_of
from backtester.engine.orders import Order
from backtester.engine.records import LEDGER_COLUMNS, Event, Records
from backtester.ground.files_read import noting_reads
from backtester.runs.execution.batches import Setup, steady_arithmetic
from backtester.runs.execution.pools import cores
from backtester.runs.live.checkpoint import Checkpoint
from backtester.runs.live.intake import Intake
from backtester.runs.live.journal import Journal
from backtester.runs.live.live_account import LiveAccount
from backtester.runs.live.lots import lots_of
from backtester.runs.live.recorded import Action, Recorded
from backtester.runs.scenario.plan import Plan

# While catching up, whole days are committed together this often, as one flush to disk for each is slow.
COMMIT_SECONDS = 0.25
_BORROW = LEDGER_COLUMNS.index("borrow")


class Runner:
    """It takes the plan's strategies, which must not have run."""

    def __init__(self, journal: Journal, plan: Plan, standing: Recorded | None) -> None:
        """`standing` is the journal's content if all of it stands. Only then is the checkpoint of use."""
        self._journal, setup = journal, Setup.of(plan)
        self._checkpoint = Checkpoint(journal.path.parent, plan.scenario, setup)
        kept = None if standing is None else self._checkpoint.load(standing)
        self.loop: Loop = kept or setup.loop(plan.scenario.entries, LiveAccount)
        self.loop.use_threads(cores())
        self._has_run = False
        self.accounts: Sequence[LiveAccount] = self.loop.accounts  # type: ignore[assignment]

    def keep(self, recorded: Recorded) -> None:
        """A strategy that crashed is tried again at the next start, which takes a replay."""
        if all(account.records.status != "crashed" for account in self.accounts):
            self._checkpoint.save(self.loop, recorded)

    def run(
        self,
        plan: Plan,
        intake: Intake,
        recorded: Recorded | None,
        standing: int,
        actions: list[Action],
        progress: Callable[[int], None],
        begin: Callable[[], None],
    ) -> None:
        """The first `standing` rows of `recorded` are replayed. `begin` writes into the first transaction."""
        if self._has_run:  # a rule's dated file may have grown since
            for file in self.loop.dated:
                file.read(plan.market.assets)
        self._has_run = True
        steps = self._steps(plan, intake, recorded, standing, actions)
        with steady_arithmetic():
            while True:
                with self._journal.transaction():
                    begin()
                    begin, deadline = lambda: None, time.monotonic() + COMMIT_SECONDS
                    for _ in steps:
                        progress(len(self.accounts))
                        if time.monotonic() > deadline:
                            break
                    else:
                        return

    def _steps(
        self, plan: Plan, intake: Intake, recorded: Recorded | None, standing: int, actions: list[Action]
    ) -> Iterator[None]:
        """Pauses after each day from the first decision on, when all that belongs to it is written."""
        loop, market = self.loop, plan.market
        due: dict[int, list[Action]] = {}
        for action in actions:
            due.setdefault(int(np.searchsorted(market.dates, np.datetime64(action.date))), []).append(action)
        pasts = [] if recorded is None else list(recorded.records.values())
        stand = [min(past.rows, standing) for past in pasts] or [0] * len(self.accounts)
        changed_on = "" if recorded is None else recorded.header.get("changed_on", "")
        for account in self.accounts:
            account.trader.lots = lots_of(plan.scenario.live, market.assets, intake.scale)
        first = loop.history.day + 1
        for day, bar in enumerate(days_of(market, plan.scenario.backtest.periods_per_year, first), first):
            row, settled = day - plan.first_day, {}
            for number, account in enumerate(self.accounts):
                account.expect(due.get(day, []))
                if 0 <= row < stand[number]:
                    settled[account.name] = _settled(pasts[number], row)
            with noting_reads(self._checkpoint.files_read):
                loop.step(bar, settled)
            if day >= intake.kept:
                self._journal.add_bar(day, market, intake.quoted[day])
            for number, account in enumerate(self.accounts):
                if not 0 <= row < account.records.rows:
                    continue  # it has not begun, or has crashed
                if recorded is not None and row < stand[number]:
                    _restore(account, recorded, row)
                    if str(bar.date) <= changed_on:  # it was decided under other settings
                        account.disagreed = None
                else:
                    self._record(number, account, pasts[number].events if pasts else [], stand[number])
            if row >= 0:
                yield

    def _record(self, number: int, account: LiveAccount, past: list[Event], standing: int) -> None:
        if account.disagreed is not None:
            message = f"The strategy now decides otherwise than it did on {account.disagreed}."
            # Every replay finds it anew, and it is said once.
            if not any(event.message.startswith(message) and event.row < standing for event in past):
                account.records.log("note", f"{message} The recorded decisions stand.")
            account.disagreed = None
        self._journal.add_day(number, account, account.target())


def _settled(past: Records, row: int) -> Settled:
    weights, borrow = past.weight[row].copy(), float(past.ledger[row, _BORROW])
    return Settled(None if np.isnan(weights[0]) else Order(weights, borrow))


def _restore(account: LiveAccount, recorded: Recorded, row: int) -> None:
    """What was recorded stands, whatever the code or the settings would make of that day now."""
    past = recorded.records[account.name]
    account.restore(recorded.books[account.name][row], recorded.targets[account.name][row])
    for name in Records.ARRAYS:
        ours, theirs = getattr(account.records, name), getattr(past, name)
        if ours.shape[1:] == theirs.shape[1:]:
            ours[row] = theirs[row]
