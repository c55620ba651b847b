"""One HTML file that needs no network, built from sections of text, tables and charts.

All text is escaped. Blocks may come from generators: each is written and dropped before the next is made.
"""

import base64
import functools
import json
import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

from backtester.ground.errors import InputError
from backtester.report.charts import STYLE, Figure
from backtester.report.text import figure, jsonable, printable


@dataclass(frozen=True)
class Cell:
    """A table cell that is more than text."""

    text: str
    order: float | None = None
    """What it sorts by. NaN sorts last."""
    tone: str = ""
    """ "good", "warn" or "bad": a colour and a symbol, beside the text."""
    option: int | None = None
    """The option of the page's `Choice` that a click on it opens."""
    wide: bool = False
    """Whether it holds sentences, and so needs a broad column."""


@dataclass(frozen=True)
class Table:
    """Sortable by any column. The first `labels` columns are text, and the rest are set to the right."""

    header: Sequence[str]
    rows: Iterable[Sequence[str | Cell]]
    labels: int = 1
    title: str = ""
    note: str = ""


@dataclass(frozen=True)
class Chart:
    title: str
    figure: Figure
    note: str = ""
    size: str = "full"
    """ "full", "half" or "third" of a wide page."""


@dataclass(frozen=True)
class Answer:
    """A question, its answer in a sentence, and the reasons."""

    question: str
    headline: str
    details: Sequence[str] = ()


@dataclass(frozen=True)
class Notice:
    """A warning that the reader must not miss."""

    text: str


@dataclass(frozen=True)
class Listing:
    """Preformatted text."""

    title: str
    text: str


@dataclass(frozen=True)
class Choice:
    """A menu that shows the blocks of one option at a time. A page has at most one."""

    label: str
    options: Sequence[str]
    panels: Iterable[Iterable["Block"] | Markup]
    """Each is its blocks, or what `rendered` made of them."""
    chosen: int = 0


Block = str | Table | Chart | Answer | Notice | Listing | Choice


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Iterable[Block]
    """A string is a paragraph."""


def number(value: float | None, form: str) -> Cell:
    """A cell in a format such as ".2%" that sorts by its value, or a dash if there is none."""
    return Cell(figure(value, form), math.nan if value is None else float(value))


def write_page(path: str | os.PathLike[str], title: str, subtitle: str, sections: Sequence[Section]) -> None:
    """Write the page whole or not at all, making its folder if need be."""
    target = Path(path)
    if target.is_dir() or (target.exists() and target.suffix.lower() not in (".html", ".htm")):
        raise InputError(
            f"{target} exists and is not a page, so it is left alone. Give a name ending in .html."
        )
    target.parent.mkdir(parents=True, exist_ok=True)
    parts = (
        _templates()
        .get_template("page.html")
        .generate(title=title, subtitle=subtitle, sections=sections, style=STYLE, verbatim=_verbatim)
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


def rendered(blocks: Iterable[Block]) -> Markup:
    return Markup(_templates().get_template("blocks.html").render(blocks=blocks))


@functools.cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("backtester.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    templates.filters["script_json"] = _script_json
    templates.filters["kind"] = lambda block: type(block).__name__
    return templates


def _verbatim(package: str, name: str) -> Markup:
    return Markup(resources.files(package).joinpath(name).read_bytes().decode())


def _script_json(value: Any) -> Markup:
    """JSON that cannot end the script element that holds it."""
    text = json.dumps(_packed(value), separators=(",", ":"), allow_nan=False)
    return Markup(text.replace("<", "\\u003c"))


def _packed(value: Any) -> Any:
    """Long arrays as base64, which page.js unpacks: a third of the size of digits, and far quicker."""
    if isinstance(value, dict):
        return {key: _packed(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_packed(item) for item in value]
    if isinstance(value, np.ndarray) and value.ndim == 1:
        if value.dtype.kind == "M":
            days = value.astype("M8[D]").astype(np.int64)
            first = int(days.min()) if len(days) else 0
            width = 2 if days.max(initial=first) - first < 2**16 else 4
            return {"$days": _base64(days - first, f"<u{width}"), "from": first, "width": width}
        if value.dtype.kind == "f" and len(value) > 8 and not (np.abs(value) > 3e38).any():
            return {"$floats": _base64(value, "<f4")}
    return value if isinstance(value, str | int) else jsonable(value)


def _base64(values: np.ndarray, kind: str) -> str:
    return base64.b64encode(values.astype(kind).tobytes()).decode()
