"""Hand batches to workers, on this machine or on a cluster, and try again when one dies.

A worker has one task at a time, so its death casts doubt on that task alone. The task goes to the back of
the queue in two halves. A strategy has crashed once `ATTEMPTS` workers have died with it alone.
"""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from backtester.runs.execution.batches import Batch, steady_arithmetic, taking_turns
from backtester.runs.execution.job import Job, pack
from backtester.runs.scenario.entries import Entry

ATTEMPTS = 3
POLL_SECONDS = 0.2
# A worker takes about a second to start, so it is called in only when more than this seems to be left.
WORTH_A_WORKER = 2.0
# Small batches travel together, up to so many strategies or seconds, since each trip costs this process time.
TASK_STRATEGIES, TASK_SECONDS = 64, 2.0
# Further results stay with their workers until this process has caught up.
MOST_UNREAD = 4

Progress = Callable[[int], None]
"""Hears how many more days of single strategies are done."""


class WorkerDied(Exception):
    pass


class Worker(Protocol):
    def start(self) -> bool:
        """Wait until it can take work, and say whether it ever will."""

    def run(self, packed: list[bytes]) -> Callable[[], list[Any]]:
        """Wait for the batches to end, and return what fetches their results. Both may raise `WorkerDied`."""


class Pool(Protocol):
    @property
    def helped(self) -> bool:
        """Whether this process should also run batches that could travel."""

    def arrivals(self, waiting: int, slow: bool) -> list[Worker]:
        """The workers that are new. `slow` says that the `waiting` batches would repay starting some."""

    def spare_threads(self, busy: int, waiting: int) -> int:
        """How many threads the fits in this process may use, while `busy` workers have tasks."""


