"""What each strategy made, and at what risk."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from backtester.evaluation.run import net_ledger
from backtester.report import verdicts
from backtester.report.blocks import Block, Cell, Column, Table, number
from backtester.report.charts import Axis, Chart, Look, Series
from backtester.report.phrases import sentences
from backtester.report.run.room import MOST_POINTS
from backtester.report.run.standings import MOST_COLOURED, Standings
from backtester.report.run.time_charts import drawdown_chart, drawdown_line, wealth_chart, wealth_line
from backtester.report.verdicts import Record, judged

# The grey lines are whole while they have no more points than this together. More would slow the browser.
MOST_GREY_POINTS = 250_000
_MARKS: dict[str, tuple[str, Look]] = {
    verdicts.HELD: ("VaR held", 2),
    verdicts.TOO_MANY: ("too many violations", "alarm"),
    verdicts.CLUSTERED: ("clustered violations", 1),
    verdicts.TOO_EVEN: ("violations too even", 3),
    verdicts.TOO_FEW: ("too few violations", 5),
    verdicts.ES_LOW: ("calibrated, but ES too low", 6),
    verdicts.MODEL_OFF: ("calibrated, but the model is far off", 7),
    verdicts.WORSENED: ("made worse by calibration", 0),
    verdicts.UNTESTED: ("VaR not tested", "faint"),
}


def performance(standings: Standings) -> Iterator[Block]:
    yield _main_table(standings)
    if not standings.brief:
        yield from _paths(standings)
        yield from _return_against_risk(standings)
        yield _tails_and_trading(standings)


def _main_table(standings: Standings) -> Table:
    brief = standings.brief

    def final_wealth(row: Record) -> Cell:
        cell = number(row["final_wealth"], standings.money_form)
        return cell if row["status"] == "finished" else Cell(row["status"], cell.order, "bad")

    def var_verdict(row: Record) -> Cell:
        return judged(standings.own.get(row["strategy"], {}).get("verdict"))

    def drawdown_length(row: Record) -> Cell:
        cell = number(row["drawdown_days"], ",.0f")
        text = f"{cell.text}{'' if row['drawdown_recovered'] else '+'} {standings.bar}s"
        return cell if row["status"] == "crashed" else Cell(text, cell.order)

    columns = [
        standings.name_column,
        Column("Final\nwealth", final_wealth),
        Column("VaR violations", var_verdict, shown=bool(standings.own) and not brief),
        Column("Return\na year", "annual_return", ".1%"),
        Column("Volatility", "volatility", ".1%", spare=4),
        Column("Sharpe\nratio", "sharpe", ".2f"),
        Column("Sortino ratio", "sortino", ".2f", shown=not brief),
        Column("Max\ndrawdown", "max_drawdown", ".1%"),
        Column("Drawdown length", drawdown_length, shown=not brief),
        *(column for column in _trading_columns(standings) if column.spare and brief),
    ]
    guide = sentences(
        "Choose a heading to sort, or a name for its charts. All figures are after costs.",
        "The max drawdown lasts from a peak until wealth is back there; + marks one that had not ended.",
        standings.left_out,
    )
    title = "Performance, the same for all" if standings.compares_models else "Performance, richest first"
    return Table(title, columns, [standings.summary[name] for name in standings.listed], guide=guide)


def _trading_columns(standings: Standings) -> list[Column]:
    """The terminal, which has one table, takes those that it can spare into that."""
    return [
        Column("Mean\nleverage", "average_leverage", ".2f", spare=2),
        Column("Max leverage", "peak_leverage", ".2f"),
        Column("Turnover", "turnover", ",.1f", spare=1),
        Column("Costs", "costs", standings.money_form, spare=3),
        Column("Interest", "interest", standings.money_form),
        Column("Weight turnover", "weight_turnover", ",.2f"),
        Column("Weight variability", "weight_variability", ",.2f"),
        Column("Failures", "failures", ",.0f"),
    ]


def _tails_and_trading(standings: Standings) -> Table:
    tails = [
        Column(f"{percent}% {measure}", f"realised_{measure.lower()}_{percent}", ".2%")
        for percent in (95, 99)
        for measure in ("VaR", "ES")
    ]
    guide = (
        f"VaR and ES here are what each account really lost on its worst {standings.bar}s, not forecasts. "
        f"Turnover is money traded over wealth, summed over the {standings.bar}s. Interest is earned, or "
        "paid if negative. Weight turnover and variability sum the absolute and the squared changes in the "
        "decided weights."
    )
    columns = [standings.name_column, *tails, *_trading_columns(standings)]
    rows = [standings.summary[name] for name in standings.listed]
    return Table("Realised losses, leverage and trading", columns, rows, guide=guide)


def _paths(standings: Standings) -> Iterator[Chart]:
    featured = standings.featured
    grey = [] if standings.compares_models else [name for name in standings.drawn if name not in featured]
    whole = len(grey) * standings.returns <= MOST_GREY_POINTS
    most = MOST_POINTS if whole else min(standings.room.points // 2, 600)
    wealth = {name: wealth_line(net_ledger(standings.run, name), most) for name in grey}
    falls = {}
    for name in featured:
        ledger = net_ledger(standings.run, name)
        wealth[name] = wealth_line(ledger, MOST_POINTS)
        falls[name] = drawdown_line(ledger, MOST_POINTS)
    chart = wealth_chart(wealth, featured, standings.rival)
    notes = {
        "Every strategy that finished has this path.": standings.compares_models,
        "In colour: the richest, the richest whose VaR held, the best Sharpe ratio and the deepest drawdown. "
        "Point at a grey line for its name.": bool(grey),
        f"Only the first {len(standings.drawn):,} are drawn, here and under One strategy.": (
            len(standings.drawn) < len(standings.ranked)
        ),
        "A line stops at a crash or just before ruin.": len(standings.finished) < len(standings.ranked),
    }
    yield replace(chart, note=sentences(*(note for note, applies in notes.items() if applies), chart.note))
    yield drawdown_chart(falls, featured, standings.rival)


def _return_against_risk(standings: Standings) -> Iterator[Chart]:
    rows = [standings.summary[name] for name in standings.finished if name in standings.drawn]
    places = {(round(row["volatility"], 9), round(row["annual_return"], 9)) for row in rows}
    if len(rows) <= MOST_COLOURED or standings.returns <= 1 or len(places) == 1:
        return
    groups: dict[str, list[Record]] = {verdict: [] for verdict in _MARKS}
    for row in rows:
        groups[standings.own.get(row["strategy"], {}).get("verdict", verdicts.UNTESTED)].append(row)
    series = []
    for verdict, own in groups.items():
        if own:
            title, look = _MARKS[verdict]
            x, y = (np.array([row[key] for row in own]) for key in ("volatility", "annual_return"))
            series.append(Series(title, x, y, "points", look, 1.3, [row["strategy"] for row in own]))
    note = "One mark for each strategy. Point at it for the name."
    yield Chart("Return against risk", series, Axis("Volatility", ".2%"), Axis("Return a year", ".2%"), note)
