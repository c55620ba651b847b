"""The portfolios along each frontier, and what the other models make of them."""

import math
from collections.abc import Iterator

from backtester.evaluation.frontier import Frontier, Frontiers
from backtester.report.blocks import Block, Cell, Choice, Column, Passage, Table
from backtester.report.frontier import charts
from backtester.report.frontier.holdings import MOST_COLUMNS, Holdings, largest_holdings
from backtester.report.phrases import capital
from backtester.report.text import figure

MOST_ASSETS = 30
# What the terminal has left for the weights.
WEIGHTS_WIDTH = 62
OTHERS = "The smallest holdings are added up as others. --json lists them all."


def along_each(study: Frontiers, brief: bool) -> Iterator[Block]:
    found = [frontier for frontier in study.frontiers if frontier.points]
    if found:
        yield Choice("Frontier", {_title(frontier): _panel(frontier, study, brief) for frontier in found})
    if brief:  # a page has these under its charts
        yield Passage(list(dict.fromkeys(note for frontier in found for note in _notes(frontier, study))))


def _title(frontier: Frontier) -> str:
    return f"{frontier.name}: the frontier of {frontier.risk_name}"


def _panel(frontier: Frontier, study: Frontiers, brief: bool) -> Iterator[Block]:
    if not brief:
        yield from charts.of_one(frontier, study)
    holdings = _holdings(frontier, study, brief)
    columns = [Column("Mean", 0, ".4%"), Column(capital(frontier.risk_name), 1, ".3%", short="Risk")]
    columns += [Column(name, place, ".1%") for place, name in enumerate(holdings.names, 2)]
    rows = [
        [point.mean, point.risk, *row] for point, row in zip(frontier.points, holdings.weights, strict=True)
    ]
    yield Table(_title(frontier) if brief else "The portfolios", columns, rows)
    yield _some_valuations(frontier) if brief else _risks(frontier)


def _holdings(frontier: Frontier, study: Frontiers, brief: bool) -> Holdings:
    if not brief:
        return largest_holdings(frontier, study.assets, MOST_ASSETS)
    for most in range(MOST_COLUMNS, 2, -1):
        holdings = largest_holdings(frontier, study.assets, most)
        if sum(max(len(name), 6) + 2 for name in holdings.names) <= WEIGHTS_WIDTH:
            break
    return holdings


def _risks(frontier: Frontier) -> Table:
    others = charts.other_models(frontier.points)
    columns = [Column("Mean", 0, ".4%")]
    columns += [Column(name, place, ".3%") for place, name in enumerate([frontier.model, *others], 1)]
    rows = [
        [point.mean, point.risk, *(point.under[name].risk for name in others)] for point in frontier.points
    ]
    return Table(f"Their {frontier.risk_name} under each model", columns, rows if others else [])


def _some_valuations(frontier: Frontier) -> Table:
    """The safest portfolio and two further along. The boldest says little, since only its bounds shape it."""
    count = len(frontier.points)
    chosen = [frontier.points[place] for place in sorted({0, count // 3, 2 * count // 3})]
    known = [name for name in chosen[0].under if any(point.under[name].risk > -math.inf for point in chosen)]
    rows = [
        {"model": name if point is chosen[0] else "", "target": point.mean, **vars(point.under[name])}
        for name in known
        for point in chosen
    ]
    columns = [
        Column("If this model\nis right", "model", label=True),
        Column("Target\nmean", "target", ".4%"),
        Column("Mean", "mean", ".4%"),
        Column("Risk", "risk", ".3%"),
        Column("Extra\nrisk", "extra_risk", lambda share: Cell(figure(share, "+.2%"), share)),
        Column("Lost\nmean", "lost_mean", ".4%"),
    ]
    return Table(f"{frontier.name}: its portfolios under the other models", columns, rows)


def _notes(frontier: Frontier, study: Frontiers) -> Iterator[str]:
    if _holdings(frontier, study, brief=True).names[-1] not in study.assets:
        yield OTHERS
    if _some_valuations(frontier).rows:
        yield from (charts.EXTRA_RISK, charts.LOST_MEAN)
        if frontier.risk == "scale":
            yield charts.SCALES
