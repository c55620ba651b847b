"""`backtester report`."""

from pathlib import Path
from typing import Annotated

import typer

from backtester.cli.saved_runs import BenchmarkOption, RunFolder
from backtester.report.text import say


def command(
    folder: RunFolder,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The page to write. [default: RUN/report.html]")
    ] = None,
    benchmark: BenchmarkOption = None,
) -> None:
    """Rebuild a run's report, one HTML file that needs no network.

    Example: backtester report runs/quickstart --benchmark GARCH
    """
    from backtester.runs.opening import load_run
    from backtester.runs.storage.manifest import REPORT

    run = load_run(folder)
    if benchmark is not None:
        run.benchmark = benchmark
    out = out or folder / REPORT
    run.write_report(out)
    say(f"Wrote {out}.")
