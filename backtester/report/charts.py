"""The look of every chart. Figures are plain dicts in plotly's schema, since its classes are slow to build.

Arrays may be numpy's, dates included. Names and titles are escaped here; pass any other text of a user's
through `label`.
"""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from backtester.report.text import printable

Trace = dict[str, Any]
Figure = dict[str, Any]

# Okabe and Ito's colours, which colour-blind readers can tell apart. A dash or a symbol goes with each.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#8c6d31"]
DASHES = ["solid", "6px,2px", "2px,2px", "9px,2px,2px,2px", "12px,4px"]
SYMBOLS = ["circle", "square", "diamond", "triangle-up", "x", "triangle-down", "cross"]
INK, GREY, ALARM = "#1c2530", "#b4bcc6", "#b3261e"

_AXIS = {
    "automargin": True,
    "ticklabelstandoff": 4,
    "gridcolor": "#e9ecf0",
    "linecolor": GREY,
    "zerolinecolor": GREY,
    "title": {"standoff": 8, "font": {"size": 12}},
}
STYLE = {
    "layout": {
        "font": {"family": "system-ui, -apple-system, 'Segoe UI', sans-serif", "size": 12, "color": INK},
        "margin": {"l": 48, "r": 14, "t": 10, "b": 28},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "colorway": COLOURS,
        "hovermode": "closest",
        "hoverlabel": {"namelength": -1},
        "xaxis": _AXIS | {"showline": True},
        "yaxis": _AXIS,
    }
}


def label(text: object) -> str:
    """Text that plotly shows as it is, and does not read as tags, a formula or a template."""
    return html.escape(printable(text), quote=False).replace("$", "&#36;").replace("%{", "&#37;{")


def line(x: ArrayLike, y: ArrayLike, name: str, index: int = 0, **style: Any) -> Trace:
    """The `index`-th line of a chart. `style` overrides plotly's `line` keys, such as `color` or `width`."""
    look = {"color": COLOURS[index % len(COLOURS)], "dash": DASHES[index % len(DASHES)], "width": 1.6}
    return _scatter(x, y, name) | {"mode": "lines", "line": look | style}


def points(x: ArrayLike, y: ArrayLike, name: str, index: int = 0, **style: Any) -> Trace:
    """The `index`-th set of markers. `style` overrides plotly's `marker` keys."""
    look = {"color": COLOURS[index % len(COLOURS)], "symbol": SYMBOLS[index % len(SYMBOLS)], "size": 7}
    return _scatter(x, y, name) | {"mode": "markers", "marker": look | style}


def axis(title: str = "", form: str = "", **options: Any) -> dict[str, Any]:
    """`form` is a d3 format for the ticks, such as ".1%"; `options` are plotly's, such as `type="log"`."""
    formats = {"tickformat": form, "hoverformat": ".2%" if form.endswith("%") else form} if form else {}
    return ({"title": {"text": label(title)}} if title else {}) | formats | options


def plot(traces: Sequence[Trace], x: dict | None = None, y: dict | None = None, **layout: Any) -> Figure:
    """A figure from traces and two results of `axis`."""
    return {"data": list(traces), "layout": {"xaxis": x or {}, "yaxis": y or {}, **layout}}


def _scatter(x: ArrayLike, y: ArrayLike, name: str) -> Trace:
    return {"type": "scatter", "x": np.asarray(x), "y": np.asarray(y), "name": label(name)}
