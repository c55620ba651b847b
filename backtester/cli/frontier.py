"""`backtester frontier`."""

import datetime
from pathlib import Path
from typing import Annotated

import typer

from backtester.cli.shared import (
    DataOption,
    JsonOption,
    ScenarioFile,
    prints_aside,
    read_scenario,
    say_some,
    working,
)
from backtester.ground.errors import InputError
from backtester.report.text import print_json, say


def command(
    scenario_file: ScenarioFile,
    date: Annotated[
        str | None, typer.Option(metavar="DAY", help="Fit up to this close. [default: the last bar]")
    ] = None,
    data: DataOption = None,
    points: Annotated[int, typer.Option(metavar="N", min=2, max=101, help="Portfolios on a frontier.")] = 11,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write an HTML page.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Show the efficient frontier under each strategy's model, and value it under the others.

    Example: backtester frontier scenario.toml --date 2019-12-31 --out frontier.html
    """
    scenario, day = read_scenario(scenario_file, data), _day(date)
    if out is not None and (out.is_dir() or out.suffix.lower() not in (".html", ".htm")):
        raise InputError(f"--out {out} is not an HTML file. Give a name such as frontier.html.")

    from backtester.report.frontier.contents import frontier_report
    from backtester.report.frontier.digest import digest
    from backtester.report.render.terminal import print_report
    from backtester.runs.frontier import efficient_frontiers, frontiers_wanted, plan_for

    models, frontiers = frontiers_wanted(scenario)
    with prints_aside():
        plan = plan_for(scenario, day)
    say_some(plan.market.notes)
    say_some(plan.market.warnings, "warning: ")
    with working(len(models) * len(frontiers)) as progress:
        study = efficient_frontiers(plan, points, progress)
    if day not in (None, study.date):
        say(f"{day} has no bar, so {study.date} is used.")
    if out is not None:
        from backtester.report.render.html import write_page

        # Before the tables, so that piping them to a reader that stops early cannot lose the page.
        write_page(frontier_report(study), out)
    if as_json:
        print_json(digest(study))
    else:
        print_report(frontier_report(study, brief=True))
    for model in study.models:
        for event in model.events:
            say(f"warning: {model.name}: {event}")
    if out is not None:
        say(f"Wrote {out}.")
    if empty := [frontier.name for frontier in study.frontiers if not frontier.points]:
        say(f"error: no frontier could be found for {', '.join(empty)}.")
        raise typer.Exit(1)


def _day(text: str | None) -> datetime.date | None:
    try:
        return None if text is None else datetime.date.fromisoformat(text)
    except ValueError:
        raise InputError(f"--date {text} is not a date. Write it as 2019-12-31.") from None
