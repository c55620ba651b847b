"""Carry out a plan, in memory or into a run folder."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from backtester.engine.records import Records
from backtester.evaluation.tables import StrategyInfo
from backtester.report.run_page import write_report
from backtester.runs.execution.batches import Batch, Setup, split
from backtester.runs.execution.resuming import Parts
from backtester.runs.execution.workers import LocalRun, Progress
from backtester.runs.scenario.entries import Entry
from backtester.runs.scenario.plan import Plan, strategy_info
from backtester.runs.storage.folder import FolderStore, write_tables
from backtester.runs.storage.manifest import REPORT
from backtester.runs.storage.result import RecordStore, Result
from backtester.runs.storage.staging import require_replaceable, staging
from data_feeds.errors import BacktesterError, InputError
from data_feeds.user_code import describe


def _ignore(_: object) -> None:
    pass


@dataclass(frozen=True)
class Execution:
    """How a plan is run. None of it changes the results."""

    jobs: int | None = None
    scheduler: str | None = None
    strict: bool = False
    progress: Progress = _ignore
    say: Callable[[str], None] = _ignore

    def __post_init__(self) -> None:
        if self.jobs is not None and (not isinstance(self.jobs, int) or self.jobs < 1):
            raise InputError(f"jobs = {self.jobs!r} is not allowed: it should be 1 or more.")

    def in_memory(self, plan: Plan) -> Result:
        entries, kept = plan.scenario.entries, {}
        self._run(Setup.of(plan, self.strict), entries, lambda entry, records: kept.update({entry: records}))
        info = plan.info([strategy_info(entry, kept[entry]) for entry in entries])
        records = {entry.name: kept[entry] for entry in entries}
        return Result(info, RecordStore(plan.market, plan.first_day, records))

    def into_folder(self, plan: Plan, out: Path) -> Result:
        require_replaceable(out)
        setup, entries = Setup.of(plan, self.strict), {entry.name: entry for entry in plan.scenario.entries}
        with staging(out) as stage:
            parts = Parts(stage.parts, setup)
            done: dict[str, StrategyInfo] = {}

            def keep(entry: Entry, records: Records) -> None:
                parts.save(entry, records)
                done[entry.name] = strategy_info(entry, records)

            for entry in entries.values():
                if (records := parts.resume(entry)) is not None:
                    done[entry.name] = strategy_info(entry, records)
            if done:
                self.say(f"Resuming: {len(done):,} of {len(entries):,} strategies had finished.")
                self.progress(len(done) * setup.rows)
            self._run(setup, [entry for entry in entries.values() if entry.name not in done], keep)

            folder, info = stage.new_folder(), plan.info([done[name] for name in entries])
            write_tables(folder, info, plan.market, plan.first_day, lambda name: parts.load(entries[name]))
            store = FolderStore(folder)
            result = store.result()
            try:
                write_report(result, folder / REPORT)
            except OSError:
                raise
            except Exception as error:
                (folder / REPORT).unlink(missing_ok=True)
                stage.publish()
                raise BacktesterError(
                    f"the tables are in {out}, but the report could not be made ({describe(error)})."
                ) from error
            stage.publish()
            store.folder = stage.out
        return result

    def _run(self, setup: Setup, entries: Sequence[Entry], keep: Callable[[Entry, Records], None]) -> None:
        def finished(batch: Batch, results: list[Records]) -> None:
            for entry, records in zip(batch, results, strict=True):
                keep(entry, records)

        if self.scheduler is None:
            LocalRun(setup, self.jobs, finished, self.progress).run(split(setup, entries))
        else:
            from backtester.runs.execution.cluster import run_on_cluster

            run_on_cluster(self.scheduler, setup, split(setup, entries), finished, self.progress)
