"""A sweep's results over its keys: curves along a numeric key, or else heat maps."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from backtester.evaluation.tables import StrategyInfo
from backtester.ground.arrays import Floats
from backtester.report.charts import GREY, Figure, axis, label, line, plot, points
from backtester.report.page import Block, Chart
from backtester.report.phrases import amount
from backtester.report.standings import Standings

MOST_SWEEPS = 12
MOST_CURVES = 6
MOST_CELLS = 20_000
# Each runs from light to dark, so it also reads in grey.
BLUES, REDS = [[0, "#f1f6fb"], [1, "#0b5c8f"]], [[0, "#fdf4ee"], [1, "#a5300f"]]


def sweep_blocks(standings: Standings) -> Iterator[Block]:
    families: dict[str, list[StrategyInfo]] = {}
    for strategy in standings.strategies.values():
        if strategy.family is not None:
            families.setdefault(strategy.family, []).append(strategy)
    drawn = [name for name, members in families.items() if 1 < len(members) <= MOST_CELLS][:MOST_SWEEPS]
    for family in drawn:
        yield from _charts(standings, family, families[family])
    if drawn:
        yield (
            "The best setting here was found with hindsight, and will tend to do worse on new days. "
            "Trust a broad region of good results more than a single best point."
        )


def _charts(standings: Standings, family: str, members: Sequence[StrategyInfo]) -> Iterator[Block]:
    values = {key: list(dict.fromkeys(_spell(own.sweep[key]) for own in members)) for key in members[0].sweep}
    numeric = {key for key in values if all(type(own.sweep[key]) in (int, float) for own in members)}
    across = max(values, key=lambda key: (len(values[key]), key in numeric))
    down = [key for key in values if key != across and len(values[key]) > 1]
    columns = sorted(values[across], key=float) if across in numeric else values[across]
    row_of = {own.name: ", ".join(_spell(own.sweep[key]) for key in down) for own in members}
    rows = {row: place for place, row in enumerate(dict.fromkeys(row_of.values()))}
    place_of = {column: place for place, column in enumerate(columns)}

    summary, own_level = standings.summary, standings.own
    measures = {"return a year": (".1%", BLUES, {name: summary[name]["annual_return"] for name in row_of})}
    rates = {n: own_level[n]["rate"] / (1 - own_level[n]["confidence"]) for n in row_of if n in own_level}
    if rates:
        measures["ratio of violations to expected"] = (".2f", REDS, rates)
    else:
        measures["Sharpe ratio"] = (".2f", BLUES, {name: summary[name]["sharpe"] for name in row_of})

    curved = across in numeric and len(rows) <= MOST_CURVES and (len(columns) > 3 or not down)
    key_note = f"{'Lines' if curved else 'Rows'}: {', '.join(down)}. " if down else ""
    unchanged = []
    for title, (form, scale, results) in measures.items():
        grid = np.full((len(rows), len(columns)), np.nan)
        for own in members:
            grid[rows[row_of[own.name]], place_of[_spell(own.sweep[across])]] = results.get(own.name, np.nan)
        if not (known := grid[np.isfinite(grid)]).size:
            continue
        if known.size == grid.size and np.ptp(known) < 1e-9:
            unchanged.append(f"{family}: every setting has the same {title}, {amount(known[0], form)}.")
            continue
        if curved:
            figure = _curves(grid, list(rows), columns, across, form)
        else:
            figure = _heat_map(grid, list(rows), columns, across, form, scale)
        if curved and results is rates:
            rule = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": 1, "y1": 1}
            figure["layout"]["shapes"] = [rule | {"line": {"color": GREY, "dash": "dot"}}]
        note = key_note + ("At each strategy's own confidence; 1 is as promised." if results is rates else "")
        yield Chart(f"{family}: {title}", figure, note.strip(), size="half")
    yield from unchanged


def _curves(grid: Floats, rows: list[str], columns: list[str], key: str, form: str) -> Figure:
    x = np.array(columns, dtype=float)
    traces = [
        points(x, values, row, place) | line(x, values, row, place) | {"mode": "lines+markers"}
        for place, (row, values) in enumerate(zip(rows, grid, strict=True))
    ]
    wide = x[0] > 0 and x[-1] / x[0] >= 100
    ticks: dict[str, Any] = {"tickvals": x, "ticktext": columns} if len(x) <= 6 else {}
    y = axis(form=".2~%" if form.endswith("%") else ".3~f")
    return plot(traces, axis(key, type="log" if wide else "linear", zeroline=False, **ticks), y)


def _heat_map(grid: Floats, rows: list[str], columns: list[str], key: str, form: str, scale: list) -> Figure:
    written = len(columns) <= 6 and len(rows) <= 40
    trace: dict[str, Any] = {
        "type": "heatmap",
        "x": list(map(label, columns)),
        "y": [label(row or " ") for row in rows],
        "z": list(grid),
        "colorscale": scale,
        "showscale": not written,
        "colorbar": {"thickness": 10, "tickformat": form, "outlinewidth": 0},
        "hovertemplate": f"%{{y}}<br>%{{x}}: %{{z:{form}}}<extra></extra>",
        "hoverongaps": False,
    }
    if written:
        cells = [["" if math.isnan(value) else amount(value, form) for value in row] for row in grid]
        trace |= {"text": cells, "texttemplate": "%{text}", "textfont": {"size": 12}, "xgap": 2, "ygap": 2}
    plain: dict[str, Any] = {"type": "category", "showgrid": False, "showline": False}
    height = min(80 + max(28 * len(rows), 50), 900 if written else 480)
    return plot([trace], axis(key, **plain), axis(autorange="reversed", **plain), height=height)


def _spell(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
