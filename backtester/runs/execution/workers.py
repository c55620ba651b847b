"""Run batches on this machine's cores: here, and in worker processes when the work repays starting them."""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any

from backtester.engine.records import Records
from backtester.runs.execution.batches import Batch, Setup, run_batch, steady_arithmetic, taking_turns
from backtester.runs.execution.payloads import Parcel, lost, pack, run_packed
from backtester.runs.execution.pools import cores, started_early, take_pool

# A worker takes about a second to start, so it is called in only when more than this seems to be left.
WORTH_A_WORKER = 2.0

Finished = Callable[[Batch, list[Records]], None]
Progress = Callable[[int], None]
"""Hears how many more days of single strategies are done."""


class LocalRun:
    """This process and each worker take the next batch from one queue."""

    def __init__(self, setup: Setup, jobs: int | None, finished: Finished, progress: Progress) -> None:
        self._setup, self._finished, self._progress = setup, finished, progress
        self._jobs, self._asked = jobs or cores(), jobs is not None or started_early()
        self._waiting: deque[Batch] = deque()
        self._returned: queue.SimpleQueue[tuple[Batch, Any]] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._away = 0
        """Batches that workers have taken, and whose results this process has not yet handled."""
        self._pools: list[Any] = []
        self._called = self._over = False
        self._clock = self._left = 0.0

    def run(self, batches: Sequence[Batch]) -> None:
        self._waiting.extend(batches)
        self._left = self._setup.rows * sum(map(len, batches))
        try:
            with steady_arithmetic(), taking_turns():
                while self._waiting or self._away:
                    with self._lock:
                        batch = self._waiting.popleft() if self._waiting else None
                    if self._asked and self._waiting and not self._called:
                        self._call_workers()
                    if batch is not None:
                        self._run_here(batch)
                    self._collect(wait=batch is None)
        finally:
            with self._lock:
                self._over = True
            for pool in self._pools:
                pool.shutdown(kill_workers=True)

    def _run_here(self, batch: Batch) -> None:
        paces: deque[float] = deque(maxlen=3)

        def advanced(days: int) -> int:
            now = time.perf_counter()
            if days:
                self._progress(days * len(batch))
                self._left -= days * len(batch)
                # The least of three, so that compiling or loading a kernel is not taken for the pace.
                paces.append((now - self._clock) / (days * len(batch)))
            self._clock = now
            slow = len(paces) == 3 and min(paces) * self._left > WORTH_A_WORKER
            if not self._called and self._waiting and slow:
                self._call_workers()
            self._collect(wait=False)
            # While batches wait, the other cores are the workers'. Afterwards this batch's fits get them.
            return 1 if self._pools and self._waiting else max(1, self._jobs - self._away)

        self._finished(batch, run_batch(self._setup, batch, advanced))

    def _collect(self, wait: bool) -> None:
        while self._away and (wait or not self._returned.empty()):
            try:
                batch, result = self._returned.get(timeout=0.2)
            except queue.Empty:
                continue
            wait = False
            with self._lock:
                self._away -= 1
            if isinstance(result, BaseException):
                raise result
            if result is None:
                self._run_here(batch)
            else:
                self._progress(self._setup.rows * len(batch))
                self._finished(batch, result)

    def _call_workers(self) -> None:
        self._called = True
        count = min(self._jobs - 1, sum(not batch[0].local for batch in self._waiting))
        parcel = Parcel.of(self._setup) if count else None
        for _ in range(count):
            threading.Thread(target=self._serve, args=(parcel, self._new_pool()), daemon=True).start()

    def _new_pool(self) -> Any:
        self._pools.append(take_pool())
        return self._pools[-1]

    def _serve(self, parcel: Parcel, pool: Any) -> None:
        """Keep one worker busy. If it cannot start, this process does all the work."""
        try:
            pool.submit(_receive, parcel).result()
        except Exception:
            return
        while batch := self._take():
            try:
                result, pool = self._run_away(batch, parcel, pool)
            except BaseException as error:
                self._returned.put((batch, error))
                return
            self._returned.put((batch, result))

    def _take(self) -> Batch | None:
        with self._lock:
            for batch in self._waiting:
                if not self._over and not batch[0].local:
                    self._waiting.remove(batch)
                    self._away += 1
                    return batch
        return None

    def _run_away(self, batch: Batch, parcel: Parcel, pool: Any) -> tuple[list[Records] | None, Any]:
        if (packed := pack(batch)) is None:
            return None, pool
        try:
            return pool.submit(_work, packed).result() or pool.submit(_work, packed, parcel).result(), pool
        except BrokenExecutor:
            with self._lock:
                if self._over:
                    raise
                pool = self._new_pool()
        if len(batch) == 1:
            return [lost(self._setup)], pool
        results = []
        for entry in batch:
            result, pool = self._run_away([entry], parcel, pool)
            results += result or []
        return results, pool


_parcel: list[Parcel] = []


def _work(packed: bytes, parcel: Parcel | None = None) -> list[Records] | None:
    """None if this process has yet to be sent the parcel."""
    if parcel is not None:
        _receive(parcel)
    return run_packed(_parcel[0], packed) if _parcel else None


def _receive(parcel: Parcel) -> None:
    parcel.open()
    _parcel[:] = [parcel]
