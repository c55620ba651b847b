"""`backtester prices`: show what the reader makes of a source."""

import csv
import io
import math
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from backtester.cli.reader_options import reader_options
from backtester.cli.shared import prints_aside
from backtester.report.text import printable, say
from data_feeds.files.options import ReadOptions

if TYPE_CHECKING:
    from data_feeds.bars import PriceTable


@reader_options()
def command(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="SOURCE...", help="A file, folder or glob, sample:us_stocks, or yahoo:SPY,TLT."
        ),
    ],
    refresh: Annotated[bool, typer.Option("--refresh", help="Download again, whatever is cached.")] = False,
    *,
    reader: ReadOptions,
) -> None:
    """Print what was read as CSV: a date column, then one column a symbol.

    Rows come oldest first, in the file's own units. What was read, and what looks wrong in it, goes to
    standard error. The options override what the reader works out for itself.

    Example: backtester prices AAPL.csv MSFT.csv > prices.csv
    """
    from data_feeds import quality
    from data_feeds.files.words import inert
    from data_feeds.samples import SAMPLES
    from data_feeds.sources import read_source

    with prints_aside():
        table = read_source(sources, Path(), reader, refresh=refresh)
    for note in table.notes:
        say(note)
    excused = [name for key, sample in SAMPLES.items() if f"sample:{key}" in sources for name in sample.odd]
    for warning in (
        *table.warnings,
        *_unlike_prices(table),
        *quality.of_calendar(table.dates),
        *quality.of_prices(table.dates, table.symbols, table.close, excused),
        *quality.of_endings(table.dates, table.symbols, table.close),
    ):
        say(f"warning: {warning}")
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        csv.writer(sys.stdout, lineterminator="\n").writerow(
            ["date", *(printable(inert(name)) for name in table.symbols)]
        )
        for date, row in zip(table.dates.tolist(), table.close, strict=True):
            print(
                date, ",".join(["" if math.isnan(value) else repr(value) for value in row.tolist()]), sep=","
            )
        sys.stdout.flush()
    except BrokenPipeError:
        # A reader such as `head` has seen enough. Python would complain when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _unlike_prices(table: "PriceTable") -> list[str]:
    """What a run would say of these series if the scenario gave them no `kind`."""
    import numpy as np

    from backtester.ground.errors import InputError
    from data_feeds.lookalikes import of_meaning
    from data_feeds.series import check_prices

    signed = (table.close < 0).any(axis=0)
    names = [table.symbols[at] for at in np.flatnonzero(~signed)]
    warnings = of_meaning(names, table.close[:, ~signed])
    if signed.any():
        try:
            check_prices(table.symbols[signed.argmax()], table.dates, table.close[:, signed.argmax()])
        except InputError as refusal:
            warnings.append(str(refusal))
    return warnings
