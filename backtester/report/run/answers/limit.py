"""Whether the accounts kept their VaR limits."""

from collections.abc import Iterator

from backtester.report.phrases import count, listed, quoted
from backtester.report.run.standings import Standings
from backtester.report.verdicts import (
    HELD,
    TOO_MANY,
    UNTESTED,
    Record,
    against_expected,
    breaches,
    limit_verdict,
)

# With more strategies than this, each gets only a few words.
MOST_NAMED = 4


def did_limit_hold(standings: Standings) -> Iterator[str]:
    limits = standings.limits
    names = {
        verdict: [name for name in limits if limit_verdict(limits[name]) == verdict]
        for verdict in (HELD, TOO_MANY, UNTESTED)
    }
    held = len(names[HELD])
    tested = held + len(names[TOO_MANY])
    which = "with a VaR limit" if tested == len(limits) else f"with enough {standings.bar}s to tell"
    if not tested:
        yield f"There are too few {standings.bar}s to tell."
    elif tested == 1:
        yield f"{'Yes' if held else 'No'}, for the one strategy {which}."
    elif held in (0, tested):
        every = ("neither of the two", "both")[bool(held)] if tested == 2 else None
        every = every or (f"all {tested:,}" if held else f"none of the {tested:,}")
        yield f"It held for {every} strategies {which}."
    elif tested == 2:
        yield f"It held for one of the two strategies {which}."
    else:
        yield f"It held for {held:,} of the {tested:,} strategies {which}."
    for verdict, words in (
        (HELD, "Held"),
        (TOO_MANY, "Breached too often"),
        (UNTESTED, f"Too few {standings.bar}s"),
    ):
        if len(limits) <= MOST_NAMED:
            yield from (
                f"{words}: {quoted(name)} {breaches(limits[name], standings.bar)}." for name in names[verdict]
            )
        elif names[verdict]:
            cases = [f"{quoted(name)} ({_short(limits[name])})" for name in names[verdict]]
            yield f"{words}: {listed(cases, 130)}."


def _short(record: Record) -> str:
    return f"{count(record['breaches'], 'breach', 'breaches')}, {against_expected(record)}"
