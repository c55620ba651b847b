"""Bring a live account up to date. A first start, a recovery and a correction take the same steps."""

import contextlib
import dataclasses
import datetime
from collections.abc import Callable, Iterator

import numpy as np

from backtester.engine.records import Event
from backtester.evaluation.tables import RunInfo, StrategyInfo
from backtester.ground import clock
from backtester.ground.errors import InputError
from backtester.ground.wording import counted
from backtester.report.text import jsonable
from backtester.runs.live import corrections, identity
from backtester.runs.live.delivery import Delivered, Told
from backtester.runs.live.folder import is_behind_its_tables
from backtester.runs.live.instructions import Instructions
from backtester.runs.live.intake import continuing, opening
from backtester.runs.live.journal import JOURNAL_VERSION, Journal
from backtester.runs.live.migration import migrate
from backtester.runs.live.recorded import Action, Recorded
from backtester.runs.live.rescalings import LotsByDay
from backtester.runs.live.runner import Runner
from backtester.runs.live.schedule import Delay, Schedule, is_up_to_date
from backtester.runs.live.shares import Register
from backtester.runs.scenario.loading import Scenario
from backtester.runs.scenario.plan import Plan, checked, read_market
from data_feeds.market import Market


class PaperAccount:
    """`look`, then `advance`, as often as need be. The instructions are carried out once."""

    def __init__(
        self,
        scenario: Scenario,
        reload: Callable[[], Scenario],
        journal: Journal,
        start: datetime.date | None,
        asked: Instructions,
    ) -> None:
        self.schedule = Schedule(scenario.live, scenario.backtest.stale_limit)
        self.journal, self.folder = journal, journal.path.parent
        self._reload, self._start, self._asked = reload, start, asked
        self.recorded = journal.read()
        self.delay: Delay | None = None
        self.from_files = False
        self.lines: list[str] = []
        """Messages that have yet to be said."""
        self._runner: Runner | None = None
        self._used = False
        """Whether the scenario's strategies have run."""
        self._take(scenario)
        if self.recorded is None and asked.redo_from:
            raise InputError(f"{self.folder} has no recorded day to redo. Leave out --redo-from.")
        if self.recorded is not None and is_behind_its_tables(self.recorded, self.folder):
            self.lines.append(
                f"warning: the journal ends on {self.recorded.dates[-1]}, before its tables do, as an "
                "older copy would. Later deposits and briefings are not in it: give --positions."
            )

    def _take(self, scenario: Scenario) -> None:
        self.scenario, self._identity, self._changes = scenario, identity.identity(scenario), {}
        if (recorded := self.recorded) is None:
            return
        found = self._changes = identity.changes(recorded.header["identity"], scenario)
        fixed = {place: text for place, text in found.items() if identity.is_fixed(place, scenario)}
        opened, start = recorded.dates[0].item(), self._start
        if start not in (None, datetime.date.max, opened) and str(start) != recorded.header["start"]:
            fixed["--start"] = f"--start was {opened} and is {start}"
        if fixed or (found and not self._asked.accept_changes):
            raise self._refusal(fixed or found, bool(fixed))
        # Columns that the source has gained are not traded, and the strategies keep their order.
        data = dataclasses.replace(scenario.data, assets=list(recorded.market.assets))
        by_name = {entry.name: entry for entry in scenario.entries}
        entries = [by_name[name] for name in recorded.records]
        self.scenario = dataclasses.replace(scenario, data=data, entries=entries)

    def _refusal(self, found: dict[str, str], fixed: bool) -> InputError:
        remedy = "Change it back, or give --accept-changes to go on with it from the next bar."
        if fixed:
            remedy = (
                "The recorded days rest on that. Change it back, or open a new account with another --out, "
                "to which --positions can bring the holdings."
            )
        return InputError(
            f"the scenario has changed since {self.folder} was opened: {identity.listed(found)}. {remedy}"
        )

    def look(self, *, once: bool) -> Plan:
        """Read the source, and plan the recorded days that stand, followed by its finished ones."""
        fresh = read_market(self.scenario, live=True)
        self.from_files = fresh.from_files
        if self.recorded is not None and self.journal.version < JOURNAL_VERSION:
            migrate(self.journal, self.recorded)
            self.recorded = self.journal.read()
        recorded, fresh = self.recorded, self._finished(fresh, patient=not (once and fresh.from_files))
        start = self._start
        if recorded is None:
            if start is not None and (start == datetime.date.max or start <= clock.now().date()):
                start = min(start, fresh.dates[-1].item())
            self._intake = opening(fresh)
        else:
            acting = self._asked.deposit is not None or self._asked.positions is not None
            self._intake = continuing(recorded, fresh, self._asked.redo_from, acting)
            start = recorded.dates[0].item()
        intake, bars = self._intake, 0 if recorded is None else len(recorded.market.dates)
        if self._used and (self._runner is None or intake.kept < bars):
            self._take(self._reload())
            self._runner, self._used = None, False
        if self._runner is None or recorded is None:
            plan = checked(self.scenario, intake.market, start)
        else:
            plan = Plan(self.scenario, intake.market, recorded.first_day)
        LotsByDay(self.scenario.live, plan.market.assets, intake.scale)  # so that bad input ends here
        if fresh.dates[-1] < plan.market.dates[-1]:
            extra = plan.market.dates[plan.market.dates > fresh.dates[-1]]
            self.delay = Delay(
                "stuck",
                f"The source ends on {fresh.dates[-1]}, before the account's last day, {extra[-1]}. Check "
                f"the source. If the recorded date was a mistake, give --redo-from {extra[0]}.",
            )
        elif self.delay is None:
            punctual = recorded is not None and recorded.header.get("punctual", False)
            self.delay = self.schedule.lateness(plan.market, punctual, len(plan.market.dates) > intake.kept)
        return plan

    def _finished(self, fresh: Market, patient: bool) -> Market:
        recorded, redo, last = self.recorded, self._asked.redo_from, None
        if recorded is not None:
            old, last = recorded.market, recorded.market.dates[-1].item()
            series = [
                (m.factors, {name: rate.per_bar for name, rate in m.rates.items()}, list(m.signals))
                for m in (old, fresh)
            ]
            if series[0] != series[1]:
                raise self._refusal(
                    {"": "it reads other factors, rates or signals than the journal has"}, fixed=True
                )
            if redo is not None and redo > last:
                raise InputError(f"--redo-from {redo} is after the last recorded day, {last}. Give that day.")
            if redo is not None:  # a recorded date may be in the future
                last = min(last, clock.now().date() - datetime.timedelta(days=1))
        fresh, self.delay = self.schedule.finished(fresh, last, patient)
        if not len(fresh.dates):
            raise InputError("the source has no finished bar yet. Give one with some history.")
        if recorded is not None and last is not None and redo is None:
            fresh, doubt = self.schedule.undoubted(fresh, last, recorded.header.get("doubted"))
            self.delay = self.delay if doubt is None else doubt
        return fresh

    def days_to_run(self, plan: Plan) -> int:
        done = max(plan.first_day, self._runner.loop.history.day + 1 if self._runner else 0)
        return (len(plan.market.dates) - done) * len(self.scenario.entries)

    def advance(self, plan: Plan, progress: Callable[[int], None]) -> None:
        """Record what `look` found. An instruction or a correction is kept whole or not at all."""
        old, intake, asked = self.recorded, self._intake, self._asked
        if old is not None and asked.deposit is not None and asked.deposit == Delivered.of(old).unconfirmed:
            self.lines.append(
                "warning: an interrupted command recorded this deposit, so it is not made again."
            )
            asked = dataclasses.replace(asked, deposit=None)
        actions, rows = asked.actions(intake, self.lines), len(plan.market.dates) - plan.first_day
        # An action comes before the latest close's decision, so that day is run again if it was recorded.
        standing = max(min(intake.kept - plan.first_day, rows - bool(actions)), 0)
        rewound = old is not None and standing < len(old.dates)
        behind = (
            old is not None
            and self._runner is None
            and any(past.rows < rows or past.status == "crashed" for past in old.records.values())
        )
        migrated = old is not None and not old.header.get("compared", True)
        if not (standing < rows or rewound or behind or migrated or self._changes):
            if self._news(plan) or intake.events or intake.requoted:
                with self.journal.transaction():
                    self._note_source(plan, rows - 1)
                self.recorded = self.journal.read()
            self._asked = Instructions()
            return
        try:
            with self.journal.transaction() if actions or rewound or migrated else contextlib.nullcontext():
                self._run(plan, standing, rewound, actions, progress)
        except BaseException:
            self._runner = None
            with contextlib.suppress(Exception):
                self.recorded = self.journal.read()
            raise
        self.recorded, self._asked, self._changes = self.journal.read(), Instructions(), {}
        assert self._runner is not None and self.recorded is not None
        self._runner.keep(self.recorded)

    def _run(
        self, plan: Plan, standing: int, rewound: bool, actions: list[Action], progress: Callable[[int], None]
    ) -> None:
        old, intake, journal = self.recorded, self._intake, self.journal
        first = self._runner is None
        if self._runner is None:
            self._runner, self._used = Runner(journal, plan, None if rewound else old), True
            if self._runner.replays and old is not None and standing:
                why = "a later one is redone" if rewound else self._runner.replays
                self.lines.append(f"Running {counted(standing, 'recorded day')} again, as {why}.")
        runner, rows = self._runner, len(plan.market.dates) - plan.first_day
        levels = [list(account.records.levels) for account in runner.accounts]
        if old is not None and levels != old.header["levels"]:
            raise self._refusal({"": "its VaR has other levels of confidence than the journal"}, fixed=True)
        earlier = [] if old is None else corrections.restated(old, intake)

        def begin() -> None:
            if old is None:
                self._open(plan, levels)
            elif rewound:
                corrections.rewind(journal, old, intake, plan.first_day, standing, earlier)
            info = dataclasses.asdict(self._info(plan))  # the bars in a year are counted anew
            journal.put(info=info if first or old is None else info | {"warnings": old.info().warnings})
            self._note_source(plan, rows - 1 if rewound or old is None else len(old.dates) - 1)
            for action in actions:
                journal.add_action(action)

        if old is not None and self._changes:
            old.header["changed_on"] = str(old.dates[-1])
        runner.run(plan, intake, old, standing, [*earlier, *actions], progress, begin)
        if old is not None and not old.header.get("compared", True):
            # What a migration has to say is written with the replay that compares the old days.
            for number, (name, past) in enumerate(old.records.items()):
                if message := old.header["notices"].get(name):
                    journal.add_event(number, Event(min(past.rows, rows) - 1, "change", message))
            journal.put(compared=True, notices={})
        if actions:
            self._require_done(runner)
        if actions or rewound:
            new = journal.read()
            assert new is not None
            delivered = Delivered.of(new)
            if old is not None and rewound:
                corrections.explain(journal, old, new, intake, standing, delivered)
            if self._asked.positions:
                self._take_positions(runner, new, delivered)
            if self._asked.deposit is not None:
                delivered.unconfirmed = self._asked.deposit
            journal.put(delivered=delivered.plain())

    def _take_positions(self, runner: Runner, new: Recorded, delivered: Delivered) -> None:
        """The next orders start from what the owner says is held."""
        register = Register.of(new)
        for account in runner.accounts:
            assert account.owner.adopted is not None
            register.adopt(account.name, account.owner.adopted * self._intake.scale[: len(new.market.assets)])
            told = delivered.strategies[account.name]
            delivered.strategies[account.name] = Told(str(new.dates[-1]), told.news_from)
        register.save(self.journal)

    def _require_done(self, runner: Runner) -> None:
        for account in runner.accounts:
            if account.owner.refused or account.records.status == "crashed":
                cause = account.owner.refused or "it has crashed. Fix it first."
                raise InputError(f"nothing was changed, because of strategy '{account.name}': {cause}")

    def _open(self, plan: Plan, levels: list[list[float]]) -> None:
        market = plan.market
        # A new account's history is no news, but its latest day is.
        eve = market.dates[-1] - np.timedelta64(1, "D")
        self.journal.create()
        self.journal.put(
            identity=self._identity,
            start=str(self._start),
            first_day=plan.first_day,
            factors=market.factors,
            rates={name: rate.per_bar for name, rate in market.rates.items()},
            **({"signals": list(market.signals)} if market.signals else {}),
            levels=levels,
            scale=self._intake.scale.tolist(),
            delivered=Delivered.up_to([entry.name for entry in self.scenario.entries], eve).plain(),
        )
        Register.empty([entry.name for entry in self.scenario.entries], len(market.assets)).save(self.journal)

    def _info(self, plan: Plan) -> RunInfo:
        return plan.info(
            [
                StrategyInfo(
                    each.name, jsonable(each.settings), family=each.family, sweep=jsonable(each.sweep)
                )
                for each in self.scenario.entries
            ]
        )

    def _news(self, plan: Plan) -> dict[str, object]:
        """What the journal's header is to gain from this look."""
        header, news = {} if self.recorded is None else self.recorded.header, dict(self._intake.header)
        if self.delay and self.delay.doubted and self.delay.doubted != header.get("doubted"):
            news["doubted"] = self.delay.doubted
        if not header.get("punctual") and is_up_to_date(plan.market.dates):
            news["punctual"] = True
        return news

    def _note_source(self, plan: Plan, row: int) -> None:
        """Record the source's revisions and the scenario's changes, as events of that row."""
        old, journal, events = self.recorded, self.journal, list(self._intake.events)
        journal.put(**self._news(plan))
        journal.requote(self._intake.requoted)
        if old is not None and self._intake.splits:
            register = Register.of(old)
            for split in self._intake.splits:
                register.split(old, *split)
            register.save(journal)
        if old is not None and self._changes:
            journal.supersede(corrections.number(journal, old), "account", "key = 'identity'")
            journal.put(identity=self._identity, changed_on=old.header["changed_on"])
            events.append(("change", f"From the next bar on: {'; '.join(self._changes.values())}."))
        for number in range(0 if old is None else len(old.records)):
            for kind, message in events:
                journal.add_event(number, Event(row, kind, message))

    @contextlib.contextmanager
    def delivering(self, delivered: Delivered, register: Register) -> Iterator[None]:
        """Around the printing of a briefing, which counts as told only if that ends well."""
        assert self.recorded is not None
        with self.journal.transaction():  # so that a lock on the journal stops it before, not after
            self.journal.put(delivered=delivered.plain())
            register.save(self.journal)
            yield
        self.recorded.header["delivered"] = delivered.plain()
        register.keep_in(self.recorded)

    def has_news(self) -> bool:
        """Whether the journal has a day or an event that no briefing has told."""
        assert self.recorded is not None
        delivered, crashes = Delivered.of(self.recorded), self.crashes()
        dates = {told.date for name, told in delivered.strategies.items() if name not in crashes}
        newer = any(key > delivered.event for key, _, _ in self.recorded.news)
        return newer or bool(dates - {str(self.recorded.dates[-1])})

    def crashes(self) -> dict[str, str]:
        """Strategies that have stopped, each with the date and the cause. The next start tries them again."""
        assert self.recorded is not None
        dates, found = self.recorded.dates, {}
        running = {account.name: account.records for account in self._runner.accounts} if self._runner else {}
        for name, records in (self.recorded.records | running).items():
            if records.status == "crashed":
                event = [event for event in records.events if event.kind == "crash"][-1]
                found[name] = f"strategy '{name}' crashed on {dates[event.row]}: {event.message}"
        return found
