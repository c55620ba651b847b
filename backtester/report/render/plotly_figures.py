"""A chart in plotly's schema, for the page and the notebook. Plain dicts: its classes are slow to build."""

import html
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from backtester.ground.arrays import ONE_DAY
from backtester.report.charts import Axis, Chart, Guide, Series, Shades
from backtester.report.phrases import amount
from backtester.report.text import printable

if TYPE_CHECKING:
    import plotly.graph_objects as go

Keys = dict[str, Any]

# Okabe and Ito's colours, which colour-blind readers can tell apart. A dash, symbol or hatch goes with each.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#8c6d31"]
DASHES = ["solid", "6px,2px", "2px,2px", "9px,2px,2px,2px", "12px,4px"]
SYMBOLS = ["circle", "square", "diamond", "triangle-up", "x", "triangle-down", "cross"]
HATCHES = ["", "/", ".", "\\", "-", "x", "|", "+"]
INK = "#1c2530"
GREY = "#a9b2bd"
ROLES = {"benchmark": INK, "reference": INK, "faint": GREY, "alarm": "#b3261e"}
# Each runs from light to dark, so it also reads in grey.
BLUES = [[0, "#f1f6fb"], [1, "#0b5c8f"]]
REDS = [[0, "#fdf4ee"], [1, "#a5300f"]]
LINE_WIDTH = 1.6
POINT_SIZE = 7
MILLISECONDS_A_DAY = 86_400_000

