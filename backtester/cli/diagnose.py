"""`backtester diagnose`: describe returns and rank models for them."""

import datetime
import enum
import functools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from backtester.cli.kinds import Kind, KindOption
from backtester.cli.reader_options import reader_options
from backtester.cli.shared import JsonOption, prints_aside, working
from backtester.ground.errors import FitError, InputError, suggest
from backtester.report.text import print_json, say
from data_feeds.data_settings import DataSettings
from data_feeds.files.options import ReadOptions

if TYPE_CHECKING:
    from backtester.evaluation.diagnostics.series import Returns
    from data_feeds.bars import PriceTable


class ReturnType(enum.Enum):
    simple = "simple"
    log = "log"


@reader_options(without=("open_column",))
def command(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="SOURCE...", help="A file, folder or glob, sample:us_stocks, or yahoo:SPY,TLT."
        ),
    ],
    assets: Annotated[
        list[str] | None, typer.Option(metavar="NAME,...", help="The series to look at. [default: all]")
    ] = None,
    kind: KindOption = Kind.price,
    returns: Annotated[ReturnType, typer.Option(help="The returns to describe and fit.")] = ReturnType.simple,
    start: Annotated[str | None, typer.Option(metavar="DAY", help="The first day to use.")] = None,
    end: Annotated[str | None, typer.Option(metavar="DAY", help="The last day to use.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write an HTML page of charts.")
    ] = None,
    refresh: Annotated[bool, typer.Option("--refresh", help="Download again, whatever is cached.")] = False,
    as_json: JsonOption = False,
    *,
    reader: ReadOptions,
) -> None:
    """Describe each series' returns, before and after filtering, and rank models for them.

    Example: backtester diagnose sample:us_stocks --assets SP500 --out sp500.html
    """
    data = DataSettings(source=sources, kind=kind.value, start=start, end=end)  # type: ignore[arg-type]
    if out and (out.suffix.lower() not in (".html", ".htm") or out.is_dir()):
        raise InputError(f"--out {out} should name an HTML file, such as diagnosis.html.")

    from data_feeds.sources import open_feeds, read_feeds

    with prints_aside():
        table = read_feeds(open_feeds(sources, Path(), reader), data.start, data.end, refresh=refresh)
    for line in (*table.notes, *(f"warning: {warning}" for warning in table.warnings)):
        say(line)
    series, skipped = _usable(table, _chosen(table, assets), data, log=returns is ReturnType.log)
    _require(series, skipped, every_one=bool(assets))

    from backtester.evaluation.diagnostics.diagnosis import diagnose
    from backtester.report.diagnosis.contents import diagnosis_report
    from backtester.report.render.terminal import print_report

    diagnoses = []
    with working(len(series)) as advance:
        for one in series:
            try:
                diagnoses.append(diagnose(one))
            except FitError as error:
                skipped[one.name] = f"{one.name}: {error}"
            advance(1)
    _require(diagnoses, skipped, every_one=bool(assets))
    left_out = [f"left out: {reason}" for reason in skipped.values()]
    for warning in (*left_out, *(warning for diagnosis in diagnoses for warning in diagnosis.warnings)):
        say(f"warning: {warning}")
    source = ", ".join(Path(source).name for source in sources)
    report = functools.partial(diagnosis_report, diagnoses, source, table.notes, [*table.warnings, *left_out])
    if as_json:
        records = [diagnosis.record() for diagnosis in diagnoses]
        print_json({"returns": returns.value, "series": records, "skipped": skipped})
    else:
        print_report(report(brief=True))
    if out:
        from backtester.report.render.html import write_page

        write_page(report(), out)
        say(f"Wrote {out}.")


def _chosen(table: "PriceTable", assets: list[str] | None) -> list[str]:
    names = []
    for text in assets or ():
        names += [text] if text in table.symbols else [name.strip() for name in text.split(",")]
    for name in names:
        if name not in table.symbols:
            raise InputError(f"the series '{name}' is not in the data. {suggest(name, table.symbols)}")
    return list(dict.fromkeys(names or table.symbols))


def _usable(
    table: "PriceTable", names: list[str], data: DataSettings, *, log: bool
) -> tuple[list["Returns"], dict[str, str]]:
    """The series that can be diagnosed, and why each of the others cannot."""
    import numpy as np

    from backtester.evaluation.diagnostics.series import as_returns

    first, last = np.datetime64(data.start or datetime.date.min), np.datetime64(data.end or datetime.date.max)
    days = (table.dates >= first) & (table.dates <= last)
    series, skipped = [], {name: table.faults[name] for name in names if name in table.faults}
    for name in (name for name in names if name not in table.faults):
        values = table.close[days, table.symbols.index(name)]
        try:
            series.append(as_returns(name, table.dates[days], values, data.kind, log=log))
        except InputError as error:
            skipped[name] = str(error)
    return series, skipped


def _require(kept: list, skipped: dict[str, str], *, every_one: bool) -> None:
    """A series that was asked for by name is never passed over."""
    if not kept or (skipped and every_one):
        raise InputError(
            next(iter(skipped.values()), "the source has no values. Check it with `backtester prices`.")
        )
