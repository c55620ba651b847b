"""What `frontier --json` prints."""

from dataclasses import asdict
from typing import Any

from backtester.evaluation.frontier import Frontiers, Point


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


def _point(point: Point, assets: tuple[str, ...]) -> dict[str, Any]:
    return {
        "mean": point.mean,
        "risk": point.risk,
        "weights": dict(zip(assets, point.weights, strict=True)),
        "under": {name: asdict(valuation) for name, valuation in point.under.items()},
    }