_AXIS = {
    "automargin": True,
    "ticklabelstandoff": 4,
    "gridcolor": "#e9ecf0",
    "linecolor": GREY,
    "zerolinecolor": GREY,
    "exponentformat": "e",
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


def figure_of(chart: Chart) -> Keys:
    if chart.shades is not None:
        return _heat_map(chart, chart.shades)
    marks = {series.mark for series in chart.series}
    layout: Keys = {
        "xaxis": _axis(chart.x, [series.x for series in chart.series]),
        "yaxis": _axis(chart.y, [series.y for series in chart.series]),
    }
    if chart.guides:
        layout["shapes"] = list(map(_guide, chart.guides))
    if "stack" in marks:
        layout["hovermode"] = "x unified"
    if "bars" in marks:
        layout["barmode"] = "relative"
    if "sideways bars" in marks:
        layout["yaxis"] |= {"showgrid": False, "autorange": "reversed"}
        layout["height"] = 80 + len(chart.y.names) * (14 + 10 * len(chart.series))
    return {"data": list(_traces(chart)), "layout": layout}


def for_notebook(chart: Chart) -> "go.Figure":
    import plotly.graph_objects as go

    figure = figure_of(chart)
    frame = {"template": STYLE, "title": {"text": _text(chart.title), "x": 0.01}, "margin": {"t": 44}}
    return go.Figure(figure["data"], figure["layout"] | frame)


def _text(text: object) -> str:
    """Text that plotly shows as it is, and does not read as tags, a formula or a template."""
    return html.escape(printable(text), quote=False).replace("$", "&#36;").replace("%{", "&#37;{")


def _traces(chart: Chart) -> Iterator[Keys]:
    groups: set[str] = set()
    for series in chart.series:
        trace = {"x": series.x, "y": series.y, "name": _text(series.name), **_mark(series)}
        if series.labels:
            trace["text"] = list(map(_text, series.labels))
            trace["hovertemplate"] = f"%{{text}}<br>{_text(chart.y.title)} %{{y}}"
            trace["hovertemplate"] += f"<br>{_text(chart.x.title)} %{{x}}<extra></extra>"
        if series.mark == "sideways bars":
            trace["customdata"] = list(map(_text, chart.y.names))
            trace["hovertemplate"] = "%{customdata}: %{x}"
        if series.group:
            trace |= {"name": _text(series.group), "meta": trace["name"], "legendrank": 2000}
            trace |= {"legendgroup": _text(series.group), "showlegend": series.group not in groups}
            trace["hovertemplate"] = "%{meta}<br>%{x}: %{y}<extra></extra>"
            groups.add(series.group)
        sides = (
            [other for other in chart.series if other.name == series.name] if series.mark == "stack" else []
        )
        if len(sides) > 1:
            trace |= _one_of_two_sides(series, sides, chart.y.form)
        yield trace


def _one_of_two_sides(series: Series, sides: Sequence[Series], form: str) -> Keys:
    """The first side speaks for both, with their sum, so that a holding is named once."""
    keys: Keys = {"legendgroup": _text(series.name)}
    if series is not sides[0]:
        return keys | {"showlegend": False, "hoverinfo": "skip"}
    return keys | {"customdata": sum(side.y for side in sides), "hovertemplate": f"%{{customdata:{form}}}"}


def _mark(series: Series) -> Keys:
    look = series.look
    number = look if isinstance(look, int) else 0
    colour = COLOURS[look % len(COLOURS)] if isinstance(look, int) else ROLES[look]
    hatch = HATCHES[number % len(HATCHES)]
    if series.mark in ("bars", "sideways bars"):
        marker: Keys = {"color": colour, "pattern": {"shape": hatch, "fillmode": "overlay", "size": 5}}
        return {"type": "bar", "marker": marker, "orientation": "v" if series.mark == "bars" else "h"}
    if series.mark == "stack":
        pattern = {"shape": hatch, "bgcolor": colour, "fgcolor": "white", "fgopacity": 0.6}
        return {
            "mode": "lines",
            "line": {"color": colour, "width": 0, "shape": "hv"},
            "stackgroup": "short" if (series.y < 0).any() else "long",
            "fillcolor": colour,
            "fillpattern": pattern | {"size": 7, "solidity": 0.15},
        }
    symbol = "x" if look == "alarm" else SYMBOLS[number % len(SYMBOLS)]
    marker = {"color": colour, "symbol": symbol, "size": round(POINT_SIZE * series.weight, 1)}
    if series.mark == "points":
        return {"mode": "markers", "marker": marker} | ({"cliponaxis": False} if look == "alarm" else {})
    if series.x.dtype.kind == "M" and series.x[0] == series.x[-1]:  # a line of one day would not show
        return {"mode": "markers", "marker": marker | {"size": POINT_SIZE}}
    dash = "dot" if look == "reference" else DASHES[number % len(DASHES)]
    line = {"color": colour, "dash": dash, "width": round(LINE_WIDTH * series.weight, 1)}
    if series.mark == "line and points":
        return {"mode": "lines+markers", "line": line, "marker": marker}
    if series.mark == "area":
        return {"mode": "lines", "line": line, "fill": "tozeroy", "fillcolor": f"{colour}22"}
    return {"mode": "lines", "line": line | ({"shape": "hv"} if series.mark == "steps" else {})}


def _axis(axis: Axis, values: Sequence[np.ndarray]) -> Keys:
    values = [own for own in values if len(own)]
    if values and values[0].dtype.kind == "M":
        return _date_axis(values)
    keys: Keys = {"title": {"text": _text(axis.title)}} if axis.title else {}
    if axis.names:
        # Placed by number, as plotly would read a name like 7203 as one.
        places = list(range(len(axis.names)))
        return keys | {"tickvals": places, "ticktext": list(map(_text, axis.names)), "zeroline": False}
    keys["hoverformat"] = axis.form
    if axis.form.endswith("%"):
        keys |= {"tickformat": ".4~%", "nticks": 8}
    elif axis.form.startswith(","):
        keys["tickformat"] = ",~r"
    if axis.log:
        keys |= _log_ticks(axis, np.concatenate(values))
    if axis.ticks:
        keys |= {"tickvals": list(axis.ticks), "zeroline": False}
    if list(axis.includes) == [0]:
        keys["rangemode"] = "tozero"
    elif axis.includes:
        keys["autorangeoptions"] = {"include": list(axis.includes)}
    return keys


def _date_axis(dates: Sequence[np.ndarray]) -> Keys:
    first = min(own[0] for own in dates).astype("M8[D]")
    last = max(own[-1] for own in dates).astype("M8[D]")
    margin = ONE_DAY * int(first == last)
    keys: Keys = {
        "type": "date",
        "hoverformat": "%Y-%m-%d",
        "range": [str(first - margin), str(last + margin)],
    }
    # Left alone, plotly would mark the hours of a short run.
    if (span := int((last - first).astype(int))) < 14:
        keys |= {"dtick": MILLISECONDS_A_DAY * (1 + span // 4), "tickformat": "%b %-d, %Y"}
    return keys


def _log_ticks(axis: Axis, values: np.ndarray) -> Keys:
    """Plotly's own would be too many over a few decades, and too few within one."""
    if axis.form.endswith("%"):
        return {"type": "log", "dtick": 1}
    low = float(values.min())
    high = float(values.max())
    keys: Keys = {"type": "log"}
    if low <= 1e-4 or high >= 1e10:
        keys |= {"tickformat": ".0e", "hoverformat": ",.6~r"}
    if high / low <= 3:
        keys["nticks"] = 7
    elif high / low < 3000:
        steps = (1, 1.5, 2, 3, 5, 7) if high / low < 20 else (1, 2, 5)
        decades = range(math.floor(math.log10(low)), int(math.log10(high)) + 1)
        keys["tickvals"] = [step * 10.0**decade for decade in decades for step in steps]
    return keys


def _guide(guide: Guide) -> Keys:
    across = "y" if guide.axis == "x" else "x"
    shape = {f"{across}ref": "paper", f"{across}0": 0, f"{across}1": 1, f"{guide.axis}0": guide.at}
    if guide.until is None:
        return shape | {"type": "line", f"{guide.axis}1": guide.at, "line": {"color": GREY, "dash": "dot"}}
    band = {"type": "rect", "layer": "below", "fillcolor": GREY, "opacity": 0.3, "line": {"width": 0}}
    return shape | band | {f"{guide.axis}1": guide.until}


def _heat_map(chart: Chart, shades: Shades) -> Keys:
    rows = chart.y.names
    written = len(chart.x.names) <= 6 and len(rows) <= 40
    trace: Keys = {
        "type": "heatmap",
        "x": list(map(_text, chart.x.names)),
        "y": [_text(row or " ") for row in rows],
        "z": list(shades.values),
        "zhoverformat": shades.form,
        "colorscale": REDS if shades.more_is_worse else BLUES,
        "showscale": not written,
        "colorbar": {"thickness": 10, "tickformat": shades.form, "outlinewidth": 0},
        "hovertemplate": "%{y}<br>%{x}: %{z}<extra></extra>",
        "hoverongaps": False,
    }
    if written:
        cells = [
            ["" if math.isnan(one) else amount(one, shades.form) for one in row] for row in shades.values
        ]
        trace |= {"text": cells, "texttemplate": "%{text}", "textfont": {"size": 12}, "xgap": 2, "ygap": 2}
    plain = {"type": "category", "showgrid": False, "showline": False}
    layout = {
        "xaxis": plain | {"title": {"text": _text(chart.x.title)}},
        "yaxis": plain | {"autorange": "reversed"},
        "height": min(80 + max(28 * len(rows), 50), 900 if written else 480),
    }
    return {"data": [trace], "layout": layout}
