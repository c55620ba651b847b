"""The warnings that a run's strategies raised, as lines for the terminal, Python and the report."""

import re
from collections import Counter
from dataclasses import dataclass, field

import pandas as pd

from backtester.evaluation.run import Run
from backtester.evaluation.statistics.suspects import forecast_warnings
from backtester.report.phrases import count, some_names

KINDS = ("warning", "relisting")
# Messages that differ only in such figures are one warning. A bare integer may be a ticker, so it counts.
_FIGURE = re.compile(r"\d{4}-\d\d-\d\d|[-+]?\d[\d,]*(\.\d+(e[-+]?\d+)?%?|%)")


@dataclass
class _Warning:
    first: pd.Timestamp
    message: str
    times: Counter[str] = field(default_factory=Counter)

    def line(self) -> str:
        who = "strategy" if len(self.times) == 1 else "strategies"
        names = some_names(list(self.times))
        more = self.times.total() - len(self.times)
        again = f" (Repeated {count(more, 'time')}.)" if more else ""
        return f"{who} {names} on {self.first:%Y-%m-%d}: {self.message}{again}"


def warning_lines(run: Run, after: object = None) -> list[str]:
    """One line for each distinct warning, with who raised it, the first date, and how often it came again.

    With `after`, a day, only the warnings of later days count.
    """
    found: dict[str, _Warning] = {}
    events = run.table("events")
    events = events[events["kind"].isin(KINDS)]
    if after is not None:
        events = events[events["date"] > pd.Timestamp(after)]
    raised = list(zip(events["strategy"], events["date"], events["message"], strict=True))
    if after is None:
        for name in run.strategies:
            raised += [
                (name, pd.Timestamp(own["date"]), own["message"]) for own in forecast_warnings(run, name)
            ]
    for strategy, date, message in sorted(raised, key=lambda warning: warning[1]):
        found.setdefault(_FIGURE.sub("#", message), _Warning(date, message)).times[strategy] += 1
    return [warning.line() for warning in found.values()]
