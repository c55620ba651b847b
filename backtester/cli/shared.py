"""What the commands that run a scenario have in common."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from backtester.report.text import say

if TYPE_CHECKING:
    from backtester.runs.scenario.loading import Scenario
    from backtester.runs.scenario.plan import Plan

ScenarioFile = Annotated[Path, typer.Argument(metavar="SCENARIO", help="A TOML scenario file.")]
DataOption = Annotated[
    list[str] | None,
    typer.Option(
        "--data", metavar="SOURCE", help="Prices to use in place of the scenario's. May be repeated."
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]
MOST_LINES = 12


def read_scenario(file: Path, data: list[str] | None) -> "Scenario":
    from backtester.runs.scenario.loading import load_scenario

    with prints_aside():
        return load_scenario(file, data[0] if data and len(data) == 1 else data or None)


def say_some(lines: list[str] | tuple[str, ...], label: str = "") -> None:
    for line in lines[:MOST_LINES]:
        say(label + line)
    if len(lines) > MOST_LINES:
        say(f"{label}and {len(lines) - MOST_LINES:,} more, which the run folder lists.")


def announce(plan: "Plan") -> None:
    market = plan.market
    say_some(market.notes)
    say_some(market.warnings, "warning: ")
    more = f" and {len(market.assets) - 30} more" if len(market.assets) > 30 else ""
    first, last = market.dates[[plan.first_day, -1]]
    say(f"Trading {', '.join(market.assets[:30])}{more} from {first} to {last}.")


def prints_aside() -> contextlib.AbstractContextManager:
    """Keep what a user's code prints out of the results."""
    return contextlib.redirect_stdout(sys.stderr)


@contextlib.contextmanager
def working(days: int) -> Iterator[Callable[[int], None]]:
    """Show a progress bar on a terminal, and keep what a strategy prints out of the results."""
    from backtester.models.compiled import when_compiling

    with contextlib.ExitStack() as stack:
        stack.enter_context(prints_aside())
        stack.enter_context(when_compiling(lambda: say("Compiling for this machine. Later runs skip this.")))
        if not sys.stderr.isatty():
            yield lambda _: None
            return
        from rich.console import Console
        from rich.progress import Progress

        bar = stack.enter_context(
            Progress(console=Console(stderr=True), transient=True, refresh_per_second=5)
        )
        task = bar.add_task("Running", total=days)
        yield lambda done: bar.advance(task, done)
