"""Worker processes. This module is light, so that they can start while the main process is still loading."""

import contextlib
import os
import signal
from collections.abc import Iterator
from typing import Any

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# A run with this many different models is likely to repay a worker.
MANY_MODELS = 4

_spare: list[Any] = []


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def take_pool() -> Any:
    """A pool of one process, which the caller must shut down."""
    return _spare.pop() if _spare else _new_pool()


def started_early() -> bool:
    return bool(_spare)


@contextlib.contextmanager
def starting_early(jobs: int | None, models: int) -> Iterator[None]:
    """Start the workers that a run with so many different models will want, and stop any that it leaves."""
    wanted = min(jobs or cores(), models) - 1 if jobs or models >= MANY_MODELS else 0
    try:
        with contextlib.suppress(OSError):
            for _ in range(wanted):
                _spare.append(_new_pool())
                _spare[-1].submit(int)
        yield
    finally:
        while _spare:
            _spare.pop().shutdown(kill_workers=True)


def _new_pool() -> Any:
    # Unlike the standard library's, this pool never forks and does not run the caller's script again.
    from loky import ProcessPoolExecutor

    # The time-out ends a worker whose parent was killed.
    return ProcessPoolExecutor(1, timeout=30, initializer=_load, env=ONE_THREAD)


def _load() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the main process's to handle
    from backtester.runs.execution.batches import steady_arithmetic

    with steady_arithmetic():
        pass
