"""Draws a report as one HTML file that needs no network. All text is escaped."""

import base64
import functools
import itertools
import json
import os
import urllib.parse
from collections.abc import Callable, Iterable, Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup, escape

from backtester.ground.errors import InputError
from backtester.report.blocks import Block, Cell, Report, Section, Table
from backtester.report.render.plotly_figures import STYLE, figure_of
from backtester.report.text import jsonable, printable


def write_page(
    report: Report, path: str | os.PathLike[str], drawn: Callable[[str], str | None] = lambda option: None
) -> None:
    """Write the page whole or not at all, making its folder if need be.

    `drawn` gives the `fragment` of an option of the report's `Choice`, if that was made ahead.
    """
    target = Path(path)
    if target.is_dir() or (target.exists() and target.suffix.lower() not in (".html", ".htm")):
        raise InputError(
            f"{target} exists and is not a page, so it is left alone. Give a name ending in .html."
        )
    target.parent.mkdir(parents=True, exist_ok=True)
    parts = (
        _templates()
        .get_template("page.html")
        .generate(report=report, sections=list(_not_empty(report.sections)), drawn=drawn, style=STYLE)
    )
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        with draft.open("w", encoding="utf-8", errors="backslashreplace", newline="\n") as file:
            file.writelines(parts)
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(target)) from error
    finally:
        draft.unlink(missing_ok=True)


def fragment(blocks: Iterable[Block]) -> str:
    return _templates().get_template("blocks.html").render(blocks=blocks)


def _not_empty(sections: Iterable[Section]) -> Iterator[Section]:
    for section in sections:
        blocks = (block for block in section.blocks if not isinstance(block, Table) or block.rows)
        if (first := next(blocks, None)) is not None:
            yield Section(section.title, itertools.chain([first], blocks))


@functools.cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("backtester.report.render"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    templates.globals["verbatim"] = _verbatim
    templates.filters["kind"] = lambda block: type(block).__name__
    templates.filters["rows"] = _rows
    templates.filters["figure"] = figure_of
    templates.filters["script_json"] = _script_json
    templates.filters["fragment"] = fragment
    return templates


def _verbatim(package: str, name: str) -> Markup:
    return Markup(resources.files(package).joinpath(name).read_bytes().decode())


def _rows(table: Table) -> Markup:
    """Not in a template, which takes several times as long over a large report's cells."""
    kinds = [
        ' class="label wide"' if own.wide else ' class="label"' if own.label else "" for own in table.shown
    ]
    return Markup("\n".join(f"<tr>{''.join(map(_cell, row, kinds))}</tr>" for row in table.cells()))


def _cell(cell: Cell, kind: str) -> str:
    text = printable(cell.text)
    content = str(escape(text))
    if cell.opens:
        option = urllib.parse.quote(text, safe="", errors="backslashreplace")
        content = f'<a href="#show={option}&amp;at=choice">{content}</a>'
    elif cell.tone:
        content = f'<span class="tone {cell.tone}">{content}</span>'
    order = "" if cell.order is None else f' data-order="{cell.order:.9g}"'
    return f"<td{kind}{order}>{content}</td>"


def _script_json(value: Any) -> Markup:
    """JSON that cannot end the script element that holds it."""
    text = json.dumps(_packed(value, {}), separators=(",", ":"), allow_nan=False)
    return Markup(text.replace("<", "\\u003c"))


def _packed(value: Any, calendars: dict[bytes, int]) -> Any:
    """Long arrays as base64, which charts.js unpacks: smaller than digits, and far quicker.

    `calendars` numbers the arrays of dates met so far. The lines of a chart mostly share one.
    """
    if isinstance(value, str | int):
        return value
    if isinstance(value, dict):
        return {key: _packed(item, calendars) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_packed(item, calendars) for item in value]
    if isinstance(value, np.ndarray) and value.ndim == 1:
        if value.dtype.kind == "M":
            return _packed_dates(value, calendars)
        if value.dtype.kind == "f" and len(value) > 8:
            width = 8 if (np.abs(value) >= 100).any() else 4  # four bytes would lose the cents of money
            return {"$floats": _base64(value, f"<f{width}"), "width": width}
    return jsonable(value)


def _packed_dates(dates: np.ndarray, calendars: dict[bytes, int]) -> dict[str, Any]:
    days = dates.astype("M8[D]").astype(np.int64)
    if (key := days.tobytes()) in calendars:
        return {"$calendar": calendars[key]}
    calendars[key] = len(calendars)
    first = int(days[0]) if len(days) else 0
    steps = np.diff(days, prepend=first)
    width = 1 if np.abs(steps).max(initial=0) < 2**7 else 4
    return {"$steps": _base64(steps, f"<i{width}"), "from": first, "width": width}


def _base64(values: np.ndarray, kind: str) -> str:
    return base64.b64encode(values.astype(kind).tobytes()).decode()
