"""`backtester compare`."""

from pathlib import Path
from typing import Annotated

import typer

from backtester.cli.saved_runs import BenchmarkOption
from backtester.cli.shared import JsonOption, say_some
from backtester.report.text import print_json, say


def command(
    folders: Annotated[
        list[Path], typer.Argument(metavar="RUN...", help="Run folders, or live accounts' folders.")
    ],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write a report, as HTML.")] = None,
    benchmark: BenchmarkOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compare the strategies of saved runs on the dates that they share.

    Example: backtester compare runs/first runs/second --out comparison.html
    """
    from backtester.evaluation.combined import Combined
    from backtester.evaluation.statistics.digest import comparison_digest
    from backtester.report.render.terminal import print_report
    from backtester.report.run.contents import run_report
    from backtester.report.run_page import write_report
    from backtester.report.warning_lines import warning_lines
    from backtester.runs.opening import load_run

    runs = {label: load_run(folder) for label, folder in _labelled(folders).items()}
    run = Combined(runs) if len(runs) > 1 else next(iter(runs.values()))
    if benchmark is not None:
        run.benchmark = benchmark
    if out is not None:
        write_report(run, out)
    say_some(run.info.warnings, "warning: ")
    say_some(warning_lines(run), "warning: ")
    if as_json:
        print_json(comparison_digest(run))
    else:
        print_report(run_report(run, brief=True))
    if out is not None:
        say(f"Wrote {out}.")


def _labelled(folders: list[Path]) -> dict[str, Path]:
    """Each folder once, under the shortest ends of their paths that tell them apart."""
    places = {folder.resolve(): folder for folder in folders}
    depth = 1
    while len({place.parts[-depth:] for place in places}) < len(places):
        depth += 1
    return {"/".join(place.parts[-depth:]): folder for place, folder in places.items()}
