"""`backtester coverage`: test forecasts that were made anywhere."""

import enum
import re
from pathlib import Path
from typing import Annotated, Any

import typer

from backtester.cli.reader_options import PRICES_ONLY, reader_options
from backtester.cli.shared import JsonOption
from backtester.ground.errors import InputError
from backtester.report.text import print_json, say
from data_feeds.files.options import ReadOptions


class VarSign(enum.Enum):
    positive = "positive"
    negative = "negative"


def _column(meaning: str) -> Any:
    return typer.Option(metavar="COLUMN", help=meaning)


@reader_options(without=PRICES_ONLY)
def command(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="A table with one row a bar, or several to join on their dates."
        ),
    ],
    returns: Annotated[str, _column("The day's return, or its profit and loss.")],
    var: Annotated[
        str, _column("The VaR that was forecast for that day, in the same units, of either sign.")
    ],
    confidence: Annotated[float, typer.Option(metavar="C", help="The VaR's level, such as 0.99.")],
    es: Annotated[str | None, _column("The expected shortfall at that level.")] = None,
    es_confidence: Annotated[
        float | None, typer.Option(metavar="C", help="The level of --es, if it is not the VaR's.")
    ] = None,
    pit: Annotated[
        str | None, _column("The forecast's probability of a return no higher than that day's.")
    ] = None,
    std: Annotated[
        str | None, _column("The forecast's standard deviation, for McNeil and Frey's test.")
    ] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Use only these rows. May be repeated.")
    ] = None,
    var_sign: Annotated[
        VarSign | None, typer.Option(help="The sign of a VaR that is a loss, if the column has both.")
    ] = None,
    losses: Annotated[bool, typer.Option("--losses", help="A loss is positive in --returns.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Judge columns that look mismatched.")] = False,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="For the simulated p-values.")] = 0,
    as_json: JsonOption = False,
    *,
    reader: ReadOptions,
) -> None:
    """Test anyone's one-day VaR and ES forecasts.

    Each row holds a day's return and the forecast that was made for it the day before. With several
    files, a name that two of them have is written FILE:COLUMN.

    Example: backtester coverage risk.csv --returns pnl --var var99 --confidence 0.99
    """
    _check_confidence("--confidence", confidence)
    if es_confidence is not None:
        _check_confidence("--es-confidence", es_confidence)
        if es is None:
            raise InputError("--es-confidence is the level of an ES. Name its column with --es.")
    other_level = None if es_confidence == confidence else es_confidence
    filters = _filters(where or [])
    if re.fullmatch(r"0?\.[5-9]\d*", level := filters.get("confidence", "")) and float(level) != confidence:
        raise InputError(
            f"--where confidence={level} is not --confidence {confidence:g}. Make them the same."
        )

    from backtester.evaluation.coverage import assess
    from backtester.evaluation.coverage.other_level import assess_es
    from backtester.evaluation.coverage.outside import Column, interpret
    from backtester.ground.spacing import name_of_bars
    from backtester.report.coverage import coverage_report
    from backtester.report.render.terminal import print_report
    from data_feeds.joining import read_joined

    given = {"realised": returns, "var": var, "es": es, "pit": pit, "std": std}
    names = {role: name for role, name in given.items() if name is not None}
    if len(set(names.values())) < len(names):
        raise InputError("--returns, --var, --es, --pit and --std each need a column of their own.")
    table = read_joined(files, list(names.values()), reader, filters)
    for line in (*table.notes, *(f"warning: {warning}" for warning in table.warnings)):
        say(line)
    try:
        forecasts = interpret(
            {role: Column(name, table.values[name]) for role, name in names.items()},
            table.rows,
            confidence,
            sign=var_sign.value if var_sign else None,
            losses=losses,
            force=force,
            es_confidence=es_confidence,
        )
    except InputError as error:
        raise InputError(f"{', '.join(file.name for file in files)}: {error}") from None
    for line in (*forecasts.notes, *(f"warning: {doubt}" for doubt in forecasts.doubts)):
        say(line)
    series = {role: values for role, values in forecasts.series.items() if role != "es" or not other_level}
    record = assess(**series, confidence=confidence, seed=seed)
    if other_level:
        record |= assess_es(forecasts.series, other_level, seed)
    if as_json:
        signs = {"var_sign": forecasts.var_sign, "loss_sign": "positive" if losses else "negative"}
        print_json(record | signs | {"warnings": [*table.warnings, *forecasts.doubts]})
    else:
        in_doubt = bool(forecasts.doubts) and not force
        bar = name_of_bars(table.dates)
        print_report(
            coverage_report(record, bar, with_es="es" in names, with_pit="pit" in names, in_doubt=in_doubt)
        )


def _check_confidence(flag: str, confidence: float) -> None:
    if 0.5 <= confidence <= 0.999999:
        return
    meant = confidence / 100 if 50 <= confidence < 100 else 1 - confidence if 0 < confidence < 0.5 else 0.99
    raise InputError(f"{flag} {confidence:.9g} should be from 0.5 to 0.999999. Write it like {meant:g}.")


def _filters(conditions: list[str]) -> dict[str, str]:
    filters: dict[str, str] = {}
    for condition in conditions:
        name, equals, value = condition.partition("=")
        if not (name and equals) or name in filters:
            raise InputError(f"--where {condition}: give each column one value, as in --where desk=rates.")
        filters[name] = value
    return filters
