"""Carry out a plan, in memory or into a run folder."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from backtester.engine.records import Records
from backtester.ground.arrays import Dates
from backtester.ground.errors import BacktesterError, InputError
from backtester.ground.user_code import describe
from backtester.report.phrases import listed
from backtester.runs.execution.batches import split
from backtester.runs.execution.job import Job, Reporter
from backtester.runs.execution.resuming import Parts
from backtester.runs.execution.scheduler import Pool, Progress, Scheduler
from backtester.runs.execution.workers import LocalPool
from backtester.runs.scenario.entries import Entry
from backtester.runs.scenario.plan import Plan, strategy_info
from backtester.runs.storage.folder import FolderStore, write_tables
from backtester.runs.storage.manifest import REPORT
from backtester.runs.storage.result import RecordStore, Result
from backtester.runs.storage.staging import require_replaceable, staging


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
    warn: Callable[[str], None] | None = None
    """Without it, a warning is said."""

    def __post_init__(self) -> None:
        if self.jobs is not None and (not isinstance(self.jobs, int) or self.jobs < 1):
            raise InputError(f"jobs = {self.jobs!r} is not allowed: it should be 1 or more.")

    def in_memory(self, plan: Plan) -> Result:
        entries, kept = plan.scenario.entries, dict[Entry, Records]()
        self._run(Job.of(plan, self.strict), entries, kept.__setitem__)
        info = plan.info([strategy_info(entry, kept[entry]) for entry in entries])
        records = {entry.name: kept[entry] for entry in entries}
        return Result(info, RecordStore(plan.market, plan.first_day, records))

    def into_folder(self, plan: Plan, out: Path, reporter_of: Callable[[int, Dates], Reporter]) -> Result:
        """`reporter_of` is told the number of strategies, and the dates from the first decision."""
        require_replaceable(out)
        entries = plan.scenario.entries
        reporter = reporter_of(len(entries), plan.market.dates[plan.first_day :])
        job = Job.of(plan, self.strict, reporter)
        with staging(out) as stage:
            parts = Parts(stage.parts, job.setup)
            self._resume(job, parts, entries)
            done = parts.done
            self._run(job, [entry for entry in entries if entry.name not in done], parts.save)

            folder, info = stage.new_folder(), plan.info([done[entry.name].strategy for entry in entries])
            write_tables(folder, info, plan.market, plan.first_day, lambda name: done[name].tables())
            store = FolderStore(folder, info)
            result = store.result()
            result.memo.rely_on(done)
            try:
                reporter.write(result, folder / REPORT)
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
            # The parts' files go now, and their arrays with them.
            result.memo.rely_on({name: part.plain for name, part in done.items()})
        return result

    def _resume(self, job: Job, parts: Parts, entries: Sequence[Entry]) -> None:
        warn = self.warn or (lambda message: self.say(f"warning: {message}"))
        if changed := parts.resume(entries):
            warn(f"The run starts again, as your code reads {listed(changed, 200)}, which changed.")
        if parts.done:
            self.say(f"Resuming: {len(parts.done):,} of {len(entries):,} strategies had finished.")
            self.progress(len(parts.done) * job.setup.rows)
        if parts.done and job.has_user_code:
            warn(
                "The strategies that had finished are kept, since your code and the files that it opens from "
                "Python are unchanged. If it reads anything else that has changed, run again when this ends."
            )

    def _run(self, job: Job, entries: Sequence[Entry], keep: Callable[[Entry, Any], None]) -> None:
        batches = split(job.setup, entries)
        with self._pool(job, len(batches)) as pool:
            Scheduler(job, pool, keep, self.progress).run(batches)

    def _pool(self, job: Job, batches: int) -> contextlib.AbstractContextManager[Pool]:
        if self.scheduler is None:
            return contextlib.closing(LocalPool(job, self.jobs, batches))
        from backtester.runs.execution.cluster import connected

        return connected(self.scheduler, job, self.say)
