"""Whether VaR held over more than one bar, for the terminal and the report."""

from collections.abc import Sequence
from typing import Any

from backtester.evaluation.bootstrap import LEVEL
from backtester.evaluation.statistics.horizons import horizon_tests
from backtester.report.standings import FEWEST_EXPECTED, HELD, TOO_FEW, TOO_MANY, UNTESTED, Standings

TITLE = "VaR violations over longer horizons"
NOTE = (
    "A period starts on each day, and its return is what the holdings would have made if left alone. "
    "The periods overlap, so violations come in runs. The p-value allows for that."
)


def horizon_records(standings: Standings, names: Sequence[str]) -> list[dict[str, Any]]:
    tests = ((name, test) for name in names for test in horizon_tests(standings.run, name))
    return [{"strategy": name, **test, "verdict": _verdict(test)} for name, test in tests]


def _verdict(test: dict[str, Any]) -> str:
    tail = 1 - test["confidence"]
    if test["overlap_p"] <= LEVEL:
        return TOO_MANY if test["rate"] > tail else TOO_FEW
    # Overlap leaves about one independent period in every half a horizon.
    return HELD if test["periods"] * tail / (test["horizon"] / 2) >= FEWEST_EXPECTED else UNTESTED