@dataclass(frozen=True)
class Task:
    batches: list[Batch]
    deaths: int = 0
    """Of workers that had exactly this task."""
    suspect: bool = False
    """Whether a worker died with any of it, so that it must not risk this process."""

    @property
    def entries(self) -> list[Entry]:
        return [entry for batch in self.batches for entry in batch]

    def halves(self) -> list["Task"]:
        if (middle := len(self.batches) // 2) > 0:
            return [Task(part, suspect=True) for part in (self.batches[:middle], self.batches[middle:])]
        batch = self.batches[0]
        return [Task([part], suspect=True) for part in (batch[: len(batch) // 2], batch[len(batch) // 2 :])]


class Scheduler:
    """A thread for each worker takes tasks from one queue. The caller's thread handles the results."""

    def __init__(
        self, job: Job, pool: Pool, finished: Callable[[Entry, Any], None], progress: Progress
    ) -> None:
        self._job, self._pool, self._finished, self._progress = job, pool, finished, progress
        self._waiting: deque[Task] = deque()
        self._staying: deque[Batch] = deque()
        """Batches that cannot travel."""
        self._returned: queue.SimpleQueue[tuple[Task, Any]] = queue.SimpleQueue()
        self._unread = threading.Semaphore(MOST_UNREAD)
        self._changed = threading.Condition()
        self._threads: list[threading.Thread] = []
        self._busy = self._left = 0
        """The tasks that workers have, and the strategies that are not finished."""
        self._pace = TASK_SECONDS
        """The seconds that a strategy took in the latest task."""
        self._over = False

    def run(self, batches: Sequence[Batch]) -> None:
        self._waiting.extend(Task([batch]) for batch in batches if not batch[0].local)
        self._staying.extend(batch for batch in batches if batch[0].local)
        self._left = sum(map(len, batches))
        try:
            with steady_arithmetic(), taking_turns():
                while self._left:
                    batch = self._take_here()
                    self._attend(wait=batch is None)
                    if batch is not None:
                        self._run_here(batch)
        finally:
            with self._changed:
                self._over = True
                self._changed.notify_all()
            self._unread.release(len(self._threads) + 1)

    def _take_here(self) -> Batch | None:
        with self._changed:
            if self._staying:
                return self._staying.popleft()
            if not (self._pool.helped and self._waiting):
                return None
            if self._waiting[0].suspect and any(thread.is_alive() for thread in self._threads):
                return None
            first, *others = (task := self._waiting.popleft()).batches
            self._waiting.extendleft(Task([batch], suspect=task.suspect) for batch in others)
            return first

    def _run_here(self, batch: Batch) -> None:
        paces: deque[float] = deque(maxlen=3)
        clock, days_left = 0.0, self._job.setup.rows * self._left

        def advanced(days: int) -> int:
            nonlocal clock, days_left
            if days:
                self._progress(days * len(batch))
                days_left -= days * len(batch)
                # The least of three, so that compiling or loading a kernel is not taken for the pace.
                paces.append((time.perf_counter() - clock) / (days * len(batch)))
            self._attend(wait=False, slow=len(paces) == 3 and min(paces) * days_left > WORTH_A_WORKER)
            clock = time.perf_counter()
            return self._pool.spare_threads(self._busy, len(self._waiting))

        self._keep(batch, self._job.run(batch, advanced))

    def _attend(self, wait: bool, slow: bool = False) -> None:
        """Handle what has come back, and put new workers to work."""
        self._recruit(slow)
        while wait or not self._returned.empty():
            try:
                task, results = self._returned.get(timeout=POLL_SECONDS)
            except queue.Empty:
                return
            wait = False
            if isinstance(results, WorkerDied):
                self._try_again(task)
            elif isinstance(results, BaseException):
                raise results
            elif results is not None:
                self._progress(self._job.setup.rows * len(task.entries))
                self._keep(task.entries, results)
                self._unread.release()
            self._recruit(slow)

    def _recruit(self, slow: bool) -> None:
        for worker in self._pool.arrivals(len(self._waiting), slow):
            self._threads.append(threading.Thread(target=self._serve, args=(worker,), daemon=True))
            self._threads[-1].start()

    def _keep(self, entries: Sequence[Entry], results: Iterable[Any]) -> None:
        for entry, result in zip(entries, results, strict=True):
            self._finished(entry, result)
        self._left -= len(entries)

    def _try_again(self, task: Task) -> None:
        entries = task.entries
        if len(entries) == 1 and task.deaths + 1 == ATTEMPTS:
            self._progress(self._job.setup.rows)
            self._keep(entries, [self._job.lost(entries[0], ATTEMPTS)])
            return
        with self._changed:
            self._waiting += task.halves() if len(entries) > 1 else [Task([entries], task.deaths + 1, True)]
            self._changed.notify_all()

    def _serve(self, worker: Worker) -> None:
        """Keep one worker busy until it dies or the run ends."""
        alive = worker.start()
        while alive and (task := self._take()) is not None:
            results: Any = None
            try:
                task, packed = self._packed(task)
                if packed:
                    began, fetch = time.perf_counter(), worker.run(packed)
                    self._pace = (time.perf_counter() - began) / len(task.entries)
                    self._unread.acquire()
                    try:
                        results = fetch()
                    except BaseException:
                        self._unread.release()
                        raise
            except BaseException as error:
                alive, results = False, error
            with self._changed:
                self._busy -= 1
            self._returned.put((task, results))

    def _take(self) -> Task | None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._over)
            if self._over:
                return None
            self._busy += 1
            if (task := self._waiting.popleft()).suspect:
                return task
            # Tasks shrink towards the end, so that the workers finish together.
            share = len(self._waiting) / (4 * (len(self._threads) + 1))
            room = min(TASK_STRATEGIES, TASK_SECONDS / max(self._pace, 1e-6), share) - len(task.entries)
            batches = list(task.batches)
            while self._waiting and not self._waiting[0].suspect and len(self._waiting[0].entries) <= room:
                room -= len(self._waiting[0].entries)
                batches += self._waiting.popleft().batches
            return Task(batches)

    def _packed(self, task: Task) -> tuple[Task, list[bytes]]:
        """The part of a task that can travel, and its pickles. The rest is left for this process."""
        going, packed = [], []
        for batch in task.batches:
            if (pickled := pack(batch)) is None:
                self._staying.append(batch)
            else:
                going.append(batch)
                packed.append(pickled)
        return Task(going, task.deaths, task.suspect), packed
