"""What the commands that open saved runs have in common."""

from pathlib import Path
from typing import Annotated

import typer

RunFolder = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder, or a live account's folder.")]
BenchmarkOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="The strategy to test the others against. [default: the scenario's, or the first fixed one]",
    ),
]
