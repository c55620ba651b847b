"""Which strategy made more, and at what risk."""

import math
from collections.abc import Iterator

from backtester.report.phrases import amount, quoted, some_names
from backtester.report.run.standings import Standings


def which_made_more(standings: Standings) -> Iterator[str]:
    finished = standings.finished
    summary = standings.summary
    benchmark = standings.benchmark
    if not finished:
        yield "No strategy finished: each crashed or lost everything."
        return
    if not standings.returns:
        yield f"Nothing was made or lost yet: the run has one {standings.bar}, and so no return."
        return
    best = finished[0]
    top = summary[best]["final_wealth"]
    tied = [name for name in finished if math.isclose(summary[name]["final_wealth"], top, rel_tol=1e-12)]
    ended = (
        "ended"
        if len(summary) == 1
        else "ended richest,"
        if top >= standings.opening
        else "lost least, ending"
    )
    yield f"{some_names(tied)} {ended} with {standings.money(top)} from {standings.money(standings.opening)}."
    yield f"That is {_return_and_risk(standings, best)}."
    if benchmark is not None and benchmark not in tied:
        final = standings.money(summary[benchmark]["final_wealth"])
        risk = _return_and_risk(standings, benchmark)
        yield f"The benchmark, {quoted(benchmark)}, ended with {final}: {risk}."
    if len(finished) > 1 and (steadiest := standings.best_sharpe()) is not None:
        highest = summary[steadiest]["sharpe"]
        who = some_names([name for name in finished if abs(summary[name]["sharpe"] - highest) < 1e-9])
        yield f"{who} had the best return for the risk, with a Sharpe ratio of {amount(highest, '.2f')}."


def what_all_made(standings: Standings) -> Iterator[str]:
    """For a run that only compares models."""
    name = standings.finished[0]
    final = standings.money(standings.summary[name]["final_wealth"])
    yield f"Whatever its model, it ended with {final} from {standings.money(standings.opening)}."
    yield f"That is {_return_and_risk(standings, name)}."


def _return_and_risk(standings: Standings, name: str) -> str:
    row = standings.summary[name]
    if standings.returns >= standings.run.info.periods_per_year:
        gain = f"{amount(row['annual_return'], '.1%')} a year"
    else:
        gain = f"{amount(row['final_wealth'] / standings.opening - 1, '.1%')} in all"
    swing = "" if math.isnan(row["volatility"]) else f"{amount(row['volatility'], '.1%')} volatility and "
    return f"{gain}, with {swing}a max drawdown of {row['max_drawdown']:.1%}"
