"""`backtester export`."""

from pathlib import Path
from typing import Annotated

import typer

from backtester.cli.saved_runs import BenchmarkOption, RunFolder
from backtester.report.text import say


def command(
    folder: RunFolder,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder to write to. [default: RUN]")
    ] = None,
    benchmark: BenchmarkOption = None,
) -> None:
    """Write a run's tables and statistics as CSV files.

    Example: backtester export runs/quickstart --out tables
    """
    from backtester.runs.opening import load_run
    from backtester.runs.storage.export import MOST_RIVALS, export

    run = load_run(folder)
    if benchmark is not None:
        run.benchmark = benchmark
    files = export(run, out or folder)
    if len(run.strategies) > MOST_RIVALS:
        say(f"days_ahead.csv has columns only for the first {MOST_RIVALS} strategies. Python has all.")
    say(f"Wrote {len(files)} CSV files in {out or folder}. Start with summary.csv.")
