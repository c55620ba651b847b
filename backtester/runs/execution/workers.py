"""Worker processes on this machine's cores, started when the work repays it."""

import contextlib
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from typing import Any

from backtester.runs.execution.job import Job, PackedJob, run_packed
from backtester.runs.execution.pools import Process, cores, started_early, take_process
from backtester.runs.execution.scheduler import Worker, WorkerDied

# After so many workers in a row have failed to start, this process does the work.
MOST_FALSE_STARTS = 3


class LocalPool:
    """Workers beside this process, which also runs batches unless they hold the user's code.

    That code may take its process down, and this one has to outlive it to write the report.
    """

    def __init__(self, job: Job, jobs: int | None, batches: int) -> None:
        self._job, self._jobs = job, jobs or cores()
        self._called = self._jobs > 1 and batches > 1 and (jobs is not None or started_early())
        self._threads = max(1, self._jobs // max(batches, 1)) if job.has_user_code else 1
        self._workers: list[_LocalWorker] = []
        self._packed: PackedJob | None = None
        self._false_starts = 0

    @property
    def helped(self) -> bool:
        return not (self._called and self._job.has_user_code) or self._false_starts >= MOST_FALSE_STARTS

    def arrivals(self, waiting: int, slow: bool) -> list[Worker]:
        self._called = self._called or (slow and waiting > 0 and self._jobs > 1)
        for worker in [worker for worker in self._workers if worker.ended]:
            self._false_starts = 0 if worker.started else self._false_starts + 1
            self._workers.remove(worker)
            worker.process.stop()
        if not self._called or self._false_starts >= MOST_FALSE_STARTS:
            return []
        new: list[Worker] = []
        starting = sum(not worker.started for worker in self._workers)
        for _ in range(min(self._jobs - self.helped - len(self._workers), waiting - starting)):
            self._packed = self._packed or PackedJob.of(self._job)
            try:
                worker = _LocalWorker(take_process(), self._packed, self._threads)
            except OSError:
                self._false_starts += 1
                break
            self._workers.append(worker)
            new.append(worker)
        return new

    def spare_threads(self, busy: int, waiting: int) -> int:
        # While batches wait, the other cores are the workers'. Afterwards this batch's fits get them.
        return 1 if self._workers and waiting else max(1, self._jobs - busy)

    def close(self) -> None:
        for worker in self._workers:
            worker.process.stop()


class _LocalWorker:
    def __init__(self, process: Process, job: PackedJob, threads: int) -> None:
        self.process, self._job, self._threads = process, job, threads
        self.started = self.ended = False

    def start(self) -> bool:
        with contextlib.suppress(Exception):
            self.process.executor.submit(run_packed, self._job, []).result()
            self.started = True
        self.ended = not self.started
        return self.started

    def run(self, packed: list[bytes]) -> Callable[[], list[Any]]:
        try:
            results = self.process.executor.submit(run_packed, self._job, packed, self._threads).result()
        except BrokenExecutor:
            self.ended = True
            raise WorkerDied from None
        return lambda: results
