"""A run's report.html."""

import os

from backtester.evaluation.evaluated import Evaluated
from backtester.report.charts import axis, line, plot
from backtester.report.page import Chart, Section, Table, number, write_page


def write_report(run: Evaluated, path: str | os.PathLike[str]) -> None:
    rows = [[str(name), number(wealth, ",.2f")] for name, wealth in run.summary["final_wealth"].items()]
    lines = [line(run.wealth.index, run.wealth[name], name, i) for i, name in enumerate(run.wealth)]
    blocks = [Table(["Strategy", "Wealth"], rows), Chart("Wealth", plot(lines, y=axis(type="log")))]
    write_page(path, run.info.name, "", [Section("Performance", blocks)])
