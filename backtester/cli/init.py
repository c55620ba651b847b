"""`backtester init`."""

import re
import shlex
from pathlib import Path
from typing import Annotated

import typer

from backtester.cli.kinds import Kind, KindOption
from backtester.cli.reader_options import reader_options
from backtester.cli.shared import say_some
from backtester.ground.errors import InputError
from backtester.report.text import printable
from data_feeds.files.options import ReadOptions


@reader_options()
def command(
    file: Annotated[Path, typer.Argument(metavar="[FILE]", help="The scenario to write.")] = Path(
        "scenario.toml"
    ),
    data: Annotated[
        list[str] | None,
        typer.Option("--data", metavar="SOURCE", help="Your prices, in place of a sample. May be repeated."),
    ] = None,
    kind: KindOption = Kind.price,
    *,
    reader: ReadOptions,
) -> None:
    """Write a commented scenario that runs, on a sample or on your own prices or returns.

    The kind and the options for reading a file are written into the scenario.

    Example: backtester init scenario.toml --data prices.csv
    """
    if file.exists():
        raise InputError(f"{file} exists, so it is left alone. Name another: backtester init other.toml")

    from backtester.runs.scenario.starter import SAMPLE, starter, with_options
    from data_feeds.data_settings import DataSettings
    from data_feeds.loading import load_market

    if not data and (kind != Kind.price or reader != ReadOptions()):
        raise InputError("--kind and the reader's options describe your own file. Name it with --data.")
    sources = with_options(data or [SAMPLE], reader)
    try:
        market = load_market(DataSettings(source=sources, kind=kind.value), Path())
    except InputError as error:
        raise InputError(_as_flags(str(error))) from None
    say_some(market.notes)
    say_some(market.warnings, "warning: ")
    text = starter(sources, market, file.parent, kind.value)
    file.parent.mkdir(parents=True, exist_ok=True)
    with file.open("x", encoding="utf-8") as handle:
        handle.write(text)
    print(printable(f"Wrote {file}. Run it with: backtester run {shlex.quote(str(file))}"))


def _as_flags(message: str) -> str:
    """There is no scenario yet, so a remedy must be one that this command takes."""
    message = re.sub(r'(?<!{ )kind = "(\w*return|price)"', r"--kind \1", message)
    message = re.sub(r"give the source missing = \[(.*?)\]", r"add --missing=\1", message)
    if "to [data]" in message:
        message += " To get a scenario to edit, run init without --data."
    return message
