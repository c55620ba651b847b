"""Whether accounts kept their VaR limits, in words for the terminal, the report and a live briefing."""

from collections.abc import Iterator, Mapping
from typing import Any

from backtester.evaluation.bootstrap import LEVEL
from backtester.report.phrases import count, level, listed, p_clause, quoted
from backtester.report.standings import FEWEST_EXPECTED, HELD, TOO_MANY, UNTESTED, Standings

# With more strategies than this, only their number is given.
MOST_NAMED = 4


def limit_verdict(record: Mapping[str, Any]) -> str:
    """A limit is broken only by too many breaches. An account may stay below it."""
    if record["days"] and record["p"] <= LEVEL:
        return TOO_MANY
    return HELD if round(_expected(record), 9) >= FEWEST_EXPECTED else UNTESTED


def limit_line(record: Mapping[str, Any]) -> str:
    """One account's record, as `limit` in `--json` has it."""
    outcome = {HELD: "held", TOO_MANY: "did not hold", UNTESTED: "cannot be judged yet"}
    return f"The limit {outcome[limit_verdict(record)]}: wealth {_breaches(record)}."


def limit_answer(standings: Standings) -> Iterator[str]:
    """The headline, and then the details."""
    limits = standings.limits
    names = {
        verdict: [name for name in limits if limit_verdict(limits[name]) == verdict]
        for verdict in (HELD, TOO_MANY, UNTESTED)
    }
    held, tested = len(names[HELD]), len(names[HELD]) + len(names[TOO_MANY])
    which = "with a VaR limit" if tested == len(limits) else "with enough days to tell"
    if not tested:
        yield "There are too few days to tell."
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
    for verdict, words in ((HELD, "Held"), (TOO_MANY, "Breached too often"), (UNTESTED, "Too few days")):
        if len(limits) <= MOST_NAMED:
            yield from (f"{words}: {quoted(name)} {_breaches(limits[name])}." for name in names[verdict])
        elif names[verdict]:
            cases = [f"{quoted(name)} ({_short(limits[name])})" for name in names[verdict]]
            yield f"{words}: {listed(cases, 130)}."


def _expected(record: Mapping[str, Any]) -> float:
    return record["days"] * (1 - record["confidence"])


def _against(record: Mapping[str, Any]) -> str:
    return f"{_expected(record):,.{int(_expected(record) < 10)}f} expected"


def _short(record: Mapping[str, Any]) -> str:
    return f"{count(record['breaches'], 'breach', 'breaches')}, {_against(record)}"


def _breaches(record: Mapping[str, Any]) -> str:
    chance = f" ({p_clause(record['p'])})" if record["breaches"] > _expected(record) else ""
    return (
        f"fell by more than {level(record['limit'])} on {record['breaches']:,} of "
        f"{count(record['days'], 'day')}, against {_against(record)}{chance}"
    )
