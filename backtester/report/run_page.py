"""A run's report.html."""

import itertools
import os
from collections.abc import Iterator

import numpy as np

from backtester.evaluation.run import Run, net_ledger
from backtester.evaluation.statistics.luck import luck as luck_of
from backtester.report.bar_words import blocks_in_bars
from backtester.report.charts import ALARM, COLOURS, GREY, axis, label, plot, points
from backtester.report.factsheet_blocks import factsheet_blocks
from backtester.report.page import Block, Chart, Choice, Notice, Section, write_page
from backtester.report.run_charts import drawdown_figure, drawdown_line, path_of, wealth_figure, wealth_line
from backtester.report.run_record import event_blocks, scenario_blocks
from backtester.report.run_tables import Tables
from backtester.report.standings import (
    CLUSTERED,
    ES_LOW,
    HELD,
    MODEL_OFF,
    TOO_EVEN,
    TOO_FEW,
    TOO_MANY,
    UNTESTED,
    WORSENED,
    Standings,
)
from backtester.report.strategy_panel import MOST_PANELS, Drawing
from backtester.report.sweep_charts import sweep_blocks
from backtester.report.verdict import answers, cautions
from backtester.report.warning_lines import warning_lines

MOST_WARNINGS = 4
_MARKS = {
    HELD: ("VaR held", COLOURS[2], "circle"),
    TOO_MANY: ("too many violations", ALARM, "x"),
    CLUSTERED: ("clustered violations", COLOURS[4], "diamond"),
    TOO_EVEN: ("violations too even", COLOURS[3], "triangle-up"),
    TOO_FEW: ("too few violations", COLOURS[0], "triangle-down"),
    ES_LOW: ("calibrated, but ES too low", COLOURS[4], "hexagon"),
    MODEL_OFF: ("calibrated, but the model is far off", COLOURS[4], "star"),
    WORSENED: ("made worse by calibration", COLOURS[3], "pentagon"),
    UNTESTED: ("VaR not tested", GREY, "square"),
}


def write_report(run: Run, path: str | os.PathLike[str]) -> None:
    standings = Standings(run)
    shown = standings.leading(MOST_PANELS)
    tables, drawing = Tables(standings, shown), Drawing.of(len(shown), run.dates.to_numpy())
    sections = [
        Section("Verdict", _verdict(standings, tables)),
        Section(
            "Wealth and risk",
            itertools.chain(_paths(standings, shown, drawing.most), [tables.tails_and_trading()]),
        ),
    ]
    if standings.days:
        sections.append(Section("Factsheet", factsheet_blocks(standings, tables, shown, featured(standings))))
    if standings.own:
        sections.append(Section("Forecasts", tables.coverage()))
    if len(luck_of(run)) and standings.days:
        sections.append(Section("Luck", tables.luck()))
    if sweeps := list(sweep_blocks(standings)):
        sections.append(Section("Sweeps", sweeps))
    panels = (drawing.panel(run, name) for name in shown)
    first = next((place for place, name in enumerate(shown) if name in standings.own), 0)
    sections += [
        Section("One strategy", [Choice("Strategy", shown, panels, first)]),
        Section("Events", event_blocks(run)),
        Section("Scenario and data", scenario_blocks(run)),
    ]
    sections = [Section(section.title, blocks_in_bars(section.blocks, standings.bar)) for section in sections]
    write_page(path, run.info.name, standings.heading(), sections)


def featured(standings: Standings) -> list[str]:
    """The strategies that get a colour: all of a few, or else those that a reader will look for."""
    if len(standings.ranked) <= 6:
        return standings.ranked
    ended = [name for name in standings.ranked if standings.summary[name]["status"] != "crashed"]
    deepest = max(ended, key=lambda name: standings.summary[name]["max_drawdown"], default=None)
    notable = {*standings.ranked[:1], *standings.with_verdict(HELD)[:1], standings.best_sharpe(), deepest}
    return [name for name in standings.ranked if name in notable or name == standings.benchmark]


def _verdict(standings: Standings, tables: Tables) -> Iterator[Block]:
    yield from answers(standings)
    yield from map(Notice, cautions(standings))
    raised = [line[0].upper() + line[1:] for line in warning_lines(standings.run)]
    yield from map(Notice, raised[:MOST_WARNINGS])
    if len(raised) > MOST_WARNINGS:
        yield Notice(f"There are {len(raised) - MOST_WARNINGS:,} more warnings under Events.")
    warnings = standings.info.warnings
    yield from map(Notice, warnings[:MOST_WARNINGS])
    if len(warnings) > MOST_WARNINGS:
        yield Notice(f"There are {len(warnings) - MOST_WARNINGS:,} more at the end of this page.")
    yield tables.performance()


def _paths(standings: Standings, shown: list[str], most: int) -> Iterator[Block]:
    coloured, wealth, falls = featured(standings), {}, {}
    for name in dict.fromkeys([*shown, *coloured]):
        path = path_of(net_ledger(standings.run, name))
        wealth[name] = wealth_line(path, 1500 if name in coloured else min(most // 2, 600))
        if name in coloured:
            falls[name] = drawdown_line(path, 800)
    benchmark, note = standings.benchmark if len(wealth) > 1 else None, ""
    if len(coloured) < len(wealth):
        note = (
            "In colour: the richest, the richest whose VaR held, the best Sharpe ratio and the deepest "
            "drawdown. Point at a grey line for its name. "
        )
    if len(wealth) < len(standings.ranked):
        note += f"Only the richest {len(shown):,} are drawn, here and under One strategy. "
    if len(standings.finished) < len(standings.ranked):
        note += "A line stops at a crash or just before ruin."
    yield Chart("Wealth, on a log scale", wealth_figure(wealth, coloured, benchmark), note.strip())
    note = "How far wealth is below its highest so far."
    yield Chart("Drawdowns", drawdown_figure(falls, coloured, benchmark), note)
    if len(standings.finished) > 6 and standings.days > 1:
        yield _return_for_risk(standings, [name for name in shown if name in standings.finished])


def _return_for_risk(standings: Standings, names: list[str]) -> Chart:
    traces = []
    for verdict, (title, colour, symbol) in _MARKS.items():
        if own := [name for name in names if standings.own.get(name, {}).get("verdict", UNTESTED) == verdict]:
            x, y = ([standings.summary[name][key] for name in own] for key in ("volatility", "annual_return"))
            trace = points(np.array(x), np.array(y), title, color=colour, symbol=symbol, size=9, opacity=0.85)
            hover = "%{text}<br>return %{y}, volatility %{x}<extra></extra>"
            traces.append(trace | {"text": list(map(label, own)), "hovertemplate": hover})
    figure = plot(traces, axis("Volatility", ".1~%"), axis("Return a year", ".1~%"))
    return Chart("Return against risk", figure, "One mark for each strategy. Point at it for the name.")
