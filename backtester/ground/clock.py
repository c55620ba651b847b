"""The time, for feeds and live accounts. Call it as `clock.now()`, so that a test can replace it."""

import datetime
import time


def now() -> datetime.datetime:
    """The present moment, in UTC."""
    return datetime.datetime.now(datetime.UTC)


def sleep(seconds: float) -> None:
    """Wait, unless the moment has already passed."""
    time.sleep(max(seconds, 0.0))
