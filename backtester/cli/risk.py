"""`backtester risk`."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from backtester.cli.reader_options import reader_options
from backtester.cli.shared import JsonOption, working
from backtester.ground.errors import InputError
from backtester.report.text import print_json, say
from data_feeds.files.options import ReadOptions


def _option(metavar: str, meaning: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=meaning, show_default=False)


@reader_options(without=("open_column",))
def command(
    positions: Annotated[
        Path, typer.Argument(metavar="POSITIONS", help="A positions file, a run folder or a live account.")
    ],
    data: Annotated[
        list[str] | None, _option("SOURCE", "Prices, or a scenario that names them. May be repeated.")
    ] = None,
    model: Annotated[
        list[str] | None, _option("KEY=VALUE", "A key of a scenario's model table. May be repeated.")
    ] = None,
    confidence: Annotated[
        list[float] | None, _option("C", "The level of VaR and ES. May be repeated. [default: 0.99, 0.95]")
    ] = None,
    horizon: Annotated[
        list[int] | None, _option("N", "The bars that a forecast covers. May be repeated. [default: 1, 10]")
    ] = None,
    date: Annotated[str | None, _option("DAY", "Value the book at this close. [default: the last]")] = None,
    stress: Annotated[
        list[str] | None,
        _option("FROM:TO", "A past period to replay. May be repeated. [default: well-known crises]"),
    ] = None,
    shock: Annotated[
        list[str] | None,
        _option("ASSET=RETURN", "A move to try, such as SP500=-20%. Several happen together."),
    ] = None,
    strategy: Annotated[str | None, _option("NAME", "Whose book is taken from a run.")] = None,
    wealth: Annotated[float | None, _option("MONEY", "What a file's weights are fractions of.")] = None,
    partial: Annotated[
        bool, typer.Option("--partial", help="Leave out holdings that have no prices.")
    ] = False,
    paths: Annotated[int | None, _option("N", "Paths to simulate for a horizon over one bar.")] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="For the simulated paths.")] = 0,
    out: Annotated[Path | None, _option("FILE", "Also write an HTML page.")] = None,
    as_json: JsonOption = False,
    *,
    reader: ReadOptions,
) -> None:
    """Show what a book can lose, which positions drive that, and what past crises would do to it.

    The options for reading a file apply to the prices, not to the positions.

    Example: backtester risk positions.csv --data prices.csv --shock SP500=-20%
    """
    if out is not None and (out.is_dir() or out.suffix.lower() not in (".html", ".htm")):
        raise InputError(f"--out {out} is not an HTML file. Give a name such as risk.html.")
    keys = {key: _value(text) for key, text in _pairs("--model", model, "volatility=garch").items()}
    shocks = _pairs("--shock", shock, "SP500=-20%")

    from backtester.runs.book.choices import CONFIDENCES, HORIZONS, Question

    question = Question(
        confidence=confidence or list(CONFIDENCES),
        horizon=horizon or list(HORIZONS),
        date=date,  # type: ignore[arg-type]
        wealth=wealth,
        partial=partial,
        paths=paths,
        seed=seed,
    )

    from backtester.evaluation.book.forecasting import CHECKED_BARS
    from backtester.report.render.terminal import print_report
    from backtester.report.risk.contents import risk_report
    from backtester.runs.book.api import book_risk

    source = data[0] if data and len(data) == 1 else data or None
    with working(CHECKED_BARS) as bar:
        book = book_risk(
            positions, source, question, keys, stress or None, shocks, strategy, reader, say=say, progress=bar
        )
    if out is not None:
        from backtester.report.render.html import write_page

        # Before the tables, so that piping them to a reader that stops early cannot lose the page.
        write_page(risk_report(book), out)
    if as_json:
        print_json(book.record())
    else:
        print_report(risk_report(book, brief=True))
    for warning in book.warnings:
        say(f"warning: {warning}")
    if out is not None:
        say(f"Wrote {out}.")


def _pairs(flag: str, given: list[str] | None, example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in given or ():
        # A ticker may hold an equals sign, as GC=F does, and so may a model's value.
        key, _, value = map(str.strip, text.rpartition("=") if flag == "--shock" else text.partition("="))
        if not key or not value:
            raise InputError(f"{flag} {text} is not a name and a value. Write it as {flag} {example}.")
        if key in pairs:
            raise InputError(f"{flag} gives {key} twice. Keep one.")
        pairs[key] = value
    return pairs


def _value(text: str) -> Any:
    """As in a scenario file, but text needs no quotes, which a shell would remove."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        if text.startswith("[") and text.endswith("]"):
            return [_value(item.strip()) for item in text[1:-1].split(",")]
        return text
