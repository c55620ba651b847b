"""The sections of the report on a scenario's frontiers, in their order."""

from backtester.evaluation.frontier import Frontiers
from backtester.report.blocks import Report, Section
from backtester.report.frontier.along import along_each
from backtester.report.frontier.charts import together
from backtester.report.frontier.fits import models


def frontier_report(study: Frontiers, *, brief: bool = False) -> Report:
    """`brief` is for the terminal."""
    sections = [
        Section("The frontiers", () if brief else together(study)),
        Section("Along each frontier", along_each(study, brief)),
        Section("The models", models(study, brief)),
    ]
    subtitle = f"Efficient frontiers on {study.date}. Means and risks are for one bar."
    return Report(study.name, subtitle, sections, opening=[subtitle])
