"""Worker processes. This module is light, so that they can start while the main process is still loading."""

import contextlib
import importlib
import os
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

from backtester.garbage import spare_the_libraries

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# A run with this many different models is likely to repay a worker.
MANY_MODELS = 4


class Process:
    """One worker, which ends when it is stopped or when this process ends, however that happens."""

    def __init__(self) -> None:
        # Unlike the standard library's, this pool never forks and does not run the caller's script again.
        from multiprocessing import Pipe

        from loky import ProcessPoolExecutor

        self._lifeline = Pipe(duplex=False)
        self.executor = ProcessPoolExecutor(1, initializer=_load, initargs=self._lifeline[:1], env=ONE_THREAD)

    def stop(self) -> None:
        queue = getattr(self.executor, "_call_queue", None)
        self.executor.shutdown(kill_workers=True)
        # loky does not wait for this thread. If Python ends while it frees its semaphores, that is reported.
        if (feeder := getattr(queue, "_thread", None)) is not None:
            feeder.join(1.0)
        for end in self._lifeline:
            end.close()


_spare: list[Process] = []


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def take_process() -> Process:
    """The caller must stop it."""
    return _spare.pop() if _spare else Process()


def started_early() -> bool:
    return bool(_spare)


@contextlib.contextmanager
def starting_early(jobs: int | None) -> Iterator[Callable[[int], None]]:
    """Start the workers that a run will want, and stop any that it leaves.

    If `jobs` asks for any, the first starts now. Call what this yields with the number of different models.
    """

    def keep(wanted: int) -> None:
        with contextlib.suppress(OSError):
            while len(_spare) < wanted:
                _spare.append(Process())
                _spare[-1].executor.submit(int)
        while len(_spare) > max(wanted, 0):
            _spare.pop().stop()

    try:
        keep(min(jobs or 1, 2) - 1)
        yield lambda models: keep(min(jobs or cores(), models) - 1 if jobs or models >= MANY_MODELS else 0)
    finally:
        keep(0)


def _load(lifeline: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the main process's to handle
    threading.Thread(target=_end_with, args=(lifeline,), daemon=True).start()
    with contextlib.suppress(OSError):
        os.dup2(2, 1)  # what a strategy prints stays out of the results
    spare_the_libraries()
    importlib.import_module("backtester.runs.execution.job")


def _end_with(lifeline: Any) -> None:
    """Nothing is ever sent, so the wait ends when the system closes the main process's end of the pipe."""
    with contextlib.suppress(EOFError, OSError):
        lifeline.recv()
    os._exit(1)
