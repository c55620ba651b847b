"""The flag that says what a file's series hold."""

import enum
from typing import Annotated

import typer


class Kind(enum.Enum):
    price = "price"
    simple_return = "return"
    percent_return = "percent_return"
    log_return = "log_return"


KindOption = Annotated[
    Kind, typer.Option(metavar="KIND", help=f"What the series hold: {', '.join(k.value for k in Kind)}.")
]
