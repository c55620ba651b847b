"""`backtester init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from backtester.cli.shared import say_some
from backtester.report.text import printable
from data_feeds.errors import InputError


def command(
    file: Annotated[Path, typer.Argument(metavar="[FILE]", help="The scenario to write.")] = Path(
        "scenario.toml"
    ),
    data: Annotated[
        list[str] | None,
        typer.Option("--data", metavar="SOURCE", help="Your prices, in place of a sample. May be repeated."),
    ] = None,
) -> None:
    """Write a commented scenario that runs, on a sample or on your own prices.

    Example: backtester init scenario.toml --data prices.csv
    """
    if file.exists():
        raise InputError(f"{file} exists, so it is left alone. Name another: backtester init other.toml")

    from backtester.runs.scenario.starter import SAMPLE, starter
    from data_feeds.data_settings import DataSettings
    from data_feeds.loading import load_market

    sources = data or [SAMPLE]
    market = load_market(DataSettings(source=sources), Path())
    say_some(market.notes)
    text = starter(sources, market, file.parent)
    file.parent.mkdir(parents=True, exist_ok=True)
    with file.open("x", encoding="utf-8") as handle:
        handle.write(text)
    print(printable(f"Wrote {file}. Run it with: backtester run {shlex.quote(str(file))}"))
