"""The file reader's options as flags, for every command that reads a file."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from data_feeds.files.options import ReadOptions

_TYPES: dict[str, Any] = {
    "wide": bool,
    "intraday": bool,
    "adjust": bool,
    "keep_negatives": bool,
    "day_first": bool,
    "header_line": int,
    "missing": list[str],
}
PRICES_ONLY = ("symbol", "column", "open_column", "symbol_column", "wide", "intraday", "adjust")
"""The options that mean nothing to a command that names its own columns."""
_VALUES = {
    **dict.fromkeys(("column", "open_column", "date_column", "symbol_column"), "COLUMN"),
    **dict.fromkeys(("symbol", "sheet", "encoding"), "NAME"),
    **dict.fromkeys(("separator", "decimal"), "MARK"),
    "header_line": "N",
    "missing": "TEXT",
    "date_format": "PATTERN",
    "timezone": "ZONE",
}
_SECTION = "How to read a file, if the reader guesses wrong"
_FLAGS = {"day_first": "--day-first/--month-first"}


def reader_options(*, without: tuple[str, ...] = ()) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command a flag for each `ReadOptions` key, and hand them to its parameter `reader`.

    A key is left out if it is in `without`, or if the command has a parameter of that name.
    """

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        own = dict(inspect.signature(command, eval_str=True).parameters)
        del own["reader"]
        fields = ReadOptions.__pydantic_fields__  # type: ignore[attr-defined]
        keys = [key for key in fields if key not in own and key not in without]

        def flag(key: str) -> inspect.Parameter:
            spelling = _FLAGS.get(key, "--" + key.replace("_", "-"))
            meaning, value = fields[key].description, _VALUES.get(key)
            option = typer.Option(
                spelling, help=meaning, metavar=value, show_default=False, rich_help_panel=_SECTION
            )
            annotation = Annotated[_TYPES.get(key, str) | None, option]  # type: ignore[valid-type]
            return inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)

        @functools.wraps(command)
        def wrapper(**arguments: Any) -> None:
            given = {key: value for key in keys if (value := arguments.pop(key)) is not None}
            command(**arguments, reader=ReadOptions(**given))

        parameters = [*own.values(), *map(flag, keys)]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return wrapper

    return decorate
