"""How long a vendor is given to answer, how often it is asked again, and how long it may make us wait."""

import datetime
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from backtester.ground import clock
from backtester.ground.errors import FeedError

T = TypeVar("T")

ATTEMPTS = 4
LONGEST_WAIT = 120.0
"""Seconds. A vendor that asks for more ends the download."""
_WAIT_WORTH_A_MESSAGE = 10.0
_YEAR = 365 * 86400.0


class Setback(Exception):
    """A failure that may pass. `cause` follows the vendor's name; `wait` is the seconds that it asked for."""

    def __init__(self, cause: str, wait: float | None = None) -> None:
        self.cause = cause
        self.wait = wait


class Throttled(FeedError):
    """The vendor wants no requests before `retry_at`. Asking sooner can earn a ban."""

    retry_at: datetime.datetime


def persist(vendor: str, attempt: Callable[[], T], timeout: float) -> T:
    """The result of `attempt`, repeated after a `Setback` or `timeout` seconds without an end."""
    failures = 0
    while True:
        try:
            return _within(timeout, attempt)
        except Setback as setback:
            # The errors below are raised outside this block, so that nothing with a key in it is chained.
            cause, asked = setback.cause, setback.wait
        failures += 1
        wait = max(2.0 ** (failures - 1), asked or 0.0)
        if asked is not None and (wait > LONGEST_WAIT or failures == ATTEMPTS):
            retry_at = clock.now() + datetime.timedelta(seconds=min(max(asked, 1.0), _YEAR))
            error = Throttled(f"{vendor} {cause}. Try again after {retry_at:%Y-%m-%d %H:%M:%S} UTC.")
            error.retry_at = retry_at
            raise error
        if failures == ATTEMPTS:
            raise FeedError(f"{vendor} {cause}, {ATTEMPTS} times. Check the connection, or try again later.")
        if wait >= _WAIT_WORTH_A_MESSAGE:
            logging.getLogger(__name__).warning("%s %s. Waiting %.0f seconds.", vendor, cause, wait)
        clock.sleep(wait)


def too_slow(timeout: float) -> Setback:
    return Setback(f"did not answer within the timeout of {timeout:g} s")


def _within(timeout: float, attempt: Callable[[], T]) -> T:
    """A socket's time-out starts anew with every byte, so only a watcher can bound a reply that trickles."""
    outcome: Future[T] = Future()

    def work() -> None:
        try:
            outcome.set_result(attempt())
        except BaseException as error:
            outcome.set_exception(error)

    # Not an executor: its threads are waited for at exit, and this one may be stuck.
    worker = threading.Thread(target=work, daemon=True)
    worker.start()
    deadline = time.monotonic() + timeout
    while worker.is_alive() and (left := deadline - time.monotonic()) > 0:
        worker.join(min(left, 0.25))  # on Windows, Ctrl-C does not interrupt a join
    if not outcome.done():
        raise too_slow(timeout)
    return outcome.result()
