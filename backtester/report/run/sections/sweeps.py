"""A sweep's results over its keys: curves along a numeric key, or else heat maps."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from backtester.evaluation.statistics.suspects import forecast_warnings
from backtester.evaluation.tables import StrategyInfo
from backtester.ground.arrays import Floats
from backtester.report.blocks import Block
from backtester.report.charts import Axis, Chart, Guide, Series, Shades
from backtester.report.phrases import amount, level, sentences
from backtester.report.run.losses import comparable_losses
from backtester.report.run.standings import Standings

MOST_SWEEPS = 12
MOST_CURVES = 6
MOST_CELLS = 20_000
MOST_TICKS = 6


class Measure(NamedTuple):
    title: str
    form: str
    values: Mapping[str, float]
    """By strategy."""
    more_is_worse: bool = False
    note: str = ""
    promised: float | None = None


class Grid:
    """A sweep's strategies, with its longest key across and the other keys down."""

    def __init__(self, members: Sequence[StrategyInfo]) -> None:
        values = {
            key: list(dict.fromkeys(_spell(own.sweep[key]) for own in members)) for key in members[0].sweep
        }
        numeric = {key for key in values if all(type(own.sweep[key]) in (int, float) for own in members)}
        self.across = max(values, key=lambda key: (len(values[key]), key in numeric))
        self.down = [key for key in values if key != self.across and len(values[key]) > 1]
        self.columns = (
            sorted(values[self.across], key=float) if self.across in numeric else values[self.across]
        )
        row_of = {own.name: ", ".join(_spell(own.sweep[key]) for key in self.down) for own in members}
        self.rows = list(dict.fromkeys(row_of.values()))
        rows = {row: place for place, row in enumerate(self.rows)}
        columns = {column: place for place, column in enumerate(self.columns)}
        self._places = {
            own.name: (rows[row_of[own.name]], columns[_spell(own.sweep[self.across])]) for own in members
        }
        few = len(self.rows) <= MOST_CURVES and (len(self.columns) > 3 or not self.down)
        self.curved = self.across in numeric and few

    def filled(self, values: Mapping[str, float]) -> Floats:
        cells = np.full((len(self.rows), len(self.columns)), np.nan)
        for name, place in self._places.items():
            cells[place] = values.get(name, np.nan)
        return cells


def sweeps(standings: Standings) -> Iterator[Block]:
    families: dict[str, list[StrategyInfo]] = {}
    for strategy in standings.run.info.strategies:
        if strategy.family is not None:
            families.setdefault(strategy.family, []).append(strategy)
    drawn = [name for name, members in families.items() if 1 < len(members) <= MOST_CELLS][:MOST_SWEEPS]
    for family in drawn:
        yield from _sweep(standings, family, families[family])
    if drawn:
        yield (
            f"The best setting here was found with hindsight, and will tend to do worse on new "
            f"{standings.bar}s. Trust a broad region of good results more than a single best point."
        )


def _sweep(standings: Standings, family: str, members: Sequence[StrategyInfo]) -> Iterator[Block]:
    grid = Grid(members)
    unchanged = []
    for measure in _measures(standings, [member.name for member in members]):
        cells = grid.filled(measure.values)
        if not (known := cells[np.isfinite(cells)]).size:
            continue
        if known.size == cells.size and np.ptp(known) < 1e-9:
            same = amount(known[0], measure.form)
            unchanged.append(f"{family}: every setting has the same {measure.title}, {same}.")
        else:
            yield (_curves if grid.curved else _heat_map)(f"{family}: {measure.title}", grid, cells, measure)
    yield from unchanged


def _measures(standings: Standings, names: Sequence[str]) -> Iterator[Measure]:
    summary = standings.summary
    tests = {name: standings.own[name] for name in names if name in standings.own}
    ended = {name: record for name, record in tests.items() if summary[name]["status"] == "finished"}
    losses = comparable_losses(standings.run, ended)
    if losses and all(name in losses or forecast_warnings(standings.run, name) for name in ended):
        title = f"quantile loss at {level(tests[next(iter(losses))]['confidence'])}"
        note = "Lower is better. This is the loss that ranks the forecasts."
        yield Measure(title, ".4g", losses, more_is_worse=True, note=note)
    yield Measure("return a year", ".1%", {name: summary[name]["annual_return"] for name in names})
    if tests:
        ratios = {name: record["rate"] / (1 - record["confidence"]) for name, record in tests.items()}
        note = "At each strategy's own confidence; 1 is as promised."
        yield Measure(
            "ratio of violations to expected", ".2f", ratios, more_is_worse=True, note=note, promised=1
        )
    else:
        yield Measure("Sharpe ratio", ".2f", {name: summary[name]["sharpe"] for name in names})


def _curves(title: str, grid: Grid, cells: Floats, measure: Measure) -> Chart:
    x = np.array(grid.columns, dtype=float)
    wide = bool(x[0] > 0 and x[-1] / x[0] >= 100)
    across = Axis(grid.across, ".6g", log=wide, ticks=x.tolist() if len(x) <= MOST_TICKS else ())
    spaced = np.log(x) if wide else x
    note = sentences(f"Lines: {', '.join(grid.down)}." if grid.down else "", measure.note)
    # Values so close that their labels would be printed over each other.
    if across.ticks and np.diff(spaced).min() < np.ptp(spaced) / 7:
        x = np.arange(len(x))
        across = Axis(grid.across, names=grid.columns)
        note = sentences(note, "The settings are evenly spaced, not to scale.")
    series = [
        Series(row or measure.title, x, values, "line and points", look)
        for look, (row, values) in enumerate(zip(grid.rows, cells, strict=True))
    ]
    guides = [] if measure.promised is None else [Guide("y", measure.promised)]
    return Chart(title, series, across, Axis(form=measure.form), note, "half", guides)


def _heat_map(title: str, grid: Grid, cells: Floats, measure: Measure) -> Chart:
    note = sentences(f"Rows: {', '.join(grid.down)}." if grid.down else "", measure.note)
    shades = Shades(cells, measure.form, measure.more_is_worse)
    return Chart(
        title, (), Axis(grid.across, names=grid.columns), Axis(names=grid.rows), note, "half", shades=shades
    )


def _spell(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
