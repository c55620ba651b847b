"""Whether the difference between the strategies is more than luck."""

import math
from collections.abc import Iterator

from backtester.evaluation.bootstrap import FEWEST_DAYS
from backtester.evaluation.statistics.luck import luck
from backtester.report.phrases import amount, count, interval, p_clause, quoted, some_names
from backtester.report.run.standings import Standings
from backtester.report.verdicts import (
    luck_verdict,
)


def more_than_luck(standings: Standings) -> Iterator[str]:
    leads = luck(standings.run).to_dict("index")
    if not leads or standings.benchmark is None:
        yield "There is nothing to compare: that takes two strategies that finish."
        return
    if standings.returns < FEWEST_DAYS:
        yield f"There are too few {standings.bar}s to tell."
        yield f"The tests need {FEWEST_DAYS} returns, and the run has {standings.returns}."
        return
    benchmark = quoted(standings.benchmark)
    rivals = [n for n in standings.finished if n in leads and luck_verdict(leads[n], "return") != "the same"]
    if not rivals:
        yield f"There is no difference: every strategy that finished earned what {benchmark} did."
        return
    winners = [name for name in rivals if luck_verdict(leads[name], "return") == "better"]
    best = rivals[0]
    row = leads[best]
    found = luck_verdict(row, "return")
    if best in winners:
        yield f"Yes: {quoted(best)} beat {benchmark} by more than luck explains."
    elif winners:
        yield f"Not for the richest, but {some_names(winners)} beat {benchmark} by more than luck explains."
    elif found == "borderline" and row["return_low"] > 0:
        tries = count(len(rivals), "try", "tries")
        yield f"Not clearly: the lead of {quoted(best)} looks real alone, but not as one of {tries}."
    elif found == "borderline":
        yield f"Not clearly: the evidence that {quoted(best)} beats {benchmark} is borderline."
    elif row["return_difference"] > 0:
        yield f"No: the lead of {quoted(best)} over {benchmark} could be luck."
    elif all(leads[name]["return_high"] < 0 for name in rivals):
        yield f"Yes: {benchmark} beat {some_names(rivals)} by more than luck explains."
    else:
        yield f"No: nothing beat {benchmark}, but its lead could be luck."
    lead = row["return_difference"]
    span = interval(row["return_low"], row["return_high"], "+.1%")
    yield (
        f"{quoted(best)} earned {amount(lead, '+.1%')[1:]} a year {'more' if lead > 0 else 'less'} than the "
        f"benchmark (95% interval {span}), and was ahead of it on {row['days_ahead']:.1%} of "
        f"{standings.bar}s."
    )
    if len(rivals) > 1 and row["return_difference"] > 0:
        yield (
            f"With {len(rivals):,} strategies tried against the benchmark, luck alone could give one of them "
            f"so clear a lead {_how_often(row['return_spa_p'])}."
        )
    if rated := [name for name in rivals if not math.isnan(leads[name]["sharpe_spa_p"])]:
        steadier = [name for name in rated if luck_verdict(leads[name], "sharpe") == "better"]
        p = p_clause(min(leads[name]["sharpe_spa_p"] for name in rated))
        who = f"{some_names(steadier)} beat" if steadier else "no strategy clearly beat"
        yield f"In Sharpe ratio, {who} the benchmark ({p})."


def _how_often(p: float) -> str:
    return "less than 0.1% of the time" if p < 0.001 else f"{p:.{int(p < 0.1)}%} of the time"
