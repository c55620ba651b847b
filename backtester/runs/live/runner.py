"""Drive the loop over a live account's days: replay those that the journal has, and record the others."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from backtester.engine.books.flows import Flow
from backtester.engine.day import days_of
from backtester.engine.loop import Loop
from backtester.engine.policy.policy import Settled
from backtester.engine.records import LEDGER_COLUMNS, Event, Records
from backtester.engine.target import Target
from backtester.ground.files_read import noting_reads
from backtester.runs.execution.batches import Setup, steady_arithmetic
from backtester.runs.execution.pools import cores
from backtester.runs.live.checkpoint import Checkpoint
from backtester.runs.live.departures import Departures
from backtester.runs.live.intake import Intake
from backtester.runs.live.journal import Journal
from backtester.runs.live.recorded import Action, Recorded
from backtester.runs.live.rescalings import LotsByDay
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
        self.loop: Loop = kept or setup.loop(plan.scenario.entries)
        self.loop.use_threads(cores())
        self._has_run = False
        self.accounts = self.loop.accounts
        self.replays = None if kept else self._checkpoint.why_not
        """Why there is no checkpoint to go on from, if there is none."""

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
            for forecasts in self.loop.forecast_files:
                forecasts.read(plan.market, plan.first_day)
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
        flows: dict[int, tuple[Flow, ...]] = {}
        for action in actions:
            day = int(np.searchsorted(market.dates, np.datetime64(action.date)))
            flows[day] = (*flows.get(day, ()), action.flow())
        lots = LotsByDay(plan.scenario.live, market.assets, intake.scale, intake.rescalings)
        pasts = {} if recorded is None else recorded.records
        # The day of a crash is tried again, as its books may be those that failed the audit.
        crashed = {name: past.rows - 1 for name, past in pasts.items() if past.status == "crashed"}
        stands = {name: min(crashed.get(name, past.rows), standing) for name, past in pasts.items()}
        departures = {name: Departures(recorded, name) for name in pasts if recorded is not None}
        first = loop.history.day + 1
        for day, bar in enumerate(days_of(market, plan.scenario.backtest.periods_per_year, first), first):
            row = day - plan.first_day
            settled = {name: _settled(past, row) for name, past in pasts.items() if 0 <= row < stands[name]}
            with noting_reads(self._checkpoint.files_read):
                loop.step(replace(bar, flows=flows.get(day, ()), lots=lots.on(day)), settled)
            if day >= intake.kept:
                self._journal.add_bar(day, market, intake.quoted[day])
            for number, account in enumerate(self.accounts):
                name = account.name
                if not 0 <= row < account.records.rows:
                    continue  # it has not begun, or has crashed
                if row == crashed.get(name) and row < standing:
                    if account.records.status == "crashed":
                        continue
                    self._journal.take_back(number, row)
                if recorded is None or name not in settled:
                    self._journal.add_day(number, account)
                    continue
                balance, planned = recorded.end_of(name, row)
                departures[name].compare(account, row, bar.date, balance)
                account.restore(balance, planned)
                account.records.overwrite(row, pasts[name])
                for kind, message in departures[name].news(standing) if row == stands[name] - 1 else ():
                    self._journal.add_event(number, Event(row, kind, message))
            for account in self.accounts:
                account.records.fills.clear()  # so that the checkpoint does not grow with them
            if row >= 0:
                yield


def _settled(past: Records, row: int) -> Settled:
    weights, borrow = past.weight[row].copy(), float(past.ledger[row, _BORROW])
    return Settled(None if np.isnan(weights[0]) else Target(weights, borrow))
