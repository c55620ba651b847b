"""Whether each strategy's lead over the benchmark is more than luck."""

import math
from collections.abc import Iterator
from dataclasses import replace

from backtester.evaluation.bootstrap import FEWEST_DAYS
from backtester.evaluation.statistics import luck as statistics
from backtester.evaluation.statistics.wealth import days_ahead
from backtester.report.blocks import Block, Cell, Column, Table, chance
from backtester.report.phrases import count, interval, quoted
from backtester.report.run.standings import Standings
from backtester.report.verdicts import Record, judged, luck_verdict

MOST_RIVALS_IN_BRIEF = 10
MOST_PAIRS = 8


def luck(standings: Standings) -> Iterator[Block]:
    if standings.compares_models or not standings.returns:
        return
    leads = statistics.luck(standings.run).to_dict("index")
    if not leads or (
        standings.brief and (len(leads) > MOST_RIVALS_IN_BRIEF or standings.returns < FEWEST_DAYS)
    ):
        return
    yield _leads(standings, leads)
    if not standings.brief and 2 < len(standings.ranked) <= MOST_PAIRS:
        yield _pairs(standings)


def _leads(standings: Standings, leads: dict[str, Record]) -> Table:
    full = not standings.brief
    columns = [
        standings.name_column,
        Column("Lead in return", "return_difference", "+.1%", short="Return\na year"),
        *_evidence("return", "+.1%", with_p=full),
        Column("Lead in Sharpe", "sharpe_difference", "+.2f", short="Sharpe\nratio", spare=2),
        *(replace(column, shown=full) for column in _evidence("sharpe", "+.2f", with_p=full)),
        Column(f"{standings.bar.capitalize()}s\nahead", "days_ahead", ".1%", spare=1),
    ]
    guide = (
        "A lead is a strategy's yearly return or Sharpe ratio less the benchmark's. Each interval comes "
        "from a block bootstrap of that strategy alone. The SPA p is the chance of so clear a lead "
        "by luck (Hansen's test of superior predictive ability). It allows for the "
        f"{count(len(leads), 'strategy', 'strategies')} tried here, and not for any tried elsewhere. "
        '"Better" needs both an interval above zero and an SPA p of 0.05 or less, and "borderline" has one '
        "of the two. The scenario's benchmark key chooses the benchmark."
    )
    rows = [{"strategy": name, **leads[name]} for name in standings.listed if name in leads]
    return Table(f"Lead over the benchmark, {quoted(str(standings.benchmark))}", columns, rows, guide=guide)


def _evidence(measure: str, form: str, *, with_p: bool) -> list[Column]:
    def span(row: Record) -> Cell:
        low = row[f"{measure}_low"]
        return Cell(interval(low, row[f"{measure}_high"], form), low)

    return [
        Column("95% interval", span),
        Column("SPA p", f"{measure}_spa_p", chance, shown=with_p),
        Column("Verdict", lambda row: luck_verdict(row, measure), judged),
    ]


def _pairs(standings: Standings) -> Table:
    ahead = days_ahead(standings.run)
    names = [name for name in standings.ranked if name in ahead.index]
    rows = [
        {"strategy": one}
        | {place: math.nan if one == two else ahead.at[one, two] for place, two in enumerate(names)}
        for one in names
    ]
    columns = [standings.name_column, *(Column(name, place, ".1%") for place, name in enumerate(names))]
    guide = f"The share of {standings.bar}s on which the row's strategy had more wealth than the column's."
    return Table(f"{standings.bar.capitalize()}s ahead of each other", columns, rows, guide=guide)
