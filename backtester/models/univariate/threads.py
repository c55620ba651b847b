"""Share independent pieces of compiled work between threads."""

import functools
import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

T = TypeVar("T")


def for_each(work: Callable[[T], None], pieces: Iterable[T], threads: int) -> None:
    """In no fixed order.

    A piece may take less time than a thread needs to wake. So the caller works too, and never waits for
    a helper that has not begun.
    """
    waiting = deque(pieces)

    def drain() -> None:
        while True:
            try:
                piece = waiting.popleft()
            except IndexError:
                return
            work(piece)

    helpers = [_pool(os.getpid()).submit(drain) for _ in range(min(threads, len(waiting)) - 1)]
    try:
        drain()
    finally:
        waiting.clear()
        if helpers := [helper for helper in helpers if not helper.cancel()]:
            wait(helpers)
    for helper in helpers:
        helper.result()


@functools.cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """One for each process, as a forked child does not inherit the threads. They start when needed."""
    return ThreadPoolExecutor(os.cpu_count())
