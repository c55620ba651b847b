"""`backtester run`."""

from pathlib import Path
from typing import Annotated

import typer

from backtester.cli.shared import (
    DataOption,
    JsonOption,
    ScenarioFile,
    announce,
    prints_aside,
    read_scenario,
    say_some,
    working,
)
from backtester.report.text import print_json, say


def command(
    scenario_file: ScenarioFile,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run folder. [default: runs/<file name>]")
    ] = None,
    data: DataOption = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Cores to use. [default: all, where that pays]")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    strict: Annotated[bool, typer.Option("--strict", help="Stop at the first fallback or crash.")] = False,
    refresh: Annotated[bool, typer.Option("--refresh", help="Download again what the cache holds.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Run a scenario, compare its strategies and write a run folder.

    Example: backtester run scenario.toml --data prices.csv --out runs/first
    """
    from backtester.runs.execution.pools import starting_early

    with starting_early(1 if scheduler else jobs) as expect:
        scenario = read_scenario(scenario_file, data)
        expect(len({entry.model_identity for entry in scenario.entries}))
        from backtester.runs.scenario.plan import prepare

        with prints_aside():
            plan = prepare(scenario, refresh=refresh)

        from backtester.evaluation.statistics.digest import digest
        from backtester.report.render.terminal import print_report
        from backtester.report.run.contents import run_report
        from backtester.report.run_page import RunPage
        from backtester.report.warning_lines import warning_lines
        from backtester.runs.execution.execute import Execution
        from backtester.runs.storage.manifest import REPORT
        from backtester.runs.storage.result import troubles
        from backtester.runs.storage.staging import require_replaceable

        out = out or Path("runs", scenario_file.stem)
        require_replaceable(out)
        announce(plan)
        try:
            with working(len(scenario.entries) * (len(plan.market.dates) - plan.first_day)) as progress:
                result = Execution(jobs, scheduler, strict, progress, say).into_folder(plan, out, RunPage.of)
        except KeyboardInterrupt:
            say("Interrupted. Run the same command again to resume from the strategies that had finished.")
            raise typer.Exit(130) from None
    if as_json:
        print_json(digest(result))
    else:
        print_report(run_report(result, brief=True))
    say_some(warning_lines(result), "warning: ")
    say_some(troubles(result, "ruin"), "warning: ")
    say_some(crashes := troubles(result, "crash"), "error: ")
    say(f"Wrote {out}. Open {out / REPORT} for the report.")
    raise typer.Exit(1 if crashes else 0)
