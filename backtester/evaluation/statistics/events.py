"""A strategy's events, with those that it repeats counted."""

from typing import Any

import numpy as np

from backtester.evaluation.memo import per_strategy
from backtester.evaluation.run import Run


@per_strategy
def repeated_events(run: Run, name: str) -> list[dict[str, Any]]:
    """Each distinct event's `kind` and `message`, its `first` and `last` date, and its number of `times`."""
    events = run.table("events", name)
    dates = np.datetime_as_string(events["date"].to_numpy(), "D").tolist()
    days: dict[tuple[str, str], list[str]] = {}
    for kind, message, date in zip(events["kind"].tolist(), events["message"].tolist(), dates, strict=True):
        days.setdefault((kind, message), []).append(date)
    return [
        {"kind": kind, "message": message, "first": own[0], "last": own[-1], "times": len(own)}
        for (kind, message), own in days.items()
    ]
