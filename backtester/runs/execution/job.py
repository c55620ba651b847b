"""What a process does with a batch, and how that work is sent to another: the data once, then the batches.

Pickles carry work between processes that trust each other. None is ever stored.
"""

import dataclasses
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import cloudpickle

from backtester.engine.policy.strategy import Strategy
from backtester.engine.policy.view import View
from backtester.engine.records import Records
from backtester.evaluation.run import Run
from backtester.evaluation.tables import RunInfo
from backtester.ground.errors import BacktesterError, InputError
from backtester.ground.files_read import FileStamps, noting_reads, watch_reads
from backtester.runs.execution.batches import (
    Batch,
    Setup,
    code_hash,
    run_batch,
    steady_arithmetic,
    taking_turns,
)
from backtester.runs.execution.user_files import OURS, receive
from backtester.runs.scenario.entries import Entry
from backtester.runs.scenario.plan import Plan, strategy_info
from backtester.runs.storage.part import encode_part

_opening = threading.Lock()
_opened: dict[str, "Job"] = {}


class Reporter(Protocol):
    """What makes a run folder's report. It travels to the workers."""

    def prepare(self, run: Run, name: str) -> Mapping[str, Any]:
        """What can be made as soon as one strategy ends, in JSON's types. `write` finds it in the memo."""

    def write(self, run: Run, path: Path) -> None: ...


@dataclass(frozen=True)
class Job:
    setup: Setup
    has_user_code: bool
    info: RunInfo | None = None
    """Of a run that writes a folder, without its strategies."""
    read: FileStamps = dataclasses.field(default_factory=dict)
    """The files that the user's code has read so far in this process, which it may be keeping in memory."""
    reporter: Reporter | None = None
    """Of a run that writes a folder."""

    @classmethod
    def of(cls, plan: Plan, strict: bool, reporter: Reporter | None = None) -> "Job":
        setup, scenario = Setup.of(plan, strict), plan.scenario
        packages = {kind.__module__.partition(".")[0] for entry in scenario.entries for kind in entry.classes}
        has_user_code = bool(setup.files or packages - set(OURS))
        info = None if reporter is None else plan.info([])
        return cls(setup, has_user_code, info, dict(scenario.files_read), reporter)

    def run(self, batch: Batch, advanced: Callable[[int], int]) -> Iterator[Any]:
        """Each strategy's `Records`, or for a folder the bytes of its `Part`."""
        if self.has_user_code and self.info is not None:
            watch_reads()
        with noting_reads(self.read):
            results = run_batch(self.setup, batch, advanced)
        return map(self._result, batch, results)

    def lost(self, entry: Entry, attempts: int) -> Any:
        """The result of a strategy that takes down whichever process runs it."""
        stand_in = Entry(entry.name, _Lost(attempts), entry.terms, entry.settings)
        return self._result(entry, run_batch(self.setup, [stand_in])[0])

    def _result(self, entry: Entry, records: Records) -> Any:
        if self.info is None or self.reporter is None:
            return records
        info = dataclasses.replace(self.info, strategies=(strategy_info(entry, records),))
        return encode_part(
            info, self.setup.market, self.setup.first_day, records, self.read, self.reporter.prepare
        )


class _Lost(Strategy):
    def __init__(self, attempts: int) -> None:
        self._attempts = attempts

    def decide(self, view: View) -> None:
        raise BacktesterError(
            f"The process that ran it died {self._attempts} times, on this day or a later one. "
            "It may have run out of memory. Run it alone with --jobs 1 to see how it ends."
        )


@dataclass(frozen=True)
class PackedJob:
    token: str
    code: str
    job: bytes
    files: bytes
    """The user's files, which must be in place before anything else is unpickled."""

    @classmethod
    def of(cls, job: Job) -> "PackedJob":
        return cls(uuid.uuid4().hex, code_hash(), cloudpickle.dumps(job), cloudpickle.dumps(job.setup.files))

    def open(self) -> Job:
        with _opening:
            if self.token not in _opened:
                if self.code != code_hash():
                    raise InputError("a worker has another version of backtester. Install the same on all.")
                receive(cloudpickle.loads(self.files))
                _opened.clear()
                _opened[self.token] = cloudpickle.loads(self.job)
            return _opened[self.token]


def pack(batch: Batch) -> bytes | None:
    """None if the batch has to stay in this process."""
    try:
        return cloudpickle.dumps(batch)
    except Exception:  # a user's strategy may hold anything, an open file or a lock included
        return None


def run_packed(packed_job: PackedJob, batches: list[bytes], threads: int = 1) -> list[Any]:
    """What a worker does with a task."""
    job = packed_job.open()
    with steady_arithmetic(), taking_turns():
        return [
            result for batch in batches for result in job.run(cloudpickle.loads(batch), lambda _: threads)
        ]
