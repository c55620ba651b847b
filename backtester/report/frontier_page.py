"""Frontiers as a page: the models' frontiers together, and the weights along each."""

import math
import os
from collections.abc import Iterator

from backtester.evaluation.frontier import Frontier, Frontiers, Point
from backtester.report.charts import COLOURS, SYMBOLS, Figure, Trace, axis, label, line, plot
from backtester.report.charts import points as markers
from backtester.report.frontier_text import (
    EXTRA_RISK,
    FITS,
    LOST_MEAN,
    SCALES,
    fit_cell,
    fit_header,
    fit_tables,
    largest_holdings,
    title_of,
)
from backtester.report.page import Block, Cell, Chart, Choice, Notice, Section, Table, number, write_page

PATTERNS = ["", "/", ".", "\\", "x", "-", "|", "+"]


def write_frontiers(study: Frontiers, path: str | os.PathLike[str]) -> None:
    drawn = [frontier for frontier in study.frontiers if frontier.points]
    notices = [Notice(f"{model.name}: {event}") for model in study.models for event in model.events]
    sections = [Section("The frontiers", [*notices, *_together(study)])]
    if drawn:
        panels = (_details(frontier, study) for frontier in drawn)
        choice = Choice("Frontier", [title_of(frontier) for frontier in drawn], panels)
        sections.append(Section("Along each frontier", [choice]))
    sections.append(Section("The models", _models(study)))
    subtitle = f"Efficient frontiers on {study.date}. Means and risks are forecasts for one bar."
    write_page(path, study.name, subtitle, sections)


def _together(study: Frontiers) -> Iterator[Block]:
    """One chart for each risk measure, since different ones cannot share an axis."""
    frontiers = [frontier for frontier in study.frontiers if frontier.points]
    measures = dict.fromkeys(frontier.risk_name for frontier in frontiers)
    for measure in measures:
        curves = [_outline(frontier, study) for frontier in frontiers if frontier.risk_name == measure]
        figure = plot(curves, axis(_capital(measure), ".3~%"), _mean_axis(), showlegend=True)
        note = "Each frontier is drawn as its own model sees it." + f" {SCALES}" * (measure == "scale")
        size = "full" if len(measures) == 1 else "half"
        yield Chart(f"Mean against {measure}", figure, note if len(curves) > 1 else "", size)


def _details(frontier: Frontier, study: Frontiers) -> Iterator[Block]:
    points = frontier.points
    others = [name for name in points[0].under if any(math.isfinite(p.under[name].risk) for p in points)]
    rivals = _rivals(frontier, study)
    yield Chart("Weights", _weights(frontier, study.assets), size="half" if rivals else "full")
    if rivals:
        traces = [_outline(frontier, study), *rivals]
        figure = plot(traces, axis(_capital(frontier.risk_name), ".3~%"), _mean_axis())
        note = "The other frontiers' portfolios, as this model sees them. The line cuts the curve's corners."
        yield Chart("If this model is right", figure, note, "half")
    if others:
        looks = {name: _look(name, study) for name in others}
        yield _cost(points, looks, "extra_risk", EXTRA_RISK)
        yield _cost(points, looks, "lost_mean", LOST_MEAN)
    names, weights = largest_holdings(frontier, study.assets, 30)
    rows = (
        [number(point.mean, "z.4%"), number(point.risk, "z.3%"), *(number(weight, "z.1%") for weight in row)]
        for point, row in zip(points, weights, strict=True)
    )
    yield Table(["Mean", _capital(frontier.risk_name), *names], rows, labels=0, title="The portfolios")
    if others:
        rows = (
            [
                number(p.mean, "z.4%"),
                number(p.risk, "z.3%"),
                *(number(p.under[o].risk, "z.3%") for o in others),
            ]
            for p in points
        )
        title = f"Their {frontier.risk_name} under each model"
        yield Table(["Mean", frontier.model, *others], rows, labels=0, title=title)


def _outline(frontier: Frontier, study: Frontiers) -> Trace:
    risks, means = [p.risk for p in frontier.points], [p.mean for p in frontier.points]
    return _curve(risks, means, frontier.name, study.frontiers.index(frontier))


def _look(model: str, study: Frontiers) -> int:
    """A model is drawn like its first frontier, so that a colour means the same in every chart."""
    return [frontier.model for frontier in study.frontiers].index(model)


def _rivals(frontier: Frontier, study: Frontiers) -> list[Trace]:
    """Other models' answers to the same problem (Hu and Kercheval, 2008, exhibits 11 to 13)."""
    traces: list[Trace] = []
    for other in study.frontiers:
        if other.model != frontier.model and other.risk_name == frontier.risk_name:
            seen = [point.under[frontier.model] for point in other.points]
            if seen := [valuation for valuation in seen if math.isfinite(valuation.risk)]:
                risks, means = [v.risk for v in seen], [v.mean for v in seen]
                traces.append(markers(risks, means, other.name, study.frontiers.index(other)))
    return traces


def _cost(points: list[Point], looks: dict[str, int], key: str, note: str) -> Chart:
    means, title = [point.mean for point in points], _capital(key.replace("_", " "))
    curves = [
        _curve(means, [getattr(point.under[name], key) for point in points], name, index)
        for name, index in looks.items()
    ]
    cost = axis(title, ".4~%", hoverformat=".4%", rangemode="tozero")
    figure = plot(curves, _mean_axis(), cost, showlegend=True)
    other = next(iter(looks)) if len(looks) == 1 else "another model"
    return Chart(f"{title} if {other} is right", figure, note, "half")


def _weights(frontier: Frontier, assets: tuple[str, ...]) -> Figure:
    names, weights = largest_holdings(frontier, assets, len(COLOURS))
    means = [point.mean for point in frontier.points]
    bars = [
        {
            "type": "bar",
            "x": means,
            "y": column.tolist(),
            "name": label(name),
            "marker": {"color": colour, "pattern": {"shape": pattern, "fillmode": "overlay", "size": 5}},
        }
        for name, column, colour, pattern in zip(names, weights.T, COLOURS, PATTERNS, strict=False)
    ]
    # Left alone, plotly labels every bar, and has to slant the labels.
    mean = _mean_axis() | {"tickmode": "array", "tickvals": means[:: -(-len(means) // 4)]}
    return plot(bars, mean, axis("Weight", ".0%"), barmode="relative")


def _models(study: Frontiers) -> Iterator[Block]:
    rows = (
        [model.name, ", ".join(f"{key} = {_plain(value)}" for key, value in model.settings.items())]
        for model in study.models
    )
    yield Table(["Model", "Settings"], rows, labels=2)
    tables = fit_tables(study)
    for title, fits in tables:
        header, labels = fit_header(fits)
        cells = [[Cell(fit_cell(key, row.get(key)), _order(row.get(key))) for key in fits[0]] for row in fits]
        yield Table(header, cells, labels=labels, title=title)
    if len(tables) > 1:
        yield FITS


def _curve(x: list[float], y: list[float], name: str, index: int) -> Trace:
    trace = line(x, y, name, index)
    marker = {"symbol": SYMBOLS[index % len(SYMBOLS)], "size": 6, "color": trace["line"]["color"]}
    return trace | {"mode": "lines+markers", "marker": marker}


def _mean_axis() -> dict:
    return axis("Mean", ".4~%", hoverformat=".4%", tickmode="auto", nticks=6)


def _order(value: object) -> float | None:
    return float(value) if isinstance(value, int | float) else math.nan if value is None else None


def _plain(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return " and ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]
