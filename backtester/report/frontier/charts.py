"""The charts of the frontiers: all together, and along one."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from backtester.evaluation.frontier import Frontier, Frontiers, Point
from backtester.report.blocks import Block, Notices
from backtester.report.charts import LOOKS, Axis, Chart, Series
from backtester.report.frontier.holdings import largest_holdings
from backtester.report.phrases import capital

EXTRA_RISK = "Extra risk: how much riskier it is than that model's choice for the same mean."
LOST_MEAN = "Lost mean: how much more that model's choice expects at the same risk."
SCALES = 'Scales under different distributions cannot be compared. For that, set risk = "var".'
MEAN = Axis("Mean", ".4%")


def together(study: Frontiers) -> Iterator[Block]:
    """One chart for each risk measure, since different ones cannot share an axis."""
    yield Notices([f"{model.name}: {event}" for model in study.models for event in model.events])
    found = [frontier for frontier in study.frontiers if frontier.points]
    measures = dict.fromkeys(frontier.risk_name for frontier in found)
    for measure in measures:
        curves = [_curve(frontier, study) for frontier in found if frontier.risk_name == measure]
        note = "Each frontier is drawn as its own model sees it." + f" {SCALES}" * (measure == "scale")
        note = note if len(curves) > 1 else f"The frontier of {curves[0].name}."
        risk = Axis(capital(measure), ".3%")
        yield Chart(
            f"Mean against {measure}", curves, risk, MEAN, note, "full" if len(measures) == 1 else "half"
        )


def of_one(frontier: Frontier, study: Frontiers) -> Iterator[Chart]:
    rivals = list(_rivals(frontier, study))
    yield replace(_weights(frontier, study), size="half" if rivals else "full")
    if rivals:
        note = "The other frontiers' portfolios, as this model sees them. The line cuts the curve's corners."
        risk = Axis(capital(frontier.risk_name), ".3%")
        yield Chart("If this model is right", [_curve(frontier, study), *rivals], risk, MEAN, note, "half")
    if others := other_models(frontier.points):
        yield _cost(frontier, study, others, "extra_risk", EXTRA_RISK)
        yield _cost(frontier, study, others, "lost_mean", LOST_MEAN)


def other_models(points: Sequence[Point]) -> list[str]:
    """Those that could value any of the portfolios."""
    return [
        name for name in points[0].under if any(math.isfinite(point.under[name].risk) for point in points)
    ]


def _means(frontier: Frontier) -> np.ndarray:
    return np.array([point.mean for point in frontier.points])


def _curve(frontier: Frontier, study: Frontiers) -> Series:
    risks = np.array([point.risk for point in frontier.points])
    return Series(frontier.name, risks, _means(frontier), "line and points", study.frontiers.index(frontier))


def _rivals(frontier: Frontier, study: Frontiers) -> Iterator[Series]:
    """Other models' answers to the same problem (Hu and Kercheval, 2008, exhibits 11 to 13)."""
    for look, other in enumerate(study.frontiers):
        if other.model != frontier.model and other.risk_name == frontier.risk_name:
            seen = [point.under[frontier.model] for point in other.points]
            if seen := [valuation for valuation in seen if math.isfinite(valuation.risk)]:
                risks = np.array([valuation.risk for valuation in seen])
                yield Series(
                    other.name, risks, np.array([valuation.mean for valuation in seen]), "points", look
                )


def _cost(frontier: Frontier, study: Frontiers, others: Sequence[str], key: str, note: str) -> Chart:
    # A model is drawn like its first frontier, so that a colour means the same in every chart.
    looks = [each.model for each in study.frontiers]
    series = []
    for name in others:
        costs = np.array([getattr(point.under[name], key) for point in frontier.points], dtype=float)
        series.append(Series(name, _means(frontier), costs, "line and points", looks.index(name)))
    title = capital(key.replace("_", " "))
    other = others[0] if len(others) == 1 else "another model"
    return Chart(f"{title} if {other} is right", series, MEAN, Axis(title, ".4%", includes=[0]), note, "half")


def _weights(frontier: Frontier, study: Frontiers) -> Chart:
    names, weights = largest_holdings(frontier, study.assets, LOOKS)
    means = _means(frontier)
    series = [Series(name, means, weights[:, look], "bars", look) for look, name in enumerate(names)]
    # A label under every bar would have to be slanted.
    labelled = replace(MEAN, ticks=means[:: math.ceil(len(means) / 4)].tolist())
    return Chart("Weights", series, labelled, Axis("Weight", ".1%"))
