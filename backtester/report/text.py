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
WIDTH = 80
GAP = "  "
# A column of text is not squeezed below this.
NARROWEST = 10


def printable(text: object) -> str:
    return _CONTROL.sub(lambda found: repr(found.group())[1:-1], str(text))


def say(message: str) -> None:
    """A message or a warning, on standard error."""
    print(printable(message), file=sys.stderr, flush=True)


def figure(value: float | None, form: str) -> str:
    """A number in a format such as ".2%", or a dash if it does not exist."""
    return MISSING if value is None or not math.isfinite(value) else format(value, form)


def print_paragraph(text: str, first: str = "", indent: str = "") -> None:
    print(first + f"\n{indent}".join(_wrapped(printable(text), WIDTH - len(indent))))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]], *, labels: int = 1) -> None:
    """A table on standard output. The first `labels` columns are text and may wrap; figures are never cut."""
    from rich.cells import cell_len
    from rich.console import Console
    from rich.text import Text

    console = Console(highlight=False)
    room = console.width if console.is_terminal else WIDTH
    table = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [
        max(cell_len(line) for cell in each for line in cell.split("\n")) for each in zip(*table, strict=True)
    ]
    least = [max([NARROWEST, *map(cell_len, name.split())]) for name in table[0][:labels]]
    for _ in range(sum(widths) + len(GAP) * (len(widths) - 1) - room):
        if loose := [column for column in range(labels) if widths[column] > least[column]]:
            widths[max(loose, key=widths.__getitem__)] -= 1
    with console.capture() as captured:
        for line in _wrapped(printable(title), room) if title else ():
            console.print(Text(line, style="bold"), soft_wrap=True)
    lines = _row_lines(table[0], widths, labels, at_foot=True)
    lines.append(GAP.join("-" * width for width in widths))
    lines += [line for row in table[1:] for line in _row_lines(row, widths, labels)]
    print(captured.get() + "\n".join(lines), end="\n\n")


def _row_lines(row: Sequence[str], widths: Sequence[int], labels: int, *, at_foot: bool = False) -> list[str]:
    from rich.cells import cell_len

    cells = [
        [part for line in cell.split("\n") for part in _wrapped(line, width)]
        for cell, width in zip(row, widths, strict=True)
    ]
    height = max(map(len, cells))
    for column, (cell, width) in enumerate(zip(cells, widths, strict=True)):
        blank = [""] * (height - len(cell))
        padded = (
            (line, " " * (width - cell_len(line))) for line in (blank + cell if at_foot else cell + blank)
        )
        cells[column] = [line + pad if column < labels else pad + line for line, pad in padded]
    return [GAP.join(line).rstrip() for line in zip(*cells, strict=True)]


def _wrapped(text: str, room: int) -> list[str]:
    """By width on the screen, where a Japanese letter takes two columns."""
    from rich.cells import cell_len, chop_cells

    lines = [""]
    for word in (part for whole in text.split() for part in chop_cells(whole, room)):
        if lines[-1] and cell_len(f"{lines[-1]} {word}") > room:
            lines.append("")
        lines[-1] += f" {word}" if lines[-1] else word
    return lines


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
