"""Plain pieces of terminal output. A user's text is never read as markup or as a control sequence."""

import datetime
import json
import math
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
MISSING = "-"


def printable(text: object) -> str:
    return _CONTROL.sub(lambda found: repr(found.group())[1:-1], str(text))


def say(message: str) -> None:
    """A message or a warning, on standard error."""
    print(printable(message), file=sys.stderr, flush=True)


def figure(value: float | None, form: str) -> str:
    """A number in a format such as ".2%", or a dash if it does not exist."""
    return MISSING if value is None or not math.isfinite(value) else format(value, form)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]], *, labels: int = 1) -> None:
    """A table on standard output. The first `labels` columns are text and may wrap; figures are never cut."""
    from rich import box
    from rich.cells import cell_len
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    cells = [[printable(cell) for cell in row] for row in rows]
    rule = box.Box("    \n    \n -  \n    \n    \n    \n    \n    \n", ascii=True)
    table = Table(box=rule, show_edge=False, pad_edge=False, collapse_padding=True)
    least_width = 0
    for column, name in enumerate(header):
        widest = max(cell_len(part) for part in [*name.split("\n"), *(row[column] for row in cells)])
        if column < labels:
            narrowest = max([min(widest, 10), *map(cell_len, name.split())])
            table.add_column(Text(printable(name)), overflow="fold", min_width=narrowest)
        else:
            table.add_column(Text(printable(name)), justify="right", no_wrap=True, min_width=widest)
        least_width += 2 + (narrowest if column < labels else widest)
    for row in cells:
        table.add_row(*map(Text, row))
    console = Console(highlight=False)
    console.width = max(console.width if console.is_terminal else 80, least_width)
    with console.capture() as captured:
        if title:
            console.print(Text(printable(title), style="bold"))
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()), end="\n\n")


def jsonable(value: Any) -> Any:
    """Plain JSON values: dates as ISO text, and null for a number that does not exist."""
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if hasattr(value, "tolist"):
        return jsonable(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    return None if str(value) == "<NA>" else str(value)


def print_json(value: Any) -> None:
    print(json.dumps(jsonable(value), indent=2, allow_nan=False))
