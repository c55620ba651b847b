"""Frontiers as terminal tables and as JSON."""

from dataclasses import asdict
from typing import Any

import numpy as np

from backtester.evaluation.frontier import Frontier, Frontiers, Point, Valuation
from backtester.report.text import MISSING, figure, print_paragraph, print_table

MOST_COLUMNS = 7
WEIGHTS_WIDTH = 62
EXTRA_RISK = "Extra risk: how much riskier it is than that model's choice for the same mean."
LOST_MEAN = "Lost mean: how much more that model's choice expects at the same risk."
SCALES = 'Scales under different distributions cannot be compared. For that, set risk = "var".'
FITS = "Compare fits only within a table: each is of its own days or filtered returns."
HEADINGS = {"law": "Distribution", "loglik": "Log-lik.", "aic": "AIC", "bic": "BIC"}
OTHERS = "The smallest holdings are added up as others. --json lists them all."


def digest(study: Frontiers) -> dict[str, Any]:
    return {
        "date": study.date,
        "models": [
            {"name": model.name, "settings": model.settings, "fit": model.fit, "events": model.events}
            for model in study.models
        ],
        "frontiers": [
            {
                "name": frontier.name,
                "strategies": frontier.strategies,
                "model": frontier.model,
                "risk": frontier.risk,
                "confidence": frontier.confidence,
                "points": [_point(point, study.assets) for point in frontier.points],
            }
            for frontier in study.frontiers
        ],
    }


def print_frontiers(study: Frontiers) -> None:
    print(f"Efficient frontiers on {study.date}. Means and risks are for one bar.\n")
    notes: dict[str, None] = {}
    for frontier in study.frontiers:
        if frontier.points:
            notes |= dict.fromkeys(_print_points(frontier, study.assets) + _print_valuations(frontier))
    if notes:
        print(*notes, sep="\n", end="\n\n")
    tables = fit_tables(study)
    for title, rows in tables:
        header, labels = fit_header(rows)
        cells = [[fit_cell(key, row.get(key)) for key in rows[0]] for row in rows]
        print_table(title, [name.replace(" ", "\n", 1) for name in header], cells, labels=labels)
    if len(tables) > 1:
        print_paragraph(FITS)


def title_of(frontier: Frontier) -> str:
    return f"{frontier.name}: the frontier of {frontier.risk_name}"


def largest_holdings(frontier: Frontier, assets: tuple[str, ...], most: int) -> tuple[list[str], np.ndarray]:
    """Names, and points by weights. If too many assets are held, the smallest are added up in the last."""
    weights = np.array([point.weights for point in frontier.points])
    if len(assets) <= min(most, MOST_COLUMNS):
        return list(assets), weights
    sizes = np.abs(weights).mean(axis=0)
    held = np.flatnonzero(sizes > 0)
    if len(held) <= most:
        return [assets[asset] for asset in held], weights[:, held]
    shown = np.sort(np.argsort(-sizes, kind="stable")[: most - 1])
    rest = np.delete(weights, shown, axis=1).sum(axis=1)
    names = [*(assets[asset] for asset in shown), f"{len(held) - len(shown)} others"]
    return names, np.column_stack([weights[:, shown], rest])


def fit_tables(study: Frontiers) -> list[tuple[str, list[dict[str, object]]]]:
    """Titles and rows. Models that differ only in their distribution share one table."""
    names: dict[str, tuple[list[str], list[dict[str, object]]]] = {}
    for model in study.models:
        if rows := [{key: value for key, value in row.items() if key != "chosen"} for row in model.fit]:
            shown = repr([[fit_cell(key, value) for key, value in row.items()] for row in rows])
            names.setdefault(shown, ([], rows))[0].append(model.name)
    return [(f"How well each distribution fits: {', '.join(users)}", rows) for users, rows in names.values()]


def fit_header(rows: list[dict[str, object]]) -> tuple[list[str], int]:
    """The columns' names, and how many of the first are text."""
    names = [HEADINGS.get(key, key.replace("_", " ").capitalize()) for key in rows[0]]
    is_text = [isinstance(value, str) for value in rows[0].values()]
    return names, [*is_text, False].index(False)


def fit_cell(key: str, value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return figure(value, ".4f" if key.endswith(("_p", "p_value")) or abs(value) < 10 else ",.1f")
    return MISSING if value is None else str(value)


def _point(point: Point, assets: tuple[str, ...]) -> dict[str, Any]:
    return {
        "mean": point.mean,
        "risk": point.risk,
        "weights": dict(zip(assets, point.weights, strict=True)),
        "under": {name: asdict(valuation) for name, valuation in point.under.items()},
    }


def _print_points(frontier: Frontier, assets: tuple[str, ...]) -> list[str]:
    """Returns the notes that the table needs."""
    for most in range(MOST_COLUMNS, 2, -1):
        names, weights = largest_holdings(frontier, assets, most)
        if sum(max(len(name), 6) + 2 for name in names) <= WEIGHTS_WIDTH:
            break
    rows = [
        [figure(point.mean, "z.4%"), figure(point.risk, "z.3%"), *(figure(weight, "z.1%") for weight in row)]
        for point, row in zip(frontier.points, weights, strict=True)
    ]
    print_table(title_of(frontier), ["Mean", "Risk", *names], rows, labels=0)
    return [] if names[-1] in assets else [OTHERS]


def _print_valuations(frontier: Frontier) -> list[str]:
    """The safest portfolio and two further along. The boldest says little, since only its bounds shape it."""
    count = len(frontier.points)
    chosen = [frontier.points[index] for index in sorted({0, count // 3, 2 * count // 3})]
    known = [name for name in chosen[0].under if any(point.under[name].risk > -np.inf for point in chosen)]
    rows = [
        [name if point is chosen[0] else "", figure(point.mean, "z.4%"), *_cells(point.under[name])]
        for name in known
        for point in chosen
    ]
    if not rows:
        return []
    header = ["If this model\nis right", "Target\nmean", "\nMean", "\nRisk", "Extra\nrisk", "Lost\nmean"]
    print_table(f"{frontier.name}: its portfolios under the other models", header, rows)
    return [EXTRA_RISK, LOST_MEAN, *[SCALES] * (frontier.risk == "scale")]


def _cells(valuation: Valuation) -> list[str]:
    return [
        figure(valuation.mean, "z.4%"),
        figure(valuation.risk, "z.3%"),
        figure(valuation.extra_risk, "+.2%"),
        figure(valuation.lost_mean, "z.4%"),
    ]
