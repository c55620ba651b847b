"""The sections of a run's report, in their order."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from backtester.evaluation.run import Run
from backtester.report.blocks import Block, Report, Section
from backtester.report.run.sections.binding import binding
from backtester.report.run.sections.events import events
from backtester.report.run.sections.factsheet import factsheet
from backtester.report.run.sections.forecasts import forecasts
from backtester.report.run.sections.luck import luck
from backtester.report.run.sections.one_strategy import one_strategy
from backtester.report.run.sections.performance import performance
from backtester.report.run.sections.scenario import scenario
from backtester.report.run.sections.sweeps import sweeps
from backtester.report.run.sections.verdict import verdict
from backtester.report.run.standings import Standings


class Entry(NamedTuple):
    title: str
    blocks: Callable[[Standings], Iterable[Block]]
    in_terminal: bool = False
    about_forecasts: bool = False
    """Whether it comes first in a run that only compares models."""


SECTIONS = [
    Entry("Verdict", verdict, in_terminal=True, about_forecasts=True),
    Entry("Wealth and risk", performance, in_terminal=True),
    Entry("Factsheet", factsheet),
    Entry("Binding limits", binding),
    Entry("Forecasts", forecasts, in_terminal=True, about_forecasts=True),
    Entry("Luck", luck, in_terminal=True),
    Entry("Sweeps", sweeps, about_forecasts=True),
    Entry("One strategy", one_strategy),
    Entry("Events", events),
    Entry("Scenario and data", scenario),
]


def run_report(run: Run, *, brief: bool = False) -> Report:
    """`brief` is for the terminal: fewer sections, rows and columns."""
    standings = Standings(run, brief=brief)
    entries = [entry for entry in SECTIONS if entry.in_terminal or not brief]
    if standings.compares_models:
        entries.sort(key=lambda entry: not entry.about_forecasts)
    sections = [Section(entry.title, entry.blocks(standings)) for entry in entries]
    if brief and standings.left_out:
        sections.append(Section("", [standings.left_out]))
    return Report(run.info.name, standings.heading(), sections)
